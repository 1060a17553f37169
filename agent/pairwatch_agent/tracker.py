"""One running monitor of the config, with its groups: its pipeline, journals and place in Kafka."""

import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import count

from pairwatch import StateError
from pairwatch.reading import Event
from pairwatch_agent import decoding
from pairwatch_agent.batch import Batch
from pairwatch_agent.blueprint import Blueprint
from pairwatch_agent.counts import Counts
from pairwatch_agent.cursor import Cursor
from pairwatch_agent.feed import Feed, Rejection
from pairwatch_agent.journal import Journal
from pairwatch_agent.logs import Throttle, log
from pairwatch_agent.pairing.clock import Clock, Lag, lagging
from pairwatch_agent.pipeline import GROUP_OVERFLOW, WHOLE, Pipeline
from pairwatch_agent.snapshot import View, parent_view
from pairwatch_agent.state.checkpoint import Checkpoint, Ledger, Place, slot_name

EXPIRED = "expired"
REASONS = (*decoding.REASONS, *Feed.REASONS, GROUP_OVERFLOW, EXPIRED)
_SETTLE_SECONDS = 0.2
_CROWDED = 0.5

Rejecter = Callable[[Batch, int, str, str, str], None]
"""Takes the batch, a place in it, the monitor, the reason and the detail."""
News = list[tuple[str, Event]]
"""Crossings and clearings, each with the name of its monitor or group."""


