"""Reading a table file of any supported format."""

from collections.abc import Sequence

from hstd_r.tables.cells import Source
from hstd_r.tables.decoding import decode_lines
from hstd_r.tables.delimited import split_rows
from hstd_r.tables.files import STANDARD_INPUT, format_of, read_bytes
from hstd_r.tables.layout import cut_table
from hstd_r.tables.options import ReadOptions
from hstd_r.tables.parquet import read_columns
from hstd_r.tables.table import Table


def read_table(path: str, options: ReadOptions, wanted: Sequence[str] = ()) -> Table:
    """Read a file, or standard input for "-". `wanted` columns help to pick a workbook's sheet."""
    source = Source("standard input" if path == STANDARD_INPUT else path)
    data = read_bytes(path, source)
    kind = format_of(data, source)
    if kind != "text":
        source.unit = "row"

    if kind == "parquet":
        if options.skip or options.header is not None:
            raise source.error("--skip and --header do not apply to Parquet. Leave them out.")
        columns = read_columns(data, source)
        if not columns or not columns[0].cells:
            raise source.error("there are no rows of data.")
        return Table(columns, range(1, len(columns[0].cells) + 1), options, source)

    if kind == "workbook":
        from hstd_r.tables.workbook import read_sheet  # openpyxl is slow to import

        rows = read_sheet(data, options.sheet, wanted, source)
    else:
        rows = split_rows(decode_lines(data, options.encoding, source), options, source)
    return Table(*cut_table(rows, options, source), options, source)
