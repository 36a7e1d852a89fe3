"""Text files as people save them give the clean file's values, or a message that settles it."""

import bz2
import functools
import gzip
import io
import lzma
import re

import pytest

from hstd_r.tables import files, source
from hstd_r.tables.reader import read_table
from hstd_r.tables.source import ReadOptions
from tests.support import rscript
from tests.support_cli import table_of, values_of

# With the time in it, a test's name would differ between workers.
gzipped = functools.partial(gzip.compress, mtime=0)

HEADER = "age,größe,site,y\n"
BODY = "59,1.72,north,151.5\n48,1.61,São Paulo,-75.25\n72,1.8,north,141\n24,1.65,south,206\n"
CLEAN = HEADER + BODY
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
EXPECTED = {
    "age": [59, 48, 72, 24],
    "größe": [1.72, 1.61, 1.8, 1.65],
    "site": ["north", "São Paulo", "north", "south"],
    "y": [151.5, -75.25, 141, 206],
}


def with_row_names(header):
    return header + HEADER + "".join(f"{i},{row}" for i, row in enumerate(BODY.splitlines(True)))


SAME = {
    "clean": CLEAN,
    "UTF-8 mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 unmarked": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "cp1252": CLEAN.encode("cp1252"),
    "one cp1252 byte": CLEAN.encode().replace("ã".encode(), b"\xe3"),
    "decomposed accents": CLEAN.replace("ö", "o\u0308").replace("ã", "a\u0303"),
    "Windows": CLEAN.replace("\n", "\r\n") + "\x1a",
    "old Mac": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "decimal commas": GERMAN,
    "Excel's hint": "sep=;\n" + GERMAN,
    "a separator outside ASCII": "sep=¦\n" + CLEAN.replace(",", "¦"),
    "bars": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace("São Paulo", '"São Paulo"').replace(",", "   "),
    "padding": CLEAN.replace("north", '"north"').replace(",", " , "),
    "title": "Study, wave 2\n\n" + CLEAN,
    "padded title": "Study,,,\n,,,\n" + CLEAN,
    "export details": "Exported:,2024-01-02\nRows:,4\n" + CLEAN,
    "details one field short": "Exported,by,me\n" + CLEAN,
    "comments": "# one, two, three, four, five\n# six\n" + CLEAN,
    "group names": "Patient,,Visit,\n" + CLEAN,
    "empty rows": CLEAN.replace("141\n", "141\n\n,,,\n  \n") + ",,,\n\n",
    "empty columns": "".join(f",{row},,\n" for row in CLEAN.splitlines()),
    "separators after the data only": HEADER + BODY.replace("\n", ",\n"),
    "remarks": CLEAN + "\nSource: our survey,,,\nAll rights reserved\n",
    "code fence": f"```csv\n{CLEAN}```\n",
    "Markdown": f"|{HEADER[:-1]}|\n|---|---|---|---|\n|".replace(",", "|")
    + BODY.replace(",", "|").replace("\n", "|\n|")[:-1],
    "joined files": CLEAN.replace("\n72,", f"\n\ufeff{HEADER}72,"),
    "pandas' index": with_row_names(","),
    "pandas' index, saved again": with_row_names("Unnamed: 0,"),
    "total": with_row_names(",") + "Total,203,6.78,,423.25\n",
    "gzip": gzipped(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
}


@pytest.mark.parametrize("form", SAME)
def test_gives_the_clean_files_values(tmp_path, form):
    assert values_of(tmp_path, SAME[form]) == EXPECTED


def test_reads_what_r_writes(tmp_path):
    (tmp_path / "write.R").write_text(
        "d <- data.frame(x = c(1.5, NA, -3), s = c('a b', 'say \"c\"', NA))\n"
        "d$b <- c(TRUE, FALSE, NA)\n"
        "write.csv(d, '1'); write.csv2(d, '2'); write.table(d, '3')\n"
        "rownames(d) <- c('p', 'q', 'r'); write.table(d, '4', sep = '\\t')\n"
        "write.table(d, '5', sep = ';', dec = ','); write.table(d, '6', dec = ',')\n"
    )
    rscript("write.R", cwd=tmp_path)
    expected = {"x": [1.5, None, -3], "s": ["a b", 'say "c"', None], "b": [True, False, None]}
    for name in "123456":
        assert values_of(tmp_path, (tmp_path / name).read_bytes()) == expected, name


@pytest.mark.parametrize(
    ("content", "message", "options"),
    [
        (HEADER + "years,m,,kg\n" + BODY, "line 2.*--skip 2", {"skip": (range(2, 3),)}),
        ("a,a,b,b\n" + CLEAN, "line 2.*--header 2", {"header": 2}),
        (CLEAN + "1,2,north,3,4\n", "line 6.*4 fields.*has 5.*--skip 6", {"skip": (range(6, 7),)}),
        (HEADER + "1,2,3\n" + BODY, "line 2.*4 fields.*has 3", {"skip": (range(2, 3),)}),
        (HEADER + '1,2,a,"3\n' + BODY, "line 2.*quote.*not closed", {"skip": (range(2, 3),)}),
        (CLEAN.encode("cp850"), "line 1.*--encoding", {"encoding": "cp850"}),
    ],
)
def test_the_message_names_the_flag_that_settles_it(tmp_path, content, message, options):
    with pytest.raises(ValueError, match=message):
        values_of(tmp_path, content)
    assert values_of(tmp_path, content, **options) == EXPECTED


@pytest.mark.parametrize(
    ("word", "encoding"), [("Москва", "cp1251"), ("北京", "gbk"), ("東京", "shift_jis")]
)
def test_other_code_pages_are_offered_and_not_guessed(tmp_path, word, encoding):
    content = f"x,city\n1,{word}\n".encode(encoding)
    with pytest.raises(ValueError, match=f"line 2.*--encoding.*{encoding} gives '{word}'"):
        values_of(tmp_path, content)
    assert values_of(tmp_path, content, encoding=encoding)["city"] == [word]


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (SAME["cp1252"], "line 1: not UTF-8.*'größe'.*--encoding"),
        (SAME["title"], "line 3: took this line as the header"),
        (SAME["remarks"], "line 7: left out the remarks"),
        (SAME["total"], "line 6: left out the summary"),
        (CLEAN + BODY + "406,13.56,,846.5\n", "line 10: left out the summary"),
        (",x\na,1\nSubtotal,1\nb,2\n", "line 3: read the row 'Subtotal' as data.*--skip 3"),
        (SAME["empty rows"], "line 5: left out empty rows \\(3 in all"),
    ],
)
def test_what_is_guessed_or_left_out_is_told(tmp_path, capsys, content, said):
    values_of(tmp_path, content)
    assert re.search(said, capsys.readouterr().err)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("firm,x\nShell,1\nBP,2\nTotal,7\n", {"firm": ["Shell", "BP", "Total"], "x": [1, 2, 7]}),
        ("r,x\nGood,1\nPoor,3\nAverage,2\n", {"r": ["Good", "Poor", "Average"], "x": [1, 3, 2]}),
        ("s,x\na,1\nb,\n", {"s": ["a", "b"], "x": [1, None]}),
        ("x\n1\n\n3\n", {"x": [1, None, 3]}),
        ("x\n1,5\n2,5\n", {"x": [1.5, 2.5]}),
        ("home town\nNew York\nSan Jose\n", {"home town": ["New York", "San Jose"]}),
        ("x\tz\n\t1,5\n\t2,5\n", {"x": [None, None], "z": [1.5, 2.5]}),
        ("y,400,402\n1,2,3\n", {"y": [1], "400": [2], "402": [3]}),
        ("0,1\n5,6\n", {"0": [5], "1": [6]}),
        ("# x y\n1.5 2\n3 4\n", {"x": [1.5, 3], "y": [2, 4]}),
        ("# of kids,y\n1,2\n", {"# of kids": [1], "y": [2]}),
        ("a,,c\n1,2,3\n4,5,7\n", {"a": [1, 4], "column 2": [2, 5], "c": [3, 7]}),
        ("w, kg;h, m\n70,5;1,8\n", {"w, kg": [70.5], "h, m": [1.8]}),
        (',"a,",y\np,1,2\nq,3,4\n', {"a,": [1, 3], "y": [2, 4]}),
        ('"two\nlines",y\n1,2\n', {"two lines": [1], "y": [2]}),
    ],
)
def test_data_is_not_taken_for_decoration(tmp_path, content, expected):
    assert values_of(tmp_path, content) == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        (HEADER, "no rows of data"),
        (BODY, "line 1.*looks like data.*--header 1"),
        (b"\xd0\xcf\x11\xe0" + bytes(100), "workbook is damaged"),
        (gzipped(b"X\n\x00\x00\x00\x03"), "R file is damaged"),
        (gzipped(CLEAN.encode())[:30], "compressed file is damaged"),
        (bytes(range(256)), "not a text file"),
        ('[{"a": 1}]', "JSON"),
        ("<html><table>", "web page"),
        (CLEAN.encode("utf-16")[:-1], "not valid utf-16"),
    ],
)
def test_what_is_no_table_is_named(tmp_path, content, message):
    with pytest.raises(ValueError, match=message):
        values_of(tmp_path, content)


