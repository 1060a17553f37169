"""A gate's checks: one definition, one pass over the records, and a branch for each."""

import math
from pathlib import Path

import pytest

from pairwatch_agent.config.document import Table
from pairwatch_agent.config.monitors import GATE_KEYS, parse_gate
from pairwatch_agent.errors import UserError
from pairwatch_agent.pipeline.factory import MonitorFactory
from pairwatch_agent.pipeline.joins.joiner import Progress
from pairwatch_agent.pipeline.pipeline import Pipeline
from pairwatch_agent.records.batch import Batch
from tests.support.driver import LABELLED, Record, definitions

MEAN = {"statistic": "mean", "x": "v", "limits": [-math.inf, 1]}
MMD = {"statistic": "mmd", "x": "w", "limits": [0, 0.02]}


def gate(checks, **keys):
    values = {"name": "g", "topic": "t", "check": checks} | keys
    return parse_gate(Table(values, "gate 'g': ", GATE_KEYS), Path.cwd())


def fed(definition, values):
    factory = MonitorFactory(definition)
    pipeline = Pipeline(
        definition, lambda check: factory.of(check).new_feed(factory.of(check).empty.copy()), print
    )
    records = [Record(value, at / 100) for at, value in enumerate(values)]
    batch = Batch("t", [0] * len(values), range(len(values)), values, {}, records)
    rejections = pipeline.take(batch, 100.0)
    pipeline.on_tick(Progress(math.inf, math.inf), 200.0)
    return pipeline, rejections


def test_a_record_that_one_check_cannot_use_counts_for_the_others():
    definition = gate({"a": MEAN, "b": MMD}, **LABELLED, alpha=0.1, filter={"ok": 1})
    values = [{"arm": "ab"[at % 2], "v": at, "w": at, "ok": 1} for at in range(200)]
    values += [{"arm": "a", "w": 1, "ok": 1}, {"arm": "b", "ok": 1}, {"arm": "a"}]
    pipeline, rejections = fed(definition, values)
    a, b = pipeline.counts_of("a"), pipeline.counts_of("b")
    assert (a.arm_records, a.rejected, a.filtered) == ((100, 100), {"missing": 2}, 1)
    assert (b.arm_records, b.rejected, b.filtered) == ((101, 100), {"missing": 1}, 1)
    assert [rejection.at for rejection in rejections] == [200, 201]
    assert [branch.name for branch in pipeline.branches.values()] == ["g.a", "g.b"]
    assert {(c.settings.alpha, c.settings.family) for c in definition.checks} == {(0.1, 2)}


def test_checks_on_paired_records():
    definition = gate({"a": MEAN | {"y": "w"}, "b": MMD | {"y": "u"}})
    pipeline, _ = fed(definition, [{"v": 1, "w": 2, "u": 3}] * 5 + [{"v": 1, "w": 2}])
    assert [pipeline.counts_of(name).rows for name in "ab"] == [6, 5]


@pytest.mark.parametrize(
    ("checks", "keys", "message"),
    [
        ({}, {}, "gate 'g': check must give one or more checks"),
        (MEAN, {}, "gate 'g': check must give one or more checks"),
        ({"a.b": MEAN}, {}, "check 'a.b' needs a name"),
        ({"a": {"statistic": "mean", "x": "v"}}, {}, "check.a: limits is required"),
        ({"a": MEAN | {"alpha": 0.1}}, {}, "check.a: alpha is shared"),
        ({"a": MEAN | {"mode": "watch"}}, {}, "check.a: mode is not a known key"),
        ({"a": MEAN | {"q": 2}}, {}, "check.a: q must be"),
        ({"a": MEAN}, {"alpha": 2}, "gate 'g': alpha must be"),
        ({"a": MEAN}, {"arm": "arm"}, "gate 'g': arms must be"),
        ({"a": MEAN}, {"group_by": "g"}, "group_by is not a known key"),
    ],
)
def test_a_bad_gate_is_refused_by_name(checks, keys, message):
    with pytest.raises(UserError, match=message):
        gate(checks, **keys)


def test_moved_limits_are_told_apart_from_other_changes():
    old = MonitorFactory(gate({"a": MEAN}, **LABELLED))
    new = MonitorFactory(gate({"a": MEAN | {"limits": [-1, 2]}}, **LABELLED))
    assert new.changes(old.identity) == ["check.a: limits was [None, 1.0] and is now [-1.0, 2.0]"]
    assert new.changes(old.identity, but_limits=True) == []
    assert new.of("a").retested(old.of("a").empty).settings.limits == (-1, 2)
    plain, limited = (MonitorFactory(*definitions(keys)) for keys in ({}, {"limits": [0, 1]}))
    assert limited.changes(plain.identity, but_limits=True)
    assert plain.changes(old.identity) == ["it was a gate"]
