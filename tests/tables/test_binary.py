"""Workbooks and Parquet files."""

import datetime
import io
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from hstd_r.tables import source
from hstd_r.tables.values import read_predictor
from tests.support_cli import table_of, values_of

ROWS = [["x", "ok", "y"], [1.125, True, 1], [2.375, False, 5]]
EXPECTED = {"x": [1.125, 2.375], "ok": [True, False], "y": [1, 5]}


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        sheet.sheet_state = "hidden" if title == "hidden" else "visible"
        for row in rows:
            sheet.append(row)
    book.save(content := io.BytesIO())
    return content.getvalue()


def archive(parts):
    with zipfile.ZipFile(content := io.BytesIO(), "w") as file:
        for name, data in parts.items():
            file.writestr(name, data)
    return content.getvalue()


def edited(content, old, new):
    with zipfile.ZipFile(io.BytesIO(content)) as file:
        parts = {name: file.read(name) for name in file.namelist()}
    assert any(old in data for data in parts.values())
    return archive({name: data.replace(old, new) for name, data in parts.items()})


@pytest.mark.parametrize(
    "sheets",
    [
        {"data": ROWS},
        {"data": [["Title"], [], *([None, *row] for row in ROWS), [], [None, "Source: us"]]},
        {"notes": [["Read me"], ["y", "the response"]], "data": ROWS, "empty": []},
        {"costs": [["a", "b"], [1, 2]], "data": ROWS},
        {"data": ROWS, "hidden": ROWS},
    ],
)
def test_the_table_is_found_in_a_workbook(tmp_path, sheets):
    assert values_of(tmp_path, workbook(**sheets), ["y"]) == EXPECTED


def test_two_tables_need_the_sheet_named(tmp_path):
    content = workbook(Old=[["y"], [3]], New=ROWS)
    with pytest.raises(ValueError, match="'Old', 'New'.*--sheet"):
        values_of(tmp_path, content, ["y"])
    assert values_of(tmp_path, content, sheet="new") == EXPECTED
    assert values_of(tmp_path, content, sheet="2") == EXPECTED
    with pytest.raises(ValueError, match="no sheet 'Neww'. Did you mean 'New'"):
        values_of(tmp_path, content, sheet="Neww")


def test_a_wrong_recorded_size_cuts_nothing(tmp_path):
    assert values_of(tmp_path, edited(workbook(data=ROWS), b'"A1:C3"', b'"A1:A1"')) == EXPECTED


@pytest.mark.parametrize("options", [{}, {"decimal": ","}])
def test_stored_numbers_ignore_the_decimal_mark_of_typed_ones(tmp_path, options):
    content = workbook(data=[["x", "z"], [1.125, 1.125], ["2,5", 2.375]])
    assert values_of(tmp_path, content, **options) == {"x": [1.125, 2.5], "z": [1.125, 2.375]}


def test_text_in_a_workbook_stays_text_where_numbers_would_lose_something(tmp_path):
    content = workbook(data=[["a", "b", "c", "y"], ["1.1", "01", "2.5", 1], ["1.10", "2", "3", 4]])
    expected = {"a": ["1.1", "1.10"], "b": ["01", "2"], "c": [2.5, 3], "y": [1, 4]}
    assert values_of(tmp_path, content) == expected


def test_a_formula_gives_its_result_and_is_refused_without_one(tmp_path):
    content = workbook(data=[["x", "y"], [1, "=A2*2"], [3, "=A3*2"]])
    with zipfile.ZipFile(io.BytesIO(content)) as file:
        sheet = file.read("xl/worksheets/sheet1.xml")
    no_result = next(tag for tag in (b"<v />", b"<v/>", b"<v></v>") if tag in sheet)
    assert values_of(tmp_path, edited(content, no_result, b"<v>2.5</v>"))["y"] == [2.5, 2.5]
    for uncomputed in (content, edited(content, no_result, b"<v>0</v>")):
        with pytest.raises(ValueError, match="row 2: column 'y' has a formula that was never"):
            values_of(tmp_path, uncomputed)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (workbook(data=[["day", "y"], [datetime.date(2024, 1, 2), 1]]), "dates.*'2024-01-02'"),
        (workbook(data=[]), "empty"),
        (workbook(data=ROWS)[:900], "workbook is damaged"),
        (edited(workbook(data=ROWS), b"</sheetData>", b""), "workbook is damaged"),
        (archive({"data.csv": "a,b"}), "zip archive.*Unpack"),
        (archive({"content.xml": ""}), "workbook is damaged"),
        (b"PAR1\x00 cut short", "Parquet file is damaged"),
    ],
    ids=range(7),
)
def test_faults_are_named(tmp_path, content, message):
    with pytest.raises(ValueError, match=message):
        values_of(tmp_path, content)


def test_parquet_keeps_its_types_and_the_order_of_levels(tmp_path):
    frame = pd.DataFrame(
        {
            "x": [0.1 + 0.2, np.nan, 1.125],
            "single": np.float32([0.1, 2, 3]),
            "count": pd.array([1, None, 3], dtype="Int64"),
            "ok": [True, False, True],
            "dose": pd.Categorical(["high", "low", "high"], ["low", "high"]),
            "code": pd.Categorical([10, 2, 10]),
        },
        index=["p", "q", "r"],
    )
    assert values_of(tmp_path, frame.to_parquet()) == {
        "x": [0.1 + 0.2, None, 1.125],
        "single": [float(np.float32(0.1)), 2, 3],
        "count": [1, None, 3],
        "ok": [True, False, True],
        "dose": ["high", "low", "high"],
        "code": ["10", "2", "10"],
    }
    table = table_of(tmp_path, frame.to_parquet())
    assert list(read_predictor(table, table.find("dose", "")).categories) == ["low", "high"]


def test_parquet_without_pyarrow_gives_the_command_that_installs_it(tmp_path, monkeypatch):
    content = pd.DataFrame(EXPECTED).to_parquet()
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    with pytest.raises(ValueError, match="pip install"):
        values_of(tmp_path, content)


def test_the_limit_on_cells_holds(tmp_path, monkeypatch):
    monkeypatch.setattr(source, "MAX_CELLS", 5)
    for content in (workbook(data=ROWS), pd.DataFrame(EXPECTED).to_parquet()):
        with pytest.raises(ValueError, match="more than 5 cells"):
            values_of(tmp_path, content)
