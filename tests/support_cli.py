"""What the tests of the command and of its table reader share."""

import contextlib
import csv
import io
import sys
from typing import NamedTuple

import pandas as pd

from hstd_r.cli.main import main
from hstd_r.tables.reader import read_table
from hstd_r.tables.source import ReadOptions
from hstd_r.tables.values import read_predictor


class Run(NamedTuple):
    code: int
    out: str
    err: str

    def table(self):
        assert self.code == 0, self.err
        header, *rows = csv.reader(io.StringIO(self.out))
        return pd.DataFrame([map(_number_or_text, row) for row in rows], columns=header)


def _number_or_text(cell):
    try:
        return float(cell)
    except ValueError:
        return cell


def run(*arguments):
    """Run the command in this process."""
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        code = main([str(argument) for argument in arguments])
    return Run(code, out.getvalue(), err.getvalue())


def refusal(*arguments):
    """Return the message of a run that must end as bad input does."""
    done = run(*arguments)
    assert (done.code, done.out) == (2, "")
    return done.err


def table_of(folder, content, wanted=(), **options):
    path = folder / "table"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_table(str(path), ReadOptions(wanted=tuple(wanted), **options))


def values_of(folder, content, wanted=(), **options):
    """Read every column but row names as a predictor, with None where a value is missing."""
    table = table_of(folder, content, wanted, **options)
    values = {
        column.name: [None if pd.isna(value) else value for value in read_predictor(table, column)]
        for column in table.columns
        if column not in table.row_names
    }
    print(*table.source.notes, sep="\n", file=sys.stderr)
    return values
