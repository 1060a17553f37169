"""A thread for the Kafka calls that can block, so that the consumer's loop never does."""

import threading
import time
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

from confluent_kafka import (
    OFFSET_BEGINNING,
    OFFSET_END,
    Consumer,
    KafkaError,
    KafkaException,
    TopicPartition,
)

from pairwatch_agent.logs import Throttle, log

Place = tuple[str, int]
"""A topic and one of its partitions."""

_INTERVAL = 2.0
_EAGER_INTERVAL = 0.5
_TIMEOUT = 5.0
_MOST_ASKED_BY_NAME = 10


class Bounds(NamedTuple):
    """The first offset that a partition still holds, and the offset after its last record."""

    low: int
    high: int


@dataclass(frozen=True)
class Survey:
    """The cluster as seen some time after `began`, on the monotonic clock."""

    began: float = float("-inf")
    up: bool = False
    topics: Mapping[str, Mapping[int, Bounds | None]] = field(default_factory=dict)
    """Empty for a topic that does not exist; a topic or bounds that are not known are absent."""


class Surveyor:
    """Keeps `latest` fresh, and passes checkpointed offsets on to Kafka for lag tools."""

    def __init__(self, client: Consumer, topics: Collection[str]) -> None:
        self.latest: Survey | None = None
        self.to_commit: Mapping[Place, int] = {}
        self._client, self._topics = client, topics
        self._committed: Mapping[Place, int] = {}
        self._throttle = Throttle(burst=1, seconds=60)
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run, name="survey", daemon=True)
        self._thread.start()

    def close(self) -> None:
        """Stop. A call that hangs on an absent broker is left behind, since nothing rests on it."""
        self._stop.set()
        self._thread.join(1.0)

    def is_alive(self) -> bool:
        return self._thread.is_alive()

    def _run(self) -> None:
        while True:
            survey = self._survey()
            if survey.up and not (self.latest and self.latest.up):
                log.info("Kafka is reachable")
            self.latest = survey
            self._client.poll(0)  # serves librdkafka's log and callbacks
            complete = all(survey.topics.get(topic) for topic in self._topics)
            stopping = self._stop.wait(_INTERVAL if complete else _EAGER_INTERVAL)
            if survey.up:
                self._commit()
            if stopping:
                break
        self._client.close()

    def _survey(self) -> Survey:
        began = time.monotonic()
        try:
            partitions, led = self._partitions()
        except KafkaException as error:
            self._throttle.warn("down", f"Kafka is not reachable: {error.args[0].str()}")
            return Survey(began)
        bounds = self._bounds(led)
        topics = {t: {p: bounds.get((t, p)) for p in numbers} for t, numbers in partitions.items()}
        return Survey(began, True, topics)

    def _partitions(self) -> tuple[dict[str, list[int]], list[Place]]:
        """The partitions of each topic, and those of them that have a leader."""
        if len(self._topics) > _MOST_ASKED_BY_NAME:
            found = self._client.list_topics(timeout=_TIMEOUT).topics
        else:
            found = {}
            for name in self._topics:
                found |= self._client.list_topics(name, timeout=_TIMEOUT).topics
        partitions: dict[str, list[int]] = {}
        led: list[Place] = []
        for name in self._topics:
            topic = found.get(name)
            if topic is None or (
                topic.error and topic.error.code() == KafkaError.UNKNOWN_TOPIC_OR_PART
            ):
                self._throttle.warn(("topic", name), f"topic {name} does not exist; waiting for it")
                partitions[name] = []
            elif topic.error:
                self._throttle.warn(("topic", name), f"topic {name}: {topic.error.str()}")
            else:
                partitions[name] = list(topic.partitions)
                led += [(name, p) for p, about in topic.partitions.items() if about.leader >= 0]
        return partitions, led

    def _bounds(self, places: list[Place]) -> dict[Place, Bounds]:
        if not places:
            return {}
        try:
            lows, highs = (self._offsets(places, end) for end in (OFFSET_BEGINNING, OFFSET_END))
        except KafkaException as error:
            self._throttle.warn("bounds", f"cannot list Kafka's offsets: {error.args[0].str()}")
            return {}
        return {place: Bounds(low, highs[place]) for place, low in lows.items() if place in highs}

    def _offsets(self, places: list[Place], end: int) -> dict[Place, int]:
        """One request per broker: the protocol takes either end of the log in place of a time."""
        asked = [TopicPartition(topic, partition, end) for topic, partition in places]
        answers = self._client.offsets_for_times(asked, timeout=_TIMEOUT)
        return {(a.topic, a.partition): a.offset for a in answers if not a.error and a.offset >= 0}

    def _commit(self) -> None:
        offsets = self.to_commit
        if offsets and offsets != self._committed:
            asked = [TopicPartition(*place, offset) for place, offset in offsets.items()]
            with suppress(KafkaException):
                self._client.commit(offsets=asked, asynchronous=True)
                self._committed = offsets
