import csv
import gzip
import io

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pairwatch_agent.errors import UserError
from pairwatch_agent.files import stream
from pairwatch_agent.files.reference import load_reference
from pairwatch_agent.logs import log
from tests.agent.files.reading import read

CLEAN = "id,größe,home town\n1,1.5,Zürich\n2,,Bern\n3,-2250.25,São Paulo\n"
COLUMNS = ["größe", "home town"]
ROWS = [[1.5, "Zürich"], [-2250.25, "São Paulo"]]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
SAVED = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "german": GERMAN,
    "german thousands": GERMAN.replace("2250", "2.250"),
    "french thousands": GERMAN.replace("-2250", "\N{MINUS SIGN}2\N{NNBSP}250"),
    "english thousands": CLEAN.replace("-2250.25", '"-2,250.25"'),
    "accounting": CLEAN.replace("-2250.25", "(2250.25)"),
    "separator hint": "sep=;\n" + GERMAN,
    "title": "Report on größe, 2024\n,,\n\n" + CLEAN,
    "commented header": "# " + CLEAN,
    "names": CLEAN.replace("größe,home town", ' GRÖSSE ,"Home_\nTown"'),
    "empty rows": CLEAN.replace("\n", "\n\n,,\n"),
    "repeated header": CLEAN + CLEAN.splitlines()[0],
    "totals": CLEAN + "Total,-2248.75,all\n\n",
    "totals and more": CLEAN + "Total,-2248.75,all\n\nAverage:,-1124,all\nMax,1.5,all\n",
    "trailing separator": CLEAN.replace("ich\n", "ich,\n"),
    "missing": CLEAN.replace(",,", ",#N/A,"),
    "windows": CLEAN.replace("\n", "\r\n") + "\x1a",
    "old mac": CLEAN.replace("\n", "\r"),
    "padded": CLEAN.replace("Zürich", "Zürich\0\0"),
    "gzip": gzip.compress(CLEAN.encode()),
    **{
        encoding: CLEAN.encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "mac_roman")
    },
}


@pytest.mark.parametrize("contents", SAVED.values(), ids=SAVED)
def test_a_file_as_people_save_it_reads_as_the_clean_one(tmp_path, contents):
    rows, table = read(tmp_path, contents, COLUMNS)
    assert (rows, table.skipped) == (ROWS, {"missing": 1})


@pytest.mark.parametrize(
    ("contents", "expected"),
    [
        ("x\n1,5\n2,250\n", [[1.5], [2.25]]),
        ("Values of x\nx\n1.5\n", [[1.5]]),
        ("# w x\n1   2.5\n 3  4\n", [[2.5], [4]]),
        ("x;w\n1.250;0,5\n", [[1250]]),
        ("x;w\n1.250;0.5\n", [[1.25]]),
        ("x\tw\n1.250\t1\n", [[1.25]]),
        ('x,w\n"1,250",0.5\n', [[1250]]),
        ("x\tw\n12.345\t1\n10.200.100.101\t1\n", [[12.345]]),
        ("x\tw\n1.5\t1\n1.234.567\t1\n12.345\t1\n", [[1.5], [12.345]]),
        ("x;w\n12.345;1\n1.234.567;1\n", [[12345], [1234567]]),
        ("x\n1.000\n1.000.000\n2.000.000\n3.000.000\n", [[1e3], [1e6], [2e6], [3e6]]),
        ("w,x\nlow,1\nmin,2\nmax,3\n", [[1], [2], [3]]),
        ("X,x\n1,2\n", [[2]]),
        ('w,x\n1,"[1, 2.5]"\n', [[1, 2.5]]),
        ("x[0],x[1]\n1,2.5\n", [[1, 2.5]]),
        ("x,w\nTrue,1\nfalse,1\n", [[1], [0]]),
    ],
)
def test_what_the_file_itself_settles(tmp_path, contents, expected):
    assert read(tmp_path, contents, ["x"])[0] == expected


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        ("x;w\n7;1\n1.250;1\n", r"line 3: x is '1.250', .* 1.25 or 1250; .*--decimal"),
        ('x,w\n"1,250",1\n', "line 2: x is '1,250'"),
        ("x\tw\n1,5\t1\n1.250\t1\n", "line 3: x is '1.250'"),
        ("x\tw\n12.345\t1\n1.234.567\t1\n", "line 2: x is '12.345'"),
        ("x;w\n1.250;10.200.100.101\n", "line 2: x is '1.250'.*save the file.*for replay"),
        ("x,w\n" + "$1.50,1\n" * 3, r"line 2: x is '\$1.50'.*--categories"),
        ("x,w\n" + "1,1\n" * 50 + "12 kB,1\n" * 3, "line 52: x is '12 kB'"),
        ("x,w\n" + "1,5,2,5\n" * 9, "4 fields for 2 columns.*--separator"),
        ('x,w\n1,"a\n2,b\n', "line 2 opens a quote"),
        ('x,w\n1,"a\n2,b\n3,"c"\n', "line 2 opens a quote"),
        ("x,x\n1,2\n", "names both columns 1"),
        ("Title\nxs,w\n1,2\n", "no column 'x'; did you mean 'xs'"),
        ("a;b\n1;2\n", "the columns are 'a', 'b'"),
        ("1,2\n3,4\n", "add a header"),
        ("x,w\n", "no usable row"),
        ("", "no usable row"),
        ("x,w\n,1\nNA,2\n", "no usable row: 2 skipped, such as line 2: x has no value"),
        (b"PK\x03\x04", "Excel"),
        (bytes(range(256)), "binary"),
        (gzip.compress(b"x\n1\n", mtime=0)[:-6], "cut short"),
    ],
    ids=lambda value: repr(value)[:24],
)
def test_what_is_ambiguous_or_broken_is_named(tmp_path, contents, message):
    with pytest.raises(UserError, match=message):
        read(tmp_path, contents, ["x"])


