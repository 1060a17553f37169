"""The consumer's loop, the same for a single agent and a replica: read, checkpoint, publish."""

import queue
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from dataclasses import fields
from pathlib import Path
from typing import Any, TypeVar

from pairwatch.reading import Event
from pairwatch_agent.config import Config, load
from pairwatch_agent.config.monitors import split_name
from pairwatch_agent.errors import StoreError, UserError
from pairwatch_agent.logs import log
from pairwatch_agent.pipeline.factory import MonitorFactory
from pairwatch_agent.runtime.manager import TaskManager
from pairwatch_agent.runtime.timeline import Timeline
from pairwatch_agent.runtime.views import Snapshot, View
from pairwatch_agent.stored import BlobStore

T = TypeVar("T")
PUBLISH_SECONDS = 0.18
# With very many monitors, chores are spaced out until each takes a fifth of the time at most.
_REST_PER_CHORE = 4
_REFUSED = "the config was not reloaded, and nothing has changed"


class Runtime(ABC):
    """Runs the monitors of a config. A subclass says where state is stored, and who judges.

    One thread calls `run` and `reload`. Any thread may use the other public members.
    """

    def __init__(self, config: Config, tasks: TaskManager[Any, Any], blobs: BlobStore) -> None:
        self.blobs, self._config, self._manager = blobs, config, tasks
        self._names = [definition.name for definition in config.monitors]
        self._requests: queue.SimpleQueue[tuple[Callable[[], Any], Future[Any]]]
        self._requests = queue.SimpleQueue()
        self._reloaded, self._placed = True, False
        self._durable_at = self._checkpoint_due = self._publish_due = time.monotonic()
        self.snapshot = self._snapshot()

    def run(self, stopping: Callable[[], bool]) -> bool:
        """Work until `stopping()`. True if the stored state holds everything that was read.

        An exception leaves without a checkpoint, as a crash would: a batch may be half counted.
        """
        while not stopping():
            urgent = False
            if self._assign():
                urgent = self._manager.consume()
                if (began := time.monotonic()) >= self._checkpoint_due or urgent:
                    self._checkpoint()
                    self._checkpoint_due = due(began, self._checkpoint_interval(began))
                self._judge()
            if urgent or time.monotonic() >= self._publish_due:
                self._publish()
            while not self._requests.empty():
                action, future = self._requests.get()
                if future.set_running_or_notify_cancel():
                    try:
                        future.set_result(action())
                    except StoreError as error:
                        future.set_exception(error)
        return self._flush()

    def views(self) -> Mapping[str, View]:
        """The newest view of each monitor and group, by name."""
        return self.snapshot.views

    def notifies(self) -> bool:
        """Whether this process is the one that sends notifications."""
        return True

    def submit(self, action: Callable[[], T]) -> Future[T]:
        """Have the loop call `action` between polls. The future gives its result or StoreError."""
        future: Future[T] = Future()
        self._requests.put((action, future))
        return future

    def request_reset(self, name: str) -> Future[View]:
        """Reset a monitor or group. The future gives the new run once it is durable."""
        shown = self.views().get(name)

        def reset() -> View:
            if shown is None or (old := self._build_views().get(name)) is None:
                raise StoreError(f"monitor {name!r} is no longer there")
            monitor, group = split_name(name)
            self._reset(monitor, group, shown.run)
            log.info("monitor %r was reset at n = %d", name, old.reading.n)
            self._publish()
            return self.snapshot.views.get(name, old)

        return self.submit(reset)

    def reload(self, path: Path) -> None:
        """Run the monitors of this config file from now on: all of them, or none."""
        self._reloaded = False
        try:
            config = load(path)
            self._replace([MonitorFactory(definition) for definition in config.monitors])
            self._publish()
        except (UserError, StoreError) as error:
            log.error("%s: %s", _REFUSED, error)
            return
        except Exception:
            log.exception(_REFUSED)
            return
        old, self._names = self._names, [definition.name for definition in config.monitors]
        self._reloaded = True
        keys = [field.name for field in fields(Config) if field.name != "monitors"]
        if stuck := [key for key in keys if getattr(config, key) != getattr(self._config, key)]:
            log.warning("these changes need a restart, and were not applied: %s", ", ".join(stuck))
        added = [name for name in self._names if name not in old]
        removed = [name for name in old if name not in self._names]
        log.info("reloaded the config; monitors added: %s; removed: %s", added, removed)

    def _assign(self) -> bool:
        """Bring the tasks up to date before a poll. False while there is nothing to read for."""
        return True

    def _judge(self) -> None:
        """Test what the tasks have read, unless they do so themselves."""
        return

    def _checkpoint_interval(self, began: float) -> float:
        return self._config.checkpoint_interval

    @abstractmethod
    def _checkpoint(self) -> object:
        """Begin to store what has changed."""

    @abstractmethod
    def _flush(self) -> bool:
        """Store what has changed, and wait. False if that failed."""

    @abstractmethod
    def _build_views(self) -> Mapping[str, View]:
        """The views as they are now. One that has not changed is the same object as before."""

    @abstractmethod
    def _reset(self, monitor: str, group: str | None, run: int) -> None:
        """Durably begin the next run of a group or a whole monitor; `run` was the one shown."""

    @abstractmethod
    def _replace(self, factories: list[MonitorFactory]) -> None:
        """Run these monitors from now on. After a UserError or StoreError nothing has changed."""

    def _snapshot(self) -> Snapshot:
        manager = self._manager
        return Snapshot(
            views=self._build_views(),
            lag=manager.source.lag(manager.cursors),
            kafka_up=manager.source.up,
            placed=self._placed,
            checkpoint_failures=manager.failures,
            checkpoint_seconds=manager.checkpoint_seconds,
            durable_at=self._durable_at,
            taken_at=time.monotonic(),
            reloaded=self._reloaded,
        )

    def _publish(self) -> None:
        """Replace the snapshot, and log its new events. Those of a restored monitor are old."""
        began, old = time.monotonic(), self.snapshot.views
        self.snapshot = self._snapshot()
        for name, view in self.snapshot.views.items():
            if (before := old.get(name)) is not view and split_name(name)[0] in old:
                seen = before.timeline if before and before.run == view.run else Timeline()
                for event in seen.new_events(view.monitor):
                    _log_event(name, event)
        self._publish_due = due(began, PUBLISH_SECONDS)


def due(began: float, interval: float, rest: float = _REST_PER_CHORE) -> float:
    """When to repeat a chore that has just ended."""
    now = time.monotonic()
    return max(began + interval, now + rest * (now - began))


def _log_event(name: str, event: Event) -> None:
    r = event.reading
    figures = ("?" if value is None else f"{value:.4g}" for value in (r.estimate, r.low, r.high))
    report = log.warning if event.kind == "crossed" else log.info
    report("monitor %r %s at n = %d: estimate %s in [%s, %s]", name, event.kind, r.n, *figures)
