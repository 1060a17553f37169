"""A pipeline with its place in Kafka: what a single agent's monitor and a replica's part share."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable

from pairwatch.reading import Event
from pairwatch_agent.kafka.cursor import Cursor
from pairwatch_agent.kafka.source import Readers, Source
from pairwatch_agent.logs import Throttle, log
from pairwatch_agent.pipeline.counts import Counts
from pairwatch_agent.pipeline.factory import Blueprint
from pairwatch_agent.pipeline.feed import Rejection
from pairwatch_agent.pipeline.joins.watermarks import Clock, Lag, lagging
from pairwatch_agent.pipeline.pipeline import WHOLE, Pipeline
from pairwatch_agent.records.batch import Batch

EXPIRED = "expired"
_SETTLE_SECONDS = 0.2
_CROWDED = 0.5

Rejecter = Callable[[Batch, int, str, str, str], None]
"""Takes the batch, a place in it, the monitor, the reason and the detail."""
News = list[tuple[str, Event]]
"""Crossings and clearings, each with the name of its monitor or group."""


class Worker(ABC):
    """Counts each record of its topics, or of one partition, once. For the consumer's thread."""

    def __init__(
        self, blueprint: Blueprint, pipeline: Pipeline, partition: int | None = None
    ) -> None:
        definition = blueprint.definition
        self.blueprint, self.name, self._pipeline = blueprint, definition.name, pipeline
        self.cursors = {
            t: Cursor(self.name, t, self._moved, partition, blueprint.fields)
            for t in definition.topics
        }
        self._clock = Clock(definition.pairing.max_wait if definition.pairing else 0)
        self._settled = 0.0
        self._throttle = Throttle(burst=3, seconds=60)

    @property
    def keeps_time(self) -> bool:
        """Whether `settle` has anything to do."""
        return bool(self.blueprint.definition.pairing or self.blueprint.definition.grouping)

    def adopt(self, blueprint: Blueprint) -> None:
        """Take a definition that differs only in what leaves the evidence valid."""
        self.blueprint, self._pipeline.definition = blueprint, blueprint.definition
        if pairing := blueprint.definition.pairing:
            self._clock.max_wait = pairing.max_wait
            for lane in self._pipeline.lanes.values():
                if lane.joiner:
                    lane.joiner.rule = pairing

    def take(self, batch: Batch, now: float, reject: Rejecter | None = None) -> News:
        """Count the records it has not seen yet."""
        cursor = self.cursors[batch.topic]
        batch = batch.unseen(cursor.offsets or {})
        if not batch.offsets:
            return []
        for rejection in self._pipeline.take(batch, now):
            self._log(batch, rejection, now)
            if reject:
                reject(batch, rejection.index, self.name, rejection.reason, rejection.detail)
        if self.blueprint.definition.pairing:
            self._clock.note(batch, now)
        cursor.move(batch.ends)
        return self._news(now)

    def settle(self, lag: Lag, now: float) -> News:
        """Pair or drop waiting records, and retire idle groups."""
        pairing = self.blueprint.definition.pairing
        crowded = pairing and max(self._pipeline.fullest()) >= _CROWDED
        if not crowded and abs(now - self._settled) < _SETTLE_SECONDS:
            return []
        self._settled = now
        if pairing:
            self._pipeline.settle(self._clock.progress(self.cursors.values(), lag, now), now)
        news = self._news(now)
        self._retire(lag, now)
        return news

    def wish(self, lag: Lag, now: float) -> tuple[str, str] | None:
        """A topic that is so far ahead that it should pause, and the topic it would wait for."""
        pairing, waiting = self.blueprint.definition.pairing, self._pipeline.fullest()
        if not pairing or len(self.cursors) < 2 or max(waiting) < _CROWDED:
            return None
        ahead, behind = pairing.arms if waiting[0] >= waiting[1] else reversed(pairing.arms)
        flowing = self._clock.flowing(behind, now)
        return (ahead, behind) if lagging(self.cursors[behind], lag) and flowing else None

    @abstractmethod
    def _news(self, now: float) -> News:
        """Catch up with the lanes that the pipeline has touched."""

    @abstractmethod
    def _changed(self, group: str) -> None:
        """Note that there is something to save."""

    def _retire(self, lag: Lag, now: float) -> None:
        """Only a worker that sees the whole topic can tell that a group is idle."""
        return

    def _moved(self, expired: int) -> None:
        if expired:
            self._pipeline.counts += Counts(rejected={EXPIRED: expired})
        self._changed(WHOLE)

    def _log(self, batch: Batch, rejection: Rejection, now: float) -> None:
        at, reason, detail = rejection
        if (suffix := self._throttle.admit(reason, now)) is not None:
            what = self.name, batch.place(at), reason, detail, suffix
            log.warning("monitor %r skipped the record at %s: %s: %s%s", *what)


class Pacer:
    """Lets workers pair what has waited, and pauses the topics that have run ahead."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._held: set[str] = set()

    def settle(self, workers: Iterable[Worker], readers: Readers) -> News:
        workers = [worker for worker in workers if worker.keeps_time]
        lag: Lag = self._source.lag(readers) if workers and self._source.up else {}
        now = time.time()
        news = [item for worker in workers for item in worker.settle(lag, now)]
        held, awaited = set[str](), set[str]()
        for ahead, behind in filter(None, (worker.wish(lag, now) for worker in workers)):
            # Monitors that wait for each other's topics must not stop both.
            if ahead not in awaited and behind not in held:
                held.add(ahead)
                awaited.add(behind)
        if held or self._held:
            self._source.hold(held)
        self._held = held
        return news
