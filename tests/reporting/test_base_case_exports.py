"""The workbook and LaTeX are written about the base case."""

import math
import re

import numpy as np
import openpyxl
import pytest

from tests.support_lookup import reduced


def sheets(model, folder, **options):
    model.to_excel(folder / "model.xlsx", **options)
    return {
        sheet.title: list(sheet.values) for sheet in openpyxl.load_workbook(folder / "model.xlsx")
    }


def test_a_workbook_starts_at_the_base_case_and_has_its_tables(tmp_path):
    model, _ = reduced("poisson")
    tables = model.tabulate()
    book = sheets(model, tmp_path)
    assert {row[0]: row[1] for row in book["Predict"][7:]} == tables.attrs["base"] | {"offset": 0}
    assert "logarithm of the exposure" in book["Predict"][-1][3]
    assert book["Terms"][1][2] == pytest.approx(tables["effect"][0])
    assert any("(across)" in str(row[0]) for row in book["Tables"])
    figures = [cell for row in book["Tables"] for cell in row[1:] if isinstance(cell, int | float)]
    assert np.isin(tables["ratio"].round(9), np.round(figures, 9)).all()


def test_a_workbook_has_the_survival_of_the_base_case(tmp_path):
    model, X = reduced("cox")
    base = X.head(1).assign(**model.tabulate().attrs["base"])
    for stratum, *found in sheets(model, tmp_path, times=[0.5, 1])["Baseline"][1:]:
        assert found == pytest.approx(
            model.predict_survival(base, [0.5, 1], strata=stratum).iloc[0].tolist()
        )


def test_latex_gives_the_risk_from_its_printed_digits():
    model, X = reduced("cox")
    text = model.to_code("latex", times=1)
    assert "base case" in text
    assert "``{-}999''" in text
    for pattern, python in {
        r"\\\\\n&\\quad": "",
        r"\\mathbf\{1\}\[\\text\{\w+ is missing\}\]": "0",
        r"\\mathbf\{1\}\[\\text\{(\w+)\} = \\text\{(\w+)\}\]": r"(\1 == '\2')",
        r"\\text\{(\w+)\}": r"\1",
        r" \\times 10\^\{(-?\d+)\}": r"e\1",
        r"\\cdot": "*",
        r"\\(log|max|min|exp|eta)": r"\1",
    }.items():
        text = re.sub(pattern, python, text)
    eta, power, survival = re.search(
        r"&= (.*?) \\\\\nR.*\{(exp.*)\}.*\nS_0\(1\) &= (\S+)", text
    ).groups()
    rows = X[X["dose"].between(1, 20) & (X["age"].abs() < 1.5) & (X["site"] != "?")].head(5)
    for row, expected in zip(
        rows.to_dict("records"), model.predict_survival(rows, 1, strata="a")[1], strict=True
    ):
        scope = {"eta": eval(eta.replace("^", "**"), row | {"log": math.log}), "exp": math.exp}
        assert float(survival) ** eval(power, scope) == pytest.approx(expected, abs=2e-3)
