"""The state file is never misread, shared or silently replaced."""

import re
import shutil
import sqlite3
from contextlib import closing
from functools import reduce
from operator import getitem

import msgspec
import numpy as np
import pytest

from pairwatch import Monitor
from pairwatch.errors import NewerStateError
from pairwatch_agent.config import load
from pairwatch_agent.errors import UserError
from pairwatch_agent.pipeline.factory import MonitorFactory
from pairwatch_agent.standalone.restoring import restore
from pairwatch_agent.standalone.schema import Checkpoint
from pairwatch_agent.standalone.sqlite import VERSION, open_store, peek
from tests.agent.standalone import state_fixture
from tests.agent.standalone.state_fixture import MONITORS, RECORDS, SAVED, TIME, batch
from tests.support.agent import RunningAgent, write_config
from tests.support.streams import NOWHERE, column, monitor


@pytest.fixture
def saved(tmp_path):
    return state_fixture.write(tmp_path)


@pytest.fixture
def refusal(cli, monkeypatch):
    """What `run` and `check` both say of a config, having left its state file as it was."""
    monkeypatch.setattr("pairwatch_agent.service.Source", lambda *_: pytest.fail("it started"))

    def refuse(config):
        state = load(config).state
        before = state.read_bytes()
        outcome = cli("run", config)
        assert outcome[:2] == (2, "")
        assert cli("check", config) == outcome
        assert state.read_bytes() == before
        return outcome[2]

    return refuse


def execute(path, statement):
    with closing(sqlite3.connect(path, isolation_level=None)) as connection:
        connection.execute(statement)


@pytest.mark.parametrize("version", range(1, VERSION + 1))
def test_every_format_still_loads_and_goes_on(tmp_path, version):
    config = load(write_config(tmp_path, NOWHERE, MONITORS))
    shutil.copy(state_fixture.FOLDER / f"state-{version}.sqlite", config.state)
    with open_store(config.state) as store:
        tasks = restore([MonitorFactory(d) for d in config.monitors], store.load())
    shift = tasks["shift"].view()
    assert (shift.reading.n, shift.reading.status, shift.crossings) == (SAVED, "crossed", 1)
    assert (shift.counts.rejected, shift.last_observation) == ({"tombstone": 1}, TIME)
    tasks["level"].take(batch(0, len(RECORDS)), TIME + 1)
    level = tasks["level"].view()
    assert level.reading.n == len(RECORDS)
    assert level.reading.estimate == pytest.approx(column(RECORDS, "x").var(ddof=1), rel=1e-9)
    assert set(level.timeline.points.values()) == {TIME, TIME + 1}


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda path: path.write_text("my notes"), "not a database"),
        (lambda path: path.write_bytes(path.read_bytes()[:5000]), "is damaged"),
        (lambda path: execute(path, "PRAGMA application_id = 0"), "another program's"),
        (lambda path: execute(path, f"PRAGMA user_version = {VERSION + 1}"), "a newer release"),
        (lambda path: execute(path, "DROP TABLE checkpoints"), "is damaged"),
        (
            lambda path: execute(path, "UPDATE checkpoints SET ledger = replace(ledger, 601, 501)"),
            "fails its checksum",
        ),
    ],
)
def test_an_unfit_file_is_named_and_left_alone(saved, refusal, spoil, words):
    config, state = saved
    spoil(state)
    message = refusal(config)
    assert str(state) in message
    assert words in message


@pytest.mark.parametrize(
    "path",
    [[], ["definition"], ["counts"], ["places", "t"], ["chapter"], ["chapter", "lane", "feed"]],
    ids=".".join,
)
def test_an_unknown_field_was_saved_by_a_newer_release(saved, refusal, path):
    config, state = saved
    with open_store(state) as store:
        name, meta, data = store.load()["shift"]
        plain = msgspec.json.decode(msgspec.json.encode(meta))
        reduce(getitem, path, plain)["future"] = 1
        store.save([Checkpoint(name, plain, data)])
    assert_newer(refusal(config))


def test_an_unknown_column_was_saved_by_a_newer_release(saved, refusal):
    execute(saved[1], "ALTER TABLE checkpoints ADD COLUMN future")
    assert_newer(refusal(saved[0]))


def test_a_monitor_that_the_core_calls_newer_is_not_to_be_reset(saved, refusal, monkeypatch):
    def newer(*_, **__):
        raise NewerStateError("the state was saved by a newer release")

    monkeypatch.setattr(Monitor, "from_bytes", newer)
    assert_newer(refusal(saved[0]))


def assert_newer(message):
    assert "saved by a newer release" in message
    assert "install a newer pairwatch" in message
    assert not re.search("reset|damaged|afresh", message)


