"""Exported models predict as `predict` does. `slow_formula.py` runs them in heavier programs."""

import functools
import re
import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LogisticRegression

import hstd_r
from hstd_r import HierarchicalLasso, HierarchicalSelector
from tests.support import ROOT, example, rscript
from tests.support_cli import run as command
from tests.support_formula import (
    ODD_LEVELS,
    ODD_NAME,
    TYPINGS,
    Case,
    awkward,
    awkward_script,
    by_duckdb,
    by_sqlite,
    case,
    check_no_answer,
    every_case,
    in_duckdb,
    in_python,
    in_r,
    in_sqlite,
    python_function,
    risks,
    sql_script,
    with_no_answer,
)

OLD_FILES = [
    path for path in sorted(ROOT.glob("tests/format_*/*.model.json")) if "features" not in path.name
]


@every_case
def test_sql_python_and_r_predict_as_the_model_does(name, tmp_path):
    found = case(name)
    for run in (in_sqlite, in_duckdb, in_python, functools.partial(in_r, folder=tmp_path)):
        found.check(run(*found))
    for run in (in_sqlite, in_duckdb):
        found.check(run(*found, table="t"))


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_awkward_rows_get_one_answer_everywhere(tmp_path):
    found, text = awkward()
    model = found.model
    assert len(model._fitted.polynomial.used_variables) == text.shape[1]
    path = tmp_path / "rows.csv"
    text.to_csv(path, index=False)
    answers = {"Python, text": in_python(model, text.fillna(""))}
    for engine in (by_sqlite, by_duckdb):
        for typing in TYPINGS:
            answers[engine.__name__, typing] = engine(awkward_script(typing))
            answers[engine.__name__, typing, "table"] = engine(awkward_script(typing, table="t"))

    typed = pd.read_csv(path, parse_dates=["day"], dtype={"dose": np.float32})
    answers["predict"] = model.predict(typed)
    answers["Python"] = in_python(model, typed)
    model.save(tmp_path / "model.json")
    exact = typed[["dose", "day"]].astype({"dose": float, "day": object})
    text.assign(**exact).to_csv(tmp_path / "typed.csv", index=False)
    answers["command"] = command("predict", tmp_path / "model.json", tmp_path / "typed.csv").table()

    (tmp_path / "model.R").write_text(model.to_code("r"))
    (tmp_path / "run.R").write_text(
        """source("model.R")
        plain <- read.csv("rows.csv")
        dated <- transform(plain, day = as.Date(day), size = factor(size + 0), flag = flag == 1)
        timed <- transform(plain, day = as.POSIXct(day, tz = "Asia/Tokyo"))
        for (data in list(plain, dated, timed, read.csv("rows.csv", colClasses = "factor")))
          cat(sprintf("%.17g", predict_model(data)), "\\n")"""
    )
    for k, line in enumerate(rscript("run.R", cwd=tmp_path).splitlines()):
        answers["R", k] = line.split()

    expected = found.expected().ravel()
    gaps = {way: np.array(got, float).ravel() - expected for way, got in answers.items()}
    assert {way: gap for way, gap in gaps.items() if not abs(gap).max() < 1e-9} == {}


@pytest.mark.parametrize("table", [{}, {"table": "t"}])
@pytest.mark.parametrize("value", ["NaN", "inf"])
def test_without_the_guard_sql_has_no_answer_for_a_number_that_is_not_finite(value, table):
    model, rows = case("binomial")
    *script, last = sql_script(model, rows.head(1), **table)
    assert by_duckdb([*script, f"UPDATE t SET a = '{value}'", last]) == [(None,)]


def test_a_query_cleans_each_input_once_and_has_the_sum_once():
    model = case("guarded poisson").model
    code = model.to_code("sql", table='my "schema".t')
    assert 'FROM "my ""schema"""."t" AS source' in code
    assert all(code.count(repr(abs(coef)).upper()) == 1 for coef in model.coef_)
    assert code.count(" AS hstd_income,") == 1
    assert "source." not in code.partition("hstd_sums AS")[2]


@pytest.mark.parametrize("language", ["sql", "r"])
def test_levels_with_a_time_zone_are_refused(language):
    days = pd.date_range("2024-01-01", periods=3, tz="UTC").repeat(20)
    model = HierarchicalLasso(lambdas=0.1).fit(
        pd.DataFrame({"day": pd.Categorical(days)}), range(60)
    )
    with pytest.raises(ValueError, match="'day' has levels such as.*plain dates"):
        model.to_code(language)


