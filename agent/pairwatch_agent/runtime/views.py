"""The immutable views that the loop publishes for other threads, and how they are built."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain

from pairwatch import Monitor, Reading
from pairwatch.reading import Status
from pairwatch_agent.config import Definition
from pairwatch_agent.config.gates import Gate
from pairwatch_agent.pipeline.counts import Counts
from pairwatch_agent.pipeline.factory import MonitorFactory
from pairwatch_agent.pipeline.feed import Feed
from pairwatch_agent.pipeline.pipeline import WHOLE
from pairwatch_agent.runtime.ends import Positions
from pairwatch_agent.runtime.releases import Release
from pairwatch_agent.runtime.timeline import Rate, RowTimes, Timeline

UNREADY_SECONDS = 25
"""A loop that has published nothing for this long counts as stalled."""
BACKLOG_SECONDS = 60
"""Records older than this when they are read are not live traffic."""


@dataclass(frozen=True)
class View:
    """One monitor or group at one moment, for the API and metrics. Times are Unix seconds."""

    definition: Definition
    monitor: Monitor
    """A copy that nothing updates, for history and details on demand."""
    reading: Reading
    timeline: Timeline
    columns: tuple[str, ...]
    crossings: int
    run: int
    started: float
    last_observation: float | None
    rate: Rate
    counts: Counts
    categories: tuple[str, ...]
    groups: Mapping[str, "View"] | None = None
    """Set on a monitor with groups, whose view sums theirs and has no evidence of its own."""
    gate: str | None = None
    release: Release | None = None
    """Of a check: its gate, and the release whose records it has taken."""
    positions: Positions = field(default_factory=dict)
    """How far the reading goes. A group leaves that to its monitor."""
    behind: bool = False
    """Whether records have lain unread for longer than those of live traffic do."""

    def silence(self, now: float) -> float:
        """Seconds since the time of the newest accepted record, or since the run began."""
        return now - (self.last_observation or self.started)

    def is_stale(self, now: float) -> bool:
        return self.silence(now) > self.definition.stale_after or bool(self.silent_arms(now))

    def silent_arms(self, now: float) -> dict[str, float]:
        """Of arms that come apart, those without a usable record for too long, with the seconds."""
        if self.definition.join is None:
            return {}
        arms = zip(self.definition.arms, self.counts.arm_times, strict=True)
        silences = {arm: now - (last or self.started) for arm, last in arms}
        return {arm: span for arm, span in silences.items() if span > self.definition.stale_after}

    def status(self, now: float) -> Status:
        """The reading's, except that nothing passes on old data."""
        status = self.reading.status
        parts = (self.groups or {"": self}).values()
        if status == "within" and (self.behind or any(view.is_stale(now) for view in parts)):
            return "undecided"
        return status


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
    gates: Mapping[str, Gate] = field(default_factory=dict)
    stalls: Mapping[str, str | None] = field(default_factory=dict)
    """By topic, why reading it makes no progress, if it makes none."""
    state_lag: int | None = None


@dataclass
class GroupRun:
    """A group's monitor since its last reset, with what the core does not keep: times and rate."""

    monitor: Monitor
    number: int
    started: float
    crossings: int = 0
    """Those of earlier runs too."""
    last_row_at: float | None = None
    timeline: Timeline = field(default_factory=Timeline)
    rate: Rate = field(default_factory=Rate)

    def __post_init__(self) -> None:
        self._counted = self.monitor.n, self.monitor.crossings
        self._row_times = RowTimes()

    def advance(
        self, monitor: Monitor, last_row_at: float | None, now: float, times: Sequence[float] = ()
    ) -> None:
        """Take in the monitor as it is after more rows, whose timestamps `times` samples.

        Without a sample, the rows of a backlog are taken to have come at a steady rate.
        """
        (rows, crossings), self._counted = self._counted, (monitor.n, monitor.crossings)
        if monitor.n > rows:
            self.rate, last = self.rate.plus(monitor.n - rows, now), last_row_at or now
            first = (self.last_row_at or last) if now - last > BACKLOG_SECONDS else last
            self._row_times.note(rows, monitor.n, times or (first, last), self.last_row_at or 0)
        self.monitor, self.last_row_at = monitor, last_row_at
        self.crossings += monitor.crossings - crossings

    def stamp(self) -> Timeline:
        """Bring the timeline up to date. It takes too long to do for every batch."""
        last = self.last_row_at or self.started
        self.timeline = self.timeline.stamped(self.monitor, last, self._row_times)
        self._row_times = RowTimes()
        return self.timeline

    def view(
        self, factory: MonitorFactory, group: str, feed: Feed[Monitor], counts: Counts
    ) -> View:
        own = factory.of(group)
        return View(
            definition=replace(own.definition, name=factory.definition.name_of(group)),
            monitor=self.monitor.copy(),
            reading=own.reading(self.monitor, counts),
            timeline=self.stamp(),
            columns=tuple(feed.columns),
            crossings=self.crossings,
            run=self.number,
            started=self.started,
            last_observation=self.last_row_at,
            rate=self.rate,
            counts=counts,
            categories=tuple(feed.categories),
        )


def monitor_views(
    factory: MonitorFactory,
    whole: GroupRun,
    groups: Mapping[str, View],
    counts: Counts,
    positions: Positions,
) -> dict[str, View]:
    """A monitor's view by its name, then each group's. `whole` is its run, and has no rows.

    A monitor with groups is crossed if any of them is, and within only if all are.
    """
    if WHOLE in groups:
        own = replace(groups[WHOLE], crossings=whole.crossings, positions=positions)
        return {factory.name: own}
    views = groups.values()
    statuses = {view.reading.status for view in views} or {"warming"}
    status: Status = "crossed" if "crossed" in statuses else "undecided"
    last = max((view.last_observation or 0 for view in views), default=0)
    empty = whole.view(factory, WHOLE, factory.new_feed(factory.empty), counts)
    parent = replace(
        empty,
        reading=Reading(counts.rows, status=statuses.pop() if len(statuses) == 1 else status),
        last_observation=last or None,
        rate=Rate(sum(view.rate.at(last) for view in views), last),
        categories=tuple(dict.fromkeys(chain(empty.categories, *(v.categories for v in views)))),
        groups=groups if factory.definition.grouping else None,
        positions=positions,
    )
    return {view.definition.name: view for view in (parent, *views)}


def check_views(
    factory: MonitorFactory, checks: Mapping[str, View], release: Release | None
) -> dict[str, View]:
    """A gate's checks by their full names, in the config's order. It has no view of its own."""
    views = (checks[name] for name in factory.checks if name in checks)
    return {v.definition.name: replace(v, gate=factory.name, release=release) for v in views}
