"""What once was read by a wrong guess: each kind of fault, and the files that lie close to it."""

import re

import pytest

from hstd_r.tables.numeric import read_numbers
from hstd_r.tables.values import read_predictor
from tests.support_cli import table_of, values_of


def lines(header, *rows):
    return "\n".join([header, *rows]) + "\n"


def beside_y(cells, separator=","):
    return lines(f"y{separator}x", *(f'{i * i}{separator}"{c}"' for i, c in enumerate(cells)))


@pytest.mark.parametrize("other", ['"1,2"', '"12,75"', '"1.234,5"'])
def test_an_unused_column_has_no_say(tmp_path, other):
    table = table_of(tmp_path, lines("x,other", f"4.707,{other}", "9.234,1"))
    table.use(table.columns[:1], {})
    assert list(read_numbers(table, table.columns[0])) == [4.707, 9.234]


def test_a_used_column_that_makes_a_mark_one_of_thousands_is_told(tmp_path, capsys):
    assert values_of(tmp_path, lines("x;z", "4.707;0,5"))["x"] == [4707]
    assert "read '4.707' in column 'x' as 4707" in capsys.readouterr().err


@pytest.mark.parametrize("separator", ",;\t")
@pytest.mark.parametrize(
    "cells", [["1", "1,2", "1,10"], ["1", "2", "1,2", "2,3"], ["1", "2", "3,1", "2,3"], ["4,6"]]
)
def test_choices_that_are_joined_by_commas_are_no_decimals(tmp_path, cells, separator):
    with pytest.raises(ValueError, match="--decimal comma.*--categorical 'x'"):
        values_of(tmp_path, beside_y(cells, separator))
    expected = [float(cell.replace(",", ".")) for cell in cells]
    assert values_of(tmp_path, beside_y(cells, separator), decimal=",")["x"] == expected


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1", "1,5", "2"], [1, 1.5, 2]),
        (["36,6", "37", "38,2"], [36.6, 37, 38.2]),
        (["20-", "30-", "40-"], ["20-", "30-", "40-"]),
        (["0-", "20-", "40"], ["0-", "20-", "40"]),
        (["(1)", "(2)", "(3)"], ["(1)", "(2)", "(3)"]),
        (["20,50-", "30,25-", "7"], [-20.5, -30.25, 7]),
        (["20", "(30)", "7"], [20, -30, 7]),
    ],
)
def test_bands_are_labels_and_amounts_are_numbers(tmp_path, cells, expected):
    assert values_of(tmp_path, beside_y(cells, ";"))["x"] == expected


@pytest.mark.parametrize("label", ["Arm {}: drug", "#{}", "(p{})", "Note {}", "*{}", "Source {}"])
@pytest.mark.parametrize("wanted", [(), ("y",)])
def test_sparse_rows_that_look_like_remarks_are_data(tmp_path, label, wanted):
    rows = [f"{label.format(i)},{i * i},,," for i in range(40)]
    assert len(table_of(tmp_path, lines("a,y,b,c,d", *rows), wanted).lines) == 40


def test_a_last_row_that_has_what_is_wanted_is_data(tmp_path):
    content = lines("a,y,b,c", "p,1,2,3", "q,5,1,1", "r,2,2,2", "#s,4,,")
    assert len(table_of(tmp_path, content, ["y"]).lines) == 4


def test_a_total_is_left_out_of_a_fit_but_not_of_a_prediction(tmp_path):
    content = lines("a,x,y", "p,1,2", "q,5,1", "Total,6,3")
    assert len(table_of(tmp_path, content, ["y"]).lines) == 2
    assert len(table_of(tmp_path, content, ["x"], every_row=True).lines) == 3
    assert len(table_of(tmp_path, content, ["a", "x"], every_row=True).lines) == 2


def test_rare_counts_that_add_up_by_chance_are_data(tmp_path):
    assert len(table_of(tmp_path, lines("x,y", *["0,0"] * 5, "2,3", "2,3")).lines) == 7


@pytest.mark.parametrize(
    ("headers", "skip"),
    [
        (
            ["Time,Do you cycle?,Where?", '"{""Id"":""t""}","{""Id"":""1""}","{""Id"":""2""}"'],
            "2-3",
        ),
        (["Seconds,Do you cycle?,Where?"], "2"),
        ([",Response,Response"], "2"),
        (["#time,#cycle,#place"], "2"),
    ],
)
def test_the_further_headers_of_a_survey_are_one_stop(tmp_path, headers, skip):
    rows = [f"{i * i},{['No', 'Yes'][i % 2]},{['Farm', 'Town', 'City'][i % 3]}" for i in range(30)]
    with pytest.raises(ValueError, match=f"line 2.*--skip {skip}\\."):
        table_of(tmp_path, lines("Time,Q1,Q2", *headers, *rows))


def test_a_first_row_of_rare_labels_can_be_kept(tmp_path):
    content = lines("a,b", "odd,rare", *["p,q", "r,s"] * 9)
    with pytest.raises(ValueError, match="If it is data, say --header 1"):
        table_of(tmp_path, content)
    assert len(table_of(tmp_path, content, header=1).lines) == 19


@pytest.mark.parametrize(
    "content",
    [
        lines("'y' 'home town'", "1 'New York'", "4 'Cork'"),
        lines("y,home town", "1,'New York'", "4,Cork"),
        lines("'y';'home town'", "'1';'New York'", "'4';'Cork'"),
    ],
)
def test_single_quotes(tmp_path, content):
    assert values_of(tmp_path, content) == {"y": [1, 4], "home town": ["New York", "Cork"]}


