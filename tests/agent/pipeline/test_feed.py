import msgspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pairwatch import Monitor, SettingError, StateError
from pairwatch_agent.pipeline.feed import Feed
from pairwatch_agent.records.rejections import REASONS


def pairs(count, width=None):
    shape = (2, count) if width is None else (2, count, width)
    x, y = np.random.default_rng(0).normal(size=shape).tolist()
    return [{"x": a, "y": b} for a, b in zip(x, y, strict=True)]


def push(feed, records, size):
    for at in range(0, len(records), size):
        feed.push(records[at : at + size])
    assert feed.monitor.n + sum(feed.rejected.values()) == len(records)
    return feed


@pytest.mark.parametrize("size", [1, 7, 1000])
def test_records_give_the_reading_of_their_arrays_however_they_are_batched(size):
    rng = np.random.default_rng(1)
    x, y = rng.normal(size=(2, 120, 4)).astype(object)
    x[:, 3], y[:, 3] = rng.choice(["eu", "us", "asia"], (2, 120)).tolist()
    records = [
        {
            arm: {"ms": str(row[0]), "v": row[1:3], "zone": row[3]}
            for arm, row in (("a", a), ("b", b))
        }
        for a, b in zip(x.tolist(), y.tolist(), strict=True)
    ]
    feed = Feed(Monitor("mmd", start=50), ["a.ms", "a.v", "a.zone"], ["b.ms", "b.v", "b.zone"])
    direct = Monitor("mmd", start=50)
    direct.update(x, y)
    push(feed, records, size)
    assert feed.monitor.reading().estimate == pytest.approx(direct.reading().estimate, abs=1e-6)
    assert feed.columns == ["a.ms", "a.v[0]", "a.v[1]", "a.zone"]
    assert feed.rejected == {}


def test_each_bad_record_is_named_once():
    feed = Feed(Monitor("variance"), "x", "y")
    records = [
        {"x": 1, "y": 2},
        {"x": None, "y": "oops"},
        7,
        {"x": 3, "y": 1e308},
        {"x": 3, "y": 4},
    ]
    rejections = feed.push(records)
    assert [(r.at, r.reason) for r in rejections] == [
        (1, "missing"),
        (2, "missing"),
        (3, "out_of_range"),
    ]
    assert rejections[2].detail == "y is 1e+308; the limit is 1e+50"
    feed.count("malformed")
    assert (feed.monitor.n, feed.rejected) == (2, {"missing": 2, "out_of_range": 1, "malformed": 1})


@pytest.mark.parametrize(("size", "lost"), [(1, 3), (2, 1), (100, 1)])
@pytest.mark.parametrize(
    ("odd", "width", "reason"),
    [("oops", None, "wrong_type"), ([1.0], 3, "wrong_length"), (1.0, 3, "wrong_type")],
)
def test_an_odd_first_record_does_not_fix_the_layout(odd, width, reason, size, lost):
    records = [{"x": odd, "y": odd}, *pairs(60, width)]
    feed = push(Feed(Monitor("mmd"), "x", "y"), records, size)
    assert set(feed.rejected) == {reason}
    assert feed.rejected[reason] <= lost + (size == 2)
    assert (len(feed.columns), feed.categories) == (width or 1, [])


def test_only_the_warm_up_votes():
    feed = Feed(Monitor("variance", start=50), "x", None)
    feed.push([{}] * 100)
    feed.push([{"x": at} for at in range(5000)])
    assert feed.state().votes == [[(0, 50)]]


def test_the_column_types_are_final_after_the_warm_up():
    feed = push(Feed(Monitor("mmd", start=30), "x", "y"), pairs(30, 2) + pairs(100, 3), 10)
    assert (feed.monitor.n, feed.rejected) == (30, {"wrong_length": 100})


def test_declared_categories_override_the_majority_in_both_arms():
    records = [{"x": code, "y": code} for code in [200, 200, 404, "timeout"] * 5]
    assert push(Feed(Monitor("mmd"), "x", "y"), records, 20).rejected == {"wrong_type": 5}
    assert push(Feed(Monitor("mmd"), "x", "y", ["x"]), records, 1).rejected == {}


@pytest.mark.parametrize(
    ("statistic", "x", "categories", "message"),
    [
        ("mmd", "zone", ["zoen"], "did you mean 'zone'"),
        ("variance", "zone", ["zone"], "needs the statistic mmd"),
        ("mmd", "a..b", None, "not a path"),
        ("mmd", [], None, "from 1 to 4,096"),
    ],
)
def test_a_wrong_definition_is_refused(statistic, x, categories, message):
    with pytest.raises(SettingError, match=message):
        Feed(Monitor(statistic), x, "y", categories)


