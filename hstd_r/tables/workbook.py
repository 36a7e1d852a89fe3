"""Reading one sheet of an xlsx, xls or ods workbook, through calamine."""

import io
import re
import zipfile
from typing import Any

import numpy as np
from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from hstd_r.design.spelling import NameIndex
from hstd_r.tables.delimited import TextRows
from hstd_r.tables.files import check_bytes, library_reading
from hstd_r.tables.layout import cut_table
from hstd_r.tables.numbers import UNCOMPUTED, is_number
from hstd_r.tables.source import Column, Fix, Source, quote_some
from hstd_r.tables.table import not_found
from hstd_r.tables.typed import text_of

_FILLED_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]+)(\d+)"[^>]*(?<!/)>')
_FORMULA = re.compile(rb"<c ([^>]*)><f\b(?:[^>]*/>|[^<]*</f>)(?:<v ?/>|<v>([^<]*)</v>)?</c>")


def read_sheet(data: bytes, source: Source) -> tuple[list[Column], np.ndarray]:
    """Return the columns and row numbers of the named sheet, or of the one that holds the table."""
    with library_reading("workbook", source):
        book = CalamineWorkbook.from_filelike(io.BytesIO(_checked(data, source)))
        sheet = book.get_sheet_by_name(_choose_sheet(book, source))
        source.check_size((sheet.total_height + 1) * (sheet.total_width + 1))
        grid = sheet.to_python(skip_empty_area=False)
    rows = TextRows(b"\n" * len(grid), ",")
    rows.rewrite((line, list(map(text_of, values))) for line, values in enumerate(grid, 1))
    rows.drop(source.options.unwanted_lines(len(grid)))
    names = cut_table(rows, source)
    by_column = zip(*(grid[line - 1] for line in rows.lines), strict=True)
    return [_column(*pair) for pair in zip(names, by_column, strict=False)], rows.lines


def _column(name: str, values: tuple[Any, ...]) -> Column:
    numbers = np.array([v if type(v) in (int, float) else np.nan for v in values], dtype=float)
    only_numbers = 0 < np.isfinite(numbers).sum() == len(values) - values.count("")
    return Column(name, lambda: map(text_of, values), "numbers" if only_numbers else "any", numbers)


def _checked(data: bytes, source: Source) -> bytes:
    """Refuse what would exhaust the memory, and mark formulas that calamine reads as empty."""
    if not data.startswith(b"PK"):
        return data
    archive = zipfile.ZipFile(io.BytesIO(data))
    marked = io.BytesIO()
    check_bytes(sum(part.file_size for part in archive.infolist()), source)
    if "content.xml" in archive.namelist():
        return data
    if "xl/workbook.xml" not in archive.namelist():
        raise source.error("this is a zip archive or an xlsb file. Unpack it, or save it as xlsx.")
    is_stale = re.search(rb'fullCalcOnLoad="[1t]', archive.read("xl/workbook.xml"))
    with zipfile.ZipFile(marked, "w") as copy:
        for name in archive.namelist():
            part = archive.read(name)
            if "worksheets/" in name and (cells := _FILLED_CELL.findall(part)):
                letters = max({column for column, _ in cells}, key=lambda c: (len(c), c))
                width = sum((letter - 64) * 26**k for k, letter in enumerate(reversed(letters)))
                source.check_size(width * max(int(row) for _, row in cells))
                part = _mark_uncomputed(part, bool(is_stale))
            copy.writestr(name, part)
    return marked.getvalue()


def _mark_uncomputed(sheet: bytes, is_stale: bool) -> bytes:
    """Scripts write the result of a formula as nothing or, throughout, as 0."""
    results = [result for _, result in _FORMULA.findall(sheet)]
    all_zero = is_stale and len(results) > 1 and set(results) == {b"0"}

    def mark(cell: re.Match[bytes]) -> bytes:
        if not all_zero and (cell[2] or b't="str"' in cell[1]):
            return cell[0]
        place = b"".join(re.findall(rb'\br="\w+"', cell[1]))
        return b'<c %b t="str"><v>%b</v></c>' % (place, UNCOMPUTED.encode())

    return _FORMULA.sub(mark, sheet)


def _choose_sheet(book: Any, source: Source) -> str:
    """Narrow the sheets down: those with cells, then with numbers, then with a wanted column."""
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    titles = [sheet.name for sheet in sheets]
    options = source.options
    if options.sheet is not None:
        numbers = [str(number + 1) for number in range(len(titles))]
        if found := NameIndex(titles).find(options.sheet) or NameIndex(numbers).find(options.sheet):
            return titles[found[0]]
        raise source.error(not_found("sheet", options.sheet, titles))
    titles = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible] or titles
    if len(titles) == 1:
        return titles[0]
    tops = {title: book.get_sheet_by_name(title).to_python(nrows=60) for title in titles}
    cells = {title: [text_of(v) for row in rows for v in row] for title, rows in tops.items()}
    titles = used = [title for title in titles if any(cells[title])] or titles[:1]
    titles = [title for title in titles if any(map(is_number, cells[title]))] or titles
    for name in options.wanted[:1]:
        titles = [title for title in titles if NameIndex(cells[title]).find(name)] or titles
    if len(titles) > 1:
        problem = f"several sheets could hold the table: {quote_some(titles)}. Choose with --sheet."
        raise source.error(problem, None, Fix("--sheet", titles[0]))
    if len(used) > 1:
        source.note(f"read the sheet {titles[0]!r}; --sheet chooses another")
    return titles[0]
