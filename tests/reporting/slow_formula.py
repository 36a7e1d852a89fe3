"""Exported models in PostgreSQL, LibreOffice and TeX, which `make test-exports` installs."""

import functools
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from python_calamine import CalamineWorkbook

from tests.support_formula import (
    TYPINGS,
    Case,
    awkward,
    awkward_script,
    case,
    check_no_answer,
    every_case,
    records,
    risks,
    sql_script,
)
from tests.support_lookup import reduced

DOCUMENT = r"\documentclass{article}\usepackage{amsmath}\begin{document}\input{model}\end{document}"

both_forms = pytest.mark.parametrize("table", [{}, {"table": "t"}], ids=["expression", "query"])


def succeed(*command, **options):
    done = subprocess.run(command, capture_output=True, timeout=600, check=False, **options)
    assert done.returncode == 0, (done.stdout + done.stderr).decode(errors="replace")[-2000:]
    return done.stdout.decode(errors="replace")


@pytest.fixture(scope="module")
def by_postgresql():
    """Start a server of our own, which listens only on a socket in its folder."""
    programs = max(Path("/usr/lib/postgresql").glob("*/bin"))
    with tempfile.TemporaryDirectory() as folder:
        # The server refuses to run as root.
        owner = {"user": "nobody"} if os.getuid() == 0 else {}
        if owner:
            shutil.chown(folder, "nobody")
        serve = functools.partial(succeed, cwd=folder, **owner)
        serve(programs / "initdb", "-D", "data", "-U", "test", "-E", "UTF8", "--no-locale", "-N")
        options = f"-c listen_addresses= -k {folder}"
        serve(programs / "pg_ctl", "-D", "data", "-l", "log", "-o", options, "-w", "start")

        def run(statements):
            client = [programs / "psql", "-XqAt", "-v", "ON_ERROR_STOP=1", "-P", "null=nan"]
            script = ";\n".join(statements).encode()
            printed = succeed(*client, "-h", folder, "-U", "test", "postgres", input=script)
            return [line.split("|") for line in printed.splitlines()]

        yield run
        serve(programs / "pg_ctl", "-D", "data", "-m", "immediate", "-w", "stop")


@every_case
@both_forms
def test_postgresql_predicts_as_the_model_does(name, table, by_postgresql):
    case(name).check(by_postgresql(sql_script(*case(name), **table)))


@both_forms
def test_postgresql_gives_null_where_the_model_has_no_answer(table, by_postgresql):
    check_no_answer(lambda model, rows: by_postgresql(sql_script(model, rows, **table)))


@both_forms
@pytest.mark.parametrize("typing", TYPINGS)
def test_postgresql_reads_awkward_rows_as_predict_does(typing, table, by_postgresql):
    awkward()[0].check(by_postgresql(awkward_script(typing, **table)))


@both_forms
@pytest.mark.parametrize("guard", [False, True])
def test_postgresql_gives_the_risks(guard, table, by_postgresql):
    model, rows, times, expected = risks(guard, strata=not guard)
    found = by_postgresql(sql_script(model, rows, times=times, **table))
    np.testing.assert_allclose(np.array(found, float), expected, atol=1e-12)


def computed(paths, folder):
    """Return the sheet Predict of each workbook, as LibreOffice computes it."""
    profile = f"-env:UserInstallation={(folder / 'profile').as_uri()}"
    succeed(
        "soffice", profile, "--headless", "--convert-to", "xlsx", "--outdir", folder / "out", *paths
    )
    books = (CalamineWorkbook.from_path(str(folder / "out" / path.name)) for path in paths)
    return [book.get_sheet_by_name("Predict").to_python() for book in books]


def results_of(sheet):
    """Return the predictions, with NaN for an error, which is read as an empty cell."""
    end = next(k for k, row in enumerate(sheet) if row[0] == "Input") - 1
    return [np.nan if row[1] == "" else row[1] for row in sheet[4:end]]


