"""Replicas as users run them."""

import signal
import socket

import numpy as np
import pytest
from confluent_kafka import ConsumerGroupTopicPartitions

from benchmarks.faults import Trial
from tests.agent.replicas.fleet import pairs, shows
from tests.support.agent import RunningAgent, write_config
from tests.support.hook import Hook
from tests.support.waiting import wait_until

pytestmark = pytest.mark.xdist_group("replicas")
SPREAD = {"name": "spread", "statistic": "variance", "x": "x"}
SHIFT = {"name": "shift", "statistic": "mmd", "x": "x", "y": "y", "alpha": 1e-4}


def test_the_fault_run_in_short(kafka, tmp_path):
    outcome = Trial(kafka, tmp_path, seed=0, session=3).run(60_000, ["kill", "pause", "broker"])
    # How long a take-over takes is for the benchmark to judge.
    assert set(outcome.problems(session=3)) <= {"a take-over was late"}
    assert [shown["n"] for shown in outcome.shown] == [60_000] * 4


def test_a_hand_over_neither_doubles_nor_takes_back_an_alert(fleet):
    rng = np.random.default_rng(0)
    with Hook() as hook:
        fleet.configure(SHIFT, SHIFT | {"name": "watch", "mode": "watch"}, hook=hook)
        agents = fleet.start(2)
        fleet.shared(agents)
        fleet.send(pairs(rng, 3000))
        for agent in agents:
            shows(agent, "watch", n=3000, status="undecided")
        sleeper, other = sorted(agents, key=lambda agent: "-state:0" not in agent.log)
        sleeper.process.send_signal(signal.SIGSTOP)
        fleet.send(pairs(rng, 3000, shift=2))
        assert {notice["monitor"] for notice in hook.wait(2)} == {"shift", "watch"}
        sleeper.process.send_signal(signal.SIGCONT)
        fleet.shared(agents)
        shown = [shows(agent, "shift", n=6000, status="crossed", crossings=1) for agent in agents]
        assert shown[0]["crossed_at"] == shown[1]["crossed_at"]
        assert sleeper.monitor("watch", "history")["events"][0]["kind"] == "crossed"
        assert sleeper.monitor("shift", "details")["histograms"]
        assert other.stop() == 0
        fleet.shared([sleeper])
        assert sleeper.metric("pairwatch_crossed", monitor="shift") == 1
        for total in range(9000, 60_000, 3000):
            fleet.send(pairs(rng, 3000))
            if shows(sleeper, "watch", n=total)["status"] != "crossed":
                break
        assert sleeper.reset("shift")[0] == 200
        told = sorted((notice["monitor"], notice["kind"]) for notice in hook.wait(4))
        assert told == [(name, k) for name in ("shift", "watch") for k in ("cleared", "crossed")]


def test_groups_share_one_cap_and_resets_reach_every_replica(fleet):
    rng = np.random.default_rng(1)
    fleet.configure(SPREAD, SPREAD | {"name": "by", "group_by": "g", "max_groups": 3})
    agents = first, second = fleet.start(2)
    fleet.shared(agents)
    x = rng.lognormal(size=2000)
    fleet.send({"x": value, "g": "a"} for value in x)
    shows(first, "by/a", n=2000)
    for partition in range(4):
        fleet.send([{"x": 1.5, "g": f"only{partition}"}] * 10, partition)
    for agent in agents:
        whole = shows(agent, "by", n=2020, rejected={"group_overflow": 20})
        assert len(whole["groups"]) == 3
        assert shows(agent, "by/a", n=2000)["estimate"] == pytest.approx(x.var(ddof=1))
        shows(agent, "spread", n=2040)
    status, shown = first.reset("by/a")
    assert (status, shown["n"], shown["run"]) == (200, 0, 2)
    shows(second, "by/a", n=0, run=2)
    # A replica that hears of the reset late must not drop what was written after it.
    first.process.send_signal(signal.SIGSTOP)
    assert second.reset("spread")[1]["run"] == 2
    fleet.send({"x": value, "g": "a"} for value in x[:900])
    first.process.send_signal(signal.SIGCONT)
    for agent in agents:
        estimate = shows(agent, "spread", n=900, run=2)["estimate"]
        assert estimate == pytest.approx(x[:900].var(ddof=1))
        shows(agent, "by/a", n=900, run=2)
        shows(agent, "by", n=2920, run=1)


def test_joins_pair_every_record_wherever_its_partner_lies(fleet):
    other = fleet.kafka.topic(partitions=2)
    labelled = {"statistic": "variance", "x": "x", "arm": "arm", "arms": ["a", "b"]}
    fleet.configure(
        labelled | {"name": "keyed", "join": "key"},
        labelled | {"name": "apart", "join_field": "id"},
        SPREAD | {"name": "topics", "topic": [fleet.topic, other], "join_field": "id"},
    )
    agents = fleet.start(2)
    x = np.random.default_rng(2).normal(size=600).tolist()
    fleet.send_keyed((str(at), {"arm": "a", "id": at, "x": v}) for at, v in enumerate(x))
    for name in ("keyed", "apart", "topics"):
        shows(agents[0], name, waiting=600)
    agents.pop().kill()
    fleet.send_keyed((str(at), {"arm": "b", "id": 599 - at, "x": 2 * v}) for at, v in enumerate(x))
    fleet.kafka.send(other, [{"id": at, "x": 2 * v} for at, v in enumerate(x)], 1)
    for name in ("keyed", "apart"):
        estimate = shows(agents[0], name, n=600, waiting=0)["estimate"]
        assert estimate == pytest.approx(3 * np.var(x, ddof=1))
    shows(agents[0], "topics", n=600, waiting=600)


