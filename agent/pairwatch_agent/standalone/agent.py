"""The consumer's loop: poll, update, checkpoint, publish."""

import queue
import time
from collections import defaultdict
from collections.abc import Callable, Mapping
from concurrent.futures import Future

from pairwatch.reading import Event
from pairwatch_agent.kafka.source import Readers, Source
from pairwatch_agent.logs import Throttle, log
from pairwatch_agent.pipeline.factory import Blueprint
from pairwatch_agent.runtime.snapshot import Snapshot, View
from pairwatch_agent.runtime.task import News, Pacer
from pairwatch_agent.standalone.restoring import check_unchanged, restore
from pairwatch_agent.standalone.schema import Store, StoreError
from pairwatch_agent.standalone.task import Tracker

PUBLISH_SECONDS = 0.18
# With very many monitors, chores are spaced out until each takes a fifth of the time at most.
_REST_PER_CHORE = 4


class Agent:
    """One thread calls `run`. Any thread may read `snapshot` and call `request_reset`."""

    def __init__(
        self,
        trackers: Mapping[str, Tracker],
        source: Source,
        store: Store,
        checkpoint_interval: float,
    ) -> None:
        self._trackers, self._source, self._store = dict(trackers), source, store
        self._readers = self._by_topic()
        self._checkpoint_interval = checkpoint_interval
        self._resets: queue.SimpleQueue[tuple[str, Future[View]]] = queue.SimpleQueue()
        self._throttle = Throttle(burst=1, seconds=30)
        self._failures, self._checkpoint_seconds = 0, 0.0
        self._placed = False
        self._pacer = Pacer(source)
        self.reloaded = True
        self._durable_at = self._checkpoint_due = self._publish_due = time.monotonic()
        self.snapshot = self._snapshot()

    def run(self, stopping: Callable[[], bool]) -> bool:
        """Work until `stopping()`. True if the last checkpoint holds everything that was read.

        An exception leaves without a checkpoint, as a crash would: a batch may be half counted.
        """
        while not stopping():
            urgent = self._source.follow(self._readers) or self._consume()
            if urgent or time.monotonic() >= self._checkpoint_due:
                self._checkpoint()
            if urgent or time.monotonic() >= self._publish_due:
                self._publish()
            while not self._resets.empty():
                self._reset(*self._resets.get())
        return self._checkpoint()

    def request_reset(self, name: str) -> Future[View]:
        """The future gives the new run once it is durable, or raises StoreError."""
        future: Future[View] = Future()
        self._resets.put((name, future))
        return future

    def replace(self, blueprints: list[Blueprint]) -> tuple[list[str], list[str]]:
        """Run these monitors from now on, and return the names added and removed.

        Only on the consumer's thread. After a UserError or StoreError nothing has changed.
        """
        old, wanted = self._trackers, {each.definition.name: each for each in blueprints}
        added = [name for name in wanted if name not in old]
        removed = [name for name in old if name not in wanted]
        kept = [name for name in wanted if name in old]
        for name in kept:
            check_unchanged(wanted[name], old[name].blueprint.identity)
        new = restore([wanted[name] for name in added], self._store.load()) if added else {}
        self._save([old[name] for name in removed])
        for name in kept:
            old[name].adopt(wanted[name])
        self._trackers = {name: old.get(name) or new[name] for name in wanted}
        self._readers = self._by_topic()
        self._placed &= not added
        self._publish()
        return added, removed

    def _consume(self) -> bool:
        """Give one poll's records to the monitors. True if one crossed or cleared."""
        news: News = []
        reject = self._source.reject if self._source.wants_rejects else None
        for batch in self._source.poll():
            now = time.time()
            for cursor in self._readers.get(batch.topic, ()):
                news += self._trackers[cursor.name].take(batch, now, reject)
        news += self._pacer.settle(self._trackers.values(), self._readers)
        for name, event in news:
            announce(name, event)
        return bool(news)

    def _checkpoint(self) -> bool:
        began = time.monotonic()
        changed = [tracker for tracker in self._trackers.values() if tracker.unsaved]
        try:
            self._save(changed)
        except StoreError:
            self._checkpoint_due = due(began, self._checkpoint_interval)
            return False
        if changed:
            self._checkpoint_seconds = time.monotonic() - began
        self._source.commit(self._readers)
        self._placed = all(c.offsets is not None for each in self._readers.values() for c in each)
        self._durable_at = began
        self._checkpoint_due = due(began, self._checkpoint_interval)
        return True

    def _save(self, trackers: list[Tracker]) -> None:
        try:
            if trackers:
                if not self._source.flush():
                    raise StoreError("rejected records have not reached the dead-letter topic")
                self._store.save([row for tracker in trackers for row in tracker.checkpoints()])
        except StoreError as error:
            self._failures += 1
            self._throttle.warn("checkpoint", f"the checkpoint failed: {error}")
            raise
        for tracker in trackers:
            tracker.saved()

    def _publish(self) -> None:
        began = time.monotonic()
        self.snapshot = self._snapshot()
        self._publish_due = due(began, PUBLISH_SECONDS)

    def _snapshot(self) -> Snapshot:
        return Snapshot(
            views={n: view for t in self._trackers.values() for n, view in t.views().items()},
            lag=self._source.lag(self._readers),
            kafka_up=self._source.up,
            placed=self._placed,
            checkpoint_failures=self._failures,
            checkpoint_seconds=self._checkpoint_seconds,
            durable_at=self._durable_at,
            taken_at=time.monotonic(),
            reloaded=self.reloaded,
        )

    def _reset(self, name: str, future: Future[View]) -> None:
        if not future.set_running_or_notify_cancel():
            return
        monitor, slash, group = name.partition("/")
        old = self._trackers.get(monitor)
        if old is None or name not in old.views():
            future.set_exception(StoreError(f"monitor {name!r} is no longer there"))
            return
        new = old.after_reset(group if slash else None)
        try:
            self._save([new])
        except StoreError as error:
            future.set_exception(error)
            return
        log.info("monitor %r was reset at n = %d", name, old.views()[name].reading.n)
        self._trackers[monitor] = new
        self._readers = self._by_topic()
        self._publish()
        future.set_result(new.views()[name])

    def _by_topic(self) -> Readers:
        readers = defaultdict(list)
        for tracker in self._trackers.values():
            for topic, cursor in tracker.cursors.items():
                readers[topic].append(cursor)
        return dict(readers)


def due(began: float, interval: float, rest: float = _REST_PER_CHORE) -> float:
    """When to repeat a chore that has just ended."""
    now = time.monotonic()
    return max(began + interval, now + rest * (now - began))


def announce(name: str, event: Event) -> None:
    r = event.reading
    figures = (
        f"{value:.4g}" if value is not None else "?" for value in (r.estimate, r.low, r.high)
    )
    report = log.warning if event.kind == "crossed" else log.info
    report("monitor %r %s at n = %d: estimate %s in [%s, %s]", name, event.kind, r.n, *figures)