def in_libreoffice(model, rows, folder, times=None):
    model.to_excel(folder / "model.xlsx", times=times)
    book = openpyxl.load_workbook(folder / "model.xlsx")
    lines = list(book["Predict"].iter_rows())
    inputs = lines[[line[0].value for line in lines].index("Input") + 1 :]
    paths = [folder / f"{k}.xlsx" for k in range(len(rows))]
    for path, row in zip(paths, records(rows), strict=True):
        for label, cell, *_ in inputs:
            value = row[rows.columns.get_loc(label.value)]
            if isinstance(value, str):
                cell.value = value.replace("\r", "_x000D_")
                cell.data_type = "s"
            else:
                cell.value = value
        book.save(path)
    return [results_of(sheet) for sheet in computed(paths, folder)]


@every_case
def test_libreoffice_predicts_as_the_model_does(name, tmp_path):
    model, rows = case(name)
    Case(model, rows.head(24)).check(in_libreoffice(model, rows.head(24), tmp_path))


def test_libreoffice_reads_awkward_rows_as_predict_does(tmp_path):
    (model, clean), text = awkward()
    # A workbook matches a level with its padding and case, and has no infinite numbers.
    typed = text.assign(
        grade=clean["grade"].mask(text["grade"] == "?", "?"),
        x=text["x"].astype(float).replace([np.inf, -np.inf], None),
        w=[cell if cell in ("?", None) else float(cell) for [cell] in records(text[["w"]])],
    )
    Case(model, clean.head(7)).check(in_libreoffice(model, typed.head(7), tmp_path))


def test_libreoffice_gives_an_error_where_the_model_has_no_answer(tmp_path):
    check_no_answer(functools.partial(in_libreoffice, folder=tmp_path))


def test_a_workbook_shows_a_prediction_as_soon_as_it_is_opened(tmp_path):
    model, rows = case("stepwise")
    model.to_excel(tmp_path / "model.xlsx")
    [sheet] = computed([tmp_path / "model.xlsx"], tmp_path)
    Case(model, rows.head(1).assign(**{row[0]: row[1] for row in sheet[7:]})).check(
        [results_of(sheet)]
    )


@every_case
def test_tex_sets_the_formula_within_the_page(name, tmp_path):
    (tmp_path / "model.tex").write_text(case(name).model.to_code("latex"), encoding="utf-8")
    (tmp_path / "paper.tex").write_text(DOCUMENT)
    log = succeed("pdflatex", "-halt-on-error", "-interaction=nonstopmode", "paper", cwd=tmp_path)
    assert "Overfull" not in log
    text = succeed("pdftotext", "paper.pdf", "-", cwd=tmp_path)
    assert "Here" in text
    if name == "guarded":
        assert "=1+1" in text
        assert "<r>x</r>" in text


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_libreoffice_reads_cells_as_predict_does_and_gives_the_risks(tmp_path):
    model, X = reduced("cox")
    rows = X.tail(5).assign(
        dose=[-999, "?", None, "inf", 3.5],
        site=["?", " North", "new", None, "east"],
        sex=["FEMALE", "other", "male", -999, "female"],
    )
    strata = list("ababb")
    found = in_libreoffice(model, rows.assign(strata=strata), tmp_path, times=[0.5, 1])
    risks = 1 - model.predict_survival(rows, [0.5, 1], strata=strata)
    np.testing.assert_allclose(found, np.column_stack([model.predict(rows), risks]), rtol=1e-9)


def test_tex_sets_the_risks_within_the_page(tmp_path):
    (tmp_path / "model.tex").write_text(reduced("cox")[0].to_code("latex", times=[0.5, 1]))
    (tmp_path / "paper.tex").write_text(DOCUMENT)
    log = succeed("pdflatex", "-halt-on-error", "-interaction=nonstopmode", "paper", cwd=tmp_path)
    assert "Overfull" not in log
