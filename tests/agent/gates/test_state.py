"""A gate's stored state: old formats, late replicas, failed writes, resets and migration."""

import shutil
import time
from contextlib import nullcontext
from dataclasses import replace
from unittest.mock import Mock

import msgspec
import pytest

from pairwatch_agent.config import load
from pairwatch_agent.errors import StoreError
from pairwatch_agent.gates.status import status_of
from pairwatch_agent.kafka.cursor import Position
from pairwatch_agent.kafka.metadata import Bounds, ClusterMetadata
from pairwatch_agent.replicas import migration
from pairwatch_agent.replicas.store.frames import FORMAT
from pairwatch_agent.runtime import ends
from pairwatch_agent.runtime.releases import following
from pairwatch_agent.runtime.views import Snapshot
from pairwatch_agent.standalone.agent import StandaloneAgent
from pairwatch_agent.standalone.restoring import restore
from pairwatch_agent.standalone.sqlite import VERSION, open_store, peek
from tests.agent.gates.canary import PAIRED, add_gate, paired
from tests.agent.gates.driver import configured
from tests.agent.gates.state_fixture import (
    FOLDER,
    JUDGED,
    STORED,
    WAITING,
    factory,
    start,
    write_file,
)
from tests.agent.replicas.memory import Actor
from tests.support.agent import write_config
from tests.support.streams import NOWHERE

ON_PAIRS = PAIRED | {"name": "m"}


def shown(views, gate=STORED):
    snapshot = Snapshot(views, {}, True, True, 0, 0, time.monotonic())
    status = status_of(snapshot, configured(gate).gates[0])
    return status.release and status.release.name, status.decision.decision


def assert_whole(views):
    assert shown(views) == ("second", "fail")
    for view in views.values():
        assert view.release.earlier == ("first",)
        assert sum(view.counts.arm_records) == JUDGED + WAITING


@pytest.mark.parametrize("version", range(1, VERSION + 1))
def test_every_state_file_still_holds_its_release_and_decision(tmp_path, version):
    shutil.copy(FOLDER / f"state-{version}.sqlite", tmp_path / "state")
    views = restore([factory()], peek(tmp_path / "state"))["m"].views()
    assert_whole(views)
    assert views["m.p50"].counts.waiting >= WAITING


@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_every_state_topic_still_holds_its_release_and_decision(version):
    actor = Actor(
        msgspec.msgpack.decode((FOLDER / f"topic-{version}.msgpack").read_bytes()), factory()
    )
    actor.start()
    assert_whole(actor.views())


def test_a_migration_takes_the_release_and_its_decision_along(tmp_path, monkeypatch):
    actor = Actor([], factory())
    monkeypatch.setattr(migration, "restored_log", lambda config: nullcontext(actor.store))
    (said,) = migration.migrate(configured(STORED, state="kafka"), write_file(tmp_path / "state"))
    assert said.startswith("m: moved with release 'second'")
    rows = {name: view.reading.n for name, view in actor.views().items()}
    actor.start()
    actor.judge()
    assert_whole(actor.views())
    assert {name: view.counts.rows for name, view in actor.views().items()} == rows


def test_a_replica_that_has_not_heard_of_a_release_adds_nothing_to_it():
    first = Actor([], factory(ON_PAIRS))
    first.judge()
    start(first, "good", {0: 0, 1: 0})
    late = Actor(first.store.records, first.factory)
    task, before = late.read(1, paired(1000), save=False), late.state()
    first.read(0, paired(1000))
    first.judge()
    assert shown(first.views(), ON_PAIRS) == ("good", "pass")
    start(first, "bad", {0: 1000, 1: 1000})
    task.save()
    late.judge(before)
    first.judge()
    assert (shown(first.views(), ON_PAIRS), first.views()["m.ms"].reading.n) == (("bad", "wait"), 0)
    assert not task.follow(late.state())
    late.read(1, paired(1000) + paired(600, slower=30))
    first.judge()
    assert (shown(late.views(), ON_PAIRS), late.views()["m.ms"].reading.n) == (("bad", "fail"), 600)


def test_a_release_that_cannot_be_stored_has_not_begun(tmp_path, monkeypatch):
    with open_store(write_file(tmp_path / "state")) as store:
        source = Mock(stalls={}, metadata=ClusterMetadata())
        agent = StandaloneAgent(
            configured(STORED), restore([factory()], store.load()), source, store
        )
        present = agent.views()["m.p50"].release
        new, starts = following(present, "third", 0, 0), {"t": Position({0: 9999}, None)}
        assert not agent._begin_release(
            "m", msgspec.structs.replace(present, name="another"), new, starts
        )
        monkeypatch.setattr(store, "save", Mock(side_effect=StoreError("full")))
        with pytest.raises(StoreError):
            agent._begin_release("m", present, new, starts)
        assert_whole(agent._build_views())


def test_a_reset_with_the_agent_stopped_leaves_no_release(tmp_path, cli):
    config = add_gate(write_config(tmp_path, NOWHERE, []), STORED)
    state = write_file(load(config).state)
    assert "goes on with release 'second'" in cli("check", config)[1]
    assert "waits for a release" in cli("reset", "m", "--config", config)[1]
    assert shown(restore([factory()], peek(state))["m"].views()) == (None, "wait")


def test_no_release_starts_while_the_end_of_a_partition_is_unknown():
    for topics in ({}, {"t": {0: Bounds(0, 5), 1: None}}):
        with pytest.raises(StoreError, match="where topic t ends"):
            ends.all_ends(ClusterMetadata(0, True, topics), ["t"])


def test_live_traffic_is_not_a_backlog_but_a_steady_delay_is():
    def seconds_behind(delay):
        backlog, metadata = ends.Backlog(), ClusterMetadata(0, True)
        for second in range(100, 200):
            metadata = replace(metadata, began=second, topics={"t": {0: Bounds(0, 1000 * second)}})
            backlog.note({"t": Position({0: int(1000 * (second - delay))}, None)}, metadata, ["t"])
        return second - backlog.read_until

    assert seconds_behind(0.5) <= 1
    assert 20 <= seconds_behind(20) < 40