def test_records_too_wide_for_the_statistic_or_the_limit_are_rejected():
    feed = Feed(Monitor("mmd"), ["x", "x"], ["y", "y"])
    assert "limit is 4,096" in feed.push(pairs(1, 3000))[0].detail
    assert push(Feed(Monitor("kendall"), "x", "y"), pairs(5, 3), 5).rejected == {"wrong_length": 5}


def test_text_cannot_be_compared_with_numbers():
    (rejection,) = Feed(Monitor("mmd"), "x", "y").push([{"x": 1, "y": "up"}])
    assert rejection == (0, "wrong_type", "y holds text, but x holds numbers")


def test_only_the_rows_that_a_kernel_refuses_are_lost():
    def kernel(a, b):
        return np.where((a > 100) | (b > 100), np.nan, np.abs(a - b))

    feed = push(Feed(Monitor(kernel, start=50, block=1), "x", None), pairs(200), 200)
    records = pairs(100)
    records[13] = records[77] = {"x": 1000}
    assert [(r.at, r.reason) for r in feed.push(records)] == [(13, "refused"), (77, "refused")]
    assert feed.monitor.n == 298


SAVED = {"version": 1, "rejected": {"missing": 1}, "shapes": [2, 2], "votes": [[[2, 1]], [[2, 1]]]}


def test_a_restored_feed_goes_on_as_an_unbroken_one():
    early, late = [{}, *pairs(1, 2)], pairs(20, 3)
    unbroken = push(Feed(Monitor("mmd"), "x", "y"), early, 2)
    assert msgspec.json.decode(msgspec.json.encode(unbroken.state())) == SAVED
    resumed = Feed(Monitor("mmd"), "x", "y")
    resumed.monitor = Monitor.from_bytes(unbroken.monitor.to_bytes())
    resumed.restore(SAVED)
    assert resumed.push(late) == unbroken.push(late) == []
    assert (resumed.state(), resumed.monitor.n) == (unbroken.state(), 20)


@pytest.mark.parametrize("change", [{"version": 2}, {"shapes": [0]}, {"rejected": None}])
def test_damaged_or_newer_state_is_refused(change):
    with pytest.raises(StateError):
        Feed(Monitor("mmd"), "x", "y").restore(SAVED | change)


VALUES = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.sampled_from(["", "a", "1", "NA"]),
    lambda inner: st.lists(inner, max_size=3),
    max_leaves=3,
)


@given(st.lists(st.fixed_dictionaries({"x": VALUES, "y": VALUES}) | VALUES), st.integers(1, 9))
def test_whatever_comes_every_record_is_counted_once(records, size):
    feed = push(Feed(Monitor("mmd"), "x", "y"), records, size)
    assert set(feed.rejected) <= set(REASONS)


@pytest.mark.parametrize("size", [7, 100, 5000])
@pytest.mark.parametrize(("bad", "spell"), [(150, float), (150, round), (390, float), (390, str)])
def test_text_at_the_start_does_not_make_numbers_categories(bad, spell, size):
    good = [{arm: spell(100 * value) for arm, value in pair.items()} for pair in pairs(1000)]
    records = [{"x": "timeout", "y": "timeout"}] * bad + good
    feed = push(Feed(Monitor("mmd", start=400), "x", "y"), records, size)
    assert feed.categories == []
    assert feed.monitor.n >= 1000 - bad / 1.5


def test_a_fraction_in_a_settled_column_of_text_is_rejected_unless_it_is_declared():
    records = [{"x": value, "y": "a"} for value in ["a", "b"] * 20 + [1.5, "2.5", 3, "4.0", "inf"]]
    found = Feed(Monitor("mmd", start=30), "x", "y").push(records)
    assert [(r.at, r.reason) for r in found] == [(40, "wrong_type"), (41, "wrong_type")]
    assert Feed(Monitor("mmd", start=30), "x", "y", ["x"]).push(records) == []


@pytest.mark.parametrize("size", [7, 100, 5000])
def test_text_in_one_arm_at_the_start_costs_no_good_record(size):
    records = [{"x": 1.0, "y": "timeout"}] * 600 + pairs(500)
    feed = push(Feed(Monitor("mmd"), "x", "y"), records, size)
    assert (feed.monitor.n, feed.rejected) == (500, {"wrong_type": 600})
