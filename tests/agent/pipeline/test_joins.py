"""Single records become pairs: near in time, bounded, stored, and all counted."""

import numpy as np
import pytest

from pairwatch_agent.pipeline.feed import Feed
from pairwatch_agent.web.documents import monitor_document
from tests.agent.pipeline import trend
from tests.support.driver import LABELLED, TWO_TOPICS, Record, TaskDriver


@pytest.fixture
def pairs(monkeypatch):
    """The pairs that reach a feed."""
    seen, push = [], Feed.push_cells

    def spy(feed, cells, units):
        seen.extend(zip(*cells, strict=True))
        return push(feed, cells, units)

    monkeypatch.setattr(Feed, "push_cells", spy)
    return seen


def numbered(topic, count, start=0.0, step=0.0, first=0):
    return [Record({"v": at}, start + at * step, topic) for at in range(first, first + count)]


def drain(driver, queues, size=500):
    """Read a backlog as unevenly as may be: the first queue whenever it is not paused."""
    most = 0
    while any(queues):
        topic_to_pause = driver.task.topic_to_pause(getattr(driver, "lag", {}), driver.now)
        queue = next(
            q for q in queues if q and not (topic_to_pause and q[0].topic == topic_to_pause[0])
        )
        batch, queue[:size] = queue[:size], []
        driver.send(batch, [(q[0].topic, q[0].partition) for q in queues if q])
        most = max(most, driver.counts.waiting)
    driver.wait(31)
    return most


@pytest.mark.parametrize("step", [1e-5, 0.01])
@pytest.mark.parametrize("share", [0.05, 0.3, 0.5])
def test_partners_are_near_and_neither_earlier_nor_later(pairs, share, step):
    canary = np.random.default_rng(0).random(40_000) < share
    records = [Record({"v": at, "arm": "ab"[b]}, at * step) for at, b in enumerate(canary.tolist())]
    driver = TaskDriver(**LABELLED)
    for first in range(0, len(records), 777):
        driver.send(records[first : first + 777])
        driver.wait(0.25)
    driver.wait(31)
    x, y = np.array(pairs, int).T
    assert len(set(x) | set(y)) == 2 * len(pairs) == 2 * driver.counts.rows
    assert canary[y].all()
    assert not canary[x].any()
    assert len(pairs) > {0.05: 0.99, 0.3: 0.95, 0.5: 0.8}[share] * canary.sum()
    assert np.abs(x - y).mean() < 5
    # Always taking the earlier neighbour would give 1 or more; chance gives about 0.03 to 0.1.
    assert abs((y - x).mean()) < 0.35
    assert driver.counts.rejected == {}


@pytest.mark.parametrize("layout", [LABELLED, TWO_TOPICS])
def test_a_trend_raises_no_alarm_but_hides_no_change(layout):
    # At a true rate of 0.05, 3 or more alarms in 6 runs have a chance of 0.002.
    found = [trend.status(seed, 0.05, layout, size=20_000)[0] for seed in range(6)]
    assert found.count("undecided") >= 4
    assert trend.status(0, 0.05, layout, size=20_000, shift=1)[0] == "crossed"
    assert trend.status(0, 0.05, layout, size=20_000, join="order")[0] == "crossed"


@pytest.mark.parametrize(
    ("later", "step"), [(0, 0), (0.002, 1e-6), (5, 1e-5), (0.5, 1), (0, 1e-4), (0, 0.01)]
)
@pytest.mark.parametrize("room", [2000, 100_000])
def test_a_backlog_on_two_topics_pairs_whole(pairs, later, step, room):
    driver = TaskDriver(**TWO_TOPICS, max_waiting=room)
    most = drain(driver, [numbered("a", 10_000, 0, step), numbered("b", 10_000, later, step)])
    assert pairs == [(at, at) for at in range(10_000)]
    assert most <= 2 * room


@pytest.mark.parametrize("canary_first", [False, True])
@pytest.mark.parametrize("layout", [LABELLED, TWO_TOPICS | {"max_waiting": 1500}])
def test_a_scarce_arm_that_is_read_apart_finds_its_neighbours(pairs, layout, canary_first):
    queues = [[], []]
    for at, b in enumerate((np.random.default_rng(1).random(30_000) < 0.05).tolist()):
        topic = "t" if "arm" in layout else "ab"[b]
        queues[b].append(Record({"v": at, "arm": "ab"[b]}, at * 0.1, topic, int(b)))
    canaries = len(queues[1])
    drain(TaskDriver(**layout), queues[::-1] if canary_first else queues)
    x, y = np.array(pairs, int).T
    assert len(pairs) >= canaries - 1
    assert np.abs(x - y).mean() < 1.5


