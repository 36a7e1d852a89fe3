"""Cells become the numbers and categories that their writer meant."""

import numpy as np
import pytest

from hstd_r.tables.values import read_categories, read_known_levels
from tests.support_cli import table_of, values_of


def column(cells, separator="\t", beside="7"):
    rows = [f'"{cell}"{separator}{beside}\n' for cell in cells]
    return f"x{separator}other\n" + "".join(rows)


@pytest.mark.parametrize(("separator", "mark"), [(",", "."), (";", ","), ("\t", ",")])
def test_floats_come_back_bit_for_bit(tmp_path, separator, mark):
    rng = np.random.default_rng(0)
    numbers = (rng.normal(size=500) * 10.0 ** rng.integers(-300, 300, 500)).tolist()
    numbers += [0.1 + 0.2, 5e-324, 1 / 3]
    content = column([repr(number).replace(".", mark) for number in numbers], separator)
    assert values_of(tmp_path, content)["x"] == numbers


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1,234.5", "1,234,567", "12"], [1234.5, 1234567, 12]),
        (["1.234,5", "1.234", "12"], [1234.5, 1234, 12]),
        (["1\u00a0234,5", "1\u202f234", "1 234"], [1234.5, 1234, 1234]),
        (["1'234.5", "1’234"], [1234.5, 1234]),
        (["12,34,567", "1"], [1234567, 1]),
        (["1.1%", "50 %", "0"], [0.011, 0.5, 0]),
        (["$1,200.50", "-$3", "$-4", "($5)", "$(6)", "7"], [1200.5, -3, -4, -5, -6, 7]),
        (["12,5 €", "3 €"], [12.5, 3]),
        (["−1.5", "(2)", "3-", "+4", ".5", "6."], [-1.5, -2, -3, 4, 0.5, 6]),
        (["１２．５", "1E+3", "'7"], [12.5, 1000, 7]),
        (["1.250", "2.125"], [1.25, 2.125]),
        (["1", "NA", "", "n/a", "None", ".", "#DIV/0!", "-Inf", "1e999"], [1] + [None] * 8),
        (["TRUE", "false", "True", "NA"], [True, False, True, None]),
        (["None", "Mild", "-", "NA"], ["None", "Mild", "-", None]),
        (["T", "F"], ["T", "F"]),
        (["1st", "2nd", "3"], ["1st", "2nd", "3"]),
    ],
)
def test_cells_are_read_as_meant(tmp_path, cells, expected):
    assert values_of(tmp_path, column(cells))["x"] == expected


@pytest.mark.parametrize(
    ("cell", "separator", "beside", "expected"),
    [
        ("1,250", ",", "0.5", 1250),
        ("1,250", "\t", "0,5", 1.25),
        ("1,250", ";", "7", 1.25),
        ("1.250", ";", "0,5", 1250),
        ("1.250", ";", "0.5", 1.25),
    ],
)
def test_the_rest_of_the_file_settles_a_doubtful_mark(tmp_path, cell, separator, beside, expected):
    assert values_of(tmp_path, column([cell], separator, beside))["x"] == [expected]


@pytest.mark.parametrize(
    ("cells", "separator", "point", "comma"),
    [
        (["1,250"], ",", [1250], [1.25]),
        (["1.250"], ";", [1.25], [1250]),
        (["52.000", "980"], "\t", [52, 980], [52000, 980]),
    ],
)
def test_a_mark_that_stays_in_doubt_needs_the_flag(tmp_path, cells, separator, point, comma):
    content = column(cells, separator)
    with pytest.raises(ValueError, match="line 2.*could be.*--decimal point.*--decimal comma"):
        values_of(tmp_path, content)
    assert values_of(tmp_path, content, decimal=".")["x"] == point
    assert values_of(tmp_path, content, decimal=",")["x"] == comma


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["1", "2", "<0.5"], "line 4: '<0.5' in column 'x' is not a number.*--categorical 'x'"),
        (["1", "2", "1_000"], "'1_000'.*not a number"),
        (["1", "2", "10²"], "'10²'.*not a number"),
        (["1", "2", "1 2"], "'1 2'.*not a number"),
        (["1.5", "2.5", "3,5"], "line 4.*another decimal mark"),
        (["5%", "0.5"], "mixes units"),
        (["$5", "€5"], "mixes units"),
        (["2024-01-02", "2024-03-04"], "dates.*--exclude 'x'"),
        (["31.01.2024 12:30", "1/2/24", "3 Jan 2024"], "dates"),
        ([f"P{n}" for n in range(20)], "looks like an ID.*--exclude 'x'"),
        (["north", "North "], "line 3.*'north' and 'North'.*--categorical 'x'"),
    ],
)
def test_what_could_be_misread_is_refused(tmp_path, cells, message):
    with pytest.raises(ValueError, match=message):
        values_of(tmp_path, column(cells))


def test_missing_names_the_codes_and_frees_the_label_na(tmp_path):
    content = "region,x\nNA,NA\nEU,-999.0\n,3\nunknown,unknown\n"
    assert values_of(tmp_path, content, missing=("-999", "unknown")) == {
        "region": ["NA", "EU", None, None],
        "x": [None, None, 3, None],
    }


@pytest.mark.parametrize(
    ("cells", "levels"),
    [
        (["10", "02", "1"], ["1", "02", "10"]),
        (["2.0", "10.0", "2", ""], ["2", "10"]),
        (["1.1", "1.10"], ["1.1", "1.10"]),
        (["aa", "AA", "Aa"], ["AA", "Aa", "aa"]),
    ],
)
def test_marked_categories_keep_their_spelling_and_codes_sort_by_value(tmp_path, cells, levels):
    table = table_of(tmp_path, column(cells))
    assert list(read_categories(table, table.columns[0]).categories) == levels


@pytest.mark.parametrize(
    ("cells", "levels", "expected"),
    [
        (["1", "02", "2.0"], ["01", "02"], ["01", "02", "02"]),
        (["TRUE", "0", "yes", "F"], ["False", "True"], ["True", "False", "True", "False"]),
        (["NA", "eu"], ["EU", "NA"], ["NA", "EU"]),
        (["Aa", "AA"], ["AA", "Aa"], ["Aa", "AA"]),
    ],
)
def test_a_fits_levels_are_found_however_they_are_spelled(tmp_path, cells, levels, expected):
    table = table_of(tmp_path, column(cells))
    assert list(read_known_levels(table, table.columns[0], levels)) == expected


@pytest.mark.parametrize(
    ("cell", "message"), [("aa", "could be any of 'AA', 'Aa'"), ("nort", "Did you mean 'north'")]
)
def test_a_level_that_is_unseen_or_unclear_is_refused(tmp_path, cell, message):
    table = table_of(tmp_path, column([cell]))
    with pytest.raises(ValueError, match=f"line 2.*{message}"):
        read_known_levels(table, table.columns[0], ["AA", "Aa", "north"])


def test_names_match_exactly_first_and_then_loosely(tmp_path):
    table = table_of(tmp_path, "Body  Mass ,xy,XY,x11\n1,2,3,4\n")
    for typed in ("Body Mass", "bodymass", "body_mass", "Body.Mass"):
        assert table.find(typed, "--target").cells == ("1",)
    assert table.find("XY", "--target").cells == ("3",)
    with pytest.raises(ValueError, match="2 columns go by the name 'Xy'"):
        table.find("Xy", "--target")
    with pytest.raises(ValueError, match="--target.*no column 'x1.1'. Did you mean 'x11'"):
        table.find("x1.1", "--target")
