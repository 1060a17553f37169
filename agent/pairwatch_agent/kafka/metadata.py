"""A thread for the Kafka calls that can block, so that the consumer's loop never does."""

import socket
import threading
import time
from collections import defaultdict
from collections.abc import Collection, Mapping
from concurrent.futures import Future, wait
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from confluent_kafka import IsolationLevel, KafkaError, KafkaException, TopicPartition
from confluent_kafka.admin import OffsetSpec  # type: ignore[attr-defined]

from pairwatch_agent.config.start import Start
from pairwatch_agent.errors import StoreError
from pairwatch_agent.kafka.clients import Clients
from pairwatch_agent.kafka.topic_ids import ask_ids, read_id
from pairwatch_agent.logs import Throttle, log

PartitionId = tuple[str, int]
"""A topic and one of its partitions."""
Leaders = Mapping[PartitionId, int]

FRESH_SECONDS = 10.0
_INTERVAL = 2.0
_EAGER_INTERVAL = 0.5
_TIMEOUT = 5.0
_OFFSETS_TIMEOUT = 3.0
_PROBE_TIMEOUT = 1.0
_SECONDS_BETWEEN_PROBES = 5.0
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
    problems: Mapping[str | PartitionId, str] = field(default_factory=dict)
    """Why a topic or a partition cannot be read, or can take no new records."""
    replicated: bool = False


