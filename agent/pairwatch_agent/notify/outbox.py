"""One target's marks and undelivered notices, kept as one stored value."""

import threading
import time
from collections.abc import Callable, Iterable, Mapping
from typing import Protocol

import msgspec

from pairwatch_agent.config.notify import Target
from pairwatch_agent.errors import UserError
from pairwatch_agent.notify import events
from pairwatch_agent.notify.events import Mark, Notice
from pairwatch_agent.runtime.snapshot import View
from pairwatch_agent.standalone.schema import Overtaken

VERSION = 1
MAX_QUEUED = 128
"""Per monitor. Past it the mark stays put, and the rest is told once there is room."""


class Shelf(Protocol):
    """Durable bytes by key. Any thread may call it."""

    def load(self, key: str) -> bytes | None:
        """What was last saved under this key, by any replica."""

    def save(self, key: str, data: bytes) -> None:
        """Replace the value, all or nothing. Raises StoreError, which may be Overtaken."""


class _Versioned(msgspec.Struct):
    version: int


class _Progress(_Versioned):
    marks: dict[str, Mark]
    """Only of monitors that have ever crossed."""
    queues: dict[str, list[Notice]]


def shelf_key(target: Target) -> str:
    return f"notify/{target.name}"


def _is_judged(view: View | None) -> bool:
    """A monitor with groups only sums them up, and each of them tells for itself."""
    return view is not None and view.groups is None


class Outbox:
    """Safe for any thread. Until `open` and after `close` it is empty, and takes nothing."""

    def __init__(self, target: Target, shelf: Shelf) -> None:
        self.target, self._shelf, self._key = target, shelf, shelf_key(target)
        self._progress: _Progress | None = None
        self._unsaved = False
        self._lock = threading.RLock()

    def open(self, views: Mapping[str, View]) -> None:
        """Go on from the shelf. A new target hears of what is crossed now, not of the past."""
        with self._lock:
            if self._progress is not None:
                return
            if (data := self._shelf.load(self._key)) is not None:
                self._progress = self._decode(data)
                return
            past = {name: view for name, view in views.items() if view.crossings}
            marks = {name: Mark(run=v.run, crossings=v.crossings) for name, v in past.items()}
            self._progress, self._unsaved = _Progress(VERSION, marks, {}), True

    def close(self) -> None:
        with self._lock:
            self._progress, self._unsaved = None, False

    def collect(self, latest: Callable[[], Mapping[str, View]]) -> None:
        """Queue the news and store it, before a courier can see it. Raises StoreError.

        What cannot be stored is still sent. The views are fetched under the lock, or a thread
        with older ones could undo another's work.
        """
        with self._lock:
            if (progress := self._progress) is None:
                return
            views, now = latest(), time.time()
            for name, view in views.items():
                if (view.crossings or name in progress.marks) and _is_judged(view):
                    self._look(progress, name, view, now)
            for name, mark in progress.marks.items():
                if mark.open and not (_is_judged(views.get(name)) and self.target.wants(name)):
                    self._queue(progress, name, events.close(mark, "removed", now))
            if self._unsaved:
                try:
                    self._shelf.save(self._key, msgspec.json.encode(progress))
                except Overtaken:
                    self.close()
                self._unsaved = False

    def heads(self) -> list[Notice]:
        """Each monitor's oldest undelivered notice."""
        with self._lock:
            return [queue[0] for queue in self._progress.queues.values()] if self._progress else []

    def firing(self) -> list[Notice]:
        """The crossings that were delivered and have not ended."""
        with self._lock:
            if (progress := self._progress) is None:
                return []
            return [
                m.open for n, m in progress.marks.items() if m.open and n not in progress.queues
            ]

    def pending(self) -> int:
        """Takes no lock, so that a scrape never waits for the disk."""
        progress = self._progress
        return sum(map(len, list(progress.queues.values()))) if progress else 0

    def delivered(self, notices: Iterable[Notice]) -> None:
        """The next `collect` stores this. After a crash before then, they are sent again."""
        with self._lock:
            queues = self._progress.queues if self._progress else {}
            for notice in notices:
                if (queue := queues.get(notice.monitor)) and queue[0].id == notice.id:
                    del queue[0]
                    self._unsaved = True
                    if not queue:
                        del queues[notice.monitor]

    def _look(self, progress: _Progress, name: str, view: View, now: float) -> None:
        mark = progress.marks.get(name) or Mark(run=view.run)
        if events.is_current(mark, view) or len(progress.queues.get(name, ())) >= MAX_QUEUED:
            return
        if self.target.wants(name):
            self._queue(progress, name, events.catch_up(name, mark, view, now))
        elif mark.crossings == view.crossings:
            return
        mark.crossings, progress.marks[name], self._unsaved = view.crossings, mark, True

    def _queue(self, progress: _Progress, name: str, notices: list[Notice]) -> None:
        if not notices:
            return
        queue = progress.queues.setdefault(name, [])
        queue += notices
        if self.target.type == "alertmanager":
            # It knows one alert per monitor, so only the latest crossing and its end matter.
            del queue[: -1 if queue[-1].kind == "crossed" else -2]
        self._unsaved = True

    def _decode(self, data: bytes) -> _Progress:
        what = f"the stored notifications of target {self.target.name!r}"
        try:
            if (version := msgspec.json.decode(data, type=_Versioned).version) > VERSION:
                raise UserError(
                    f"{what} have format {version}, from a newer pairwatch. "
                    "They were left untouched: upgrade pairwatch"
                )
            return msgspec.json.decode(data, type=_Progress)
        except (msgspec.MsgspecError, UnicodeError) as error:
            raise UserError(
                f"{what} are damaged ({error}). They were left untouched: restore a backup, "
                "or give the target a new name"
            ) from None
