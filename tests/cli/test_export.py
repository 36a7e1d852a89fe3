"""``hstd-r export``."""

import sys

import numpy as np
import openpyxl
import pytest

import hstd_r
from tests.support import ROOT, example, response_for
from tests.support_cli import refusal, run
from tests.support_formula import in_sqlite

MODEL = ROOT / "tests" / "format_2" / "guarded.model.json"


@pytest.mark.parametrize(
    ("language", "file"), [("sql", "m.sql"), ("python", "m.py"), ("R", "m.R"), ("latex", "m.tex")]
)
def test_code_is_printed_or_written_in_the_language_of_the_files_ending(language, file, tmp_path):
    code = hstd_r.load(MODEL).to_code(language)
    assert run("export", MODEL, "--to", language) == (0, code, "")
    assert run("export", MODEL, "--out", tmp_path / file) == (0, "", "")
    assert (tmp_path / file).read_text(encoding="utf-8") == code


def test_a_workbook_is_written(tmp_path):
    assert run("export", MODEL, "--out", tmp_path / "m.xlsx") == (0, "", "")
    assert openpyxl.load_workbook(tmp_path / "m.xlsx").sheetnames == [
        "Predict",
        "Terms",
        "Levels",
        "Tables",
    ]


def test_the_offset_and_the_exposure_are_the_columns_of_the_fit(tmp_path):
    X, y = example()
    data = X.assign(claims=response_for("poisson", y), years=1 + X.index % 3, base=X.index % 2 / 4)
    table = tmp_path / "data.csv"
    model = tmp_path / "model.json"
    data.to_csv(table, index=False)
    flags = "--target claims --family poisson --exposure years --offset base --lambda 0.1"
    assert run("fit", table, *flags.split(), "--save", model).code == 0
    expected = run("predict", model, table).table()
    np.testing.assert_allclose(in_sqlite(hstd_r.load(model), data), expected, rtol=1e-9)


def test_bad_input_is_answered_with_a_remedy(tmp_path, monkeypatch):
    assert "--to (sql, python, r, latex, excel, table)" in refusal("export", MODEL)
    assert "Add --out" in refusal("export", MODEL, "--to", "excel")
    assert "No such file" in refusal("export", MODEL, "--out", tmp_path / "none" / "m.xlsx")
    features = MODEL.with_name("features_guarded.model.json")
    assert "makes no predictions" in refusal("export", features, "--to", "sql")
    copy = tmp_path / "model.json"
    copy.write_bytes(MODEL.read_bytes())
    assert "would be lost" in refusal("export", copy, "--to", "sql", "--out", copy)
    monkeypatch.setitem(sys.modules, "xlsxwriter", None)
    assert "pip install XlsxWriter" in refusal("export", MODEL, "--out", tmp_path / "m.xlsx")
