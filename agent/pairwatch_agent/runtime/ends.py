"""The ends of topics: where a new run begins, and whether a monitor has read that far."""

import math
import time
from collections.abc import Collection, Iterable, Mapping
from contextlib import closing

from pairwatch_agent.config.kafka import KafkaConfig
from pairwatch_agent.errors import StoreError, UserError
from pairwatch_agent.kafka.clients import Clients
from pairwatch_agent.kafka.cursor import Position
from pairwatch_agent.kafka.metadata import ClusterMetadata, MetadataPoller

Positions = Mapping[str, Position]
"""By topic."""


def known_ends(metadata: ClusterMetadata, topics: Iterable[str]) -> dict[str, Position]:
    """The ends of those partitions of these topics that Kafka has told of."""
    present = {topic: metadata.topics[topic] for topic in topics if topic in metadata.topics}
    return {
        topic: Position({p: at.high for p, at in own.items() if at}, metadata.ids.get(topic))
        for topic, own in present.items()
    }


def all_ends(metadata: ClusterMetadata, topics: Iterable[str]) -> dict[str, Position]:
    """The end of every partition, or a StoreError: one left out would be read from its start."""
    for topic in topics:
        if topic not in metadata.topics or not all(metadata.topics[topic].values()):
            raise StoreError(f"Kafka has not told where topic {topic} ends")
    return known_ends(metadata, topics)


def fetch_ends(kafka: KafkaConfig, topics: Collection[str]) -> dict[str, Position]:
    """`all_ends`, for a command that has no connection yet."""
    with closing(MetadataPoller(Clients(kafka), topics)) as poller:
        try:
            return all_ends(poller.since(time.monotonic()), topics)
        except StoreError as error:
            raise UserError(str(error)) from None


def unread(positions: Positions, metadata: ClusterMetadata, topics: Iterable[str]) -> float:
    """The offsets between these positions and the topics' ends; infinite if an end is unknown."""
    total = 0.0
    for topic in topics:
        if topic not in metadata.topics:
            return math.inf
        own = positions.get(topic)
        same = own and own.topic_id in (None, metadata.ids.get(topic))
        offsets = (own.offsets or {}) if own and same else {}
        for partition, bounds in metadata.topics[topic].items():
            if bounds is None:
                return math.inf
            total += max(bounds.high - max(offsets.get(partition, 0), bounds.low), 0)
    return total


def furthest(earlier: Positions, later: Positions) -> dict[str, Position]:
    """Both sets of positions in one. Where they cover the same partition, `later` holds."""
    both = dict(earlier)
    for topic, position in later.items():
        known = both.get(topic)
        same = known and known.topic_id in (None, position.topic_id)
        offsets = (known.offsets or {}) if known and same else {}
        both[topic] = Position(offsets | (position.offsets or {}), position.topic_id)
    return both


class Backlog:
    """How far one monitor is behind in time. Under live traffic its lag in offsets is never 0."""

    def __init__(self) -> None:
        self.read_until = -math.inf
        """A monotonic time, all records before which have been read."""
        self._awaited: ClusterMetadata | None = None

    def note(self, positions: Positions, metadata: ClusterMetadata, topics: Iterable[str]) -> None:
        if self._awaited and not unread(positions, self._awaited, topics):
            self.read_until, self._awaited = self._awaited.began, None
        if not (left := unread(positions, metadata, topics)):
            self.read_until, self._awaited = metadata.began, None
        elif self._awaited is None and math.isfinite(left):
            self._awaited = metadata
