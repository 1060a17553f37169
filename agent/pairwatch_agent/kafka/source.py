"""Batches from the partitions that the monitors' cursors cover.

Partitions are assigned by hand, not through the consumer group: a single agent must see the whole
topic whoever else uses its `group.id`, and a restart then waits for no session to time out.
"""

import time
from collections.abc import Mapping, Sequence

from pairwatch_agent.config.kafka import KafkaConfig
from pairwatch_agent.errors import StoreError
from pairwatch_agent.kafka import start_offsets
from pairwatch_agent.kafka.clients import Clients
from pairwatch_agent.kafka.cursor import OLDEST, Cursor
from pairwatch_agent.kafka.dead_letters import DeadLetters
from pairwatch_agent.kafka.metadata import ClusterMetadata, MetadataPoller, PartitionId
from pairwatch_agent.kafka.reader import POLL_SECONDS, Reader
from pairwatch_agent.logs import log
from pairwatch_agent.records import projection
from pairwatch_agent.records.batch import Batch
from pairwatch_agent.records.formats.decoder import Formats

CursorsByTopic = Mapping[str, Sequence[Cursor]]
"""The cursors of each topic."""


class Source:
    """Kafka as the tasks see it. Call `follow`, then `poll`, then move the cursors."""

    def __init__(self, config: KafkaConfig) -> None:
        self._from_latest = config.from_latest
        self._clients, formats = Clients(config), config.formats
        self._formats = Formats(formats.registry, formats.protobuf_classes, formats.folder)
        topic = config.dead_letter_topic
        self._letters = DeadLetters(self._clients, topic) if topic else None
        self._by_topic: dict[str, list[Cursor]] = {}
        self._paused: set[str] = set()
        self._metadata = ClusterMetadata()
        self._highs: dict[str, dict[int, int]] = {}
        self._deleted: set[str] = set()
        self._refreshed = 0.0
        self._stalls: dict[str, str] = {}
        self._connect()

    @property
    def up(self) -> bool:
        return self._metadata.up

    @property
    def metadata(self) -> ClusterMetadata:
        return self._metadata

    @property
    def fetching(self) -> set[str]:
        """The topics that are being fetched."""
        return {topic for topic, _ in self._reader.assigned}

    @property
    def stalls(self) -> Mapping[str, str]:
        """The topics in which reading makes no progress, each with the cause."""
        return self._stalls

    def fresh_metadata(self) -> ClusterMetadata:
        """Wait for metadata that is fetched after the call. Raises StoreError."""
        return self._poller.since(time.monotonic())

    def follow(self, by_topic: CursorsByTopic) -> bool:
        """Start on the partitions that are not being read. True if a cursor was moved for it."""
        self._adopt(by_topic)
        if not self._poller.is_alive():
            raise RuntimeError("the thread that watches Kafka has died")
        if (stopped := max(self._reader.stopped.values(), default=0.0)) > self._refreshed:
            self._refreshed = stopped
            self._poller.refresh(sorted(self._by_topic))
        metadata = self._poller.latest
        if metadata is None or metadata is self._metadata:
            return False
        self._metadata = metadata
        # A broker that is behind the others may still tell of a topic that is deleted.
        topics = [
            t for t in metadata.topics if t in by_topic and metadata.ids.get(t) not in self._deleted
        ]
        if changed := next((topic for topic in topics if self._changed(topic)), None):
            # librdkafka learns of new partitions only every five minutes, and can stall for good
            # on a topic that was made again.
            log.warning("topic %s is gone, new, or has other partitions; connecting again", changed)
            self._disconnect()
            self._connect()
            return False
        self._pass_markers()
        return sum(map(self._start, topics)) > 0

    def poll(self) -> list[Batch]:
        """At most one batch for each topic. Waits at most `POLL_SECONDS`."""
        if self._letters:
            self._letters.serve()
            if self._letters.full:
                time.sleep(POLL_SECONDS)
                return []
        return self._reader.poll(self._paused)

    def pause(self, topics: set[str]) -> None:
        """Give no batches of exactly these topics until the next call. Nothing is lost."""
        self._paused = set(topics)

    def reject(self, batch: Batch, at: int, monitor: str, reason: str, detail: str) -> None:
        """Copy a record to the dead-letter topic, if there is one."""
        if self._letters:
            self._letters.send(batch.messages[at], monitor, reason, detail)

    def flush(self) -> None:
        """Raise StoreError unless every dead letter is delivered: a checkpoint could lose some."""
        if self._letters and not self._letters.flush():
            raise StoreError("rejected records have not reached the dead-letter topic")

    def lag(self, by_topic: CursorsByTopic) -> dict[PartitionId, int]:
        """Offsets between the slowest cursor and the last known end of each partition."""
        positions = self._reader.positions()
        return {
            (topic, p): max(self._highs[topic][p] - max(offset, positions.get((topic, p), 0)), 0)
            for (topic, p), offset in self._slowest(by_topic).items()
        }

    def commit(self, by_topic: CursorsByTopic) -> None:
        """Tell Kafka how far the checkpoint has come. It is for lag tools, and never read back."""
        self._poller.to_commit = self._slowest(by_topic)

    def close(self) -> None:
        self._disconnect()
        self._formats.close()
        if self._letters:
            self._letters.close()

    def _connect(self) -> None:
        self._reader = Reader(self._clients, self._formats)
        self._poller = MetadataPoller(self._clients, sorted(self._by_topic))
        self._met: dict[str, tuple[str | None, int]] = {}
        """The id and the partition count of each topic, as this connection first read it."""

    def _disconnect(self) -> None:
        self._poller.close()
        self._reader.close()

    def _adopt(self, by_topic: CursorsByTopic) -> None:
        """Release topics that have lost a partition, or gained a cursor, which may lie behind."""
        for topic in self._by_topic.keys() - by_topic.keys():
            self._reader.release(topic)
            self._highs.pop(topic, None)
            del self._by_topic[topic], self._formats.fields[topic], self._formats.shapes[topic]
        for topic, cursors in by_topic.items():
            if list(cursors) != (known := self._by_topic.get(topic)):
                new, old = set(cursors), set(known or ())
                if known is None or new - old or _partitions(new) != _partitions(old):
                    self._reader.release(topic)
                self._by_topic[topic] = list(cursors)
                self._formats.fields[topic] = projection.union(cursor.fields for cursor in cursors)
                self._formats.shapes[topic] = next((c.shape for c in cursors), None)

    def _changed(self, topic: str) -> bool:
        if topic not in self._met:
            return False
        partitions, highs = self._metadata.topics[topic], self._highs.get(topic, {})
        return self._met[topic] != (self._metadata.ids.get(topic), len(partitions)) or any(
            bounds and (topic, p) in self._reader.assigned and bounds.high < highs[p]
            for p, bounds in partitions.items()
        )

    def _start(self, topic: str) -> bool:
        metadata, cursors = self._metadata, self._by_topic.get(topic, [])
        partitions, topic_id = metadata.topics[topic], metadata.ids.get(topic)
        startable = bool(cursors) and self._reader.may_start(topic, metadata.began)
        before = [cursor.offsets for cursor in cursors]
        # A cursor that is newer than the metadata may know of a newer topic.
        if topic_id and metadata.began > self._reader.stopped.get(topic, float("-inf")):
            self._identify(topic, topic_id, cursors)
        if partitions:
            self._met[topic] = topic_id, len(partitions)
            known = {p: high for p, high in self._highs.get(topic, {}).items() if p in partitions}
            self._highs[topic] = known | {p: ends.high for p, ends in partitions.items() if ends}
        for cursor in cursors:
            if startable and cursor.offsets is None:
                start_offsets.begin(cursor, partitions, self._from_latest)
        if startable and all(cursor.offsets is not None for cursor in cursors):
            starts = {
                partition: start_offsets.resume(own, partition, bounds)
                for partition, bounds in partitions.items()
                if bounds and (topic, partition) not in self._reader.assigned
                if (own := [cursor for cursor in cursors if cursor.covers(partition)])
            }
            if starts:
                self._reader.start(topic, topic_id, starts)
        return before != [cursor.offsets for cursor in cursors]

    def _identify(self, topic: str, topic_id: str, cursors: Sequence[Cursor]) -> None:
        others = [cursor for cursor in cursors if cursor.topic_id != topic_id]
        # Ends that this connection has seen are the present topic's; earlier ones are the old's.
        old_ends = self._highs.pop(topic, {}) if others and topic not in self._met else {}
        for cursor in others:
            if cursor.topic_id:
                self._deleted.add(cursor.topic_id)
            start_offsets.identify(cursor, topic_id, old_ends)

    def _pass_markers(self) -> None:
        """Move cursors over offsets that hold no record, which would later seem to expire."""
        for tp, position in self._reader.positions().items():
            (topic, partition), end = tp, self._reader.ends.get(tp, position)
            for cursor in self._by_topic[topic] if end < position else ():
                if end <= (cursor.offsets or {}).get(partition, position) < position:
                    cursor.move({partition: position})

    def _slowest(self, by_topic: CursorsByTopic) -> dict[PartitionId, int]:
        slowest = {}
        for topic, cursors in by_topic.items():
            for p in self._highs.get(topic, ()):
                offsets = [c.offsets[p] for c in cursors if c.offsets and p in c.offsets]
                if offsets and OLDEST not in offsets:
                    slowest[topic, p] = min(offsets)
        return slowest


def _partitions(cursors: set[Cursor]) -> set[int | None]:
    return {cursor.partition for cursor in cursors}
