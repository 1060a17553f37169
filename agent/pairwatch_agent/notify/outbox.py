"""One target's undelivered notifications and how far it was told, as one stored value."""

import threading
import time
from collections.abc import Callable, Iterable, Mapping

import msgspec

from pairwatch.errors import NewerStateError, StateError
from pairwatch_agent import stored
from pairwatch_agent.config.notify import Target
from pairwatch_agent.errors import UserError, WriteConflict
from pairwatch_agent.notify import events
from pairwatch_agent.notify.events import Notification, SentPosition
from pairwatch_agent.runtime.views import View
from pairwatch_agent.stored import BlobStore, Stored

VERSION = 1
MAX_QUEUED = 128
"""Per monitor. Past it the position stays put, and the rest is told once there is room."""
SHORTEST_HOLD_SECONDS = 10.0
LONGEST_HOLD_SECONDS = 900.0


class _Versioned(msgspec.Struct):
    version: int


class _Progress(Stored, frozen=True):
    version: int
    positions: dict[str, SentPosition] = msgspec.field(name="marks")
    """Only of monitors that have ever crossed."""
    queues: dict[str, list[Notification]]


def blob_key(target: Target) -> str:
    return f"notify/{target.name}"


def _is_judged(view: View) -> bool:
    """A monitor with groups only sums them up, and each of them tells for itself."""
    return view.groups is None


class Outbox:
    """A target's queue, for any thread. Before `open` and after `close` it takes nothing."""

    def __init__(self, target: Target, blobs: BlobStore) -> None:
        self.target, self._blobs, self._key = target, blobs, blob_key(target)
        self._progress: _Progress | None = None
        self._unsaved = False
        self._held_since: dict[str, float] = {}
        self._lock = threading.RLock()

    def open(self, views: Mapping[str, View]) -> None:
        """Load the stored queue. A new target hears of what is crossed now, not of the past."""
        with self._lock:
            if self._progress is not None:
                return
            if (data := self._blobs.load(self._key)) is not None:
                self._progress = self._decode(data)
                return
            past = {name: view for name, view in views.items() if view.crossings}
            positions = {
                name: SentPosition(run=v.run, crossings=v.crossings) for name, v in past.items()
            }
            self._progress, self._unsaved = _Progress(VERSION, positions, {}), True

    def close(self) -> None:
        with self._lock:
            self._progress, self._unsaved = None, False

    def collect(self, latest: Callable[[], Mapping[str, View]]) -> None:
        """Queue new events and store them, before a sender can see them. Raises StoreError.

        What cannot be stored is still sent. The views are fetched under the lock, or a thread
        with older ones could undo another's work.
        """
        with self._lock:
            if (progress := self._progress) is None:
                return
            views, now = latest(), time.time()
            for name, view in views.items():
                if (view.crossings or name in progress.positions) and _is_judged(view):
                    self._look(progress, name, view, now)
            for name, sent in progress.positions.items():
                own = views.get(name)
                if sent.open and not (
                    own and _is_judged(own) and self.target.wants(name, own.gate)
                ):
                    self._queue(progress, name, events.close(sent, "removed", now))
            if self._unsaved:
                try:
                    self._blobs.save(self._key, msgspec.json.encode(progress))
                except WriteConflict:
                    self.close()
                self._unsaved = False

    def heads(self) -> list[Notification]:
        """Each monitor's oldest undelivered notification."""
        with self._lock:
            return [queue[0] for queue in self._progress.queues.values()] if self._progress else []

    def firing(self) -> list[Notification]:
        """The crossings that were delivered and have not ended."""
        with self._lock:
            if (progress := self._progress) is None:
                return []
            return [
                m.open for n, m in progress.positions.items() if m.open and n not in progress.queues
            ]

    def pending(self) -> int:
        """How many are undelivered. It takes no lock, so a scrape never waits for the disk."""
        progress = self._progress
        return sum(map(len, list(progress.queues.values()))) if progress else 0

    def delivered(self, notifications: Iterable[Notification]) -> None:
        """Take these off the queue. After a crash before the next `collect`, they go again."""
        with self._lock:
            queues = self._progress.queues if self._progress else {}
            for notification in notifications:
                if (queue := queues.get(notification.monitor)) and queue[0].id == notification.id:
                    del queue[0]
                    self._unsaved = True
                    if not queue:
                        del queues[notification.monitor]

    def _look(self, progress: _Progress, name: str, view: View, now: float) -> None:
        sent = progress.positions.get(name) or SentPosition(run=view.run)
        if events.is_current(sent, view) or len(progress.queues.get(name, ())) >= MAX_QUEUED:
            return
        if self._holds(name, sent, view, now):
            return
        if self.target.wants(name, view.gate):
            self._queue(progress, name, events.catch_up(name, sent, view, now))
        elif sent.crossings == view.crossings:
            return
        sent.crossings, progress.positions[name], self._unsaved = view.crossings, sent, True

    def _holds(self, name: str, sent: SentPosition, view: View, now: float) -> bool:
        """Wait for a backlog's end. It takes a moment to count as one, and may never be read."""
        since = self._held_since.pop(name, now)
        longest = LONGEST_HOLD_SECONDS if view.behind else SHORTEST_HOLD_SECONDS
        if holds := events.may_be_over(sent, view, now) and now - since < longest:
            self._held_since[name] = since
        return holds

    def _queue(self, progress: _Progress, name: str, notifications: list[Notification]) -> None:
        if not notifications:
            return
        queue = progress.queues.setdefault(name, [])
        queue += notifications
        if self.target.type == "alertmanager":
            # It knows one alert per monitor, so only the latest crossing and its end matter.
            del queue[: -1 if queue[-1].kind == "crossed" else -2]
        self._unsaved = True

    def _decode(self, data: bytes) -> _Progress:
        what = f"the stored notifications of target {self.target.name!r}"
        try:
            stored.check_format(stored.read(data, _Versioned, msgspec.json.decode).version, VERSION)
            return stored.read(data, _Progress, msgspec.json.decode)
        except NewerStateError as error:
            raise stored.upgrade_needed(
                f"the state of target {self.target.name!r}", error
            ) from None
        except StateError as error:
            raise UserError(
                f"{what} are damaged ({error}). They were left untouched: restore a backup, "
                "or give the target a new name"
            ) from None
