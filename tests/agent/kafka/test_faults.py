"""What goes wrong in a real Kafka. Each record is its own number, so a loss or a repeat shows."""

import resource
import signal
import time

import numpy as np
import pytest

from pairwatch_agent.kafka.metadata import MetadataPoller
from tests.support.agent import RunningAgent, write_config
from tests.support.streams import column, monitor, pairs
from tests.support.tap import Tap

pytestmark = pytest.mark.xdist_group("kafka")


def numbers(*ends):
    return list(range(*ends))


def spread(topic):
    return [monitor("m", topic, "variance", y=None, block=1)]


def assert_exact(result, records):
    assert (result["n"], result["rejected"]) == (len(records), {})
    assert result["estimate"] == pytest.approx(np.var(column(records, "x"), ddof=1), rel=1e-9)


def test_the_broker_restarts(kafka, tmp_path):
    topic, records = kafka.topic(), pairs(6000)
    config = write_config(
        tmp_path, kafka.address, spread(topic), {"reconnect.backoff.max.ms": 1000}
    )
    with RunningAgent(config) as agent:
        agent.ready()
        kafka.send(topic, records[:3000], partition=None)
        kafka.stop()
        agent.wait(lambda: agent.metric("pairwatch_kafka_up") == 0)
        assert [agent.request(path)[0] for path in ("/healthz", "/readyz")] == [200, 503]
        kafka.start()
        kafka.send(topic, records[3000:], partition=None)
        assert_exact(agent.counted("m", 6000), records)
        agent.wait(lambda: agent.metric("pairwatch_kafka_up") == 1)


def test_the_saved_offset_expires(kafka, tmp_path):
    topic = kafka.topic()
    config = write_config(tmp_path, kafka.address, spread(topic))
    kafka.send(topic, pairs(10))
    with RunningAgent(config) as agent:
        agent.counted("m", 10)
        assert agent.stop() == 0
    kafka.send(topic, pairs(90))
    kafka.expire(topic, 40)
    with RunningAgent(config) as agent:
        assert agent.counted("m", 100)["n"] == 70
        agent.wait(lambda: agent.metric("pairwatch_rejected_records_total", reason="expired") == 30)
        assert "partition 0: offsets 10 to 39 expired unread" in agent.log


def test_offsets_expire_ahead_of_a_slow_reader(kafka):
    topic = kafka.topic(partitions=1)
    kafka.send(topic, numbers(20_000), batch_num_messages=100)
    slow = {"queued.min.messages": 1, "max.partition.fetch.bytes": 1000}
    with Tap(kafka.address, topic, kafka=slow) as tap:
        tap.got(1)
        kafka.expire(topic, 19_900)
        values = tap.got(20_000)
    assert tap.expired["m"] > 0
    assert values == numbers(19_900 - tap.expired["m"]) + numbers(19_900, 20_000)


def test_a_missing_topic_is_awaited_and_not_made(kafka):
    other = kafka.topic()
    late = f"{other}-late"
    with Tap(kafka.address, late, kafka={"auto.offset.reset": "latest"}) as tap:
        cursor = tap.add("other", other)
        tap.until(lambda: cursor.offsets and f"topic {late} does not exist" in tap.log)
        kafka.send(other, [1])
        assert tap.got(1, "other") == [1]
        kafka.send(kafka.topic(late), numbers(9), partition=None)
        assert sorted(tap.got(9)) == numbers(9)


def test_a_topic_gains_partitions(kafka):
    topic = kafka.topic(partitions=1)
    with Tap(kafka.address, topic, kafka={"auto.offset.reset": "latest"}) as tap:
        tap.until(lambda: tap.cursor.offsets)
        kafka.send(topic, numbers(10))
        tap.got(10)
        kafka.grow(topic, 4)
        kafka.send(topic, numbers(10, 50), partition=None)
        assert sorted(tap.got(50)) == numbers(50)


def test_a_topic_is_made_again_while_the_agent_is_down(kafka, tmp_path):
    topic, records = kafka.topic(), pairs(1000)
    config = write_config(tmp_path, kafka.address, spread(topic))
    kafka.send(topic, records[:100], partition=None)
    with RunningAgent(config) as agent:
        agent.counted("m", 100)
        assert agent.stop() == 0
    kafka.delete(topic)
    kafka.send(kafka.topic(topic), records[100:], partition=None)
    with RunningAgent(config) as agent:
        assert_exact(agent.counted("m", 1000), records)
        assert f"topic {topic} was deleted and made again" in agent.log