@pytest.mark.parametrize("run", [1, 10, 1000, 5000])
def test_arms_that_take_turns_pair_whole(pairs, run):
    driver = TaskDriver(**LABELLED)
    records = [Record({"v": at, "arm": "ab"[at // run % 2]}, at * 1e-4) for at in range(10_000)]
    drain(driver, [records], size=777)
    assert pairs == [(at, at + run) for at in range(10_000) if at // run % 2 == 0]


def test_slow_traffic_waits_for_the_later_neighbour(pairs):
    driver = TaskDriver(**LABELLED)
    for at, b in enumerate((np.random.default_rng(2).random(2000) < 0.1).tolist()):
        driver.send([Record({"v": at, "arm": "ab"[b]}, driver.now)])
        driver.wait(2)
    x, y = np.array(pairs, int).T
    assert len(pairs) > 170
    assert abs((y - x).mean()) < 0.35


def test_a_dead_topic_holds_the_other_only_briefly():
    driver = TaskDriver(**TWO_TOPICS, max_waiting=100)
    driver.send(numbered("a", 500), lag=[("b", 0)])
    assert (driver.counts.waiting, driver.counts.unpaired) == (100, (400, 0))
    assert driver.task.topic_to_pause(driver.lag, driver.now) == ("a", "b")
    assert driver.task.topic_to_pause(driver.lag, driver.now + 11) is None


def test_keys_pair_in_any_order_and_repeats_take_turns(pairs):
    driver = TaskDriver(**TWO_TOPICS, y="w", join_field=["id", "request.id"])
    ids = [1, 2, 2, 2, "x" * 500, None, [1]]
    driver.send([Record({"id": key, "v": at}, 0, "a") for at, key in enumerate(ids)])
    driver.restart()
    ids = ["x" * 500, "2", 2.0, 1, 9]
    driver.send([Record({"request": {"id": key}, "w": at}, 0, "b") for at, key in enumerate(ids)])
    assert pairs == [(4, 0), (1, 1), (2, 2), (0, 3)]
    assert (driver.counts.waiting, driver.counts.rejected) == (2, {"missing": 1, "wrong_type": 1})
    driver.wait(599)
    assert driver.counts.waiting == 2
    driver.wait(3)
    assert (driver.counts.waiting, driver.counts.unpaired) == (0, (1, 1))


def test_the_oldest_key_makes_room(pairs):
    driver = TaskDriver(**TWO_TOPICS, join="key", max_waiting=2)
    for topic in "ab":
        driver.send([Record({"v": at}, 0, topic, 0, bytes([250 + at])) for at in range(3)])
    assert (pairs, driver.counts.unpaired, driver.counts.waiting) == ([(1, 1), (2, 2)], (1, 0), 1)


def test_only_the_needed_cells_wait_and_a_bad_record_costs_no_partner(pairs):
    driver = TaskDriver(**LABELLED)
    values = [{"v": 1, "email": "private"}, {"v": {"email": "private"}}, {"v": float("nan")}]
    records = [Record({"arm": "a"} | value) for value in values]
    driver.send([*records, Record(None), Record({"v": 1}), Record({"arm": "c", "v": 1})])
    driver.restart()
    assert "private" not in repr(driver.stored)
    driver.send([Record({"arm": "b", "v": 2})])
    driver.wait(2)
    assert (pairs, driver.counts.filtered) == ([(1, 2)], 1)
    assert driver.letters == [(1, "wrong_type"), (2, "missing"), (3, "tombstone"), (4, "missing")]


@pytest.mark.parametrize("join", ["arrival", "key", "order"])
@pytest.mark.parametrize("more", [{}, {"group_by": "g", "max_groups": 3, "retire_after": 20}])
def test_every_record_is_counted_once_through_restarts(pairs, join, more):
    rng, serial = np.random.default_rng(3), 0
    driver = TaskDriver(**LABELLED, join=join, max_waiting=20, max_wait=9, filter={"ok": 1}, **more)
    for _ in range(120):
        records, share = [], rng.choice([0, 0.1, 0.5, 1])
        for _ in range(rng.choice([0, 1, 5, 90])):
            serial += 1
            value = {"v": serial, "arm": "ab"[int(rng.random() < share)], "ok": 1}
            value |= {"g": int(rng.integers(5))}
            if rng.random() < 0.2:
                value[str(rng.choice(list(value)))] = [None, "?", [1, 2]][rng.integers(3)]
            when, key = driver.now - rng.exponential(2), b"%d" % rng.integers(30)
            records.append(Record(value, when, "t", int(rng.integers(3)), key))
        driver.send(records)
        driver.wait(float(rng.choice([0.3, 2, 15])))
        before = driver.counts
        assert before.waiting <= 2 * 20 * 3
        if rng.random() < 0.3:
            driver.restart()
            assert driver.counts == before
    used = [cell for pair in pairs for cell in pair if isinstance(cell, int | float)]
    assert len(set(used)) == len(used) > 0


def test_a_silent_arm_is_named_and_never_a_pass():
    driver = TaskDriver(**LABELLED, limits=[-5, 5], stale_after=10)
    values = np.random.default_rng(0).normal(size=4000).tolist()
    driver.send([Record({"v": v, "arm": "ab"[at % 2]}, driver.now) for at, v in enumerate(values)])
    driver.wait(2)
    assert monitor_document(driver.task.view(), driver.now)["status"] == "within"
    driver.wait(20)
    driver.send([Record({"v": 0, "arm": "a"}, driver.now)])
    document = monitor_document(driver.task.view(), driver.now)
    assert (document["stale"], document["status"]) == (True, "undecided")
    assert document["arm_counts"] == {"a": 2001, "b": 2000}
    assert "b silent for 22 s" in document["verdict"]
    assert "a silent" not in document["verdict"]
    assert "Within" not in document["verdict"]


@pytest.mark.parametrize("join", [{"join_field": "k"}, {"join": "arrival"}])
@pytest.mark.parametrize(("age", "factor"), [(0, 1000), (86_400, 1000), (86_400, -1), (0, 0)])
def test_one_wild_timestamp_drops_no_waiting_record(join, age, factor):
    driver = TaskDriver(**LABELLED, **join)
    then, lag = driver.now - age, [("t", 0)] * bool(age)
    x, y = ([Record({"v": at, "arm": arm, "k": at}, then) for at in range(50)] for arm in "ab")
    for records in (
        [[*x, Record(None, then * factor)]] if age else [x, [Record(None, then * factor)]]
    ):
        driver.send(records, lag)
        driver.wait(0.3, lag)
    driver.send(y)
    driver.wait(3)
    assert (driver.counts.rows, driver.counts.unpaired) == (50, (0, 0))


def test_nan_is_no_key():
    driver = TaskDriver(**LABELLED, join_field="k")
    driver.send([Record({"v": 1, "arm": arm, "k": float("nan")}, driver.now) for arm in "ab"])
    assert (driver.counts.rows, driver.counts.rejected) == (0, {"missing": 2})


@pytest.mark.parametrize(
    ("join", "waiting"),
    [
        ("arrival", [[[0.0, 0.5], [0.0, 0.0], [0.0, 0.0], [7.0, 8.0]], [[1], ["2.5"]]]),
        ("order", [[["", 0.0, [1]], ["", 0.5, ["2.5"]]], []]),
    ],
)
def test_records_that_waited_under_the_first_format_find_their_partners(pairs, join, waiting):
    driver = TaskDriver(**LABELLED, join=join)
    feed = {"version": 1, "rejected": {}, "shapes": [0, 0], "votes": [[], []]}
    saved = {"feed": feed, "heard": 1.0, "accepted": None, "waiting": waiting, "width": 1}
    saved |= {"unpaired": [0, 0], "arm_records": [2, 0], "arm_times": [1.0, 0.0], "screened": {}}
    driver.task._pipeline.branches[""].restore(saved)
    driver.send([Record({"arm": "b", "v": v}, 1.0) for v in (3, 4)])
    driver.wait(10)
    assert (pairs, driver.task.view().reading.n) == ([(1, 3), ("2.5", 4)], 2)
