"""Filters, and one monitor for each group."""

import numpy as np
import pytest
from prometheus_client import generate_latest

from pairwatch_agent.errors import UserError
from pairwatch_agent.runtime.snapshot import Snapshot
from pairwatch_agent.web import metrics
from pairwatch_agent.web.documents import history_document, monitor_document
from tests.support.by_hand import LABELLED, TWO_TOPICS, Bench, Record, definitions


def of(group, count=1, scale=1):
    values = np.random.default_rng(count).normal(0, scale, count).tolist()
    return [Record({"g": group, "v": value}) for value in values]


def exposition(bench):
    snapshot = Snapshot(bench.tracker.views(), {}, True, True, 0, 0, 0)
    return generate_latest(metrics.registry(lambda: snapshot)).decode()


@pytest.mark.parametrize(
    ("condition", "passing"),
    [
        ({"http": {"code": 200}}, [200, "200", 200.0]),
        ({"http.code": ["ok", True]}, [True, "ok"]),
        ({"http.code": {"not": [200, 500]}}, [1, True, "ok", None, [200]]),
        ({"http.code": {"min": 2, "max": 200}}, [200, "200", 200.0]),
    ],
)
def test_a_filter(condition, passing):
    codes = [200, "200", 200.0, 500, 1, True, "ok", None, [200]]
    bench, passed = Bench(filter=condition), []
    for code in codes:
        bench.send([Record({"http": {"code": code}, "v": 1})])
        passed += [code] * (bench.counts.rows - len(passed))
    assert (repr(passed), bench.counts.rejected) == (repr(passing), {})


def test_each_group_has_its_own_rows_and_is_stored_only_when_changed():
    bench = Bench(group_by="g", block=1)
    eu, us = of("eu", 50), of("us", 70, 3)
    bench.send(eu[:20] + us + eu[20:])
    assert len(bench.save()) == 3
    bench.send(us)
    assert len(bench.save()) == 2
    bench.restart()
    views = bench.tracker.views()
    assert {name: v.reading.n for name, v in views.items()} == {"m": 190, "m/eu": 50, "m/us": 140}
    expected = np.var([record.value["v"] for record in eu], ddof=1)
    assert views["m/eu"].reading.estimate == pytest.approx(expected)
    assert history_document(views["m"])["points"][-1]["n"] == 190


def test_unbounded_values_meet_a_cap_and_retired_series_go():
    bench = Bench(group_by="g", max_groups=3, retire_after=100, null=1)
    bench.send(of("bad", 1000, 5))
    for turn in range(4):
        bench.send([record for user in range(100) for record in of(f"u{turn}-{user}")])
        bench.restart()
        assert list(bench.tracker.views()) == ["m", "m/bad", f"m/u{turn}-0", f"m/u{turn}-1"]
        bench.wait(101, lag=[("t", 0)])
        assert len(bench.tracker.views()) == 4
        bench.wait(1)
    assert (bench.counts.rejected, len(bench.stored)) == ({"group_overflow": 392}, 4)
    text = exposition(bench)
    assert 'pairwatch_groups{monitor="m"} 1.0' in text
    assert 'pairwatch_crossed{monitor="m/bad"} 1.0' in text
    assert 'pairwatch_crossed{monitor="m"}' not in text
    assert "m/u" not in text
    document = monitor_document(bench.tracker.view(), bench.now - 400)
    assert (document["status"], document["groups"]) == ("crossed", ["bad"])
    assert "1 crossed (bad)" in document["verdict"]


def test_group_text_is_bounded_and_stays_text():
    bench = Bench(group_by=["g", "h"])
    labels = [("a,b", "c"), ("a", "b,c"), ('"}', 7), ("x" * 65, 1), ("\x1b[2J", 1), (None, 1)]
    bench.send([Record({"g": g, "h": h, "v": 1}) for g, h in labels])
    assert set(bench.tracker.view().groups) == {"a\\,b,c", "a,b\\,c", '"},7'}
    assert bench.counts.rejected == {"wrong_length": 1, "wrong_type": 1, "missing": 1}
    assert 'monitor="m/\\"},7"' in exposition(bench)


