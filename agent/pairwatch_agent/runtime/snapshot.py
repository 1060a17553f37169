"""What the consumer publishes. It is immutable, so the HTTP threads read it without a lock."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import chain

from pairwatch import Monitor, Reading
from pairwatch.reading import Status
from pairwatch_agent.config import Definition
from pairwatch_agent.pipeline.counts import Counts
from pairwatch_agent.pipeline.feed import Feed
from pairwatch_agent.runtime.timeline import Timeline

_RATE_SECONDS = 5.0


@dataclass(frozen=True)
class Rate:
    """Rows per second, with weights that fade over a few seconds."""

    value: float = 0.0
    time: float = 0.0

    def at(self, now: float) -> float:
        return self.value * math.exp(min(self.time - now, 0) / _RATE_SECONDS)

    def plus(self, rows: int, now: float) -> "Rate":
        return Rate(self.at(now) + rows / _RATE_SECONDS, now)


@dataclass(frozen=True)
class View:
    """One monitor at one moment. Times are Unix seconds."""

    definition: Definition
    monitor: Monitor
    """A copy that nothing updates, for history and details on demand."""
    reading: Reading
    timeline: Timeline
    columns: tuple[str, ...]
    rejected: Mapping[str, int]
    crossings: int
    run: int
    started: float
    last_observation: float | None
    rate: Rate
    counts: Counts = field(default_factory=Counts)
    categories: tuple[str, ...] = ()
    groups: Mapping[str, "View"] | None = None
    """Set on a monitor with groups, whose view sums theirs and has no evidence of its own."""

    def silence(self, now: float) -> float:
        """Seconds since a record was accepted, or since the run began."""
        return now - (self.last_observation or self.started)

    def is_stale(self, now: float) -> bool:
        return self.silence(now) > self.definition.stale_after or bool(self.silent_arms(now))

    def silent_arms(self, now: float) -> dict[str, float]:
        """Of arms that come apart, those without a usable record for too long, with the seconds."""
        if self.definition.pairing is None:
            return {}
        arms = zip(self.definition.arms, self.counts.arm_times, strict=True)
        silences = {arm: now - (last or self.started) for arm, last in arms}
        return {arm: span for arm, span in silences.items() if span > self.definition.stale_after}

    def status(self, now: float) -> Status:
        """The reading's, except that nothing passes on old data."""
        status = self.reading.status
        if status == "within" and any(
            v.is_stale(now) for v in (self.groups or {"": self}).values()
        ):
            return "undecided"
        return status


def parent_view(
    definition: Definition,
    empty: Feed,
    groups: Mapping[str, View],
    counts: Counts,
    run: int,
    started: float,
    crossings: int,
) -> View:
    """A monitor with groups is crossed if any of them is, and within only if all are."""
    statuses = {view.reading.status for view in groups.values()} or {"warming"}
    status: Status = "crossed" if "crossed" in statuses else "undecided"
    last = max((view.last_observation or 0 for view in groups.values()), default=0)
    found = (view.categories for view in groups.values())
    return View(
        definition=definition,
        monitor=empty.monitor,
        reading=Reading(counts.rows, status=statuses.pop() if len(statuses) == 1 else status),
        timeline=Timeline(),
        columns=tuple(empty.columns),
        rejected=counts.rejected,
        crossings=crossings,
        run=run,
        started=started,
        last_observation=last or None,
        rate=Rate(sum(view.rate.at(last) for view in groups.values()), last),
        counts=counts,
        categories=tuple(dict.fromkeys(chain(empty.categories, *found))),
        groups=groups,
    )


@dataclass(frozen=True)
class Snapshot:
    """The whole agent at one moment. Times here are `time.monotonic()`."""

    views: Mapping[str, View]
    lag: Mapping[tuple[str, int], int]
    kafka_up: bool
    placed: bool
    """Every monitor knows where it begins, so nothing produced from now on is missed."""
    checkpoint_failures: int
    durable_at: float
    """When the store last held everything that had been read."""
    taken_at: float
    checkpoint_seconds: float = 0.0
    """How long the last checkpoint with anything to write held up the consumer."""
    reloaded: bool = True
    """False from a refused reload until one succeeds."""
    restoring: bool = False
    """True until a replica has read the state topic to its end."""
    joining: bool = False