class Tracker:
    """Counts each record of its topics once. Only the consumer's thread may touch it."""

    def __init__(self, blueprint: Blueprint, run: int = 1, crossings: int = 0) -> None:
        definition = blueprint.definition
        self.blueprint, self.name = blueprint, definition.name
        self.cursors = {topic: Cursor(self.name, topic, self._moved) for topic in definition.topics}
        self.unsaved = True
        self._run, self._started = run, time.time()
        self._gone_crossings = crossings if definition.grouping else 0
        self._pipeline = Pipeline(definition, blueprint.new_feed)
        self._clock = Clock(definition.pairing.max_wait if definition.pairing else 0)
        self._journals = {
            group: Journal(lane, run, crossings, self._started)
            for group, lane in self._pipeline.lanes.items()
        }
        self._pipeline.touched.clear()
        self._slots: dict[str, int] = {}
        self._unsaved_groups: set[str] = set()
        self._views: dict[str, View] = {}
        self._settled = 0.0
        self._throttle = Throttle(burst=3, seconds=60)

    @classmethod
    def resumed(cls, blueprint: Blueprint, saved: Mapping[str, Checkpoint]) -> "Tracker":
        """Go on from checkpoints that were made under the same definition. Raises StateError."""
        name = blueprint.definition.name
        ledger = saved[name].ledger
        tracker = cls(blueprint, ledger.run)
        tracker._place(ledger)
        tracker._started, tracker._pipeline.counts = ledger.started, ledger.counts
        tracker._slots = dict(ledger.slots)
        tracker._clock.marks = {topic: dict(marks) for topic, marks in ledger.clock.items()}
        rows = {group: slot_name(name, slot) for group, slot in ledger.slots.items()}
        for group, row in (rows if blueprint.definition.grouping else {WHOLE: name}).items():
            if row not in saved or (chapter := saved[row].ledger.chapter) is None:
                raise StateError(f"the state of {blueprint.definition.name_of(group)!r} is missing")
            lane = tracker._pipeline.open(group)
            lane.feed.monitor = blueprint.saved_monitor(saved[row].monitor)
            tracker._journals[group] = Journal.resumed(lane, chapter)
        tracker._gone_crossings = ledger.crossings - tracker._crossings()
        tracker._pipeline.touched.clear()
        tracker.unsaved = False
        return tracker

    @classmethod
    def following(cls, blueprint: Blueprint, ledger: Ledger) -> "Tracker":
        """The run after a reset: no evidence, the same place in Kafka, the crossings' total."""
        tracker = cls(blueprint, ledger.run + 1, ledger.crossings)
        tracker._place(ledger)
        return tracker

    @property
    def keeps_time(self) -> bool:
        """Whether `settle` has anything to do."""
        return bool(self.blueprint.definition.pairing or self.blueprint.definition.grouping)

    def after_reset(self, group: str | None) -> "Tracker":
        """A tracker in which one group, or everything, begins a new run. This one is unchanged."""
        if group is None:
            new = Tracker.following(self.blueprint, self._ledger())
            groups = list(self._slots)
        else:
            rows = self.checkpoints(everything=True)
            new, groups = Tracker.resumed(self.blueprint, {row.name: row for row in rows}), [group]
            new._unsaved_groups = set(self._unsaved_groups)
            new._close(group)
        for name in groups:
            old = self._journals[name]
            new._pipeline.open(name)
            new._admit(name, old.run + 1, old.crossings, time.time())
            new._gone_crossings -= old.crossings
        new._news(time.time())
        return new

    def adopt(self, blueprint: Blueprint) -> None:
        """Take a definition that differs only in what leaves the evidence valid."""
        self.blueprint, self._views = blueprint, {}
        self._pipeline.definition = blueprint.definition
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
        pairing, grouping = self.blueprint.definition.pairing, self.blueprint.definition.grouping
        crowded = pairing and max(self._pipeline.fullest()) >= _CROWDED
        if not crowded and abs(now - self._settled) < _SETTLE_SECONDS:
            return []
        self._settled = now
        if pairing:
            self._pipeline.settle(self._clock.progress(self.cursors.values(), lag, now), now)
        news = self._news(now)
        if grouping:
            self._retire(grouping.retire_after, lag, now)
        return news

    def wish(self, lag: Lag, now: float) -> tuple[str, str] | None:
        """A topic that is so far ahead that it should pause, and the topic it would wait for."""
        pairing, waiting = self.blueprint.definition.pairing, self._pipeline.fullest()
        if not pairing or len(self.cursors) < 2 or max(waiting) < _CROWDED:
            return None
        ahead, behind = pairing.arms if waiting[0] >= waiting[1] else reversed(pairing.arms)
        flowing = self._clock.flowing(behind, now)
        return (ahead, behind) if lagging(self.cursors[behind], lag) and flowing else None

    def views(self) -> dict[str, View]:
        """The monitor by its name, then each group by its own."""
        definition = self.blueprint.definition
        for group in self._journals.keys() - self._views.keys():
            journal = self._journals[group]
            counts = journal.lane.counts() if group else self._pipeline.total()
            self._views[group] = journal.view(replace(definition, name=journal.lane.name), counts)
        groups = {group: self._views[group] for group in sorted(self._slots)}
        if WHOLE not in self._views:
            empty, total = self.blueprint.new_feed(), self._pipeline.total()
            run = self._run, self._started, self._gone_crossings + self._crossings()
            self._views[WHOLE] = parent_view(definition, empty, groups, total, *run)
        return {view.definition.name: view for view in (self._views[WHOLE], *groups.values())}

    def view(self) -> View:
        return self.views()[self.name]

    def checkpoints(self, *, everything: bool = False) -> list[Checkpoint]:
        """The monitor's own and those of its changed groups, to be stored all or none."""
        whole = self._journals.get(WHOLE)
        monitor = whole.lane.feed.monitor.to_bytes() if whole else b""
        rows = [Checkpoint(self.name, self._ledger(), monitor)]
        for group, slot in self._slots.items():
            if everything or group in self._unsaved_groups:
                journal = self._journals[group]
                ledger, monitor = (
                    Ledger(chapter=journal.chapter()),
                    journal.lane.feed.monitor.to_bytes(),
                )
                rows.append(Checkpoint(slot_name(self.name, slot), ledger, monitor))
        return rows

    def saved(self) -> None:
        self.unsaved = False
        self._unsaved_groups.clear()

    def _ledger(self) -> Ledger:
        whole = self._journals.get(WHOLE)
        return Ledger(
            definition=self.blueprint.identity,
            places={t: Place(c.offsets, c.topic_id) for t, c in self.cursors.items()},
            run=self._run,
            started=self._started,
            crossings=self._gone_crossings + self._crossings(),
            counts=self._pipeline.counts,
            clock={topic: dict(marks) for topic, marks in self._clock.marks.items()},
            slots=dict(self._slots),
            chapter=whole.chapter() if whole else None,
        )

    def _crossings(self) -> int:
        return sum(journal.crossings for journal in self._journals.values())

    def _place(self, ledger: Ledger) -> None:
        for topic, cursor in self.cursors.items():
            if place := ledger.places.get(topic):
                cursor.offsets, cursor.topic_id = place.offsets, place.topic_id

    def _moved(self, expired: int) -> None:
        if expired:
            self._pipeline.counts += Counts(rejected={EXPIRED: expired})
        self._changed(WHOLE)

    def _changed(self, group: str) -> None:
        self.unsaved = True
        self._unsaved_groups.add(group)
        self._views.pop(group, None)
        self._views.pop(WHOLE, None)

    def _news(self, now: float) -> News:
        news = []
        for group in sorted(self._pipeline.touched):
            if group not in self._journals:
                self._admit(group, self._run, 0, now)
            journal = self._journals[group]
            news += [(journal.lane.name, event) for event in journal.news(now)]
            self._changed(group)
        self._pipeline.touched.clear()
        return news

    def _admit(self, group: str, run: int, crossings: int, now: float) -> None:
        self._journals[group] = Journal(self._pipeline.lanes[group], run, crossings, now)
        taken = set(self._slots.values())
        self._slots[group] = next(slot for slot in count() if slot not in taken)

    def _retire(self, after: float, lag: Lag, now: float) -> None:
        """Not while a group's records may lie unread, as after an outage; never a crossed one."""
        idle = [group for group, journal in self._journals.items() if journal.idle(now) > after]
        if not idle or any(lagging(cursor, lag) for cursor in self.cursors.values()):
            return
        views = self.views()
        for group in idle:
            view = views[self._journals[group].lane.name]
            if view.reading.status != "crossed":
                what = view.definition.name, view.reading.n, after
                log.info("monitor %r was retired at n = %d, after %g s without a record", *what)
                self._close(group)

    def _close(self, group: str) -> None:
        self._pipeline.close(group)
        self._gone_crossings += self._journals.pop(group).crossings
        del self._slots[group]
        self._changed(group)

    def _log(self, batch: Batch, rejection: Rejection, now: float) -> None:
        at, reason, detail = rejection
        if (suffix := self._throttle.admit(reason, now)) is not None:
            what = self.name, batch.place(at), reason, detail, suffix
            log.warning("monitor %r skipped the record at %s: %s: %s%s", *what)
