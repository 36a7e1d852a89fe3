"""Reading the columns of a Parquet file."""

import decimal
from typing import Any

from hstd_r.tables.cells import Column, Source, StoredNumber
from hstd_r.tables.files import check_bytes


def read_columns(data: bytes, source: Source) -> list[Column]:
    """Return the file's columns, with a stored category's order of levels kept."""
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        raise source.error(
            "reading Parquet needs pyarrow. Install it with: pip install pyarrow"
        ) from None

    faults = (pyarrow.ArrowException, OSError, ValueError, KeyError, TypeError, OverflowError)
    try:
        file = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(data))
        about = file.metadata
        unpacked = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
    except faults as error:
        raise _damaged(error, source) from error
    source.check_size(about.num_rows * about.num_columns)
    check_bytes(unpacked, source)
    try:
        table = file.read(use_threads=False)
        table.validate(full=True)
        described = (table.schema.pandas_metadata or {}).get("columns", [])
        # Parquet forgets that a column of numbers was a category; pandas' notes do not.
        marked = {c["field_name"] for c in described if c["pandas_type"] == "categorical"}
        return [
            _column(name, values, name in marked)
            for name, values in zip(table.column_names, table.columns, strict=True)
        ]
    except faults as error:
        raise _damaged(error, source) from error


def _damaged(error: Exception, source: Source) -> ValueError:
    return source.error(f"the Parquet file is damaged ({str(error).strip()}). Get a new copy.")


def _column(name: str, values: Any, marked: bool) -> Column:
    cells = list(map(_text, values.to_pylist()))
    if values.num_chunks and hasattr(values.chunk(0), "dictionary"):
        stored = (value for chunk in values.chunks for value in chunk.dictionary.to_pylist())
        return Column(name, cells, levels=list(map(_text, stored)))
    return Column(name, cells, levels=[] if marked else None)


def _text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, int | float | decimal.Decimal) and not isinstance(value, bool):
        return StoredNumber(value)
    if isinstance(value, bytes):
        return value.decode("utf-8", "backslashreplace").strip()
    return str(value).strip()
