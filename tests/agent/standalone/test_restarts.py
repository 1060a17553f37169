"""Every record counts exactly once, however the agent ends."""

import signal
import sqlite3
import sys
from contextlib import closing

import numpy as np
import pytest

from pairwatch import Monitor
from pairwatch_agent.standalone.sqlite import peek
from tests.agent.standalone import crashing
from tests.support.agent import RunningAgent, catch_up, write_config
from tests.support.streams import column, monitor, pairs
from tests.support.waiting import wait_until


def test_a_stopped_agent_goes_on_as_an_unbroken_one(broker, topic, tmp_path):
    records, short = pairs(1500, shift=0.4), broker.topic()
    monitors = [monitor("m", topic), monitor("five", short)]
    config = write_config(tmp_path, broker.address, monitors, checkpoint_interval=3600)
    broker.send(topic, records[:500])
    broker.send(short, records[:5])
    with RunningAgent(config) as agent:
        agent.counted("m", 500)
        agent.counted("five", 5)
        before = agent.monitor("m", "history")
        assert agent.stop() == 0
    with RunningAgent(config) as agent:
        assert agent.monitor("m", "history") == before
        broker.send(topic, records[500:])
        result = agent.counted("m", 1500)
        assert agent.monitor("five")["n"] == 5
        assert agent.stop(signal.SIGINT) == 0
    unbroken = Monitor("mmd")
    unbroken.update(column(records, "x"), column(records, "y"))
    for key in ("n", "estimate", "low", "high", "threshold", "crossed_at"):
        assert result[key] == pytest.approx(getattr(unbroken.reading(), key), rel=1e-5)


def test_300_000_records_through_kills(broker, topic, tmp_path):
    values = np.random.default_rng(0).integers(0, 1000, 300_000)
    records = []
    for part in values.reshape(-1, 1000).tolist():
        records += [*(b'{"x":%d}' % value for value in part), b"{", None, b"{}"]
    monitors = [
        monitor("v", topic, "variance", y=None, block=1),
        monitor("g", topic, "variance", y="x"),
    ]
    config = write_config(tmp_path, broker.address, monitors, checkpoint_interval=0.05)
    endings = [signal.SIGKILL, signal.SIGTERM, signal.SIGKILL]
    size = len(records) // 4
    for done, how in enumerate(endings):
        with RunningAgent(config) as agent:
            broker.send(topic, records[done * size : (done + 1) * size], partition=None)
            agent.counted("v", done * size + 5000)
            assert agent.stop(how) == (0 if how == signal.SIGTERM else -how)
    with RunningAgent(config) as agent:
        broker.send(topic, records[3 * size :], partition=None)
        agent.counted("g", len(records))
        agent.wait(lambda: agent.metric("pairwatch_consumer_lag") == 0)
        for name in ("v", "g"):
            result = agent.monitor(name)
            assert result["n"] == 300_000
            assert result["rejected"] == {"invalid_json": 300, "tombstone": 300, "missing": 300}
        assert agent.monitor("v")["estimate"] == pytest.approx(values.var(ddof=1), rel=1e-9)


@pytest.mark.parametrize("step", crashing.STEPS)
def test_a_crash_at_each_step_of_a_checkpoint(broker, topic, tmp_path, step):
    records = pairs(3000, shift=2)
    broker.send(topic, [None] * 4 + records, partition=None)
    monitors = [monitor("a", topic), monitor("b", topic, "variance", y=None, block=1)]
    config = write_config(tmp_path, broker.address, monitors, checkpoint_interval=3600)
    doomed = RunningAgent(config, command=(sys.executable, crashing.__file__, step))
    try:
        assert doomed.process.wait(90) == -signal.SIGKILL, doomed.log
    finally:
        doomed.kill()
    if step.startswith("after"):
        assert peek(tmp_path / "pairwatch.db")["a"].meta.crossings == 1
    a, b = catch_up(config).values()
    assert (
        (a.reading.n, a.counts.rejected)
        == (b.reading.n, b.counts.rejected)
        == (3000, {"tombstone": 4})
    )
    assert b.reading.estimate == pytest.approx(column(records, "x").var(ddof=1), rel=1e-9)
    assert (a.crossings, [event.kind for event in a.monitor.events()]) == (1, ["crossed"])


def test_a_failing_checkpoint_hides_no_crossing_and_fakes_no_reset(broker, topic, tmp_path):
    state = tmp_path / "pairwatch.db"
    config = write_config(tmp_path, broker.address, [monitor("m", topic)], checkpoint_interval=0.1)
    with RunningAgent(config) as agent:
        agent.ready()
        with closing(sqlite3.connect(state, isolation_level=None, timeout=60)) as obstacle:
            obstacle.execute("BEGIN IMMEDIATE")
            broker.send(topic, pairs(1000, shift=2))
            assert agent.counted("m", 1000)["status"] == "crossed"
            assert agent.metric("pairwatch_checkpoint_failures_total") >= 1
            assert agent.metric("pairwatch_checkpoint_age_seconds") > 0.9
            assert agent.reset("m")[0] == 503
            assert agent.monitor("m")["n"] == 1000
        wait_until(lambda: peek(state)["m"].meta.crossings == 1)

        assert agent.reset("m")[0] == 200
        agent.kill()
    broker.send(topic, pairs(7))
    view = catch_up(config)["m"]
    assert (view.reading.n, view.run, view.crossings) == (7, 2, 1)


def test_a_fault_inside_one_monitor_stops_no_other(broker, topic, tmp_path, monkeypatch):
    update = Monitor.update

    def faulty(self, *arms):
        if self.settings.statistic == "gmd":
            raise ZeroDivisionError
        update(self, *arms)

    monkeypatch.setattr(Monitor, "update", faulty)
    broker.send(topic, [*pairs(10), None])
    monitors = [monitor("faulty", topic, "gmd"), monitor("sound", topic)]
    views = catch_up(write_config(tmp_path, broker.address, monitors))
    assert views["faulty"].counts.rejected == {"refused": 10, "tombstone": 1}
    assert views["sound"].reading.n == 10