@pytest.mark.parametrize(("group", "us"), [("eu", (1, 9, 0)), (None, (2, 0, 0))])
def test_a_reset_of_one_group_or_all(group, us):
    bench = Bench(group_by="g", null=1)
    bench.send(of("eu", 1000, 5) + of("us", 4))
    bench.save()
    bench.send(of("us", 5))
    old, bench.tracker = bench.tracker, bench.tracker.after_reset(group)
    bench.restart()
    found = {name: (v.run, v.reading.n, v.crossings) for name, v in bench.tracker.views().items()}
    assert (found["m/eu"], found["m/us"], found["m"][2]) == ((2, 0, 1), us, 1)
    assert bench.tracker.cursors["t"].offsets == {0: 1009}
    assert old.views()["m/eu"].reading.n == 1000


def test_groups_share_alpha():
    grouped = {"group_by": "g", "max_groups": 8}
    assert definitions(grouped)[0].settings.family == 8
    assert definitions(grouped | {"family": 1})[0].settings.family == 1
    both = definitions(grouped, {"name": "other"}, family={"alpha": 0.1})
    assert [each.settings.family for each in both] == [9, 9]


@pytest.mark.parametrize(
    ("monitor", "words"),
    [
        ({"arm": "a"}, "arms must be two labels"),
        ({"arms": ["a", "b"]}, "arms needs arm"),
        ({"arm": "a", "arms": [1, "1"]}, "two different labels"),
        ({"topic": ["a", "a"]}, "two that differ"),
        (TWO_TOPICS | {"arm": "a"}, "arm cannot go with two topics"),
        (TWO_TOPICS | {"join": "keys"}, "did you mean 'key'"),
        (TWO_TOPICS | {"join": "order", "join_field": "id"}, "join_field needs"),
        (LABELLED | {"reference": "r.csv"}, "reference cannot go"),
        (LABELLED | {"max_waiting": 0}, "max_waiting must be"),
        ({"max_wait": 5}, "max_wait needs arm or two topics"),
        ({"max_groups": 5}, "max_groups needs group_by"),
        ({"filter": "env == 'prod'"}, "filter must be a table"),
        ({"filter": {"ms": {"min": "5"}}}, "needs a number for min"),
        ({"filter": {"env": []}}, "filter on 'env' must be"),
    ],
)
def test_the_fault_is_named(monitor, words):
    with pytest.raises(UserError, match=words):
        Bench(**monitor)


def test_unusable_records_open_no_group():
    bench = Bench(group_by="g", max_groups=1, y="w")
    bench.send([Record({"g": "junk", "v": 1}), Record({"g": "more", "v": "oops", "w": 1})])
    bench.send([Record({"g": "eu"}), Record({"g": "eu", "v": 1, "w": 2})])
    assert list(bench.tracker.view().groups) == ["eu"]
    assert bench.counts.rejected == {"missing": 2, "wrong_type": 1}


def test_a_whole_reset_frees_the_groups_without_rows_or_crossings():
    bench = Bench(group_by="g", null=1)
    bench.send(of("eu", 1000, 5) + of("us", 4))
    for left in (["eu", "us"], ["eu"]):
        bench.tracker = bench.tracker.after_reset(None)
        bench.restart()
        assert (list(bench.tracker.view().groups), bench.tracker.view().crossings) == (left, 1)


def test_the_api_names_the_columns_that_are_read_as_text():
    bench = Bench(statistic="mmd", y="w", group_by="g")
    bench.send([Record({"g": "eu", "v": "up", "w": "down"}), Record({"g": "us", "v": 1, "w": 2})])
    views = bench.tracker.views().values()
    found = [monitor_document(view, bench.now)["categories"] for view in views]
    assert found == [("v", "w"), ("v", "w"), ()]
