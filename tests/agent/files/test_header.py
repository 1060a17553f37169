"""A row of data is never taken for the header."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pairwatch_agent.errors import UserError
from tests.agent.files.reading import read


@pytest.mark.parametrize(
    ("contents", "name", "expected"),
    [
        ("7,10,5\n8,11,2\n9,12,6\n", "2", [10, 11, 12]),
        ("7,10,2\n8,11,5\n", "2", [10, 11]),
        ("a,10\nb,11\nc,2\n", "2", [10, 11, 2]),
        ("Run 7\n7;0,5\n2;1,5\n", "2", [0.5, 1.5]),
        ("5\n1\n3\n", "1", [5, 1, 3]),
        ("3,1\n1,2\n", "2", [1, 2]),
        ("0,1\n0.5,1.5\n0.25,2.5\n", "1", [1.5, 2.5]),
        ("0,1,2\n5,6,7\n", "1", [6]),
        ("town,2023,2024\nBern,5,6\nBasel,7,8\n", "2023", [5, 7]),
        ("a,1,2\n4,5,6\n", "1", [5]),
    ],
)
def test_numbers_are_positions_unless_a_header_has_them(tmp_path, contents, name, expected):
    assert read(tmp_path, contents, [name])[0] == [[value] for value in expected]


@pytest.mark.parametrize(
    ("contents", "name", "message"),
    [
        ("x,w\n7,2\n8,3\n", "2", "no column '2'.*--no-header.*the columns are 'x', 'w'"),
        ("version,ms\nold,1\nnew,2\nold,3\n", "old", "no column 'old'.*'version', 'ms'"),
        ("version,zone\nold,eu\nnew,us\nold,us\n", "old", "no column 'old'"),
        ("7,5\n8,9\n", "9", "add a header above it, or .* from 1 to 2"),
        ("2,5\n8,9\n", "2", "line 1 could be the header or a row.*--no-header"),
    ],
)
def test_what_could_be_misread_is_refused(tmp_path, contents, name, message):
    with pytest.raises(UserError, match=message):
        read(tmp_path, contents, [name])


def test_the_user_settles_it(tmp_path):
    assert read(tmp_path, "2,5\n8,9\n", ["2"], header=True)[0] == [[8]]
    assert read(tmp_path, "2,5\n8,9\n", ["2"], header=False)[0] == [[5], [9]]
    assert read(tmp_path, "a,b\nc,d\n", ["2"], header=False)[0] == [["b"], ["d"]]


@given(st.lists(st.tuples(*[st.integers(1, 4)] * 3), min_size=1, max_size=12), st.integers(1, 3))
def test_a_file_of_numbers_gives_the_column_at_that_position_or_a_refusal(
    tmp_path_factory, rows, position
):
    contents = "".join(",".join(map(str, row)) + "\n" for row in rows)
    try:
        outcome = read(tmp_path_factory.getbasetemp(), contents, [str(position)])[0]
    except UserError as error:
        outcome = str(error)
    assert outcome == [[row[position - 1]] for row in rows] or "--no-header" in outcome
