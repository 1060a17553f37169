"""One running monitor: its feed, its place in Kafka and its times."""

import time
from collections import Counter
from collections.abc import Iterable

from pairwatch import Monitor, StateError
from pairwatch.reading import Event
from pairwatch_agent import decoding
from pairwatch_agent.batch import Batch
from pairwatch_agent.blueprint import Blueprint
from pairwatch_agent.cells import REFUSED
from pairwatch_agent.cursor import Cursor
from pairwatch_agent.errors import UserError
from pairwatch_agent.feed import Feed
from pairwatch_agent.logs import Throttle, log
from pairwatch_agent.snapshot import Rate, View
from pairwatch_agent.state.checkpoint import Checkpoint, Ledger
from pairwatch_agent.timeline import Timeline

EXPIRED = "expired"
REASONS = (*decoding.REASONS, *Feed.REASONS, EXPIRED)


class Tracker:
    """Counts each record of its topic once. Only the consumer's thread may touch it."""

    def __init__(self, blueprint: Blueprint) -> None:
        self.blueprint = blueprint
        self.name, self.topic = blueprint.definition.name, blueprint.definition.topic
        self.cursor = Cursor(self.name, self.topic, self._moved)
        self.unsaved = True
        self._feed = blueprint.new_feed()
        self._run, self._earlier_crossings = 1, 0
        self._started = time.time()
        self._last_observation: float | None = None
        self._timeline, self._rate = Timeline(), Rate()
        self._view: View | None = None
        self._throttle = Throttle(burst=3, seconds=60)

    @classmethod
    def resumed(cls, blueprint: Blueprint, saved: Checkpoint) -> "Tracker":
        """Go on from a checkpoint, unless it was made under another definition."""
        ledger, tracker = saved.ledger, cls(blueprint)
        afresh = f"`pairwatch reset {saved.name} --config CONFIG` with the agent stopped"
        if changes := blueprint.changes(ledger.definition):
            raise UserError(
                f"monitor {saved.name!r} has changed since its state was saved: "
                f"{'; '.join(changes)}. The state was left untouched. Undo the change, give the "
                f"monitor a new name, or discard its evidence by running {afresh}"
            )
        try:
            tracker._feed = blueprint.saved_feed(saved.monitor, ledger.feed)
        except StateError as error:
            raise UserError(
                f"monitor {saved.name!r} cannot be restored: {error}. "
                f"The state was left untouched. To discard it, run {afresh}"
            ) from None
        tracker.cursor.offsets, tracker.unsaved = ledger.offsets, False
        tracker.cursor.topic_id = ledger.topic_id
        tracker._run, tracker._earlier_crossings = ledger.run, ledger.earlier_crossings
        tracker._started, tracker._last_observation = ledger.started, ledger.last_observation
        tracker._timeline = Timeline(ledger.point_times, ledger.event_times)
        return tracker

    @classmethod
    def following(cls, blueprint: Blueprint, ledger: Ledger) -> "Tracker":
        """The run after a reset: no evidence, the same place in Kafka, the crossings' total."""
        tracker = cls(blueprint)
        tracker._run, tracker._earlier_crossings = ledger.run + 1, ledger.crossings
        if ledger.definition.get("topic") == tracker.topic:
            tracker.cursor.offsets, tracker.cursor.topic_id = ledger.offsets, ledger.topic_id
        return tracker

    def take(self, batch: Batch, now: float) -> list[Event]:
        """Count the records it has not seen yet, and return the crossings and clearings."""
        batch = batch.unseen(self.cursor.offsets or {})
        if not batch.offsets:
            return []
        monitor, usable = self._feed.monitor, batch.decoded
        known = {(event.kind, event.number) for event in monitor.events()}
        accepted = self._push(usable, now)
        if batch.faults:
            self._log(batch, ((at, *fault) for at, fault in batch.faults.items()), now)
            for reason, count in Counter(fault.reason for fault in batch.faults.values()).items():
                self._feed.count(reason, count)
        if self._feed.monitor is not monitor:
            self._timeline = Timeline()
        if accepted:
            self._last_observation, self._rate = now, self._rate.plus(accepted, now)
        self.cursor.move(batch.ends)
        return [e for e in self._feed.monitor.events() if (e.kind, e.number) not in known]

    def _moved(self, expired: int) -> None:
        if expired:
            self._feed.count(EXPIRED, expired)
        self.unsaved, self._view = True, None

    def view(self) -> View:
        if self._view is None:
            monitor = self._stamp()
            self._view = View(
                definition=self.blueprint.definition,
                monitor=monitor.copy(),
                reading=monitor.reading(),
                timeline=self._timeline,
                columns=tuple(self._feed.columns),
                rejected=dict(self._feed.rejected),
                crossings=self._earlier_crossings + monitor.crossings,
                run=self._run,
                started=self._started,
                last_observation=self._last_observation,
                rate=self._rate,
            )
        return self._view

    def checkpoint(self) -> Checkpoint:
        monitor = self._stamp()
        ledger = Ledger(
            definition=self.blueprint.identity,
            offsets=self.cursor.offsets,
            topic_id=self.cursor.topic_id,
            run=self._run,
            started=self._started,
            last_observation=self._last_observation,
            earlier_crossings=self._earlier_crossings,
            crossings=self._earlier_crossings + monitor.crossings,
            feed=self._feed.state(),
            point_times=dict(self._timeline.points),
            event_times=dict(self._timeline.events),
        )
        return Checkpoint(self.name, ledger, monitor.to_bytes())

    def _push(self, batch: Batch, now: float) -> int:
        """How many records the monitor accepted. A fault in it must not stop the other monitors."""
        feed = self._feed
        taken, rejected = feed.monitor.n, sum(feed.rejected.values())
        try:
            rejections = feed.push(batch.values)
        except MemoryError:
            raise
        except Exception:
            counted = feed.monitor.n + sum(feed.rejected.values()) - taken - rejected
            feed.count(REFUSED, len(batch.values) - counted)
            if (suffix := self._throttle.admit("fault", now)) is not None:
                log.exception(
                    "monitor %r failed on a batch from %s%s", self.name, self.topic, suffix
                )
            return max(feed.monitor.n - taken, 0)
        self._log(batch, rejections, now)
        return len(batch.values) - len(rejections)

    def _stamp(self) -> Monitor:
        monitor = self._feed.monitor
        self._timeline = self._timeline.stamped(monitor, self._last_observation or self._started)
        return monitor

    def _log(self, batch: Batch, skipped: Iterable[tuple[int, str, str]], now: float) -> None:
        for at, reason, detail in skipped:
            if (suffix := self._throttle.admit(reason, now)) is not None:
                what = self.name, batch.place(at), reason, detail, suffix
                log.warning("monitor %r skipped the record at %s: %s: %s%s", *what)