def test_reads_standard_input(monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(GERMAN.encode("utf-16"))))
    table = read_table("-", ReadOptions())
    assert [column.name for column in table.columns] == list(EXPECTED)
    assert list(table.lines) == [2, 3, 4, 5]


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with open(tmp_path / "sparse.csv", "wb") as file:
        file.truncate(files.MAX_BYTES + 1)
    with pytest.raises(ValueError, match="larger than 500 MB"):
        read_table(file.name, ReadOptions())


def test_the_limits_hold_for_unpacked_bytes_and_for_cells(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "MAX_BYTES", 1000)
    with pytest.raises(ValueError, match="larger than"):
        values_of(tmp_path, gzipped(CLEAN.encode() * 100))
    monkeypatch.setattr(source, "MAX_CELLS", 20)
    assert values_of(tmp_path, CLEAN) == EXPECTED
    with pytest.raises(ValueError, match="more than 20 cells"):
        values_of(tmp_path, CLEAN + BODY)


@pytest.mark.parametrize("row", ["{0},{0}.5,a", '"{0}","{0}.5","a"', '{0}, {0}.5, "a, b"'])
def test_the_middle_of_a_long_file_is_checked_like_its_ends(tmp_path, row):
    def read(odd):
        rows = [row.format(i * i % 7) for i in range(1000)]
        return table_of(tmp_path, "\n".join(["n,x,site", *rows[:500], odd, *rows[500:]]))

    for odd, said in [
        (", ,", "line 502: left out empty rows"),
        ('"n","x","site"', "line 502: left out repeats of the header"),
        ("TOTAL,3,", "line 502: read the row 'TOTAL' as data"),
    ]:
        assert said in read(odd).source.notes[0]
    for odd in ("1,2", "1,2,a,3", '1,2,"a'):
        with pytest.raises(ValueError, match="line 502"):
            read(odd)
    for cell in ("007", "+7", "-07", "7.0"):
        assert read(f"{cell},2,a").columns[0].cells[499:502] == ("4", cell, "2")
