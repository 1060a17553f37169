"""The orders of events that a real broker brings about only by luck."""

import re

import msgspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pairwatch.errors import NewerStateError
from pairwatch_agent.errors import UserError, WriteConflict
from pairwatch_agent.replicas import manifests
from pairwatch_agent.replicas.monitor_state import MANIFEST
from pairwatch_agent.replicas.store import frames
from pairwatch_agent.replicas.store.blobs import KafkaBlobStore
from tests.agent.replicas import state_fixture
from tests.agent.replicas.memory import EMPTY, Actor, MemoryLog, compact, factory
from tests.support.agent import write_config

STEPS = st.sampled_from(["write", "write", "half", "read", "sweep", "compact"])


@given(st.lists(st.tuples(st.integers(0, 2), STEPS), max_size=60))
def test_every_reader_finds_the_same_winner_whatever_is_late_torn_or_compacted(steps):
    records, winner = [], (0, None)
    logs = [MemoryLog(records, limit=40) for _ in range(3)]
    for at, (who, step) in enumerate(steps):
        log, value = logs[who], np.random.default_rng(at).bytes(50)
        if step in ("write", "half"):
            after = entry.id.version if (entry := log.namespace("m").get("v")) else 0
            log.propose("m", "v", after, value)
            if step == "half":
                records.pop()
            elif after == winner[0]:
                winner = after + 1, value
        else:
            {
                "read": log.catch_up,
                "sweep": log.collect_garbage,
                "compact": lambda: compact(records),
            }[step]()
    for log in [*logs, MemoryLog(records)]:
        log.catch_up()
        entry = log.namespace("m").get("v")
        assert ((entry.id.version, entry.value()) if entry else (0, None)) == winner


def values(numbers):
    return [{"x": x} for x in numbers.tolist()]


def two_replicas(**monitor):
    records, shared = [], factory(**{"statistic": "variance", "x": "x", **monitor})
    first = Actor(records, shared)
    first.judge()
    return first, Actor(records, shared)


def test_a_judge_that_wakes_late_cannot_take_back_a_crossing():
    old, new = two_replicas(null=1, block=1)
    rng = np.random.default_rng(0)
    x = np.concatenate([rng.normal(0, 1, 500), rng.normal(0, 2, 500), rng.normal(0, 0.5, 2000)])
    old.read(0, values(x[:500]))
    old.judge()
    old.read(0, values(x[:510]))
    asleep = old.state()
    new.read(0, values(x[:1000]))
    new.judge()
    new.tidy()
    crossed = new.views()["m"].reading
    assert (crossed.status, crossed.n) == ("crossed", 1000)
    written = len(old.store.records)
    old.judge(asleep)
    assert len(old.store.records) > written
    compact(old.store.records)
    for actor in (old, new, Actor(old.store.records, old.factory)):
        assert actor.views()["m"].reading == crossed


def test_of_two_owners_of_a_partition_one_is_told_that_it_lost():
    old, new = two_replicas()
    x = np.random.default_rng(1).lognormal(size=900)
    zombie = old.read(1, values(x[:100]))
    assert zombie.follow(old.state())
    owner = new.read(1, values(x[:700]))
    zombie.cursors["t"].move({1: 900})
    zombie.save()
    assert (owner.follow(new.state()), zombie.follow(old.state())) == (True, False)
    old.read(1, values(x))
    new.judge()
    reading = old.views()["m"].reading
    assert (reading.n, reading.estimate) == (900, pytest.approx(x.var(ddof=1)))


def test_all_tasks_take_the_first_calibration_and_its_column_types():
    first, second = two_replicas(statistic="gmd")
    rng = np.random.default_rng(2)
    first.read(0, [{"x": [1.0, x]} for x in rng.normal(size=450).tolist()])
    second.read(1, values(rng.normal(size=500)))
    second.judge()
    view = second.views()["m"]
    assert (view.reading.n, view.columns, view.counts.rejected) == (
        450,
        ("x[0]", "x[1]"),
        {"wrong_type": 500},
    )


def test_two_resets_at_once_are_one_and_the_old_run_is_cleared_away():
    first, second = two_replicas(null=100)
    first.read(0, values(np.random.default_rng(3).normal(size=900)))
    first.judge()
    for state in [first.state(), second.state()]:
        state.propose(MANIFEST, manifests.after_reset(state, None, EMPTY))
    first.judge()
    first.tidy()
    view = second.views()["m"]
    assert (view.run, view.reading.n, view.crossings) == (2, 0, 1)
    names = sorted(frames.parse(record[0])[0].name for record in first.store.records if record)
    assert sorted(set(names)) == ["1/tally/0", "1/verdict/0", "charter"]
    assert names.count("charter") == 1


def test_only_one_of_two_notifiers_can_store_its_events():
    records, large = [], np.random.default_rng(4).bytes(11_000_000)
    first, second = (KafkaBlobStore(MemoryLog(records, limit=1_000_000)) for _ in range(2))
    assert first.load("k") is second.load("k") is None
    first.save("k", b"early")
    first.save("k", large)
    with pytest.raises(WriteConflict):
        second.save("k", b"late")
    assert second.load("k") == large


