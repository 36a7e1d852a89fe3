"""Reading the formats that store their columns' types: Parquet, SPSS, Stata, SAS and R's.

rdata parses R's files in Python, so nothing in them can run.
"""

import io
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hstd_r.tables.files import check_bytes
from hstd_r.tables.source import Column, Source, quote

_READSTAT = {"SPSS": "sav", "Stata": "dta", "SAS": "sas7bdat", "SAS transport": "xport"}
_KINDS: dict[str, Any] = {
    **dict.fromkeys(["floating", "integer", "mixed-integer-float", "decimal", "empty"], "numbers"),
    **dict.fromkeys(
        ["date", "datetime", "datetime64", "time", "timedelta", "timedelta64"], "dates"
    ),
    "boolean": "any",
}

_TELLING = ("class", "names", "row.names", "dim", "levels", "labels", "na_values", "na_range")


def text_of(value: Any) -> str:
    """Return a stored value as a person would type it."""
    if isinstance(value, bytes):
        return value.decode("utf-8", "backslashreplace")
    if isinstance(value, str):
        return value.replace("_x000D_", "")
    return "" if pd.isna(value) is True else str(value).removesuffix(".0").removesuffix(" 00:00:00")


def stored_column(name: str, values: Any, labels: Mapping[Any, str] | None = None) -> Column:
    """Return a column of its stored type; one of levels if each of its values has a label."""
    values = pd.Series(values)
    labels = labels or {}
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
    encoding = source.options.encoding
    path = Path(source.name)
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


def read_rds(data: bytes, source: Source) -> list[Column]:
    """Return the columns of an .rds file, or of the one data frame in an .RData file."""
    import rdata

    parsed = rdata.parser.parse_data(data, extension=".rda" if data[:2] == b"RD" else ".rds")
    # With no constructors, a vector comes bare, and its attributes say what it is.
    encoding = source.options.encoding or parsed.extra.encoding or "utf-8"
    convert = rdata.conversion.SimpleConverter({}, default_encoding=encoding).convert

    def about(item: Any) -> dict[str, Any]:
        attributes = {convert(node.tag): node.value[0] for node in _pairs(item.attributes)}
        read = {name: convert(value) for name, value in attributes.items() if name in _TELLING}
        if "labels" in read:
            read["label names"] = about(attributes["labels"]).get("names", ())
        return read

    items = [node.value[0] for node in _pairs(parsed.object)] or [parsed.object]
    frames = [item for item in items if "data.frame" in about(item).get("class", ())]
    if len(frames) != 1:
        raise source.error(f"the file has {len(frames)} data frames. Save one with saveRDS().")
    rows = about(frames[0])["row.names"]
    columns = []
    if rows.dtype.kind in "UO":
        columns.append(stored_column("rownames", rows))
    for name, vector in zip(about(frames[0])["names"], frames[0].value, strict=True):
        source.check_size(len(vector.value) * len(frames[0].value))
        if vector.info.type.name == "VEC" or np.prod(about(vector).get("dim", [1])[1:]) > 1:
            source.note_omission(f"left out column {quote(name)}, which is a list or a matrix")
        else:
            values = convert(vector) if vector.info.type.name == "STR" else vector.value
            columns.append(_column(str(name), pd.Series(values.ravel().tolist()), about(vector)))
    return columns


def _pairs(node: Any) -> Iterator[Any]:
    """Walk a pairlist, as attributes and the objects of an .RData file are kept."""
    while node is not None and node.info.type.name == "LIST":
        yield node
        node = node.value[1]


def _column(name: str, values: pd.Series, about: Any) -> Column:
    classes = set(about.get("class", ()))
    if "factor" in classes:
        levels = pd.Series(about["levels"], range(1, len(about["levels"]) + 1), dtype=object)
        values = values.map(levels).astype(pd.CategoricalDtype(levels.dropna()))
    elif classes & {"Date", "POSIXct"}:
        values = pd.to_datetime(values, unit="D" if "Date" in classes else "s", errors="coerce")
    elif "integer64" in classes:
        whole = pd.Series(values.to_numpy(float).view(np.int64), dtype=object)
        values = whole.mask(whole == -(2**63))
    elif "haven_labelled" in classes:
        values = values.mask(values.isin(about.get("na_values", ())))
        values = values.mask(values.between(*about["na_range"])) if "na_range" in about else values
        codes = np.asarray(about.get("labels", ())).tolist()
        labels = map(str, about.get("label names", ()))
        return stored_column(name, values, dict(zip(codes, labels, strict=True)))
    return stored_column(name, values)
