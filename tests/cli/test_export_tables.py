"""``hstd-r export`` with ``--to table``, ``--points``, ``--times`` and ``--table``."""

import io

import pandas as pd
import pytest

from tests.support_cli import refusal, run
from tests.support_formula import case
from tests.support_lookup import reduced


@pytest.fixture
def saved(tmp_path):
    reduced("cox")[0].save(tmp_path / "m.json")
    return tmp_path / "m.json"


def test_the_tables_are_printed_or_written_as_csv(saved, tmp_path):
    code, out, err = run("export", saved, "--to", "table", "--points", 20)
    tables = reduced("cox")[0].tabulate(points=20)
    assert code == 0
    assert f"at most {tables.attrs['rounding'] - 1:.2%}" in err
    assert out.splitlines()[1].startswith("(base),,,,")
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(out)).iloc[:, 4:], tables.iloc[:, 4:])
    run("export", saved, "--out", tmp_path / "t.csv", "--points", 20)
    assert (tmp_path / "t.csv").read_text() == out


def test_a_level_is_not_taken_for_a_formula(tmp_path):
    case("guarded").model.save(tmp_path / "m.json")
    out = run("export", tmp_path / "m.json", "--to", "table")[1]
    assert ",'=1+1," in out
    assert ",=1+1" not in out


def test_times_and_the_table_reach_the_code(saved):
    code = reduced("cox")[0].to_code("sql", times=[0.5, 1], table="people")
    assert run("export", saved, "--to", "sql", "--times", "0.5,1", "--table", "people")[1] == code


@pytest.mark.parametrize("flags", ["sql --points 20", "r --table t", "table --times 1"])
def test_a_flag_of_another_language_is_refused(saved, flags):
    assert "Leave it out" in refusal("export", saved, "--to", *flags.split())
