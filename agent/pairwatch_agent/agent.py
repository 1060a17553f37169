"""The consumer's loop: poll, update, checkpoint, publish."""

import queue
import time
from collections import defaultdict
from collections.abc import Callable, Mapping
from concurrent.futures import Future

from pairwatch.reading import Event
from pairwatch_agent.kafka.source import Readers, Source
from pairwatch_agent.logs import Throttle, log
from pairwatch_agent.snapshot import Snapshot, View
from pairwatch_agent.state.checkpoint import Store, StoreError
from pairwatch_agent.tracker import Tracker

_PUBLISH_SECONDS = 0.18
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
        self._failures = 0
        self._placed = False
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

    def _consume(self) -> bool:
        """Give one poll's records to the monitors. True if one crossed or cleared."""
        eventful = False
        for batch in self._source.poll():
            now = time.time()
            for cursor in self._readers[batch.topic]:
                tracker = self._trackers[cursor.name]
                for event in tracker.take(batch, now):
                    _announce(tracker.name, event)
                    eventful = True
        return eventful

    def _checkpoint(self) -> bool:
        began = time.monotonic()
        changed = [tracker for tracker in self._trackers.values() if tracker.unsaved]
        try:
            self._save(changed)
        except StoreError:
            self._checkpoint_due = _due(began, self._checkpoint_interval)
            return False
        self._source.commit(self._readers)
        self._placed = all(t.cursor.offsets is not None for t in self._trackers.values())
        self._durable_at = began
        self._checkpoint_due = _due(began, self._checkpoint_interval)
        return True

    def _save(self, trackers: list[Tracker]) -> None:
        try:
            if trackers:
                self._store.save([tracker.checkpoint() for tracker in trackers])
        except StoreError as error:
            self._failures += 1
            self._throttle.warn("checkpoint", f"the checkpoint failed: {error}")
            raise
        for tracker in trackers:
            tracker.unsaved = False

    def _publish(self) -> None:
        began = time.monotonic()
        self.snapshot = self._snapshot()
        self._publish_due = _due(began, _PUBLISH_SECONDS)

    def _snapshot(self) -> Snapshot:
        return Snapshot(
            views={name: tracker.view() for name, tracker in self._trackers.items()},
            lag=self._source.lag(self._readers),
            kafka_up=self._source.up,
            placed=self._placed,
            checkpoint_failures=self._failures,
            durable_at=self._durable_at,
            taken_at=time.monotonic(),
        )

    def _reset(self, name: str, future: Future[View]) -> None:
        if not future.set_running_or_notify_cancel():
            return
        old = self._trackers[name]
        new = Tracker.following(old.blueprint, old.checkpoint().ledger)
        try:
            self._save([new])
        except StoreError as error:
            future.set_exception(error)
            return
        log.info("monitor %r was reset at n = %d", name, old.view().reading.n)
        self._trackers[name] = new
        self._readers = self._by_topic()
        self._publish()
        future.set_result(new.view())

    def _by_topic(self) -> Readers:
        readers = defaultdict(list)
        for tracker in self._trackers.values():
            readers[tracker.topic].append(tracker.cursor)
        return readers


def _due(began: float, interval: float) -> float:
    now = time.monotonic()
    return max(began + interval, now + _REST_PER_CHORE * (now - began))


def _announce(name: str, event: Event) -> None:
    r = event.reading
    figures = (
        f"{value:.4g}" if value is not None else "?" for value in (r.estimate, r.low, r.high)
    )
    report = log.warning if event.kind == "crossed" else log.info
    report("monitor %r %s at n = %d: estimate %s in [%s, %s]", name, event.kind, r.n, *figures)