def test_damaged_newer_and_foreign_records_are_named():
    actor, _ = two_replicas()
    *sound, (key, value) = actor.store.records
    with pytest.raises(UserError, match=r"'m' cannot be restored.*fails its checksum"):
        Actor([*sound, (key, value[:-1] + bytes([value[-1] ^ 1]))], actor.factory).views()
    with pytest.raises(NewerStateError) as newer:
        MemoryLog([(key.replace(b"pairwatch 1", b"pairwatch 2"), value)])
    (log := MemoryLog([])).fail(newer.value)
    with pytest.raises(UserError, match=r"topic state .* saved by a newer release \(format 2"):
        log.check()
    with pytest.raises(UserError, match="another program's"):
        MemoryLog([(b"customer 7", b"{}")])
    assert Actor([*actor.store.records, (b"", b"stray")], actor.factory).views()["m"].run == 1


def with_unknown_field(value, path):
    """A copy of a decoded value with one more field at the path. JSON in bytes is entered."""
    if isinstance(value, bytes):
        return msgspec.json.encode(with_unknown_field(msgspec.json.decode(value), path))
    if not path:
        return value | {"future": 1}
    return value | {path[0]: with_unknown_field(value[path[0]], path[1:])}


@pytest.mark.parametrize(
    ("name", "path"),
    [
        ("charter", []),
        ("charter", ["definition"]),
        ("charter", ["seats", ""]),
        ("1/tally/0", []),
        ("1/tally/0", ["shares", "", "lane"]),
        ("1/fit/0/1", []),
        ("1/verdict/0", ["counts"]),
    ],
)
def test_an_unknown_field_was_saved_by_a_newer_release(name, path):
    actor, _ = two_replicas()
    actor.read(0, values(np.random.default_rng(5).normal(size=900)))
    actor.judge()
    entry = actor.state().namespace[name]
    newer = with_unknown_field(msgspec.msgpack.decode(entry.value()), path)
    actor.store.propose("m", name, entry.id.version, msgspec.msgpack.encode(newer))
    with pytest.raises(UserError, match=r"saved by a newer release .*`future`") as refusal:
        actor.start()
    assert not re.search("reset|damaged", str(refusal.value))


@pytest.mark.parametrize("version", range(1, frames.FORMAT + 1))
def test_every_stored_format_still_goes_on(version):
    stored = (state_fixture.FOLDER / f"topic-{version}.msgpack").read_bytes()
    actor = Actor(msgspec.msgpack.decode(stored), factory(**state_fixture.MONITOR))
    shown = {name: (v.reading.n, v.reading.status) for name, v in actor.views().items()}
    assert shown == {"m": (600, "crossed"), "m/common": (540, "crossed"), "m/rare": (60, "warming")}
    for partition in (0, 1):
        actor.read(partition, state_fixture.RECORDS[partition::2])
    actor.judge()
    reading, x = actor.views()["m/common"].reading, np.delete(state_fixture.X, np.s_[::10])
    assert (reading.n, reading.estimate) == (900, pytest.approx(x.var(ddof=1)))


ARMS = {"arm": "a", "arms": ["x", "y"]}


@pytest.mark.parametrize(
    ("monitor", "top", "said"),
    [
        ({}, {}, "shared by partition"),
        (ARMS, {}, "read whole by one replica"),
        (ARMS | {"join": "key"}, {}, "shared by partition"),
        (ARMS | {"join_field": "id"}, {}, "read whole by one replica"),
        (ARMS | {"per_partition": True}, {}, "shared by partition"),
        ({"topic": ["t", "u"], "join": "key"}, {}, "read whole by one replica"),
        ({"topic": ["t", "u"], "per_partition": True}, {}, "cannot go with two topics"),
        ({}, {"state_topic": "t"}, "must be a topic of its own"),
        ({}, {"kafka": {"group.id": "a b"}}, "state_topic must be a Kafka topic's name"),
        ({}, {"kafka": {"partition.assignment.strategy": "range"}}, "'cooperative-sticky'"),
    ],
)
def test_check_says_how_replicas_share_a_monitor(cli, tmp_path, monitor, top, said):
    monitor = {"name": "m", "topic": "t", "statistic": "variance", "x": "x", **monitor}
    path = write_config(tmp_path, "127.0.0.1:1", [monitor], state="kafka", **top)
    assert said in "".join(cli("check", path)[1:])


def test_a_whole_reset_frees_the_groups_without_rows():
    actor, _ = two_replicas(group_by="g")
    actor.read(0, [{"g": "junk"}, {"g": "eu", "x": 1}])
    actor.judge()
    for left in (["eu"], []):
        state = actor.state()
        state.propose(MANIFEST, manifests.after_reset(state, None, EMPTY))
        actor.judge()
        assert list(actor.views()["m"].groups) == left


def test_a_replica_whose_state_topic_lost_records_exits_to_be_restarted(cli, monkeypatch):
    log = MemoryLog([])
    log.position = 5
    with pytest.raises(UserError) as lost:
        log.receive(0, b"", None)
    log.fail(lost.value)
    monkeypatch.setattr("pairwatch_agent.cli.run.run", lambda args: log.check())
    status, _, said = cli("run", "any.toml")
    assert (status, "Start this replica again" in said) == (1, True)
