"""A thread for the Kafka calls that can block, so that the consumer's loop never does."""

import threading
import time
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from confluent_kafka import OFFSET_BEGINNING, OFFSET_END, KafkaError, KafkaException, TopicPartition

from pairwatch_agent.config.start import Start
from pairwatch_agent.errors import StoreError
from pairwatch_agent.kafka.clients import Clients
from pairwatch_agent.kafka.topic_ids import ask_ids, read_id
from pairwatch_agent.logs import Throttle, log

PartitionId = tuple[str, int]
"""A topic and one of its partitions."""

_INTERVAL = 2.0
_EAGER_INTERVAL = 0.5
_TIMEOUT = 5.0
_MOST_ASKED_BY_NAME = 10


class Bounds(NamedTuple):
    """The first offset that a partition still holds, and the offset after its last record."""

    low: int
    high: int


@dataclass
class OffsetsAtTimes:
    """Questions for the poller about where a time lies in a topic, and its answers."""

    asked: set[tuple[str, Start]] = field(default_factory=set)
    found: Mapping[tuple[str, Start], dict[int, int]] = field(default_factory=dict)

    def ask(self, topic: str, start: Start) -> dict[int, int] | None:
        """Each partition's first offset from then on. If None, later metadata will have it."""
        if (topic, start) not in self.found:
            self.asked.add((topic, start))
        return self.found.get((topic, start))


@dataclass(frozen=True)
class ClusterMetadata:
    """The topics' partitions, ids and offsets, as seen after the monotonic time `began`."""

    began: float = float("-inf")
    up: bool = False
    topics: Mapping[str, Mapping[int, Bounds | None]] = field(default_factory=dict)
    """Empty for a topic that does not exist; a topic or bounds that are not known are absent."""
    ids: Mapping[str, str] = field(default_factory=dict)
    """Of each topic that exists, unless the cluster is older than topic ids."""
    times: OffsetsAtTimes = field(default_factory=OffsetsAtTimes)


class MetadataPoller:
    """Keeps `latest` metadata fresh, and commits checkpointed offsets for lag tools."""

    def __init__(self, clients: Clients, topics: Collection[str]) -> None:
        self.latest: ClusterMetadata | None = None
        self.to_commit: Mapping[PartitionId, int] = {}
        self._client, self._admin, self._topics = clients.consumer(), clients.admin(), topics
        self._has_ids = True
        self._committed: Mapping[PartitionId, int] = {}
        self._throttle = Throttle(burst=1, seconds=60)
        self._stop, self._wake = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._run, name="metadata", daemon=True)
        self._thread.start()

    def refresh(self, topics: Collection[str]) -> None:
        """Fetch the metadata of these topics from now on, and once without delay."""
        self._topics = topics
        self._wake.set()

    def since(self, moment: float) -> ClusterMetadata:
        """Wait for metadata fetched after this time. Raises StoreError if Kafka is away."""
        while time.monotonic() < moment + 2 * _TIMEOUT:
            if (metadata := self.latest) and metadata.up and metadata.began > moment:
                return metadata
            self._wake.set()
            time.sleep(0.02)
        raise StoreError("Kafka is not reachable")

    def close(self) -> None:
        """Stop. A call that hangs on an absent broker is left behind, since nothing rests on it."""
        self._stop.set()
        self._wake.set()
        self._thread.join(1.0)

    def is_alive(self) -> bool:
        return self._thread.is_alive()

    def _run(self) -> None:
        while True:
            self._wake.clear()
            metadata = self.fetch()
            if metadata.up and not (self.latest and self.latest.up):
                log.info("Kafka is reachable")
            self.latest = metadata
            self._client.poll(0)  # serves librdkafka's log and callbacks
            self._admin.poll(0)
            complete = all(metadata.topics.get(topic) for topic in self._topics)
            if not self._stop.is_set():
                self._wake.wait(_INTERVAL if complete else _EAGER_INTERVAL)
            stopping = self._stop.is_set()
            if metadata.up:
                self._commit()
            if stopping:
                break
        self._client.close()

    def fetch(self) -> ClusterMetadata:
        began = time.monotonic()
        try:
            partitions, led = self._partitions(self._topics)
        except KafkaException as error:
            self._throttle.warn("down", f"Kafka is not reachable: {error.args[0].str()}")
            return ClusterMetadata(began)
        # Ids come before bounds, so that a deleted topic's bounds never meet its successor's id.
        ids = {}
        present = [topic for topic, numbers in partitions.items() if numbers and self._has_ids]
        for topic, answer in ask_ids(self._admin, present).items():
            try:
                if topic_id := read_id(answer):
                    ids[topic] = topic_id
            except KafkaException as error:
                self._throttle.warn(("topic", topic), f"topic {topic}: {error.args[0].str()}")
                del partitions[topic]
        bounds = self._bounds(led)
        topics = {t: {p: bounds.get((t, p)) for p in numbers} for t, numbers in partitions.items()}
        return ClusterMetadata(began, True, topics, ids)

    def _partitions(self, names: Collection[str]) -> tuple[dict[str, list[int]], list[PartitionId]]:
        """The partitions of each topic, and those of them that have a leader."""
        found: dict[str, Any] = {}
        for asked in names if 0 < len(names) <= _MOST_ASKED_BY_NAME else [None]:
            cluster = self._client.list_topics(asked, timeout=_TIMEOUT)
            found |= cluster.topics
            # librdkafka's embedded broker never answers an admin call.
            self._has_ids = not (cluster.cluster_id or "").startswith("mockCluster")
        partitions: dict[str, list[int]] = {}
        led: list[PartitionId] = []
        for name in names:
            # A list of all topics leaves out those that this user may not see, and gives no cause.
            topic = found.get(name) or self._client.list_topics(name, _TIMEOUT).topics.get(name)
            if topic is None or (
                topic.error and topic.error.code() == KafkaError.UNKNOWN_TOPIC_OR_PART
            ):
                self._throttle.warn(("gone", name), f"topic {name} does not exist; waiting for it")
                partitions[name] = []
            elif topic.error:
                self._throttle.warn(("topic", name), f"topic {name}: {topic.error.str()}")
            else:
                partitions[name] = list(topic.partitions)
                led += [(name, p) for p, about in topic.partitions.items() if about.leader >= 0]
        return partitions, led

    def _bounds(self, tps: list[PartitionId]) -> dict[PartitionId, Bounds]:
        if not tps:
            return {}
        try:
            lows, highs = (self._offsets(tps, end) for end in (OFFSET_BEGINNING, OFFSET_END))
        except KafkaException as error:
            self._throttle.warn("bounds", f"cannot list Kafka's offsets: {error.args[0].str()}")
            return {}
        return {tp: Bounds(low, highs[tp]) for tp, low in lows.items() if tp in highs}

    def _offsets(self, tps: list[PartitionId], end: int) -> dict[PartitionId, int]:
        """One request per broker: the protocol takes either end of the log in place of a time."""
        asked = [TopicPartition(topic, partition, end) for topic, partition in tps]
        answers = self._client.offsets_for_times(asked, timeout=_TIMEOUT)
        return {(a.topic, a.partition): a.offset for a in answers if not a.error and a.offset >= 0}

    def _commit(self) -> None:
        offsets = self.to_commit
        if offsets and offsets != self._committed:
            asked = [TopicPartition(*tp, offset) for tp, offset in offsets.items()]
            with suppress(KafkaException):
                self._client.commit(offsets=asked, asynchronous=True)
                self._committed = offsets
