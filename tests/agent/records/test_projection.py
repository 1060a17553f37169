"""Decoding only the fields that are read changes no value and no rejection."""

import json

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from pairwatch_agent.records import paths, projection
from pairwatch_agent.records.decoding import decode
from pairwatch_agent.records.projection import Projected

KEYS = st.sampled_from(["a", "b", "0", "a.b", "b.0", "a[0]", "é", 'q"'])
VALUES = st.recursive(
    st.none() | st.integers() | st.floats() | st.sampled_from(["12", "é", "\ud83d"]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner, max_size=4),
    max_leaves=8,
)
TEXTS = st.builds(json.dumps, st.dictionaries(KEYS, VALUES) | VALUES, ensure_ascii=st.booleans())
RECORDS = TEXTS.map(lambda text: text.encode(errors="surrogatepass")) | st.none()
PATHS = st.sampled_from(["a", "b", "a.b", "a.b.0", "a[0]", "b.0.a", "[0].a", "é", 'q"', '["a.b"]'])


def assert_alike(raw, texts):
    wanted = [paths.parse(text) for text in texts]
    whole, project = decode(raw), decode(raw, projection.union(path.fields for path in wanted))
    assert project.faults == whole.faults
    good = [at for at in range(len(raw)) if at not in whole.faults]
    for path in wanted:
        found, expected = (
            path.pluck([each.values[at] for at in good]) for each in (project, whole)
        )
        assert repr(found) == repr(expected)


@given(st.lists(RECORDS, max_size=5), st.lists(PATHS, min_size=1, max_size=3))
@example([b'{"a":{"b":null},"a.b":2}', b'{"a":null,"a.b":2}', b'{"a":1,"a":{"b":3}}'], ["a.b"])
@example([b'{"\\u0061":1}', b'\xef\xbb\xbf{"a":2}', b"[" * 999 + b"]" * 999, b"7", b""], ["a"])
def test_every_path_finds_in_a_projection_what_it_finds_in_the_record(raw, texts):
    assert_alike(raw, texts)


@pytest.mark.parametrize(
    "skipped",
    [
        *(b'"\xff"', b'"\xc3"', b'"\xed\xa0\x80"', b'"\t"', b'"\\x"', b'"\\u12"', b'"\\ud83d"'),
        *(b"01", b"1.", b"-", b"1e", b"+1", b"1e999", b"9" * 5000, b"NaN", b"tru", b"[1,]", b""),
        *(b'{"a" 1}', b"{1:2}", b'{"\xff":1}', b"1}", b"[" * 300 + b"]" * 300),
    ],
    ids=lambda skipped: repr(skipped[:12]),
)
def test_a_fault_in_a_field_that_nobody_reads_counts_as_in_any_other(skipped):
    assert_alike([b'{"a":1}', b'{"z":%s,"a":2}' % skipped, b'{"a":3}'], ["a"])


def test_other_fields_are_left_out_and_cannot_pass_for_missing():
    records = decode([b'{"a":1,"b":2}', b'{"b":NaN}'], frozenset("a")).values
    assert [isinstance(record, Projected) for record in records] == [True, True]
    assert paths.parse("a").pluck(records) == [1, None]
    for text in ("b", "b[0]"):
        with pytest.raises(AttributeError):
            paths.parse(text).pluck(records)
