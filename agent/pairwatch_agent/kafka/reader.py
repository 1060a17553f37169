"""One consumer, the partitions it has been given by hand, and their messages on the way in."""

import time
from collections.abc import Collection
from typing import Any

from confluent_kafka import KafkaError, KafkaException, Message, TopicPartition

from pairwatch_agent.kafka.buffer import BATCH_RECORDS, MessageBuffer, by_topic
from pairwatch_agent.kafka.clients import Clients
from pairwatch_agent.kafka.metadata import PartitionId
from pairwatch_agent.kafka.topic_ids import TopicIdCheck
from pairwatch_agent.logs import Throttle
from pairwatch_agent.records.batch import Batch
from pairwatch_agent.records.formats.decoder import Formats

POLL_SECONDS = 0.1
_POLL_SECONDS_WHILE_CHECKING = 0.005
OFFSET_ERRORS = (KafkaError._AUTO_OFFSET_RESET, KafkaError.OFFSET_OUT_OF_RANGE)


class Reader:
    """Fetches messages. After any fault, `release` has a topic read again from the cursors.

    That also stands in for librdkafka's `pause`, which resumes from the last consumed offset and
    so cannot be trusted with a partition that has given nothing yet.
    """

    def __init__(self, clients: Clients, formats: Formats) -> None:
        self._consumer = clients.consumer()
        self._id_check, self._buffer = TopicIdCheck(clients.admin()), MessageBuffer(formats)
        self._throttle = Throttle(burst=2, seconds=60)
        self._ids: dict[str, str] = {}
        self.assigned: set[PartitionId] = set()
        self.ends: dict[PartitionId, int] = {}
        """The offset after the last record given out since the partition was assigned."""
        self.stopped: dict[str, float] = {}
        """When each topic last stopped being fetched, on the monotonic clock."""
        self._draining: set[str] = set()
        self._ever_started: set[str] = set()

    def may_start(self, topic: str, fetched_at: float) -> bool:
        """Whether the cursors, and metadata of that time, tell where to read the topic from."""
        return topic not in self._draining and fetched_at > self.stopped.get(topic, float("-inf"))

    def start(self, topic: str, topic_id: str | None, offsets: dict[int, int]) -> None:
        self._ever_started.add(topic)
        if topic_id:
            self._ids[topic] = topic_id
        self._consumer.incremental_assign([TopicPartition(topic, *at) for at in offsets.items()])
        self.assigned.update((topic, partition) for partition in offsets)

    def release(self, topic: str) -> None:
        """Stop fetching the topic, and forget its messages that were not given out."""
        self._stop(topic)
        self._id_check.drop(topic)
        self._buffer.drop(topic)
        self._draining.discard(topic)

    def poll(self, paused: Collection[str]) -> list[Batch]:
        """At most one batch for each topic. Waits at most `POLL_SECONDS`."""
        if not self._buffer.flowing(paused):
            self._fetch()
        for topic, polls in self._id_check.passed(self._ids).items():
            if polls is None:
                self.release(topic)
            for messages in polls or ():
                self._buffer.add(topic, messages)
        batches = self._buffer.take(paused)
        for batch in batches:
            if batch.topic not in self._draining:
                self.ends.update({(batch.topic, p): end for p, end in batch.ends.items()})
        for topic in set(self._buffer.crowded) - self._draining:
            self._stop(topic)
            self._draining.add(topic)
        for topic in self._draining - self._busy():
            self.release(topic)
        return batches

    def positions(self) -> dict[PartitionId, int]:
        """How far the consumer has come, in the topics of which every message was given out.

        Transaction markers and aborted records take offsets too, and only this passes them.
        """
        busy = self._busy()
        asked = [TopicPartition(*tp) for tp in self.assigned if tp[0] not in busy]
        return {(at.topic, at.partition): at.offset for at in self._consumer.position(asked)}

    def close(self) -> None:
        self._consumer.close()

    def _busy(self) -> set[str]:
        return self._id_check.topics.union(self._buffer.topics)

    def _stop(self, topic: str) -> None:
        if tps := [tp for tp in self.assigned if tp[0] == topic]:
            self._consumer.incremental_unassign([TopicPartition(*tp) for tp in tps])
        for tp in tps:
            self.assigned.remove(tp)
            self.ends.pop(tp, None)
        self.stopped[topic] = time.monotonic()

    def _fetch(self) -> None:
        seconds = _POLL_SECONDS_WHILE_CHECKING if self._id_check.topics else POLL_SECONDS
        if self._id_check.full:
            time.sleep(seconds)
            return
        messages = self._consumer.consume(BATCH_RECORDS, seconds)
        lost = set()
        if any(map(Message.error, messages)):
            lost = {m.topic() for m in messages if (error := m.error()) and self._lost(error, m)}
            messages = [message for message in messages if not message.error()]
        for topic, group in by_topic(messages, self._ever_started).items():
            (self._id_check if topic in self._ids else self._buffer).add(topic, group)
        for name in filter(None, lost):
            # What came before the gap is given out first, or it would count as expired.
            self._stop(name)
            self._draining.add(name)

    def _lost(self, error: KafkaError, message: Any) -> bool:
        """Log an error, and tell whether the partition no longer has the offset asked for."""
        if error.fatal():
            raise KafkaException(error)
        tp = message.topic(), message.partition()
        where = f"topic {tp[0]} partition {tp[1]}: " if tp[0] else ""
        self._throttle.warn(error.code(), f"Kafka: {where}{error.str()}")
        return error.code() in OFFSET_ERRORS and tp in self.assigned