def test_a_new_file_is_private_and_an_old_one_keeps_its_mode(saved):
    _, state = saved
    assert state.stat().st_mode & 0o777 == 0o600
    state.chmod(0o640)
    with open_store(state) as store:
        store.save(store.load().values())
    assert state.stat().st_mode & 0o777 == 0o640


def test_an_old_file_is_written_back_byte_for_byte(tmp_path):
    config = load(write_config(tmp_path, NOWHERE, MONITORS))
    shutil.copy(state_fixture.FOLDER / "state-1.sqlite", config.state)
    rows = peek(config.state)
    for task in restore([MonitorFactory(d) for d in config.monitors], rows).values():
        ((name, meta, _),) = task.checkpoints()
        with closing(sqlite3.connect(config.state)) as file:
            (old,) = file.execute(
                "SELECT ledger FROM checkpoints WHERE name = ?", [name]
            ).fetchone()
        # The definition gains a key with each new setting.
        same = msgspec.structs.replace(meta, definition=rows[name].meta.definition)
        assert msgspec.json.encode(same).decode() == old


def test_a_flipped_byte_is_noticed_or_harmless(saved):
    _, state = saved
    good, expected = state.read_bytes(), peek(state)
    rng, refused = np.random.default_rng(0), 0
    heads = [page + at for page in (0, 4096, 8192) for at in range(0, 112, 3)]
    for at in [*heads, *range(3900, 4096, 5), *rng.integers(len(good), size=100).tolist()]:
        state.write_bytes(good[:at] + bytes([good[at] ^ 1 << at % 8]) + good[at + 1 :])
        try:
            assert peek(state) == expected, at
        except UserError:
            refused += 1
    assert refused > 50


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"alpha": 0.01}, "alpha was 0.05 and is now 0.01"),
        ({"y": "z"}, "y was ['y'] and is now ['z']"),
        ({"topic": "u"}, "topic was 't'"),
    ],
)
def test_a_changed_monitor_is_refused_until_it_is_reset(saved, refusal, cli, change, words):
    config, state = saved
    other = peek(state)["level"]
    write_config(config.parent, NOWHERE, [MONITORS[0] | change, MONITORS[1]])
    message = refusal(config)
    assert words in message
    assert "pairwatch reset shift --config" in message
    assert cli("reset", "shift", "--config", config)[0] == 0
    assert "goes on from n = 0" in cli("check", config)[1]
    meta = peek(state)["shift"].meta
    assert (meta.run, meta.crossings) == (2, 1)
    assert [position.offsets for position in meta.positions.values()] == [
        None if "topic" in change else {0: SAVED + 1}
    ]
    assert peek(state)["level"] == other


def test_what_does_not_touch_the_readings_may_change(saved, cli):
    config, _ = saved
    same = MONITORS[0] | {"x": ["x"], "alpha": 0.05, "stale_after": 5}
    write_config(config.parent, NOWHERE, [same])
    assert f"goes on from n = {SAVED}" in cli("check", config)[1]


def test_a_reference_is_known_by_its_rows(tmp_path, refusal, cli):
    rows = ["x", *map(str, range(500))]
    (tmp_path / "r.csv").write_text("\n".join(rows))
    config, _ = state_fixture.write(tmp_path, [monitor("m", "t", y=None, reference="r.csv")])
    (tmp_path / "r.csv").write_bytes("\r\n".join(rows).encode("utf-8-sig"))
    assert cli("check", config)[0] == 0
    (tmp_path / "r.csv").write_text("\n".join([*rows, "7"]))
    assert "reference has other rows" in refusal(config)


def test_unreadable_monitor_bytes_name_the_monitor(saved, refusal, cli):
    config, state = saved
    with open_store(state) as store:
        store.save([Checkpoint("shift", store.load()["shift"].meta, b"from the future")])
    assert "monitor 'shift' cannot be restored" in refusal(config)
    assert "did you mean 'shift'" in cli("reset", "shfit", "--config", config)[2]
    assert cli("reset", "shift", "--config", config)[0] == cli("check", config)[0] == 0


def test_two_agents_cannot_share_a_file(broker, topic, tmp_path, refusal, cli):
    config = write_config(tmp_path, broker.address, [monitor("m", topic)])
    (tmp_path / "other").mkdir()
    (tmp_path / "other/pairwatch.db").symlink_to(tmp_path / "pairwatch.db")
    twin = shutil.copy(config, tmp_path / "other")
    with RunningAgent(config) as agent:
        agent.ready()
        for command in (["run", twin], ["reset", "m", "--config", config]):
            status, _, err = cli(*command)
            assert (status, "in use by another agent" in err) == (2, True)
        assert cli("check", config)[0] == 0
