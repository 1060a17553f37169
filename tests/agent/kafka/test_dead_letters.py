import pytest

from pairwatch_agent.kafka import dead_letters
from tests.support.agent import RunningAgent, write_config
from tests.support.streams import NOWHERE, monitor
from tests.support.tap import Tap

pytestmark = pytest.mark.xdist_group("kafka")


def test_a_letter_has_the_record_its_place_and_the_reason(kafka, tmp_path):
    topic, letters, producer = kafka.topic(), kafka.topic(partitions=1), kafka.producer()
    for value in (b'{"x":1,"y":2}', b'{"x":', None, b'{"x":1}'):
        producer.produce(topic, value, b"key", partition=2, headers={"trace": b"7"})
    assert producer.flush(60) == 0
    config = write_config(tmp_path, kafka.address, [monitor("m", topic)], dead_letter_topic=letters)
    with RunningAgent(config) as agent:
        agent.counted("m", 4)
        assert agent.stop() == 0
    found = {}
    for letter in kafka.read(letters):
        headers = {name.removeprefix("pairwatch."): v.decode() for name, v in letter.headers()}
        common = [headers[name] for name in ("trace", "topic", "partition", "monitor")]
        assert (letter.key(), common) == (b"key", ["7", topic, "2", "m"])
        found[headers["offset"]] = letter.value(), headers["reason"]
    assert found == {
        "1": (b'{"x":', "invalid_json"),
        "2": (None, "tombstone"),
        "3": (b'{"x":1}', "missing"),
    }


def test_no_checkpoint_passes_an_undelivered_letter(kafka, tmp_path):
    topic = kafka.topic()
    letters = f"{topic}-rejected"
    config = write_config(
        tmp_path,
        kafka.address,
        [monitor("m", topic)],
        dead_letter_topic=letters,
        checkpoint_interval=0.1,
    )
    kafka.send(topic, [b"{", {"x": 1, "y": 2}])
    with RunningAgent(config) as agent:
        agent.wait(lambda: "has not taken every dead letter" in agent.log)
        assert agent.counted("m", 2)["n"] == 1
    kafka.topic(letters)
    with RunningAgent(config) as agent:
        assert agent.counted("m", 2)["rejected"] == {"invalid_json": 1}
        assert agent.stop() == 0
    assert [letter.value() for letter in kafka.read(letters)] == [b"{"]


def test_reading_waits_when_letters_pile_up_and_then_goes_on(kafka, monkeypatch):
    monkeypatch.setattr(dead_letters, "MOST_BYTES", 5000)
    topic = kafka.topic()
    letters, impatient = f"{topic}-rejected", {"message.timeout.ms": 500}
    kafka.send(topic, [b"{%d" % at for at in range(10)])
    with Tap(kafka.address, topic, dead_letter_topic=letters, kafka=impatient) as tap:
        tap.got(10)
        kafka.send(topic, [1])
        tap.until(lambda: f"dead letters to topic {letters}" in tap.log)
        assert (tap.flushed(), tap.values["m"]) == (False, [])
        kafka.topic(letters)
        tap.until(tap.flushed)
        assert tap.got(11) == [1]
    assert {letter.value() for letter in kafka.read(letters)} == {b"{%d" % at for at in range(10)}


@pytest.mark.parametrize("size", [200_000, 2_000_000], ids=["for the topic", "for the client"])
def test_a_record_too_large_to_copy_leaves_its_place(kafka, size):
    topic = kafka.topic(config={"max.message.bytes": "3000000"})
    letters = kafka.topic(config={"max.message.bytes": "100000"})
    kafka.send(topic, [b"?" * size, b"?"], message_max_bytes=3_000_000)
    with Tap(kafka.address, topic, dead_letter_topic=letters) as tap:
        tap.got(2)
        tap.until(tap.flushed)
    found = {(m.value(), dict(m.headers()).get("pairwatch.omitted")) for m in kafka.read(letters)}
    assert found == {(None, b"%d" % size), (b"?", None)}


def test_it_cannot_be_a_topic_that_is_read(cli, tmp_path):
    config = write_config(tmp_path, NOWHERE, [monitor("m", "t")], dead_letter_topic="t")
    status, _, errors = cli("check", config)
    assert (status, "dead_letter_topic is a topic that a monitor reads" in errors) == (2, True)
