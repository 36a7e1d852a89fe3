"""Reading the formats that store their columns' types: Parquet, SPSS, Stata and SAS."""

import io
from collections import Counter
from collections.abc import Callable, Mapping
from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hstd_r.tables.cells import Column, Source
from hstd_r.tables.files import check_bytes

_READSTAT = {"SPSS": "sav", "Stata": "dta", "SAS": "sas7bdat", "SAS transport": "xport"}
_KINDS: dict[str, Any] = {
    **dict.fromkeys(["floating", "integer", "mixed-integer-float", "decimal", "empty"], "numbers"),
    **dict.fromkeys(
        ["date", "datetime", "datetime64", "time", "timedelta", "timedelta64"], "dates"
    ),
    "boolean": "any",
}


def text_of(value: Any) -> str:
    """Return a stored value as a person would type it."""
    if isinstance(value, bytes):
        return value.decode("utf-8", "backslashreplace")
    if isinstance(value, str):
        return value.replace("_x000D_", "")
    return "" if pd.isna(value) is True else str(value).removesuffix(".0").removesuffix(" 00:00:00")


def stored_column(name: str, values: Any, labels: Mapping[Any, str] | None = None) -> Column:
    """Return a column of its stored type; one of levels if each of its values has a label."""
    values, labels = pd.Series(values), labels or {}
    kind = _KINDS.get(pd.api.types.infer_dtype(values), "text")
    numbers = values.to_numpy(float, na_value=np.nan) if kind == "numbers" else None
    # Stata's missing codes come as text among numbers.
    codes = sorted(labels.keys() - {""}, key=lambda code: (isinstance(code, str), code))
    if isinstance(values.dtype, pd.CategoricalDtype):
        codes = [level for level in values.cat.categories if level != ""]
        labels = {code: text_of(code) for code in codes}
    uses = Counter(labels.values())
    shown = {c: s if (s := labels[c]) and uses[s] == 1 else f"{s} ({text_of(c)})" for c in codes}
    if shown and set(values.dropna()) - {""} <= set(shown):
        kind = "levels"

    def text(value: Any) -> str:
        return shown[value] if shown and value in shown else text_of(value)

    return Column(name, lambda: map(text, values.astype(object)), kind, numbers, [*shown.values()])


def read_parquet(data: bytes, source: Source) -> list[Column]:
    """Return the columns of a Parquet file."""
    import pyarrow.parquet

    file = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(data))
    about = file.metadata
    source.check_size(about.num_rows * about.num_columns)
    groups = map(about.row_group, range(about.num_row_groups))
    check_bytes(sum(group.total_byte_size for group in groups), source)
    table = file.read(use_threads=False)
    table.validate(full=True)
    # Parquet forgets that a column of numbers was a category; pandas' notes do not.
    described = (table.schema.pandas_metadata or {}).get("columns", [])
    marked = {c["field_name"] for c in described if c["pandas_type"] == "categorical"}
    read = [values.to_pandas(integer_object_nulls=True) for values in table.columns]
    return [
        stored_column(name, values.astype("category") if name in marked else values)
        for name, values in zip(table.column_names, read, strict=True)
    ]


def read_labelled(data: bytes, kind: str, source: Source) -> list[Column]:
    """Return the columns of an SPSS, Stata or SAS file."""
    import pyreadstat

    read = getattr(pyreadstat, "read_" + _READSTAT[kind.removesuffix(" file")])
    encoding, path = source.options.encoding, Path(source.name)
    _, about = _apart(read, io.BytesIO(data), metadataonly=True, encoding=encoding)
    source.check_size((about.number_rows or 0) * about.number_columns)
    # Declared missing codes come as NaN.
    frame, about = _apart(read, io.BytesIO(data), encoding=encoding)
    labels = about.variable_value_labels
    # SAS keeps value labels in a catalog beside the data.
    catalogs = (path.with_name(f"{stem}.sas7bcat") for stem in (path.stem, "formats"))
    if kind == "SAS file" and (catalog := next(filter(Path.is_file, catalogs), None)):
        formats = _apart(pyreadstat.read_sas7bcat, str(catalog), encoding=encoding)[1].value_labels
        labels = {name: formats.get(key, {}) for name, key in about.variable_to_label.items()}
        source.note(f"took the value labels from {catalog}")
    return [stored_column(str(name), frame[name], labels.get(name)) for name in frame]


def _apart(read: Callable[..., Any], file: Any, **options: Any) -> Any:
    """Read in a process of its own, as a damaged header can crash pyreadstat."""
    try:
        with ProcessPoolExecutor(1) as pool:
            return pool.submit(read, file, **options).result()
    except BrokenProcessPool as error:
        raise RuntimeError("pyreadstat crashed on it") from error