def test_the_cases_have_every_kind_of_column():
    guarded = " ".join(case("guarded").model.coef_.index)
    for part in ("log(income+", "income[missing]", "max(", "log[missing]", "flag[True]", "sex[m]"):
        assert part in guarded
    for part in ("log[=1+1]", "log[o'k", "log[`two", "log[<r>", "log[A]", "log[a]"):
        assert part in guarded
    assert "min(" in " ".join(case("reduced").model.coef_.index)
    assert "select^2" in case("raw").model.coef_
    assert "time^2" in case("timestamps").model.coef_
    assert len(case("1,127 terms").model.coef_) == 1127
    assert case("no terms").model.coef_.empty


@pytest.mark.parametrize("path", OLD_FILES, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_an_old_file_is_exported(path, tmp_path):
    model = hstd_r.load(path)
    fitted = model._fitted
    rows = pd.DataFrame(
        {v.name: (v.levels * 2)[:2] if v.levels else [0.5, -1.0] for v in fitted.encoding.variables}
    )
    found = Case(model, rows.assign(offset=0.25) if fitted.has_offset else rows)
    named = dict.fromkeys(fitted.reading.get("exposure", ()), np.exp(0.25))
    named |= dict.fromkeys(fitted.reading.get("offset", ()), 0.0 if named else 0.25)
    for run in (in_sqlite, in_python):
        found.check(run(model, found.rows.assign(**named)))
    model.to_excel(tmp_path / "model.xlsx")
    assert r"\end{align*}" in model.to_code("latex")


def test_without_the_guard_a_missing_value_or_an_unseen_level_has_no_answer(tmp_path):
    for run in (in_sqlite, in_duckdb, functools.partial(in_r, folder=tmp_path)):
        check_no_answer(run)
    good, rows = with_no_answer()
    predict = python_function(good.model)
    messages = ["'d' must be one of .*'new'", "'d' must be one of", "'a' must be a finite number"]
    for row, message in zip(rows.to_dict("records")[1:], messages, strict=True):
        with pytest.raises(ValueError, match=message):
            predict(row)


def test_sqlite_reads_numbers_that_were_imported_as_text():
    model, rows = case("guarded timestamps")
    Case(model, rows).check(in_sqlite(model, rows.astype(str)))


@pytest.mark.parametrize("run", [in_sqlite, in_duckdb])
@pytest.mark.parametrize("name", ["guarded", "raw"])
def test_sql_knows_a_numeric_level_however_many_decimals_it_has(name, run):
    model, rows = case(name)
    written = {
        column: rows[column].map(f"{{:.{places}f}}".format, na_action="ignore").astype(object)
        for column, places in {"code": 2, "dose": 22}.items()
    }
    Case(model, rows).check(run(model, rows.assign(**written)))


@pytest.mark.parametrize("run", [in_sqlite, in_duckdb])
def test_in_sql_a_code_that_only_starts_as_a_level_is_unseen(run):
    model, rows = case("raw")
    assert run(model, rows.head(1).assign(code="2A")) == [(None,)]


@pytest.mark.parametrize("language", ["sql", "python", "r"])
@pytest.mark.parametrize("name", ["guarded", "reduced", "stepwise", "regular"])
def test_an_ordinary_model_shows_its_own_coefficients(name, language):
    model = case(name).model
    code = model.to_code(language).lower()
    for coef in (model.intercept_, *model.coef_):
        assert repr(abs(coef)) in code


def test_a_column_far_from_zero_is_centred_on_a_round_number():
    code = case("timestamps").model.to_code("python")
    assert "(time - 1700002000) ** 2" in code
    assert "(year - 2020)" in code


def test_sql_is_one_expression_with_no_subquery():
    code = case("guarded binomial").model.to_code("SQL")
    functions = {"CAST", "COALESCE", "EXP", "LN", "POWER", "LOWER", "TRIM", "LTRIM", "RTRIM"}
    assert set(re.findall(r"\b([A-Z]+)\(", code)) <= functions
    assert "%" not in code.replace(ODD_NAME.replace('"', '""'), "")
    assert "PostgreSQL" in code
    assert "SELECT" not in code
    assert code.count("EXP") == 1


@pytest.mark.parametrize("name", ["stepwise", "timestamps"])
def test_the_rounded_equation_of_latex_is_close(name):
    model, rows = case(name)
    equation = re.search(r"&= (.*?)\n\\end", model.to_code("latex"), re.S)[1]
    for pattern, python in {
        r"\\\\\n&\\quad": "",
        r"\\mathbf\{1\}\[\\text\{(\w+)\} = \\text\{(\w+)\}\]": r"(\1 == '\2')",
        r"\\text\{(\w+)\}": r"\1",
        r" \\times 10\^\{(-?\d+)\}": r"e\1",
        r"\\cdot": "*",
        r"\^": "**",
    }.items():
        equation = re.sub(pattern, python, equation)
    expected = model.predict(rows)
    found = eval(equation, dict(rows.items()))
    np.testing.assert_allclose(found, expected, atol=2e-3 * np.ptp(expected))


def test_a_workbook_keeps_text_out_of_its_formulas(tmp_path):
    case("guarded").model.to_excel(tmp_path / "model.xlsx")
    book = openpyxl.load_workbook(tmp_path / "model.xlsx")
    cells = [cell for sheet in book for row in sheet.iter_rows() for cell in row]
    texts = {cell.value.replace("_x000D_", "\r") for cell in cells if cell.data_type == "s"}
    assert texts >= {ODD_NAME, *ODD_LEVELS}
    formulas = [cell.value for cell in cells if cell.data_type == "f"]
    assert set(re.findall('"[^"]*"', "".join(formulas))) == {'""', '" "', '"(empty)"'}
    assert "=1+1" not in formulas
    assert max(map(len, formulas)) < 200


def test_an_offset_does_not_take_the_name_of_a_column():
    X, y = example()
    model = HierarchicalLasso(lambdas=0.1).fit(X.rename(columns={"a": "Offset"}), y, offset=X["b"])
    assert '"(offset)"' in model.to_code("sql")


@pytest.mark.parametrize(
    ("names", "language", "message"),
    [
        ({"a": "B"}, "sql", "cannot name the column.*'B', 'b'.*Rename"),
        ({"a": ""}, "sql", "must not be empty"),
        ({"a": "a\0"}, "sql", "SQL cannot hold the NUL"),
        ({"a": "a\0"}, "r", "R cannot hold the NUL"),
        ({}, "julia", "one of 'sql', 'python', 'r', 'latex', not 'julia'"),
    ],
)
def test_what_a_language_cannot_hold_is_refused(names, language, message):
    X, y = example()
    X = X.rename(columns=names)
    found = Case(HierarchicalLasso(lambdas=0.1).fit(X, y), X.head())
    with pytest.raises(ValueError, match=message):
        found.model.to_code(language)
    found.check(in_python(*found))


def test_too_many_classes_for_sql_or_a_workbook_are_refused(tmp_path):
    X = example(rows=1200)[0][["a"]]
    model = HierarchicalSelector(LogisticRegression(tol=0.1)).fit(X, np.arange(1200) % 400)
    with pytest.raises(ValueError, match="400 classes.*Export it as Python or R"):
        model.to_code("sql")
    with pytest.raises(ValueError, match="too many classes.*Export it as Python or R"):
        model.to_excel(tmp_path / "model.xlsx")
    assert list(tmp_path.iterdir()) == []


def test_a_workbook_needs_a_fit_its_ending_and_its_extra(tmp_path, monkeypatch):
    with pytest.raises(NotFittedError):
        HierarchicalLasso().to_excel(tmp_path / "model.xlsx")
    with pytest.raises(ValueError, match=r"\.xlsx"):
        case("cox").model.to_excel(tmp_path / "model.xls")
    monkeypatch.setitem(sys.modules, "xlsxwriter", None)
    with pytest.raises(ImportError, match="pip install XlsxWriter"):
        case("cox").model.to_excel(tmp_path / "model.xlsx")


@pytest.mark.parametrize("strata", [False, True])
@pytest.mark.parametrize("guard", [False, True])
def test_the_risk_is_one_less_the_survival(guard, strata, tmp_path):
    model, rows, times, expected = risks(guard, strata)
    for run in (in_sqlite, in_duckdb, in_python, functools.partial(in_r, folder=tmp_path)):
        np.testing.assert_allclose(run(model, rows, times=times), expected, atol=1e-12)
    np.testing.assert_allclose(in_duckdb(model, rows, times=times, table="t"), expected, atol=1e-12)


@pytest.mark.parametrize(
    ("name", "language", "options", "message"),
    [
        ("stepwise", "sql", {"times": 1}, "Only a Cox model.*Leave the times out"),
        ("cox", "sql", {"times": [1, 1e6]}, "from time 0 to .*Choose"),
        ("cox", "r", {"times": -1}, "from time 0 to"),
        ("cox", "r", {"times": []}, "one or more times"),
        ("cox", "r", {"times": "soon"}, "times must hold numbers"),
        ("cox", "sql", {"table": "a."}, "Name the table as"),
        ("cox", "r", {"table": "t"}, "Only SQL.*Leave the table out"),
    ],
)
def test_bad_times_or_a_bad_table_are_refused(name, language, options, message):
    with pytest.raises(ValueError, match=message):
        case(name).model.to_code(language, **options)
