"""The parts that this replica works on, kept in step with its partitions and with the log."""

import time
from collections import defaultdict
from collections.abc import Collection, Mapping

from pairwatch_agent.config import Definition
from pairwatch_agent.kafka.cursor import OLDEST, Cursor
from pairwatch_agent.kafka.metadata import Place
from pairwatch_agent.kafka.source import Source
from pairwatch_agent.logs import Throttle
from pairwatch_agent.records.batch import Batch
from pairwatch_agent.replicas.monitor_state import Dossier
from pairwatch_agent.replicas.store.state_log import PATIENCE, StateLog
from pairwatch_agent.replicas.task import Part
from pairwatch_agent.replicas.view_cache import naming
from pairwatch_agent.runtime.task import Pacer
from pairwatch_agent.standalone.schema import StoreError


def leads(definition: Definition, owned: Collection[Place]) -> bool:
    """Whether this replica judges the monitor, and reads all of it if it cannot be split."""
    return (definition.topics[0], 0) in owned


class Holdings:
    def __init__(self, source: Source, log: StateLog) -> None:
        self._source, self._log, self._pacer = source, log, Pacer(source)
        self._parts: dict[tuple[str, int], Part] = {}
        self._of_topic: dict[str, list[Part]] = {}
        self._followed: tuple[object, object] = (None, None)
        self._throttle = Throttle(burst=1, seconds=30)
        self.readers: dict[str, list[Cursor]] = {}
        self.failures, self.save_seconds = 0, 0.0

    @property
    def durable_at(self) -> float:
        times = (part.unsaved_since for part in self._parts.values())
        return min(filter(None, times), default=time.monotonic())

    def stored(self) -> dict[Place, int]:
        """The slowest monitor's offsets in the log."""
        slowest: dict[Place, int] = {}
        for part in self._parts.values():
            for topic, place in part.stored.items():
                for partition, offset in (place.offsets or {}).items():
                    slowest[topic, partition] = min(offset, slowest.get((topic, partition), offset))
        return {place: offset for place, offset in slowest.items() if offset != OLDEST}

    def follow(self, dossiers: Mapping[str, Dossier], owned: frozenset[Place]) -> None:
        """What is not saved of a partition that has gone is dropped: its new owner reads it."""
        if self._followed[0] is dossiers and self._followed[1] is owned:
            return
        numbers, parts = defaultdict(list), {}
        for topic, partition in sorted(owned):
            numbers[topic].append(partition)
        for name, dossier in dossiers.items():
            definition = dossier.blueprint.definition
            wanted = [0] * leads(definition, owned)
            if definition.by_partition:
                wanted = numbers[definition.topic]
            for number in wanted if dossier.placed else ():
                part = self._parts.get((name, number))
                with naming(name):
                    if part is None or (part.dossier is not dossier and not part.follow(dossier)):
                        part = Part(dossier, number)
                if part.blueprint is not dossier.blueprint:
                    part.adopt(dossier.blueprint)
                parts[name, number] = part
        self._parts, self._followed = parts, (dossiers, owned)
        self._of_topic = {t: [] for d in dossiers.values() for t in d.blueprint.definition.topics}
        for part in parts.values():
            for topic in part.cursors:
                self._of_topic[topic].append(part)
        self.readers = {t: [p.cursors[t] for p in own] for t, own in self._of_topic.items()}

    def consume(self) -> None:
        if not self._source.follow(self.readers):
            try:
                for batch in self._source.poll():
                    self._take(batch)
                self._pacer.settle(self._parts.values(), self.readers)
            except StoreError as error:
                # A batch may be half counted.
                self._fail(f"going back to the last checkpoint, since {error}")
                self._parts, self._followed = {}, (None, None)

    def save(self) -> None:
        """Propose what has changed, and do not wait."""
        began = time.monotonic()
        parts = [part for part in self._parts.values() if part.unsaved_since and not part.saving]
        if any(part.failed for part in parts):
            self._fail(f"the checkpoint has not reached topic {self._log.topic}")
        if parts and not self._source.flush():
            self._fail("rejected records have not reached the dead-letter topic")
            return
        for part in parts:
            part.save()
            self.save_seconds = time.monotonic() - began

    def flush(self, seconds: float = PATIENCE) -> bool:
        """Save and wait. True if the log holds all that was read, or another replica's tally."""
        for _ in range(2):  # An earlier tally may still be on its way.
            self.save()
            self._log.wait(lambda: not any(p.saving for p in self._parts.values()), seconds / 2)
            parts = self._parts.items()
            self._parts = {key: p for key, p in parts if p.follow(p.dossier.latest())}
        self._followed = None, None
        return not any(part.unsaved_since for part in self._parts.values())

    def _take(self, batch: Batch) -> None:
        reject = self._source.reject if self._source.wants_rejects else None
        for part in self._of_topic.get(batch.topic, ()):
            only = part.cursors[batch.topic].partition
            if own := batch if only is None else batch.by_partition.get(only):
                part.take(own, time.time(), reject)

    def _fail(self, problem: str) -> None:
        self.failures += 1
        self._throttle.warn(problem[:20], problem)
