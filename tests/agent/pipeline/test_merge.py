"""Statistics that need no pairs take every record of both arms, in the order of their times."""

import numpy as np
import pytest

from pairwatch import Monitor
from pairwatch.rows.unpaired import ArmLabels
from pairwatch_agent.pipeline.feed import Feed
from tests.agent.pipeline.test_joins import drain, numbered
from tests.agent.pipeline.traffic import labelled, play
from tests.support.driver import LABELLED, TWO_TOPICS, Record, TaskDriver

STATISTICS = [
    {"statistic": "mean"},
    {"statistic": "quantile", "q": 0.9, "relative": True},
    {"statistic": "superiority"},
]


@pytest.fixture
def rows(monkeypatch):
    """The values that reach a feed, each with whether it is of y."""
    seen, push = [], Feed.push_tables

    def spy(feed, tables, is_y):
        seen.extend(zip(tables[0][:, 0].tolist(), is_y.tolist(), strict=True))
        return push(feed, tables, is_y)

    monkeypatch.setattr(Feed, "push_tables", spy)
    return seen


@pytest.mark.parametrize("settings", STATISTICS)
@pytest.mark.parametrize("layout", [LABELLED, TWO_TOPICS])
def test_all_records_give_the_reading_of_python_through_restarts(layout, settings):
    values, driver = labelled(8000, 0.1), TaskDriver(**layout, **settings)
    reading = play(driver, values, restart=True)
    direct, is_y = Monitor(**settings), np.array([v["arm"] == "b" for v in values])
    direct.update([v["v"] for v in values], ArmLabels(is_y))
    expected, counts = direct.reading(), driver.counts
    assert (reading.n, counts.waiting, counts.unpaired) == (8000, 0, (0, 0))
    assert counts.arm_records == (8000 - is_y.sum(), is_y.sum())
    # The driver's milliseconds are rounded down, so a few neighbours change places.
    assert (reading.low, reading.high) == pytest.approx((expected.low, expected.high), rel=0.02)


@pytest.mark.parametrize("layout", [LABELLED, TWO_TOPICS | {"max_waiting": 1500}])
def test_arms_that_are_read_apart_come_in_the_order_of_their_times(rows, layout):
    queues = [[], []]
    for at, b in enumerate((np.random.default_rng(1).random(20_000) < 0.05).tolist()):
        topic = "t" if "arm" in layout else "ab"[b]
        queues[b].append(Record({"v": at, "arm": "ab"[b]}, at * 0.125, topic, int(b)))
    drain(TaskDriver(**layout, statistic="mean"), queues)
    assert [value for value, _ in rows] == list(range(20_000))


def test_a_ramp_during_a_trend_favours_neither_arm():
    rng, rising = np.random.default_rng(2), np.linspace(0, 1, 30_000)
    arms = np.where(rng.random(30_000) < 0.01 + 0.49 * rising, "b", "a")
    values = labelled(30_000, arm=arms, v=4 * rising + rng.normal(size=30_000))
    reading = play(TaskDriver(**LABELLED, statistic="mean"), values, size=5000)
    # The arms' plain means differ by 0.86, and the standard error is 0.014.
    assert abs(reading.estimate) < 0.06


@pytest.mark.parametrize("pause", [0, 5])
def test_topics_that_are_loaded_in_turn_are_compared(pause):
    driver, rng = TaskDriver(**TWO_TOPICS, statistic="mean"), np.random.default_rng(3)
    for arm, count, centre in (("a", 5000, 0), ("b", 2000, 1)):
        play(driver, labelled(count, arm=[arm] * count, v=rng.normal(centre, 1, count)))
        driver.wait(pause)
    driver.wait(1)
    reading = driver.task.view().reading
    assert (reading.n, reading.status) == (7000, "crossed")
    assert reading.estimate == pytest.approx(1, abs=0.1)


def test_records_from_before_a_canary_stay_in_their_place(rows):
    values = labelled(3000, 0, v=range(3000)) + labelled(3000, v=range(3000, 6000))
    play(TaskDriver(**LABELLED, statistic="mean"), values)
    assert [value for value, _ in rows] == list(range(6000))


def test_a_silent_arm_piles_nothing_up():
    driver = TaskDriver(**TWO_TOPICS, statistic="mean", max_waiting=500, limits=[-1, 1])
    for first in range(0, 20_000, 2000):
        driver.send(numbered("a", 2000, driver.now, 0, first))
        driver.wait(1)
        assert driver.counts.waiting <= 500
    driver.wait(200)
    counts, reading = driver.counts, driver.task.view().reading
    assert (counts.rows, counts.unpaired, counts.arm_times[1]) == (20_000, (0, 0), 0)
    assert reading.status in ("warming", "undecided")


@pytest.mark.parametrize("join", ["key", "order"])
def test_other_joins_still_make_pairs(join):
    driver = TaskDriver(**LABELLED, statistic="mean", join=join)
    values = [{"arm": arm, "v": at + 2 * (arm == "b")} for at in range(50) for arm in "ab"]
    reading = play(driver, values, key=lambda v: b"%d" % (v["v"] - 2 * (v["arm"] == "b")))
    assert (reading.n, reading.estimate) == (50, pytest.approx(2))


def test_each_arm_may_have_its_own_path_and_a_bad_value_is_rejected_at_once():
    driver = TaskDriver(**LABELLED, statistic="mean", y="w")
    values = [{"arm": "a", "v": 1}, {"arm": "b", "w": 4}, {"arm": "b", "v": 9}]
    reading = play(driver, [*values * 20, {"arm": "a", "v": [1, 2]}])
    assert (reading.n, reading.estimate) == (40, pytest.approx(3))
    assert driver.counts.rejected == {"missing": 20, "wrong_type": 1}
    assert len(driver.letters) == 21
