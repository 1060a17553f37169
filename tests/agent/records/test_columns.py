from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pairwatch_agent.records.columns import read_arm
from pairwatch_agent.records.inference import DECLARED, NUMBER, TEXT
from pairwatch_agent.records.rejections import Fault
from pairwatch_agent.records.values import number

ODD = [None, "", "NA", "oops", "1_0", "true", "1e999", " 2 ", [1.0], {}, 10**400, 1e308, True]
CELLS = st.floats() | st.integers() | st.floats().map(str) | st.sampled_from(ODD)


def read(values, shape):
    rows, faults = read_arm([values], ["x"], [shape])
    return [faults[at].reason if at in faults else row for at, row in enumerate(rows.tolist())]


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        ("1.5", [1.5]),
        (" -2e3 ", [-2000]),
        (10**30, [1e30]),
        (Decimal("0.25"), [0.25]),
        (True, [1]),
        ("FALSE", [0]),
        *[(value, "missing") for value in (None, "", " ", float("nan"), "NaN", "N/A", "null")],
        *[(value, "out_of_range") for value in (float("inf"), "-Infinity", 1e308, 10**5000)],
        *[(value, "wrong_type") for value in ("oops", "2024_01", [1.0], {"a": 1})],
        ([0] * 5000, "wrong_length"),
    ],
    ids=lambda value: type(value).__name__,
)
@pytest.mark.parametrize("neighbour", [7.0, "7"])
def test_a_value_is_a_number_or_has_a_reason(value, expected, neighbour):
    assert read([neighbour, value, neighbour], NUMBER) == [[7], expected, [7]]


def test_vectors_must_be_lists_of_the_right_length():
    values = [[1, "2"], [1], "12", {"1": 0, "2": 0}, None, [1, None], [1, [2]], (3, 4)]
    assert read(values, 2) == [
        [1, 2],
        "wrong_length",
        "wrong_type",
        "wrong_type",
        "missing",
        "missing",
        "wrong_type",
        [3, 4],
    ]


def test_one_category_has_one_spelling():
    assert read([200, 200.0, " 200"], DECLARED) == [["200"]] * 3
    assert read([True, "True", "true"], DECLARED) == [["true"]] * 3
    assert read(["Sa\N{COMBINING TILDE}o\N{NBSP}Paulo"], TEXT) == [["São Paulo"]]
    assert read(["x" * 1001, ["a"]], TEXT) == ["wrong_length", "wrong_type"]


def test_na_is_a_category_only_where_the_user_says_so():
    assert read(["NA", "", None], TEXT) == ["missing"] * 3
    assert read(["NA", "", None], DECLARED) == [["NA"], "missing", "missing"]


@given(st.lists(CELLS, min_size=1))
def test_whole_columns_convert_as_single_values_do(values):
    singly = [number(value, "x") for value in values]
    assert read(values, NUMBER) == [v.reason if isinstance(v, Fault) else [v] for v in singly]
