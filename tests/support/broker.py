"""A Kafka broker for tests. As a script, it hosts one in a process that a test can pause."""

import json
import sys
import uuid

from pairwatch_agent.demo.broker import EmbeddedBroker

PARTITIONS = 4


def send(producer, topic, records, partition=0):
    """Bytes and None go as they are, all else as JSON. `partition=None` deals them round."""
    for at, record in enumerate(records):
        raw = record is None or isinstance(record, bytes)
        value = record if raw else json.dumps(record, separators=(",", ":")).encode()
        where = at % PARTITIONS if partition is None else partition
        producer.produce(topic, value, partition=where)
        if at % 50_000 == 49_999:
            producer.flush(60)
    assert producer.flush(60) == 0


class Broker(EmbeddedBroker):
    def topic(self):
        """A new, empty topic."""
        name = f"t-{uuid.uuid4().hex[:8]}"
        self.create(name)
        return name

    def send(self, topic, records, partition=0):
        send(self.producer, topic, records, partition)


if __name__ == "__main__":
    hosted = EmbeddedBroker()
    print(hosted.address, flush=True)
    sys.stdin.read()