def test_a_changed_definition_is_refused_until_it_is_reset(fleet, cli):
    rng, latest = np.random.default_rng(3), {"auto.offset.reset": "latest"}
    fleet.send(pairs(rng, 50))
    fleet.configure(SHIFT, kafka=latest)
    (old,) = fleet.start()
    fleet.send(pairs(rng, 1000, shift=3))
    shows(old, "shift", n=1000, crossings=1)
    fleet.configure(SHIFT | {"alpha": 0.01}, SPREAD, kafka=latest)
    refused = fleet.launch()
    assert refused.process.wait(60) == 2
    assert "alpha was 0.0001 and is now 0.01" in refused.log
    old.process.send_signal(signal.SIGHUP)
    old.wait(lambda: old.metric("pairwatch_config_reload_successful") == 0)
    assert cli("reset", "shift", "--config", fleet.config)[0] == 0
    shows(old, "shift", n=0, run=2, crossings=1)
    fleet.send(pairs(rng, 500))
    old.process.send_signal(signal.SIGHUP)
    assert shows(old, "shift", n=500, run=2, crossings=1)["settings"]["alpha"] == 0.01
    old.ready()
    fleet.send(pairs(rng, 7))
    shows(old, "spread", n=7)

    def epochs():
        values = {message.key(): message.value() for message in fleet.kafka.read(fleet.state_topic)}
        keys = [key.decode() for key, value in values.items() if value]
        return {key.split("/")[1] for key in keys if " shift/" in key}

    wait_until(lambda: epochs() == {"charter", "2"}, "the old run's keys to go")


def test_kafkas_faults_and_bad_records_are_handled_as_by_one_agent(fleet):
    kafka, letters = fleet.kafka, fleet.kafka.topic(partitions=1)
    small = kafka.topic(
        partitions=1, config={"cleanup.policy": "compact", "max.message.bytes": 4000}
    )
    by = SPREAD | {"name": "by", "group_by": "g", "retire_after": 1}
    fleet.configure(SHIFT, by, dead_letter_topic=letters, state_topic=small)
    (agent,) = fleet.start()
    rng = np.random.default_rng(4)
    fleet.send([{"x": [1, 2], "y": [3, 4], "g": "odd"}] * 5, 3)
    shows(agent, "shift", n=5)
    fleet.send([b"{", *({"g": "a", **pair} for pair in pairs(rng, 600))], 0)
    shows(agent, "shift", n=600, rejected={"invalid_json": 1, "wrong_type": 5})
    shows(agent, "by", n=605, groups=[])
    assert [message.value() for message in kafka.read(letters)] == [b"{"] * 2

    def committed():
        asked = [ConsumerGroupTopicPartitions(fleet.topic)]
        answer = kafka.admin.list_consumer_group_offsets(asked)[fleet.topic].result(60)
        return sum(place.offset for place in answer.topic_partitions)

    wait_until(lambda: committed() == 606, "offsets for lag tools")
    assert agent.stop() == 0
    fleet.send(pairs(rng, 30), 1)
    kafka.expire(fleet.topic, 20, 1)
    (agent,) = fleet.start()
    assert shows(agent, "shift", n=610)["rejected"]["expired"] == 20
    kafka.grow(fleet.topic, 5)
    fleet.send(pairs(rng, 40), 4)
    shows(agent, "shift", n=650)
    kafka.delete(fleet.topic)
    kafka.topic(fleet.topic)
    fleet.send(pairs(rng, 700), 0)
    shows(agent, "shift", n=1350)


def test_a_topic_that_kafka_would_expire_is_refused(fleet):
    fleet.kafka.topic(fleet.state_topic, 1, {"cleanup.policy": "compact,delete"})
    fleet.configure(SPREAD)
    agent = fleet.launch()
    assert agent.process.wait(60) == 2
    assert "cleanup.policy is 'compact,delete'" in agent.log
    assert fleet.kafka.read(fleet.state_topic) == []


def test_a_replica_shows_no_monitor_before_it_has_restored(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        address = f"127.0.0.1:{silent.getsockname()[1]}"
        config = write_config(tmp_path, address, [SPREAD | {"topic": "t"}], state="kafka")
        with RunningAgent(config) as agent:
            paths = ("/healthz", "/readyz", "/api/v1/monitors", "/api/v1/monitors/spread")
            assert [agent.request(path)[0] for path in paths] == [200, 503, 503, 503]
            assert agent.metric("pairwatch_kafka_up") == 0
            assert agent.metric("pairwatch_crossed") is None
            assert agent.stop() == 0


def test_a_replica_runs_on_the_embedded_broker(broker, tmp_path):
    topic = broker.topic()
    broker.send(topic, pairs(np.random.default_rng(5), 500), None)
    config = write_config(tmp_path, broker.address, [SPREAD | {"topic": topic}], state="kafka")
    with RunningAgent(config) as agent:
        shows(agent, "spread", n=500)