class MetadataPoller:
    """Keeps `latest` metadata fresh, and commits checkpointed offsets for lag tools.

    librdkafka sends `describe_topics` to the broker that the last metadata named as controller,
    and waits for it even when it is dead. Asking for metadata here keeps `admin` from that.
    """

    def __init__(self, clients: Clients, topics: Collection[str]) -> None:
        self.latest: ClusterMetadata | None = None
        self.to_commit: Mapping[PartitionId, int] = {}
        self._clients, self._topics = clients, topics
        self._committer, self.admin = clients.consumer(), clients.admin()
        self._has_ids = True
        self._times_asked: set[tuple[str, Start]] = set()
        self._brokers: dict[int, tuple[str, int]] = {}
        self._reached: dict[int, float] = {}
        self._problems: dict[str | PartitionId, str] = {}
        self._committed: Mapping[PartitionId, int] = {}
        self._throttle = Throttle(burst=1, seconds=60)
        self._stop, self._wake = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._run, name="metadata", daemon=True)
        self._thread.start()

    def refresh(self, topics: Collection[str]) -> None:
        """Fetch the metadata of these topics from now on, and once without delay."""
        self._topics = topics
        self._wake.set()

    def since(self, moment: float, seconds: float = FRESH_SECONDS) -> ClusterMetadata:
        """Wait for metadata fetched after this time. Raises StoreError if Kafka is away."""
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline:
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
            self._committer.poll(0)  # serves librdkafka's log and callbacks
            self.admin.poll(0)
            complete = all(map(metadata.topics.get, self._topics)) and not metadata.problems
            if not self._stop.is_set():
                self._wake.wait(_INTERVAL if complete else _EAGER_INTERVAL)
            stopping = self._stop.is_set()
            if metadata.up:
                self._commit()
            if stopping:
                break
        self._committer.close()

    def fetch(self) -> ClusterMetadata:
        began, self._problems = time.monotonic(), {}
        try:
            about = self._partitions(self._topics)
            # Ids come first, so that a deleted topic's bounds never meet its successor's id.
            ids = self._ids([topic for topic, own in about.items() if own and self._has_ids])
        except KafkaException as error:
            problem = f"Kafka is not reachable: {error.args[0].str()}"
            self._throttle.warn("down", problem)
            return ClusterMetadata(began, problems=dict.fromkeys(self._topics, problem))
        about = {topic: own for topic, own in about.items() if topic not in self._problems}
        leaders = {(t, p): one.leader for t, own in about.items() for p, one in own.items()}
        bounds = self._bounds(leaders)
        topics = {t: {p: bounds.get((t, p)) for p in own} for t, own in about.items()}
        self._check_followers(about, bounds)
        times = OffsetsAtTimes(self._times_asked, self._find_times(leaders, bounds))
        return ClusterMetadata(
            began, True, topics, ids, times, self._problems, len(self._brokers) > 1
        )

    def _partitions(self, names: Collection[str]) -> dict[str, dict[int, Any]]:
        """What Kafka says of each topic's partitions."""
        found: dict[str, Any] = {}
        for asked in names if 0 < len(names) <= _MOST_ASKED_BY_NAME else [None]:
            cluster = self.admin.list_topics(asked, timeout=_TIMEOUT)
            found |= cluster.topics
        # librdkafka's embedded broker never answers a call that is meant for the controller.
        self._has_ids = not (cluster.cluster_id or "").startswith("mockCluster")
        self._brokers = {n: (one.host or "", one.port) for n, one in cluster.brokers.items()}
        self._clients.learn(self._brokers.values())
        partitions: dict[str, dict[int, Any]] = {}
        for name in names:
            # A list of all topics leaves out those that this user may not see, and gives no cause.
            topic = found.get(name) or self.admin.list_topics(name, _TIMEOUT).topics.get(name)
            if topic is None or (
                topic.error and topic.error.code() == KafkaError.UNKNOWN_TOPIC_OR_PART
            ):
                self._throttle.warn(("gone", name), f"topic {name} does not exist; waiting for it")
                partitions[name] = {}
            elif topic.error:
                self._refused(name, topic.error)
            else:
                partitions[name] = topic.partitions
        return partitions

    def _ids(self, topics: list[str]) -> dict[str, str]:
        ids = {}
        for topic, answer in ask_ids(self.admin, topics).items():
            while not wait([answer], _EAGER_INTERVAL).done:
                self.admin.list_topics(topic, timeout=_TIMEOUT)
            try:
                if topic_id := read_id(answer):
                    ids[topic] = topic_id
            except KafkaException as error:
                self._refused(topic, error.args[0])
        return ids

    def _refused(self, topic: str, error: KafkaError) -> None:
        self._problems[topic] = f"Kafka does not describe it: {error.str()}"
        if error.code() == KafkaError.TOPIC_AUTHORIZATION_FAILED:
            self._problems[topic] += "; this user needs the rights Describe and Read on it"
        self._throttle.warn(("topic", topic), f"topic {topic}: {self._problems[topic]}")

    def _bounds(self, leaders: Leaders) -> dict[PartitionId, Bounds]:
        ends = OffsetSpec.earliest(), OffsetSpec.latest()  # type: ignore[no-untyped-call]
        asked = [self._ask(leaders, end) for end in ends]
        lows, highs = map(_offsets, asked)
        bounds = {
            tp: Bounds(min(low, highs[tp]), highs[tp])
            for tp, low in lows.items()
            if min(low, highs.get(tp, -1)) >= 0
        }
        for topic, p in leaders.keys() - bounds.keys():
            leader = leaders[topic, p]
            what = f"broker {leader}, which leads partition {p}, does not tell its offsets"
            self._problems[topic, p] = what if leader >= 0 else f"partition {p} has no leader"
            self._throttle.warn("bounds", f"topic {topic}: {self._problems[topic, p]}")
        return bounds

    def _ask(self, leaders: Leaders, where: OffsetSpec) -> dict[TopicPartition, Future[Any]]:
        """Each leader is asked by itself, so that a dead one costs only its own partitions."""
        by_leader: defaultdict[int, dict[TopicPartition, OffsetSpec]] = defaultdict(dict)
        for tp, leader in leaders.items():
            if leader >= 0:
                by_leader[leader][TopicPartition(*tp)] = where
        committed = self._clients.reads_committed
        level = IsolationLevel.READ_COMMITTED if committed else IsolationLevel.READ_UNCOMMITTED
        answers: dict[TopicPartition, Future[Any]] = {}
        for own in by_leader.values():
            answers |= self.admin.list_offsets(
                own, isolation_level=level, request_timeout=_OFFSETS_TIMEOUT
            )
        return answers

    def _find_times(
        self, leaders: Leaders, bounds: Mapping[PartitionId, Bounds]
    ) -> dict[tuple[str, Start], dict[int, int]]:
        """A partition with no record as late as the time is read from its end."""
        found = {}
        for topic, start in self._times_asked.copy():
            own = {tp: leader for tp, leader in leaders.items() if tp[0] == topic}
            stamp = max(int(1000 * (start.moment(time.time()) or 0)), 0)
            offsets = _offsets(self._ask(own, OffsetSpec.for_timestamp(stamp)))
            if own and own.keys() <= offsets.keys() & bounds.keys():
                found[topic, start] = {
                    tp[1]: at if at >= 0 else bounds[tp].high for tp, at in offsets.items()
                }
            self._times_asked.discard((topic, start))
        return found

    def _check_followers(
        self, about: Mapping[str, Mapping[int, Any]], bounds: Mapping[PartitionId, Bounds]
    ) -> None:
        """Tell a quiet partition from one that waits for a dead follower.

        Without a majority of controllers nobody takes that follower out of the in-sync replicas.
        The leader then answers as ever, and takes no record.
        """
        before, now = self.latest.topics if self.latest else {}, time.monotonic()
        self._reached |= {about[topic][p].leader: now for topic, p in bounds}
        dead = set()
        for (topic, p), ends in bounds.items():
            for broker in about[topic][p].isrs if before.get(topic, {}).get(p) == ends else ():
                if broker in dead or not self._is_reachable(broker, now):
                    dead.add(broker)
                    self._problems[topic, p] = (
                        f"broker {broker} is away and still counts as in sync for partition {p}, "
                        "so the cluster may have lost its majority of controllers"
                    )

    def _is_reachable(self, broker: int, now: float) -> bool:
        due = now - self._reached.get(broker, float("-inf")) > _SECONDS_BETWEEN_PROBES
        if due and broker in self._brokers:
            try:
                socket.create_connection(self._brokers[broker], _PROBE_TIMEOUT).close()
            except (OSError, UnicodeError):
                return False
            self._reached[broker] = now
        return True

    def _commit(self) -> None:
        offsets = self.to_commit
        if offsets and offsets != self._committed:
            asked = [TopicPartition(*tp, offset) for tp, offset in offsets.items()]
            with suppress(KafkaException):
                self._committer.commit(offsets=asked, asynchronous=True)
                self._committed = offsets


def _offsets(answers: Mapping[TopicPartition, Future[Any]]) -> dict[PartitionId, int]:
    wait(answers.values(), 2 * _OFFSETS_TIMEOUT)
    return {
        (at.topic, at.partition): answer.result().offset
        for at, answer in answers.items()
        if answer.done() and not answer.exception()
    }
