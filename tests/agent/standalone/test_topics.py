"""Pairing, groups and reloads, in a real agent on a broker."""

import json
import signal

import numpy as np
import pytest

from tests.support.agent import TOKEN, RunningAgent, write_config
from tests.support.streams import monitor, pairs


def placed(agent, name, records):
    """The monitor, once this many records are accounted for."""

    def probe():
        m = agent.monitor(name)
        skipped = sum(m["unpaired"].values()) + sum(m["rejected"].values()) + m["filtered"]
        return 2 * m["n"] + m["waiting"] + skipped >= records and m

    return agent.wait(probe, f"{records} records in {name}")


def test_two_topics_through_kills(broker, tmp_path):
    topics, size = [broker.topic(), broker.topic()], 30_000
    values = np.random.default_rng(0).normal(size=(2, size))
    shared = {"y": None, "block": 1, "max_waiting": 40_000}
    monitors = [
        monitor(join, topics, "variance", join=join, max_wait=600, **shared)
        for join in ("arrival", "key", "order")
    ]
    config = write_config(tmp_path, broker.address, monitors, checkpoint_interval=0.05)

    def send(arm, first, last):
        for at in range(first, last):
            value = json.dumps({"x": values[arm, at]})
            broker.producer.produce(topics[arm], value, str(at), partition=(at + arm) % 4)
        assert broker.producer.flush(60) == 0

    send(0, 0, size)
    with RunningAgent(config) as agent:
        assert "no pair has formed" in placed(agent, "order", size)["verdict"]
        assert agent.metric("pairwatch_waiting_records", monitor="key") == size
        send(1, 0, size // 2)
        agent.wait(lambda: agent.monitor("key")["n"])
    send(1, size // 2, size)
    with RunningAgent(config) as agent:
        for name in ("arrival", "key", "order"):
            agent.wait(lambda name=name: not placed(agent, name, 2 * size)["waiting"])
            result = agent.monitor(name)
            assert (result["n"], result["arm_counts"]) == (size, dict.fromkeys(topics, size))
            assert result["estimate"] == pytest.approx(np.diff(values.var(1, ddof=1))[0], abs=1e-9)
        assert agent.metric("pairwatch_arm_records_total", monitor="key", arm=topics[1]) == size
        assert agent.metric("pairwatch_unpaired_records_total") == 0


def test_a_backlog_larger_than_the_room_is_held_back(broker, tmp_path):
    topics, size = [broker.topic(), broker.topic()], 60_000
    for topic in topics:
        broker.send(topic, [b'{"x":%d}' % at for at in range(size)])
    monitors = [monitor("m", topics, "variance", y=None, max_waiting=20_000, max_wait=600)]
    with RunningAgent(write_config(tmp_path, broker.address, monitors)) as agent:
        agent.wait(lambda: not placed(agent, "m", 2 * size)["waiting"])
        assert agent.monitor("m")["n"] == size


def test_groups_over_http_and_offline(broker, topic, tmp_path, cli):
    records = [{"x": at, "arm": "ab"[at % 2], "g": ["eu/1", "us"][at // 100]} for at in range(200)]
    broker.send(topic, records)
    monitors = [monitor("m", topic, y=None, arm="arm", arms=["a", "b"], group_by="g")]
    config = write_config(tmp_path, broker.address, monitors)
    with RunningAgent(config) as agent:
        assert agent.counted("m", 100)["groups"] == ["eu/1", "us"]
        assert cli("reset", "m/eu/1", "--url", agent.url, "--token", TOKEN)[0] == 0
    assert cli("reset", "m/us", "--config", config)[0] == 0
    assert "nothing to reset" in cli("reset", "m/asia", "--config", config)[2]
    with RunningAgent(config) as agent:
        assert [(g["run"], g["n"]) for g in map(agent.monitor, ("m/eu/1", "m/us"))] == [(2, 0)] * 2
        broker.send(topic, records[100:])
        agent.counted("m/us", 50)
        assert agent.reset("m")[0] == 200
        assert agent.monitor("m/us")["run"] == 3
        assert agent.monitor("m")["groups"] == ["us"], "a whole reset frees a group with no rows"


def test_a_reload(broker, topic, tmp_path):
    other = broker.topic()
    kept, leaving, new = monitor("kept", topic), monitor("leaving", other), monitor("new", topic)

    def write(*monitors, **top):
        return write_config(tmp_path, broker.address, monitors, checkpoint_interval=3600, **top)

    def reload(words):
        before = agent.log.count(words)
        agent.process.send_signal(signal.SIGHUP)
        agent.wait(lambda: agent.log.count(words) > before, words)
        return [each["name"] for each in agent.request("/api/v1/monitors")[1]["monitors"]]

    for name in (topic, other):
        broker.send(name, pairs(30))
    with RunningAgent(write(kept, leaving)) as agent:
        agent.counted("kept", 30)
        before = agent.counted("leaving", 30)

        write(kept | {"alpha": 0.01}, new)
        assert reload("alpha was 0.05 and is now 0.01") == ["kept", "leaving"]
        write(kept).write_text("[[monitor")
        assert reload("is not valid TOML") == ["kept", "leaving"]
        agent.wait(lambda: agent.metric("pairwatch_config_reload_successful") == 0)

        write(kept | {"stale_after": 1e-3}, new, state="elsewhere.db")
        assert reload("reloaded the config") == ["kept", "new"]
        assert "need a restart, and were not applied: state" in agent.log
        assert agent.monitor("kept")["stale"]
        agent.wait(lambda: agent.metric("pairwatch_config_reload_successful") == 1)
        assert agent.counted("new", 30)["n"] == 30

        write(kept, leaving, new)
        reload("reloaded the config")
        assert agent.monitor("leaving")["last_observation"] == before["last_observation"]
        for name in (topic, other):
            broker.send(name, pairs(5))
        assert [agent.counted(name, 35)["n"] for name in ("kept", "leaving", "new")] == [35] * 3


def test_a_monitor_added_by_a_reload_gets_fields_that_were_not_decoded_before(
    broker, topic, tmp_path
):
    first = monitor("first", topic, "variance", y=None)
    later = monitor("later", topic, "variance", x="deep.v", y=None) | {"filter.keep": True}
    records = [{"x": 1, "deep": {"v": v}, "keep": v < 4} for v in range(10)]
    broker.send(topic, records)
    with RunningAgent(write_config(tmp_path, broker.address, [first])) as agent:
        agent.counted("first", 10)
        write_config(tmp_path, broker.address, [first, later])
        agent.process.send_signal(signal.SIGHUP)
        agent.wait(lambda: "reloaded the config" in agent.log)
        broker.send(topic, records)
        found = agent.counted("later", 8)
        assert found["estimate"] == pytest.approx(np.var([0, 1, 2, 3] * 2, ddof=1))
        assert (found["n"], agent.counted("first", 20)["n"]) == (8, 20)
