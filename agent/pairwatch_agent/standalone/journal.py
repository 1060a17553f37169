"""What is told of one monitor or group beyond its evidence: its run, times, rate and events."""

from pairwatch import Monitor
from pairwatch.reading import Event
from pairwatch_agent.config import Definition
from pairwatch_agent.pipeline.counts import Counts
from pairwatch_agent.pipeline.group import Lane
from pairwatch_agent.runtime.snapshot import Rate, View
from pairwatch_agent.runtime.timeline import Timeline
from pairwatch_agent.standalone.schema import Chapter


class Journal:
    def __init__(self, lane: Lane, run: int, earlier_crossings: int, started: float) -> None:
        self.lane, self.run, self._started = lane, run, started
        self._earlier_crossings = earlier_crossings
        self._timeline, self._rate = Timeline(), Rate()
        self._monitor, self._n = lane.feed.monitor, lane.feed.monitor.n
        self._told = {(event.kind, event.number) for event in self._monitor.events()}

    @classmethod
    def resumed(cls, lane: Lane, chapter: Chapter) -> "Journal":
        """`lane` already holds the saved monitor."""
        lane.restore(chapter.lane)
        earlier = chapter.crossings - lane.feed.monitor.crossings
        journal = cls(lane, chapter.run, earlier, chapter.started)
        journal._timeline = Timeline(chapter.point_times, chapter.event_times)
        return journal

    @property
    def crossings(self) -> int:
        return self._earlier_crossings + self.lane.feed.monitor.crossings

    def idle(self, now: float) -> float:
        return now - max(self.lane.heard, self._started)

    def news(self, now: float) -> list[Event]:
        """Catch up with the lane, and return the crossings and clearings since the last call."""
        monitor = self.lane.feed.monitor
        if monitor is not self._monitor:
            self._monitor, self._n, self._timeline = monitor, 0, Timeline()
        if monitor.n > self._n:
            self._rate, self._n = self._rate.plus(monitor.n - self._n, now), monitor.n
        events = [e for e in monitor.events() if (e.kind, e.number) not in self._told]
        if events:
            self._told = {(event.kind, event.number) for event in monitor.events()}
        return events

    def view(self, definition: Definition, counts: Counts) -> View:
        monitor = self._stamp()
        return View(
            definition=definition,
            monitor=monitor.copy(),
            reading=monitor.reading(),
            timeline=self._timeline,
            columns=tuple(self.lane.feed.columns),
            rejected=counts.rejected,
            crossings=self.crossings,
            run=self.run,
            started=self._started,
            last_observation=self.lane.accepted,
            rate=self._rate,
            counts=counts,
            categories=tuple(self.lane.feed.categories),
        )

    def chapter(self) -> Chapter:
        self._stamp()
        return Chapter(
            run=self.run,
            started=self._started,
            crossings=self.crossings,
            lane=self.lane.state(),
            point_times=dict(self._timeline.points),
            event_times=dict(self._timeline.events),
        )

    def _stamp(self) -> Monitor:
        monitor = self.lane.feed.monitor
        self._timeline = self._timeline.stamped(monitor, self.lane.accepted or self._started)
        return monitor
