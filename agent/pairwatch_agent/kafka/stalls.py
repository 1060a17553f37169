"""Which topics make no progress, and why."""

import time
from collections.abc import Collection, Iterator, Mapping

from confluent_kafka import KafkaError

from pairwatch_agent.kafka.lanes import Lane
from pairwatch_agent.kafka.metadata import ClusterMetadata, PartitionId
from pairwatch_agent.logs import log

STALL_SECONDS = 15.0
"""Longer than a cluster takes to replace a dead leader, which is about ten seconds."""
_RENEW_SECONDS = 10.0
_SILENCE_SECONDS = 8.0
_LOOK_SECONDS = 0.5
_LONGEST_STEP = 2.0
_WHOLE_TOPIC = -1
_DENIED = "Kafka refuses to give its records; this user needs the right Read on it"


class Stalls:
    """Times each partition's trouble. The clock runs on while the cause changes."""

    def __init__(self) -> None:
        self.causes: Mapping[str, str] = {}
        """By topic."""
        self.partitions: Collection[PartitionId] = ()
        self._seconds: dict[PartitionId, float] = {}
        self._denied: dict[str, float] = {}
        """When a consumer last held a refusal. Only a new one can tell whether that still holds."""
        self._looked_at = time.monotonic()

    def is_due(self) -> bool:
        return time.monotonic() >= self._looked_at + _LOOK_SECONDS

    def look(
        self,
        metadata: ClusterMetadata,
        partitions: Mapping[str, Collection[int]],
        lags: Mapping[Lane, Mapping[PartitionId, int]],
        waits: Mapping[str, str],
        paused: Collection[str],
    ) -> list[Lane]:
        """Bring the stalls up to date, and give the lanes that should try a new consumer.

        `waits` has the reason of each topic whose fetched records cannot be used yet.
        """
        now = time.monotonic()
        troubles = {
            tp: waits.get(tp[0], cause)
            for lane, lag in lags.items()
            for tp, cause in self._unread(lane, lag, waits, paused)
        }
        renewed = [lane for lane in lags if self._is_hopeless(lane, now)]
        for topic, known in partitions.items():
            denied = now - self._denied.get(topic, float("-inf")) < _RENEW_SECONDS / 2
            for p in {*known, *metadata.topics.get(topic, ())} or [_WHOLE_TOPIC]:
                if cause := _DENIED if denied else _problem(metadata, (topic, p), now):
                    troubles[topic, p] = cause
        self._note(troubles, now)
        return renewed

    def _unread(
        self,
        lane: Lane,
        lags: Mapping[PartitionId, int],
        waits: Collection[str],
        paused: Collection[str],
    ) -> Iterator[tuple[PartitionId, str]]:
        """While its lane gives other records, a partition that is fetched only awaits its turn."""
        reader, dry = lane.reader, lane.empty and lane.gave_at < self._looked_at
        for (topic, p), lag in lags.items():
            idle = dry or topic in waits or topic in reader.stuck
            unfetched = reader.silent.get((topic, p), 0) > _LOOK_SECONDS
            unfetched |= (topic, p) not in reader.assigned
            if lag and (idle or unfetched) and topic not in paused:
                error = f": {reader.errors[topic].str()}" if topic in reader.errors else ""
                yield (topic, p), f"partition {p} has {lag:,} unread offsets and gives none{error}"

    def _is_hopeless(self, lane: Lane, now: float) -> bool:
        reader, code = lane.reader, KafkaError.TOPIC_AUTHORIZATION_FAILED
        denied = [t for t, error in reader.errors.items() if error.code() == code]
        self._denied |= dict.fromkeys(denied, now)
        silent = max(reader.silent.values(), default=0) > STALL_SECONDS
        return (silent or bool(denied)) and now - reader.made_at > _RENEW_SECONDS

    def _note(self, troubles: Mapping[PartitionId, str], now: float) -> None:
        step = min(now - self._looked_at, _LONGEST_STEP)  # The process may have been paused.
        self._seconds = {tp: self._seconds.get(tp, -step) + step for tp in troubles}
        self._looked_at = now
        self.partitions = {tp for tp, seconds in self._seconds.items() if seconds >= STALL_SECONDS}
        causes = {tp[0]: troubles[tp] for tp in sorted(self.partitions, reverse=True)}
        for topic in causes.keys() - self.causes.keys():
            log.error("topic %s is stalled: %s", topic, causes[topic])
        for topic in self.causes.keys() - causes.keys():
            log.info("topic %s is no longer stalled", topic)
        self.causes = causes


def _problem(metadata: ClusterMetadata, tp: PartitionId, now: float) -> str | None:
    silence = "Kafka does not answer" if now - metadata.began > _SILENCE_SECONDS else None
    return metadata.problems.get(tp) or metadata.problems.get(tp[0]) or silence
