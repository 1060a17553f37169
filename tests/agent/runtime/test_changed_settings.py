"""Stored monitors under a new default and under moved limits, on a single agent and on replicas."""

import signal
from contextlib import ExitStack, nullcontext

import numpy as np
import pytest

from pairwatch_agent.config import load
from pairwatch_agent.pipeline.factory import MonitorFactory
from pairwatch_agent.replicas import manifests, migration
from pairwatch_agent.replicas.monitor_state import MANIFEST
from pairwatch_agent.standalone.restoring import restore
from pairwatch_agent.standalone.sqlite import open_store
from tests.agent.replicas.fleet import Fleet, shows
from tests.agent.replicas.memory import EMPTY, Actor, factory
from tests.support.agent import write_config
from tests.support.driver import Record, TaskDriver
from tests.support.streams import NOWHERE, pairs

GROUPED = {"name": "m", "topic": "t", "statistic": "mmd", "x": "x", "y": "y", "group_by": "g"}


def of_group(group, count=500):
    return [pair | {"g": group} for pair in pairs(count)]


def weights(views):
    own = {view.definition.settings.weights for view in views.values()}
    return own | {view.monitor.settings.weights for view in views.values()}


def test_stored_weights_hold_for_later_groups_and_through_a_migration(tmp_path, monkeypatch, cli):
    driver = TaskDriver(**GROUPED, weights="data")
    driver.send([Record(value) for value in of_group("old")])
    path = write_config(tmp_path, NOWHERE, [GROUPED])
    config = load(path)
    with open_store(config.state) as store:
        store.save(driver.task.checkpoints())
    driver.factory = MonitorFactory(config.monitors[0])
    driver.restart()
    driver.send([Record(value) for value in of_group("later")])
    driver.task = driver.task.after_reset("old")
    driver.restart()
    assert (len(driver.task.views()), weights(driver.task.views())) == (3, {"data"})

    actor = Actor([], driver.factory)
    monkeypatch.setattr(migration, "restored_log", lambda config: nullcontext(actor.store))
    assert list(migration.migrate(config, config.state)) == ["m: moved at n = 500, undecided"]
    actor.read(1, of_group("later"))
    actor.judge()
    assert (actor.views()["m"].reading.n, weights(actor.views())) == (1000, {"data"})

    actor.state().propose(MANIFEST, manifests.next_epoch(actor.state(), EMPTY))
    assert cli("reset", "m", "--config", path)[0] == 0
    with open_store(config.state) as store:
        views = restore([driver.factory], store.load())["m"].views()
    assert weights(views) == weights(actor.views()) == {"joint"}


def test_a_replica_with_the_old_config_tests_the_limits_that_were_loaded_last():
    monitor = {"statistic": "variance", "x": "x"}
    old, new = (
        Actor(records, factory(**monitor, limits=[0, top])) for records in [[]] for top in (2, 0.5)
    )
    old.judge()
    old.read(0, pairs(2000))
    old.judge()
    assert old.views()["m"].reading.status == "within"
    manifests.amend(new.state(), manifests.with_limits)
    old.judge()
    for view in (old.views()["m"], new.views()["m"]):
        assert (view.reading.n, view.reading.status, view.crossings) == (2000, "crossed", 1)
        assert view.definition.settings.limits == (0, 0.5)


@pytest.mark.xdist_group("kafka")
@pytest.mark.parametrize("state", [None, "kafka"])
def test_a_reload_keeps_the_evidence_and_the_weights(kafka, tmp_path, state):
    with ExitStack() as stack:
        fleet = Fleet(kafka, tmp_path, stack)
        mean = {"name": "mean", "statistic": "mean", "x": "x", "y": "y", "group_by": "g"}
        shift = {"name": "shift", "statistic": "mmd", "x": "x", "y": "y"}
        fleet.configure(mean | {"limits": [-2, 2]}, shift | {"weights": "data"}, state=state)
        (agent,) = fleet.start()
        records = [pair | {"g": "a"} for pair in pairs(3000, shift=1)]
        fleet.send(records[:2000])
        shows(agent, "mean/a", n=2000, status="within")

        def reload(limits):
            fleet.configure(mean | {"limits": limits}, shift, state=state)
            agent.process.send_signal(signal.SIGHUP)

        reload([-0.5, 0.5])
        shows(agent, "mean/a", n=2000, status="crossed", limits=[-0.5, 0.5], crossings=1, run=1)
        assert shows(agent, "shift", n=2000)["settings"]["weights"] == "data"
        reload([0.5, 1.5])
        shows(agent, "mean/a", n=2000, status="within", crossings=1)
        assert agent.stop() == 0
        fleet.configure(mean | {"limits": [1.5, 2]}, shift, state=state)
        (agent,) = fleet.start()
        fleet.send(records[2000:])
        shown = shows(agent, "mean/a", n=3000, status="crossed", crossings=2)
        assert shown["estimate"] == pytest.approx(np.mean([r["y"] - r["x"] for r in records]))
