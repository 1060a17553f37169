"""Where monitors begin, and what happens when Kafka is not as the checkpoint left it."""

import signal
import socket
import subprocess
import sys
import time

from confluent_kafka import Consumer, Producer, TopicPartition

from pairwatch_agent.config import load
from pairwatch_agent.kafka import start_offsets
from pairwatch_agent.kafka.cursor import Cursor
from pairwatch_agent.kafka.metadata import Bounds, ClusterMetadata, MetadataPoller
from pairwatch_agent.service import serve
from tests.support import broker as hosting
from tests.support.agent import RunningAgent, write_config
from tests.support.streams import monitor, pairs


def test_monitors_come_and_go_and_each_keeps_its_place(broker, topic, tmp_path):
    def running(start, *names):
        monitors = [monitor(name, topic) for name in names]
        kafka = {"auto.offset.reset": start}
        config = write_config(tmp_path, broker.address, monitors, kafka, checkpoint_interval=3600)
        return RunningAgent(config)

    def send(count):
        broker.send(topic, pairs(count), partition=None)

    send(10)
    with running("latest", "old", "away") as agent:
        agent.ready()
        agent.kill()
    send(20)
    with running("earliest", "old", "early") as agent:
        assert (agent.counted("early", 30)["n"], agent.monitor("old")["n"]) == (30, 20)
        assert agent.stop() == 0
    with running("latest", "old", "early", "away", "late") as agent:
        agent.ready()
        send(40)
        expected = {"old": 60, "early": 70, "away": 60, "late": 40}
        assert {name: agent.counted(name, n)["n"] for name, n in expected.items()} == expected


def test_agents_in_one_group_each_read_everything(broker, topic, tmp_path_factory):
    kafka = {"group.id": topic}
    configs = [
        write_config(tmp_path_factory.mktemp("twin"), broker.address, [monitor("m", topic)], kafka)
        for _ in range(2)
    ]
    broker.send(topic, pairs(100), partition=None)
    with RunningAgent(configs[0]) as one, RunningAgent(configs[1]) as other:
        assert one.counted("m", 100)["n"] == other.counted("m", 100)["n"] == 100
        lag_tool = Consumer({"bootstrap.servers": broker.address, **kafka})
        places = [TopicPartition(topic, partition) for partition in range(4)]
        one.wait(lambda: [at.offset for at in lag_tool.committed(places, 30)] == [25] * 4)
        lag_tool.close()


def test_a_topic_made_later_is_read_from_its_start(broker, topic, tmp_path):
    later = f"{topic}-later"
    kafka = {"auto.offset.reset": "latest"}
    with RunningAgent(
        write_config(tmp_path, broker.address, [monitor("m", later)], kafka)
    ) as agent:
        agent.ready()
        assert f"topic {later} does not exist" in agent.log
        broker.send(later, pairs(9), partition=None)
        assert agent.counted("m", 9)["n"] == 9


def test_records_that_expire_under_a_paused_agent_are_counted(broker, topic, tmp_path):
    with RunningAgent(write_config(tmp_path, broker.address, [monitor("m", topic)])) as agent:
        broker.send(topic, pairs(5))
        agent.counted("m", 5)
        agent.process.send_signal(signal.SIGSTOP)
        broker.send(topic, [{"x": 1, "y": 2, "padding": "." * 100_000}] * 100)
        agent.process.send_signal(signal.SIGCONT)
        result = agent.counted("m", 105)
        assert result["n"] + result["rejected"]["expired"] == 105
        assert "expired unread" in agent.log


def test_a_start_waits_for_every_end_and_rewinds_a_topic_without_an_id():
    expired = []
    cursor = Cursor("m", "t", expired.append)
    start_offsets.begin(cursor, {0: Bounds(0, 50), 1: None}, from_latest=True)
    assert cursor.offsets is None
    start_offsets.begin(cursor, {0: Bounds(0, 50), 1: Bounds(0, 9)}, from_latest=True)
    assert start_offsets.resume([cursor], 0, Bounds(0, 60)) == 50
    assert (start_offsets.resume([cursor], 1, Bounds(0, 3)), sum(expired)) == (0, 0)
    assert (start_offsets.resume([cursor], 2, Bounds(4, 8)), sum(expired)) == (4, 4)