def test_the_user_settles_the_rest(tmp_path):
    assert read(tmp_path, "x;w\n1.250;1\n", ["x"], decimal=",")[0] == [[1250]]
    assert read(tmp_path, "x;w\n1.250;1\n", ["x"], decimal=".")[0] == [[1.25]]
    assert read(tmp_path, "x:w\n1:2\n", ["x"], separator=":")[0] == [[1]]
    assert read(tmp_path, "x,w\n" + "5%,1\n" * 3, ["x"], ["x"])[0] == [["5%"]] * 3
    russian = "x\nщи\n".encode("cp1251")
    assert "--encoding" in read(tmp_path, russian, ["x"])[1].notes[0]
    assert read(tmp_path, russian, ["x"], encoding="cp1251")[0] == [["щи"]]
    for encoding in ("utf-8", "klingon", "hex"):
        with pytest.raises(UserError, match="--encoding"):
            read(tmp_path, russian, ["x"], encoding=encoding)


def test_stray_rows_are_skipped_with_their_line(tmp_path):
    contents = 'Title\nx,w\noops,1\n1,"two\nlines"\n\n2,3,4\n3\n,5\n4,4\n'
    rows, table = read(tmp_path, contents, ["x"])
    assert rows == [[1], [3], [4]]
    places = {reason: example.split(":")[0] for reason, example in table.examples.items()}
    assert places == {"wrong_type": "line 3", "malformed": "line 7", "missing": "line 9"}


def test_decimal_commas_that_begin_late_are_read(tmp_path):
    rows, table = read(tmp_path, "x;w\n" + "1;2\n" * 70_000 + "1,5;2\n" * 10, ["x"])
    assert (sum(x for (x,) in rows), table.skipped) == (70_015, {})


@given(
    rows=st.lists(
        st.tuples(st.floats(-1e9, 1e9), st.text(' ,;"\n\tåb', max_size=6)), min_size=1, max_size=150
    ),
    separator=st.sampled_from(",;\t|"),
    decimal=st.sampled_from(".,"),
    encoding=st.sampled_from(["utf-8", "utf-16", "cp1252"]),
    ending=st.sampled_from(["\n", "\r\n"]),
    chunk=st.integers(8, 60),
)
def test_whatever_csv_writes_comes_back(
    tmp_path_factory, rows, separator, decimal, encoding, ending, chunk
):
    rows = [(0.5, "")] * 110 + rows  # Past the lines that are searched for a header.
    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator, lineterminator=ending)
    writer.writerows([("x", "note"), *((repr(x).replace(".", decimal), note) for x, note in rows)])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(stream, "CHUNK", chunk)
        found, table = read(tmp_path_factory.getbasetemp(), text.getvalue().encode(encoding), ["x"])
    assert (found, table.skipped) == ([[x] for x, _ in rows], {})


PIECES = [b"x", b"1", b".", b",", b";", b'"', b"\n", b"\r", b" ", b"\xff", b"\0", b"{", b"[", b"]"]


@given(
    st.lists(st.sampled_from(PIECES), max_size=30), st.sampled_from([b"", b"x,w\n", b'{"x":1}\n'])
)
def test_any_bytes_give_rows_or_a_message(tmp_path_factory, pieces, start):
    try:
        outcome = read(tmp_path_factory.getbasetemp(), start + b"".join(pieces), ["x"])[0]
    except UserError as error:
        outcome = str(error)
    assert outcome


@pytest.mark.parametrize("rows", [1500, 140_000])
@pytest.mark.parametrize("late", ["1.234.567", "1.234,5"])
def test_a_fraction_taken_on_trust_is_named_when_it_is_disproved(tmp_path, rows, late):
    with pytest.raises(UserError, match=r"line 3: x is '12.345', .*--decimal"):
        read(tmp_path, "x\tw\n7\t1\n12.345\t1\n" + "7\t1\n" * rows + f"{late}\t1\n", ["x"])


def test_what_a_reference_skips_goes_to_the_agents_log(tmp_path, monkeypatch):
    said = []
    monkeypatch.setattr(log, "warning", lambda form, *values: said.append(form % values))
    (tmp_path / "r.csv").write_text("x\n1\nNA\n")
    load_reference(tmp_path / "r.csv", ["x"])
    assert "skipped 1 rows" in said[0]
