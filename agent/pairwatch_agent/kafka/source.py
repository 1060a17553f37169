"""Batches from every partition of the monitors' topics.

Partitions are assigned by hand and not through the consumer group: one agent must see the whole
topic whoever else uses its `group.id`, and a restart then waits for no session to time out.
"""

import time
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from confluent_kafka import KafkaError, KafkaException, Message, TopicPartition

from pairwatch_agent.batch import Batch
from pairwatch_agent.config.kafka import KafkaConfig
from pairwatch_agent.decoding import decode
from pairwatch_agent.kafka import placement
from pairwatch_agent.kafka.clients import consumers
from pairwatch_agent.kafka.survey import Place, Survey, Surveyor
from pairwatch_agent.logs import Throttle, log
from pairwatch_agent.tracker import Tracker

Readers = Mapping[str, Sequence[Tracker]]
"""The monitors of each topic."""

BATCH_RECORDS = 5000
POLL_SECONDS = 0.1
_OUT_OF_RANGE = (KafkaError._AUTO_OFFSET_RESET, KafkaError.OFFSET_OUT_OF_RANGE)


class Source:
    def __init__(self, config: KafkaConfig) -> None:
        self._config = config
        self._topics: list[str] = []
        self._throttle = Throttle(burst=2, seconds=60)
        self._survey = Survey()
        self._connect()

    @property
    def up(self) -> bool:
        return self._survey.up

    def follow(self, readers: Readers) -> bool:
        """Start on the partitions that are not being read. True if a monitor was moved for it."""
        if self._topics != sorted(readers):
            self._topics = sorted(readers)
            self.close()
            self._connect()
        if not self._surveyor.is_alive():
            raise RuntimeError("the thread that watches Kafka has died")
        survey = self._surveyor.latest
        if survey is None or survey is self._survey:
            return False
        self._survey = survey
        if shrunk := self._shrunk(survey):
            # librdkafka can stall for good on a topic that was deleted and made again.
            log.warning("topic %s is gone or has shrunk; connecting again", shrunk)
            self.close()
            self._connect()
            return False
        moved = False
        for topic, partitions in survey.topics.items():
            trackers = readers[topic]
            before = [tracker.offsets for tracker in trackers]
            for tracker in trackers:
                if tracker.offsets is None:
                    placement.begin(tracker, partitions, self._config.from_latest)
            placed = all(tracker.offsets is not None for tracker in trackers)
            for partition, bounds in partitions.items():
                place = topic, partition
                if bounds is None:
                    continue
                self._highs[place] = bounds.high
                fresh = survey.began > self._released.get(place, float("-inf"))
                if placed and fresh and place not in self._assigned:
                    offset = placement.resume(trackers, partition, bounds)
                    self._consumer.incremental_assign([TopicPartition(*place, offset)])
                    self._assigned.add(place)
            moved |= before != [tracker.offsets for tracker in trackers]
        return moved

    def poll(self) -> list[Batch]:
        """One batch for each topic that had records. Waits at most `POLL_SECONDS`."""
        messages = self._consumer.consume(BATCH_RECORDS, POLL_SECONDS)
        if any(map(Message.error, messages)):
            for message in messages:
                if error := message.error():
                    self._handle(error, message)
            messages = [message for message in messages if not message.error()]
        topics: list[Any] = list(map(Message.topic, messages))
        if len(set(topics)) == 1:
            return [_batch(topics[0], messages)]
        by_topic = defaultdict(list)
        for topic, message in zip(topics, messages, strict=True):
            by_topic[topic].append(message)
        return [_batch(topic, group) for topic, group in by_topic.items()]

    def lag(self, readers: Readers) -> dict[Place, int]:
        """Offsets between the slowest monitor and the last known end of each partition."""
        reached = self._slowest(readers)
        # Transaction markers take offsets and give no record; only the position passes them.
        for at in self._consumer.position([TopicPartition(*place) for place in self._assigned]):
            reached[at.topic, at.partition] = max(reached[at.topic, at.partition], at.offset)
        return {place: max(self._highs[place] - offset, 0) for place, offset in reached.items()}

    def commit(self, readers: Readers) -> None:
        """Tell Kafka how far the checkpoint has come. It is for lag tools, and never read back."""
        self._surveyor.to_commit = self._slowest(readers)

    def close(self) -> None:
        self._surveyor.close()
        self._consumer.close()

    def _connect(self) -> None:
        self._consumer, helper = consumers(self._config, 2)
        self._surveyor = Surveyor(helper, self._topics)
        self._assigned: set[Place] = set()
        self._released: dict[Place, float] = {}
        self._highs: dict[Place, int] = {}

    def _shrunk(self, survey: Survey) -> str | None:
        """A topic that has lost a partition, or whose end has moved back."""
        for (topic, partition), high in self._highs.items():
            if (partitions := survey.topics.get(topic)) is not None:
                bounds = partitions.get(partition)
                if partition not in partitions or (bounds and bounds.high < high):
                    return topic
        return None

    def _slowest(self, readers: Readers) -> dict[Place, int]:
        return {
            (topic, partition): min((t.offsets or {})[partition] for t in readers[topic])
            for topic, partition in self._assigned
        }

    def _handle(self, error: KafkaError, message: Any) -> None:
        if error.fatal():
            raise KafkaException(error)
        place = message.topic(), message.partition()
        if error.code() in _OUT_OF_RANGE and place in self._assigned:
            # `follow` takes it up again once a later survey has shown what the partition holds.
            self._consumer.incremental_unassign([TopicPartition(*place)])
            self._assigned.remove(place)
            self._released[place] = time.monotonic()
        else:
            where = f"topic {place[0]} partition {place[1]}: " if place[0] else ""
            self._throttle.warn(error.code(), f"Kafka: {where}{error.str()}")


def _batch(topic: str, messages: list[Message]) -> Batch:
    partitions: list[Any] = list(map(Message.partition, messages))
    offsets: list[Any] = list(map(Message.offset, messages))
    return Batch(topic, partitions, offsets, *decode(list(map(Message.value, messages))), messages)