def test_records_that_expired_before_a_monitor_began_are_no_loss():
    expired = []
    cursor = Cursor("m", "t", expired.append)
    start_offsets.begin(cursor, {0: Bounds(40, 50)}, from_latest=False)
    assert (start_offsets.resume([cursor], 0, Bounds(40, 50)), sum(expired)) == (40, 0)


def test_the_broker_goes_away_and_comes_back(tmp_path):
    command = [sys.executable, hosting.__file__]
    with subprocess.Popen(command, stdin=-1, stdout=-1, text=True) as host:
        try:
            address = host.stdout.readline().strip()
            producer = Producer({"bootstrap.servers": address, "log_level": 0})
            hosting.send(producer, "t", pairs(5))
            with RunningAgent(write_config(tmp_path, address, [monitor("m", "t")])) as agent:
                agent.counted("m", 5)
                host.send_signal(signal.SIGSTOP)
                agent.wait(lambda: agent.metric("pairwatch_kafka_up") == 0)
                assert [agent.request(path)[0] for path in ("/healthz", "/readyz")] == [200, 503]
                host.send_signal(signal.SIGCONT)
                hosting.send(producer, "t", pairs(5))
                assert agent.counted("m", 10)["n"] == 10
                agent.wait(lambda: agent.metric("pairwatch_kafka_up") == 1)
                host.send_signal(signal.SIGSTOP)
                assert agent.stop() == 0
            del producer
        finally:
            host.kill()


def test_without_a_broker_it_serves_quietly_and_keeps_secrets(tmp_path):
    secret = "correct-horse-battery"
    kafka = {
        "security.protocol": "sasl_plaintext",
        "sasl.mechanism": "PLAIN",
        "sasl.username": "me",
        "sasl.password": "${PASSWORD}",
        "client.id": "${PASSWORD}",
    }
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{deaf.getsockname()[1]}"
        config = write_config(tmp_path, address, [monitor("m", "t")], kafka, token=None)
        with RunningAgent(config, {"PASSWORD": secret}) as agent:
            agent.wait(lambda: "[***#consumer" in agent.log)
            assert agent.metric("pairwatch_kafka_up") == 0
            status, refusal = agent.reset("m")
            assert (status, "PAIRWATCH_TOKEN" in refusal["error"]) == (403, True)
            served = str([agent.request(path) for path in ("/metrics", "/api/v1/monitors")])
            assert agent.stop() == 0
    assert agent.log.count("Connection refused") <= 4
    assert secret not in served + agent.log + (tmp_path / "pairwatch.db").read_text("latin-1")


def test_a_topic_that_seems_to_vanish_is_taken_up_again(broker, topic, tmp_path, monkeypatch):
    fetch, pollers, doomed = MetadataPoller.fetch, [], []

    def vanishing(self):
        pollers.append(self)
        gone = ClusterMetadata(time.monotonic(), True, {topic: {}})
        return gone if self in doomed else fetch(self)

    def script():
        while agent.snapshot.views["m"].reading.n < 8:
            yield False
        doomed.append(pollers[-1])
        while pollers[-1] in doomed:
            yield False
        broker.send(topic, pairs(5), partition=None)
        while agent.snapshot.views["m"].reading.n < 13:
            yield False
        yield True

    monkeypatch.setattr(MetadataPoller, "fetch", vanishing)
    broker.send(topic, pairs(8), partition=None)
    with serve(load(write_config(tmp_path, broker.address, [monitor("m", topic)]))) as (agent, _):
        steps, deadline = script(), time.monotonic() + 90
        agent.run(lambda: next(steps) or time.monotonic() > deadline)
    assert agent.snapshot.views["m"].reading.n == 13


def test_a_partition_without_a_leader_at_the_start_has_lost_nothing():
    expired = []
    cursor = Cursor("m", "t", expired.append)
    start_offsets.begin(cursor, {0: Bounds(5, 9), 1: None}, from_latest=False)
    assert (start_offsets.resume([cursor], 1, Bounds(7000, 7100)), sum(expired)) == (7000, 0)
    assert (start_offsets.resume([cursor], 1, Bounds(7003, 7100)), sum(expired)) == (7003, 3)
