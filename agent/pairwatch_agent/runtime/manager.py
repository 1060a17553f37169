"""The tasks of one process, and the way from a poll to each of them."""

import time
from collections.abc import Iterable
from typing import Any, Generic, TypeVar

from pairwatch_agent.kafka.cursor import Cursor
from pairwatch_agent.kafka.source import Source
from pairwatch_agent.logs import Throttle
from pairwatch_agent.runtime.task import Task

K = TypeVar("K")
T = TypeVar("T", bound=Task[Any])


class TaskManager(Generic[K, T]):
    """Hands each batch to the tasks that read its topic, and counts failed checkpoints."""

    def __init__(self, source: Source) -> None:
        self.source, self._throttle = source, Throttle(burst=1, seconds=30)
        self.failures, self.checkpoint_seconds = 0, 0.0
        self.assign({})

    def assign(self, tasks: dict[K, T], topics: Iterable[str] = ()) -> None:
        """Run these tasks from now on. `topics` are watched even if no task reads them."""
        self.tasks = tasks
        self._readers: dict[str, list[T]] = {topic: [] for topic in topics}
        for task in tasks.values():
            for topic in task.cursors:
                self._readers.setdefault(topic, []).append(task)
        self.cursors: dict[str, list[Cursor]] = {
            topic: [task.cursors[topic] for task in own] for topic, own in self._readers.items()
        }

    def consume(self) -> bool:
        """Work through one poll. True if there is a new start or event, which cannot wait."""
        if self.source.follow(self.cursors):
            return True
        urgent = False
        for batch in self.source.poll():
            now = time.time()
            for task in self._readers.get(batch.topic, ()):
                urgent |= task.take(batch, now, self.source.reject)
        return self._tick() or urgent

    def failed(self, problem: str) -> None:
        self.failures += 1
        self._throttle.warn(problem[:20], problem)

    def _tick(self) -> bool:
        """Let tasks pair what has waited, and pause the topics that have run ahead."""
        now, source = time.time(), self.source
        # Each goes by its own lag, since another monitor may be far behind in the same topic.
        lags = {
            task: source.lag({t: [own] for t, own in task.cursors.items()}) if source.up else {}
            for task in self.tasks.values()
            if task.tick_due(now)
        }
        urgent = [task for task, lag in lags.items() if task.on_tick(lag, now)]
        paused, awaited = set[str](), set[str]()
        for ahead, behind in filter(None, (t.topic_to_pause(lag, now) for t, lag in lags.items())):
            # Monitors that wait for each other's topics must not stop both.
            if ahead not in awaited and behind not in paused:
                paused.add(ahead)
                awaited.add(behind)
        self.source.pause(paused)
        return bool(urgent)
