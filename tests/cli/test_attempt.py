"""A stop lists all that is wrong, and ends with one command that runs as printed."""

import io
import json
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.support import example
from tests.support_cli import refusal, run

X, Y = example(rows=40, columns=3)
CLEAN = X.assign(y=Y)
QUICK = ("--folds", "3", "--no-squares", "--format", "json")


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def follow(message):
    """Run the command that a message ends with; return its flags and what it printed."""
    program, *words = shlex.split(message.splitlines()[-1])
    assert Path(program).name == "hstd-r"
    done = run(*words)
    assert done.code == 0, done.err
    return " ".join(words), done


def text_of(frame, **options):
    return frame.to_csv(index=False, **options)


def test_all_faults_come_at_once():
    frame = CLEAN.assign(
        **{"Patient's name, in full": [f"p{i}q" for i in range(40)]},
        day=pd.date_range("2024-01-01", periods=40),
        region=np.resize(["north", "south", "NA", "north", "south"], 40),
        empty=np.nan,
    ).astype({"a": object})
    frame.loc[3, "a"] = "<0.5"
    Path("my data.csv").write_text(text_of(frame) + "1,2\n")
    message = refusal("fit", "my data.csv", "--target=yy", *QUICK)
    for part in ("line 42", "no column 'yy'", "'<0.5'", "ID", "dates", "no values", "--guard"):
        assert part in message
    # Naming a missing code must not turn NA into a label.
    assert json.loads(follow(message)[1].out)["rows"] == 40 - 1 - 8


@pytest.mark.parametrize(
    ("content", "flag", "rows"),
    [
        (text_of(CLEAN, header=False), "--no-header", 40),
        (text_of(CLEAN).replace("\n", "\ncm,kg,l,points\ns,t,u,v\n", 1), "--skip 2-3", 40),
        ("body,body,body,score\n" + text_of(CLEAN), "--header 2", 40),
        (text_of(CLEAN.assign(b=np.resize(["1", "1,2", "1,10"], 40))), "--categorical b", 40),
        (text_of(CLEAN.assign(y=np.where(Y.gt(Y.median()), "hi", "lo"))), "--family binomial", 40),
        (text_of(CLEAN.assign(b=X["b"].where(X.index < 5))), "--exclude b", 40),
        (text_of(CLEAN.assign(b=X["b"].where(X.index > 5))), "--drop-missing", 34),
        (
            text_of(CLEAN.assign(b=["северный район", "южная область"] * 20)).encode("cp1251"),
            "cp1251",
            40,
        ),
    ],
    ids=range(8),
)
def test_the_corrected_command_runs(content, flag, rows):
    Path("data.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    words, done = follow(refusal("fit", "data.csv", "--target", "y", *QUICK))
    assert flag in words
    assert json.loads(done.out)["rows"] == rows


def test_a_fault_that_no_flag_mends_is_listed_with_the_rest_and_gets_no_command():
    frame = CLEAN.assign(y=["5%", "3"] * 20, day="2024-01-02", b=X["b"].where(X.index > 1))
    Path("data.csv").write_text(text_of(frame))
    message = refusal("fit", "data.csv", "--target", "y")
    assert all(part in message for part in ("mixes units", "dates", "2 of 40 rows"))
    assert "hstd-r fit" not in message


def test_standard_input_is_read_once(monkeypatch):
    content = text_of(CLEAN.assign(day="2024-01-02")) + "1,2\n"
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(content.encode())))
    assert refusal("fit", "-", "--target=y").endswith("- --target=y --skip 42 --exclude day\n")
