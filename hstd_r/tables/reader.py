"""Reading a table file of any supported format."""

from hstd_r.tables.delimited import parse_columns, split_rows
from hstd_r.tables.files import STANDARD_INPUT, decode, format_of, library_reading, read_bytes
from hstd_r.tables.layout import cut_table
from hstd_r.tables.source import ReadOptions, Source
from hstd_r.tables.table import Table
from hstd_r.tables.typed import read_labelled, read_parquet, read_rds
from hstd_r.tables.workbook import read_sheet


def read_table(path: str, options: ReadOptions, piped: dict[str, bytes] | None = None) -> Table:
    """Read a file, or standard input for "-". `piped` lets a pipe be read more than once."""
    source = Source("standard input" if path == STANDARD_INPUT else path, options)
    content = read_bytes(path, source, {} if piped is None else piped)
    kind = format_of(content, source)
    if kind == "text":
        content = decode(content, source)  # under one name, so that a large file is held once
        rows = split_rows(content, source)
        del content
        columns = parse_columns(cut_table(rows, source), rows, options.decimal)
        return Table(columns, rows.lines, source)

    source.unit = "row"
    if kind == "workbook":
        return Table(*read_sheet(content, source), source)
    if options.skip or options.header is not None or options.no_header:
        raise source.error(f"--skip and the header flags do not apply to a {kind}. Leave them out.")
    with library_reading(kind, source):
        if kind == "Parquet file":
            columns = read_parquet(content, source)
        elif kind == "R file":
            columns = read_rds(content, source)
        else:
            columns = read_labelled(content, kind, source)
    if not columns or not columns[0].cells:
        raise source.error("there are no rows of data.")
    return Table(columns, range(1, len(columns[0].cells) + 1), source)