def test_apostrophes_are_text(tmp_path):
    names = ["'t Hooft", "O'Neil", "the 'Boss' too", "Jones'"]
    assert values_of(tmp_path, lines("y,x", *(f"1,{name}" for name in names)))["x"] == names


def test_no_header(tmp_path):
    expected = {"column 1": [1.5, 3], "column 2": ["a", "b"]}
    assert values_of(tmp_path, lines("1.5,a", "3,b"), no_header=True) == expected


@pytest.mark.parametrize(
    ("name", "cells", "said"),
    [
        ("X", [(7 * i) % 12 + 1 for i in range(12)], "if it is an ID"),
        ("subject", [(7 * i) % 12 + 101 for i in range(12)], "if it is an ID"),
        ("patient_id", [i**3 for i in range(12)] * 2, "if it is an ID"),
        ("month", ["12.2020", "01.2021"], "leading zeros"),
        ("zip", [12345] * 3000 + ["01234"], "leading zeros"),
    ],
)
def test_numbers_that_may_be_ids_or_codes_get_a_note(tmp_path, name, cells, said):
    table = table_of(tmp_path, lines(f"{name},z", *(f"{cell},0" for cell in cells)))
    read_predictor(table, table.columns[0])
    assert said in table.source.notes[0]


def test_checks_look_at_every_row(tmp_path):
    with pytest.raises(ValueError, match="line 3002: 'n.d.'"):
        values_of(tmp_path, beside_y([0.5] * 3000 + ["n.d."]))
    with pytest.raises(ValueError, match="could be 52 or 52000"):
        values_of(tmp_path, beside_y(["52.000"] * 3000 + ["980"]))
    assert values_of(tmp_path, beside_y(["1.250"] * 3000 + ["0.5"], ";"))["x"][0] == 1.25


def test_a_preview_of_a_code_page_shows_the_word_that_differs(tmp_path, capsys):
    values_of(tmp_path, lines("größe,city", "1,Gdańsk").encode("cp1250"))
    assert re.search("'größe', 'Gdañsk'", capsys.readouterr().err)
    with pytest.raises(ValueError, match="cp1251 gives 'Москва'"):
        values_of(tmp_path, lines("x,z", "1,a long way off lies Москва").encode("cp1251"))


@pytest.mark.parametrize(
    ("words", "encoding"),
    [
        ("Москва Казань Самара", "cp1251"),
        ("北京市 上海市 广东省 深圳市", "gbk"),
        ("東京都 おおさか 北海道", "shift_jis"),
        ("서울특별시 부산광역시 경기도", "cp949"),
        ("Αθήνα Θεσσαλονίκη Πάτρα", "cp1253"),
    ],
)
def test_the_right_code_page_is_shown_and_the_guessed_one_runs(tmp_path, words, encoding):
    content = beside_y(words.split()).encode(encoding)
    with pytest.raises(ValueError, match=f"{encoding} gives '{words.split()[0]}'") as stop:
        table_of(tmp_path, content)
    guessed = values_of(tmp_path, content, encoding=stop.value.fixes[0].value)
    assert len(set(guessed["x"])) == len(words.split())


@pytest.mark.parametrize("cells", [('"', '"'), ('"wide', 'pipe 6"')])
def test_two_stray_quotes_do_not_join_rows(tmp_path, cells):
    content = lines("y,x,z", "1,a,2", f"3,{cells[0]},4", f"5,{cells[1]},6", "7,b,8", "9,a,1")
    with pytest.raises(ValueError, match="line 3: a quote.*--skip 3-4"):
        table_of(tmp_path, content)


def test_a_cell_of_several_lines_is_one_cell(tmp_path):
    content = lines("y,x", '1,"first', 'second, third"', '2,"```', "code", '```"', "3,b")
    assert values_of(tmp_path, content) == {
        "y": [1, 2, 3],
        "x": ["first second, third", "``` code ```", "b"],
    }


def test_a_row_that_resembles_markdown_is_data_or_is_told(tmp_path):
    table = table_of(tmp_path, lines("a,x,y", "-,-,-", "```a,1,2", "p,1,2", "q,5,1"))
    assert list(table.lines) == [3, 4, 5]
    assert "line 2: left out a row of dashes" in table.source.notes[0]


def test_thousands_far_down_among_whole_numbers_with_gaps_are_seen(tmp_path):
    assert values_of(tmp_path, beside_y(["980", "NA"] * 50))["x"] == [980, None] * 50
    with pytest.raises(ValueError, match="could be 52 or 52000"):
        values_of(tmp_path, beside_y(["980", "NA"] * 50 + ["52.000"]))


@pytest.mark.parametrize("unused", ["0,55", "0.55"])
def test_a_mark_that_is_proven_far_down_counts_whatever_is_unused(tmp_path, unused):
    rows = [f"{x};1,250;{unused};{unused}" for x in ["1.250"] * 60 + ["0.5"]]
    table = table_of(tmp_path, lines("x;z;u;v", *rows))
    table.use(table.columns[:2], {})
    assert [read_numbers(table, column)[0] for column in table.used] == [1.25, 1250]


def test_statistics_below_a_mean_go_with_it(tmp_path):
    rows = ["p,1", "q,2", "r,5", "s,1", "t,1"]
    table = table_of(tmp_path, lines("a,y", *rows, "Mean,2", "SD,1.7", "Max,5"))
    assert len(table.lines) == 5
    assert "line 7: left out the summary of the rows above (3 in all)" in table.source.notes[0]
    assert len(table_of(tmp_path, lines("a,y", *rows, "Min,3", "Max,5")).lines) == 7