def test_a_topic_is_made_again_between_two_metadata_polls(kafka, monkeypatch):
    """librdkafka then reads the new topic from the old offset, unaware."""
    topic = kafka.topic(partitions=1)
    kafka.send(topic, numbers(10))
    with Tap(kafka.address, topic, kafka={"topic.metadata.refresh.interval.ms": 200}) as tap:
        tap.got(10)
        last = tap.source.metadata
        with monkeypatch.context() as patch:
            patch.setattr(MetadataPoller, "fetch", lambda self: last)
            kafka.delete(topic)
            kafka.send(kafka.topic(topic, partitions=1), numbers(10, 100))
            tap.until(lambda: not tap.source.fetching or len(tap.values["m"]) > 10)
        assert tap.got(100) == numbers(100)


def test_what_was_unread_in_a_deleted_topic_is_counted(kafka):
    topic = kafka.topic(partitions=2)
    kafka.send(topic, numbers(10))
    with Tap(kafka.address, topic) as tap:
        tap.got(10)
        tap.source.pause({topic})
        kafka.send(topic, numbers(7), partition=1)
        tap.until(lambda: tap.lag() == 7)
        kafka.delete(topic)
        tap.until(lambda: "does not exist" in tap.log and not tap.source.fetching)
        tap.source.pause(set())
        kafka.send(kafka.topic(topic, partitions=1), numbers(10, 13))
        assert (tap.got(20), tap.expired["m"], tap.lag()) == (numbers(13), 7, 0)


def test_a_log_that_lost_its_tail_is_not_read_again(kafka):
    topic = kafka.topic(partitions=1)
    kafka.send(topic, numbers(10))
    with Tap(kafka.address, topic) as before:
        before.got(10)
    before.cursor.move({0: 15})
    with Tap(kafka.address) as tap:
        tap.add("m", topic, like=before.cursor)
        tap.until(lambda: "Kafka has lost offsets 10 to 14" in tap.log)
        kafka.send(topic, [10])
        assert tap.got(1) == [10]


def test_the_process_is_paused_past_its_session(kafka, tmp_path):
    topic, records = kafka.topic(), pairs(4000)
    short = {"session.timeout.ms": 1000, "max.poll.interval.ms": 1000, "socket.timeout.ms": 1500}
    short |= {"heartbeat.interval.ms": 300, "connections.max.idle.ms": 2000}
    with RunningAgent(write_config(tmp_path, kafka.address, spread(topic), short)) as agent:
        agent.ready()
        kafka.send(topic, records[:2000], partition=None)
        agent.process.send_signal(signal.SIGSTOP)
        kafka.send(topic, records[2000:3000], partition=None)
        time.sleep(6)  # The fault itself: longer than every timeout, the agent's own too.
        agent.process.send_signal(signal.SIGCONT)
        kafka.send(topic, records[3000:], partition=None)
        assert_exact(agent.counted("m", 4000), records)
        agent.ready()


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux's prlimit")
@pytest.mark.parametrize("room_comes", [True, False], ids=["room is made", "killed while full"])
def test_the_disk_fills(kafka, tmp_path, room_comes):
    topic, records = kafka.topic(), pairs(3000)
    config = write_config(tmp_path, kafka.address, spread(topic), checkpoint_interval=0.1)
    kafka.send(topic, records[:10], partition=None)
    with RunningAgent(config) as agent:
        agent.counted("m", 10)
        assert agent.stop() == 0
    with RunningAgent(config) as agent:
        agent.ready()
        # Writes to the later half of any file fail, so a checkpoint breaks off partway.
        before = resource.prlimit(agent.process.pid, resource.RLIMIT_FSIZE)
        size = (tmp_path / "pairwatch.db").stat().st_size
        resource.prlimit(agent.process.pid, resource.RLIMIT_FSIZE, (size // 2, before[1]))
        kafka.send(topic, records[10:], partition=None)
        assert_exact(agent.counted("m", 3000), records)
        agent.wait(lambda: agent.metric("pairwatch_checkpoint_failures_total") >= 2)
        assert "the checkpoint failed" in agent.log
        if room_comes:
            resource.prlimit(agent.process.pid, resource.RLIMIT_FSIZE, before)
            assert agent.stop() == 0
            kafka.expire(topic, -1)  # From here on the state file alone has these records.
    with RunningAgent(config) as agent:
        assert_exact(agent.counted("m", 3000), records)
