"""Reading the rows of one sheet of an xlsx workbook."""

import contextlib
import datetime
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from typing import Any

import openpyxl

from hstd_r.tables.cells import Row, Source, StoredNumber, UncomputedFormula, quote, quote_some
from hstd_r.tables.files import check_bytes
from hstd_r.tables.names import matches, not_found
from hstd_r.tables.numbers import is_number

_PREVIEW_ROWS = 60
_LAST_ROW = 1_048_576
_FORMULA_TAG = re.compile(rb"<(\w+:)?f[ >]")


def read_sheet(data: bytes, name: str | None, wanted: Sequence[str], source: Source) -> list[Row]:
    """Return the rows, all of one length, of the named sheet or of the one that holds the table."""
    with _reading(source):
        archive = zipfile.ZipFile(io.BytesIO(data))
    _check_archive(archive, source)
    with _reading(source):
        sheets = _open(data, results=True)
        previews = {title: _preview(sheet) for title, sheet in sheets.items()}
        visible = [title for title, sheet in sheets.items() if sheet.sheet_state == "visible"]
    if name is None:
        title = _sheet_with_table({title: previews[title] for title in visible}, wanted, source)
    else:
        title = _named_sheet(list(sheets), name, source)

    rows, width = [], 0
    for line, cells in enumerate(_guarded(_texts(sheets[title]), source), start=1):
        rows.append(Row(line, cells))
        if cells:
            width = max(width, len(cells))
            source.check_size(line * width)
    while rows and not rows[-1].cells:
        rows.pop()
    for row in rows:
        row.cells.extend([""] * (width - len(row.cells)))
    with _reading(source):
        parts = (part for part in archive.namelist() if "worksheets/" in part)
        if any(_FORMULA_TAG.search(archive.read(part)) for part in parts):
            _mark_uncomputed(rows, sheets[title], _open(data, results=False)[title])
    return rows


@contextlib.contextmanager
def _reading(source: Source) -> Iterator[None]:
    """Silence openpyxl's remarks on styles, and name the file in whatever it raises."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            yield
        except MemoryError:
            raise
        except Exception as error:  # a damaged workbook raises errors of a dozen classes
            raise source.error(
                f"the workbook is damaged ({error}). Save it again, as xlsx or CSV."
            ) from error


def _guarded(rows: Iterator[list[str]], source: Source) -> Iterator[list[str]]:
    while True:
        with _reading(source):
            block = list(itertools.islice(rows, 100))
        if not block:
            return
        yield from block


def _check_archive(archive: zipfile.ZipFile, source: Source) -> None:
    parts = archive.namelist()
    if "content.xml" in parts or "xl/workbook.bin" in parts:
        raise source.error("this is an .ods or .xlsb workbook. Save the table as CSV or xlsx.")
    if not any(part.startswith("xl/") for part in parts):
        raise source.error("this is a zip archive, not an xlsx workbook. Unpack the table first.")
    check_bytes(sum(part.file_size for part in archive.infolist()), source)


def _open(data: bytes, *, results: bool) -> dict[str, Any]:
    book = openpyxl.load_workbook(
        io.BytesIO(data), read_only=True, data_only=results, keep_links=False
    )
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some programs record a wrong size, which would cut the table
    return {sheet.title: sheet for sheet in book.worksheets}


def _texts(sheet: Any) -> Iterator[list[str]]:
    for values in itertools.islice(sheet.iter_rows(values_only=True), _LAST_ROW):
        cells = list(map(_text, values))
        while cells and not cells[-1]:
            cells.pop()
        yield cells


def _text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return StoredNumber(value)
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return str(value).replace("_x000D_", "").strip()


def _preview(sheet: Any) -> list[list[str]]:
    return [cells for cells in itertools.islice(_texts(sheet), _PREVIEW_ROWS) if cells]


def _named_sheet(titles: list[str], name: str, source: Source) -> str:
    if found := matches(name, titles):
        return titles[found[0]]
    if name.isdecimal() and 1 <= int(name) <= len(titles):
        return titles[int(name) - 1]
    raise source.error(not_found("sheet", name, titles))


def _sheet_with_table(
    previews: dict[str, list[list[str]]], wanted: Sequence[str], source: Source
) -> str:
    """Narrow the sheets down: those with cells, then with numbers, then with a wanted column."""
    if not previews:
        raise source.error("the workbook has no visible sheet. Name one with --sheet.")
    titles = used = [title for title, rows in previews.items() if rows] or list(previews)[:1]
    for holds_table in (
        lambda rows: any(any(map(is_number, cells)) for cells in rows[1:]),
        lambda rows: any(matches(name, cells) for name in wanted[:1] for cells in rows),
    ):
        titles = [title for title in titles if holds_table(previews[title])] or titles
    if len(titles) > 1:
        raise source.error(
            f"several sheets could hold the table: {quote_some(titles)}. Choose one with --sheet."
        )
    if len(used) > 1:
        source.note(f"read the sheet {quote(titles[0])}; --sheet chooses another")
    return titles[0]


def _mark_uncomputed(rows: list[Row], results: Any, formulas: Any) -> None:
    """Mark formulas with no result, which scripts write as nothing or, throughout, as 0."""
    found = []
    for row, computed, written in zip(
        rows, results.iter_rows(), formulas.iter_rows(), strict=False
    ):
        for index, (result, cell) in enumerate(zip(computed, written, strict=True)):
            if cell.data_type == "f" and index < len(row.cells):
                found.append((row, index, result.value is None and result.data_type == "n"))
    all_zero = len(found) > 1 and all(row.cells[index] == "0" for row, index, _ in found)
    for row, index, absent in found:
        if absent or (all_zero and results.parent.calculation.fullCalcOnLoad):
            row.cells[index] = UncomputedFormula("=...")
