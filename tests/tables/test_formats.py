"""Files that other programs wrote: SPSS, Stata, SAS, R, and workbooks besides xlsx."""

import gzip
import io
import struct
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from odf import opendocument
from odf import table as ods

from hstd_r.tables import source
from hstd_r.tables.numeric import read_numbers
from hstd_r.tables.reader import read_table
from hstd_r.tables.source import ReadOptions
from hstd_r.tables.values import read_predictor
from tests.support import r_data, rscript, run_python
from tests.support_cli import table_of, values_of

HERE = Path(__file__).parent
LABELLED = ["d.sav", "d.zsav", "d.dta", "d.rds", "d.RData"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("formats")
    rscript(HERE / "write_formats.R", cwd=folder)
    return folder


def read(path, name, **options):
    table = read_table(str(path), ReadOptions(**options))
    return read_predictor(table, table.find(name, "the test"))


def listed(values):
    return [None if pd.isna(value) else value for value in values]


@pytest.mark.parametrize("name", [*LABELLED, "d.xpt", "d.sas7bdat"])
def test_stored_types_are_believed(folder, name):
    assert listed(read(folder / name, "y")) == [1.5, None, 1 / 1024, 4]
    assert listed(read(folder / name, "section")) == ["1.1", "1.10", "NA", "größe"]
    with pytest.raises(ValueError, match="dates.*'2024-01-02'"):
        read(folder / name, "day")


@pytest.mark.parametrize("name", LABELLED)
def test_value_labels_are_levels_in_their_order_and_declared_codes_are_missing(folder, name):
    dose = read(folder / name, "dose")
    assert (listed(dose), list(dose.categories)) == (["high", "low", None, "low"], ["low", "high"])
    assert list(read(folder / name, "size").categories) == ["small", "large"]
    for missing in ("2", "high"):
        assert listed(read(folder / name, "dose", missing=(missing,))) == [None, "low"] * 2


@pytest.mark.parametrize("name", ["d.sav", "d.dta", "d.rds"])
def test_numbers_of_which_only_some_have_labels_stay_numbers(folder, name):
    table = read_table(str(folder / name), ReadOptions())
    assert listed(read_predictor(table, table.find("age", ""))) == [20, 30, 99, 40]
    assert "only some have labels ('refused')" in table.source.notes[-1]
    assert listed(read(folder / name, "age", missing=("refused",))) == [20, 30, None, 40]
    assert listed(read_numbers(table, table.find("dose", ""))) == [2, 1, None, 1]


def test_sas_takes_its_labels_from_the_catalog_beside_it(folder, tmp_path):
    (tmp_path / "d.sas7bdat").write_bytes((folder / "d.sas7bdat").read_bytes())
    assert listed(read(tmp_path / "d.sas7bdat", "dose")) == [2, 1, None, 1]
    # Written with the ReadStat library: the format DOSE, with 1 for low and 2 for high.
    catalog = gzip.decompress((HERE / "dose.sas7bcat.gz").read_bytes())
    (tmp_path / "formats.sas7bcat").write_bytes(catalog)
    assert listed(read(tmp_path / "d.sas7bdat", "dose")) == ["high", "low", None, "low"]


def test_a_workbook_that_excel_saved_as_xls(folder):
    table = read_table(str(folder / "datasets.xls"), ReadOptions(sheet="quakes"))
    numbers = [read_predictor(table, column) for column in table.columns]
    assert np.allclose(np.transpose(numbers), r_data("datasets", "quakes"), rtol=1e-7, atol=0)


@pytest.mark.parametrize("name", ["iris.sav", "iris.dta", "iris.rds", "iris.sas7bdat"])
def test_the_iris_data_as_other_programs_saved_it(folder, name):
    table, iris = read_table(str(folder / name), ReadOptions()), r_data("datasets", "iris")
    *numbers, species = (read_predictor(table, column) for column in table.columns)
    assert np.allclose(np.transpose(numbers), iris.iloc[:, :4], rtol=1e-7, atol=0)
    assert list(species.codes) == list(iris["Species"].cat.codes)


def test_a_study_that_spss_saved_reads_as_in_r(folder):
    expected = pd.read_csv(folder / "electric.csv").replace(" +", " ", regex=True)
    for name in ("FIRSTCHD", "DAYOFWK", "DBP58", "FAMHXCVR"):
        assert listed(read(folder / "electric.sav", name)) == listed(expected[name])


@pytest.mark.parametrize("name", ["deaths.xls", "deaths.xlsx"])
def test_a_sheet_that_excel_saved_with_remarks_all_round(folder, name):
    options = {"sheet": "arts", "skip": (range(16, 20),)}
    assert listed(read(folder / name, "Age", **options)) == list(
        pd.read_csv(folder / "deaths.csv")["Age"]
    )


def test_ods(tmp_path):
    book, sheet = opendocument.OpenDocumentSpreadsheet(), ods.Table(name="data")
    book.spreadsheet.addElement(sheet)
    for label, number in (("site", "x"), ("a", 1.125), ("b", 2.375)):
        sheet.addElement(row := ods.TableRow())
        row.addElement(ods.TableCell(valuetype="string", stringvalue=label))
        stored = {"valuetype": "float", "value": number}
        typed = {"valuetype": "string", "stringvalue": number}
        row.addElement(ods.TableCell(**typed if number == "x" else stored))
    book.write(content := io.BytesIO())
    assert values_of(tmp_path, content.getvalue()) == {"site": ["a", "b"], "x": [1.125, 2.375]}


def test_an_r_file_must_hold_one_data_frame(folder):
    with pytest.raises(ValueError, match="0 data frames.*saveRDS"):
        read(folder / "function.rds", "y")


def test_parquet_strings_are_labels(tmp_path):
    frame = pd.DataFrame({"section": ["1.1", "1.10", "NA", None], "ok": ["TRUE", "true"] * 2})
    assert values_of(tmp_path, frame.to_parquet()) == {
        "section": ["1.1", "1.10", "NA", None],
        "ok": ["TRUE", "true"] * 2,
    }


def test_a_header_that_crashes_the_library_is_an_error(folder, tmp_path):
    # Value labels are given to variable 0, though the variables count from 1.
    sound, damaged = (struct.pack("<3i", 4, 1, variable) for variable in (4, 0))
    (tmp_path / "d.sav").write_bytes((folder / "d.sav").read_bytes().replace(sound, damaged))
    code = f"""
        from hstd_r.cli.main import main
        assert main(["fit", {str(tmp_path / "d.sav")!r}, "--target", "y"]) == 2
    """
    assert "the SPSS file is damaged" in run_python(code).stderr


@pytest.mark.parametrize(("name", "library"), [("d.sav", "pyreadstat"), ("d.rds", "rdata")])
def test_faults_are_named(folder, tmp_path, monkeypatch, name, library):
    content = (folder / name).read_bytes()
    with pytest.raises(ValueError, match="file is damaged"):
        table_of(tmp_path, content[:200])
    monkeypatch.setattr(source, "MAX_CELLS", 5)
    with pytest.raises(ValueError, match="more than 5 cells"):
        table_of(tmp_path, content)
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(ValueError, match=f"'formats'. Run: pip install {library}"):
        table_of(tmp_path, content)
