"""Seeded properties of the reader: clean files are read exactly, and damaged ones never crash."""

import gzip
import io
import random

import numpy as np
import pandas as pd
import pytest

from tests.support_cli import values_of

SPLINTERS = [
    *(bytes([byte]) for byte in b'\x00\r\n\t "\\,;|.-%$(e#\x81\xff'),
    *(
        text.encode()
        for text in ("NA", "sep=", "Total", "1e999", "\ufeff", "²", "٣", "\n\n", "---")
    ),
]


def random_frame(rng, rows):
    makers = [
        lambda: rng.normal(size=rows),
        lambda: rng.normal(size=rows).round(2),
        lambda: rng.integers(0, 3000, rows),
        lambda: rng.choice(["a", "New York", "Total", "Average", "x, y", 'say "z"', "größe"], rows),
        lambda: rng.choice([True, False], rows),
    ]
    names = [
        f"{rng.choice(['x', 'my col ', 'w, kg ', '# of '])}{j}" for j in range(rng.integers(5))
    ]
    frame = pd.DataFrame({name: makers[rng.integers(5)]() for name in names}, index=range(rows))
    frame = frame.astype(object).mask(rng.random(frame.shape) < rng.choice([0, 0.3]), None)
    return frame.assign(y=rng.normal(size=rows), z=rng.integers(0, 9, rows))


def test_what_pandas_writes_is_read_back_exactly(tmp_path):
    for seed in range(200):
        rng = np.random.default_rng(seed)
        frame = random_frame(rng, rng.choice([1, 2, 5, 30]))
        separator, mark = [",.", ";,", ";.", "\t.", "\t,"][seed % 5]
        text = frame.infer_objects().to_csv(
            sep=separator, decimal=mark, index=seed % 2, na_rep=rng.choice(["", "NA"])
        )
        assert values_of(tmp_path, text) == frame.to_dict("list"), (seed, text)


def mutate(content, rng):
    data = bytearray(content)
    for _ in range(rng.randint(1, 4)):
        at = rng.randint(0, len(data))
        start, end, replacement = rng.choice(
            [
                (at, at, rng.choice(SPLINTERS)),
                (at, at + 1, rng.choice(SPLINTERS)),
                (at, at + 1, rng.randbytes(1)),
                (at, at + rng.randint(1, 30), b""),
                (at, at, data[rng.randint(0, at) : at]),
                (at, len(data), b""),
            ]
        )
        data[start:end] = replacement
    return bytes(data)


def sample(form):
    frame = random_frame(np.random.default_rng(4), 6).infer_objects()
    if form == "xlsx":
        frame.to_excel(content := io.BytesIO())
        return content.getvalue()
    return {
        "csv": frame.to_csv().encode(),
        "semicolons": ("Title\n" + frame.to_csv(sep=";", decimal=",")).encode("cp1252"),
        "spaces": frame.to_csv(sep=" ", index_label=False, na_rep="NA").encode(),
        "UTF-16": frame.to_csv(sep="\t").encode("utf-16"),
        "gzip": gzip.compress(frame.to_csv().encode(), mtime=0),
        "parquet": frame.to_parquet(),
    }[form]


@pytest.mark.parametrize(
    "form", ["csv", "semicolons", "spaces", "UTF-16", "gzip", "xlsx", "parquet"]
)
def test_a_mutated_file_gives_a_table_or_our_own_error(tmp_path, form):
    content = sample(form)
    for seed in range(150 if form in ("gzip", "xlsx", "parquet") else 400):
        try:
            values = values_of(tmp_path, mutate(content, random.Random(seed)))
        except ValueError as error:
            assert str(error).startswith(str(tmp_path / "table")), seed
        else:
            assert len({len(column) for column in values.values()}) <= 1, seed
            numbers = [v for column in values.values() for v in column if isinstance(v, float)]
            assert np.isfinite(numbers).all(), seed
