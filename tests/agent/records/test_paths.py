import pytest
from hypothesis import given
from hypothesis import strategies as st

from pairwatch_agent.records import paths

JSON = st.recursive(
    st.none() | st.integers(0, 9) | st.sampled_from(["12", "a"]),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["a", "b", "0", "a.b", "b.0"]), inner, max_size=4)
    ),
    max_leaves=8,
)


@pytest.mark.parametrize(
    ("path", "record", "value"),
    [
        ("a", {"a": 0}, 0),
        ("a.b.c", {"a": {"b": {"c": 1}}}, 1),
        ("a.b.c", {"a.b": {"c": 1}}, 1),
        ("a.b.c", {"a": {"b.c": 1}}, 1),
        ("a.b.c", {"a": 5, "a.b.c": 1}, 1),
        ("a.b", {"a": {"b": 1}, "a.b": 2}, 1),
        ("a.b", {"a": {"b": None}, "a.b": 2}, None),
        ("v[1]", {"v": [5, 6]}, 6),
        ("v.1", {"v": [5, 6]}, 6),
        ("v.1", {"v": {"1": 6}}, 6),
        ("v[1]", {"v[1]": 6}, 6),
        ("[0].a", [{"a": 3}], 3),
        ('t["time [ms]"]', {"t": {"time [ms]": 3}}, 3),
        ("v[2]", {"v": [5, 6]}, None),
        ("v[0]", {"v": "123"}, None),
        ("a.b", {"a": [1]}, None),
        ("a", 7, None),
    ],
)
def test_a_path_finds_its_value(path, record, value):
    assert paths.parse(path).pluck([record]) == [value]


@pytest.mark.parametrize(
    "text", ["", ".a", "a.", "a..b", "a[", "a[x]", "a[-1]", "a[0]b", "a." * 40 + "a"]
)
def test_a_malformed_path_is_refused(text):
    with pytest.raises(ValueError, match="path"):
        paths.parse(text)


@given(st.lists(JSON, max_size=6), st.sampled_from(["a", "a.b", "a.b.0", "a[0]", "b.0.a"]))
def test_a_record_gives_the_same_value_in_any_company(records, text):
    path = paths.parse(text)
    records = [{"a": {"b": 1}}] * 60 + records
    assert path.pluck(records) == [path.pluck([record])[0] for record in records]
