"""One running monitor of the config, with its groups: its pipeline, journals and place in Kafka."""

import time
from collections.abc import Mapping
from dataclasses import replace
from itertools import count

from pairwatch import StateError
from pairwatch_agent.logs import log
from pairwatch_agent.pipeline.factory import Blueprint
from pairwatch_agent.pipeline.feed import Feed
from pairwatch_agent.pipeline.joins.watermarks import Lag, lagging
from pairwatch_agent.pipeline.pipeline import GROUP_OVERFLOW, WHOLE, Pipeline
from pairwatch_agent.records import decoding
from pairwatch_agent.runtime.snapshot import View, parent_view
from pairwatch_agent.runtime.task import EXPIRED, News, Worker
from pairwatch_agent.standalone.journal import Journal
from pairwatch_agent.standalone.schema import Checkpoint, Ledger, Place, slot_name

REASONS = (*decoding.REASONS, *Feed.REASONS, GROUP_OVERFLOW, EXPIRED)


class Tracker(Worker):
    """Reads every partition, and judges as it goes."""

    def __init__(self, blueprint: Blueprint, run: int = 1, crossings: int = 0) -> None:
        definition = blueprint.definition
        super().__init__(blueprint, Pipeline(definition, blueprint.new_feed))
        self.unsaved = True
        self._run, self._started = run, time.time()
        self._gone_crossings = crossings if definition.grouping else 0
        self._journals = {
            group: Journal(lane, run, crossings, self._started)
            for group, lane in self._pipeline.lanes.items()
        }
        self._pipeline.touched.clear()
        self._slots: dict[str, int] = {}
        self._unsaved_groups: set[str] = set()
        self._views: dict[str, View] = {}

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

    def after_reset(self, group: str | None) -> "Tracker":
        """A tracker in which one group, or everything, begins a new run. This one is unchanged."""
        if group is None:
            new = Tracker.following(self.blueprint, self._ledger())
            journals = ((name, self._journals[name]) for name in self._slots)
            groups = [name for name, j in journals if j.lane.feed.monitor.n or j.crossings]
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
        super().adopt(blueprint)
        self._views = {}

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

    def _retire(self, lag: Lag, now: float) -> None:
        """Not while a group's records may lie unread, as after an outage; never a crossed one."""
        if (grouping := self.blueprint.definition.grouping) is None:
            return
        after = grouping.retire_after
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
