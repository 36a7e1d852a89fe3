"""Reading a data frame that R saved. rdata parses it in Python, so nothing in the file can run."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from hstd_r.tables.cells import Column, Source, quote
from hstd_r.tables.typed import stored_column

_TELLING = ("class", "names", "row.names", "dim", "levels", "labels", "na_values", "na_range")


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
    rows, columns = about(frames[0])["row.names"], []
    if rows.dtype.kind in "UO":
        columns.append(stored_column("rownames", rows))
    for name, vector in zip(about(frames[0])["names"], frames[0].value, strict=True):
        source.check_size(len(vector.value) * len(frames[0].value))
        if vector.info.type.name == "VEC" or np.prod(about(vector).get("dim", [1])[1:]) > 1:
            source.note(f"left out column {quote(name)}, which is a list or a matrix")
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
