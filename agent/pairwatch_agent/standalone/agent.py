"""The runtime of a single agent: its tasks judge as they read, and SQLite stores them."""

import time
from collections.abc import Mapping

from pairwatch_agent.config import Config
from pairwatch_agent.errors import StoreError
from pairwatch_agent.kafka.metadata import ClusterMetadata
from pairwatch_agent.kafka.source import Source
from pairwatch_agent.pipeline.factory import MonitorFactory
from pairwatch_agent.runtime.ends import Positions
from pairwatch_agent.runtime.loop import Runtime
from pairwatch_agent.runtime.manager import TaskManager
from pairwatch_agent.runtime.releases import Release
from pairwatch_agent.runtime.restoring import check_unchanged
from pairwatch_agent.runtime.views import View
from pairwatch_agent.standalone.restoring import restore
from pairwatch_agent.standalone.sqlite import SqliteStore
from pairwatch_agent.standalone.task import StandaloneTask


class StandaloneAgent(Runtime):
    """Runs one task for each monitor, and saves them all in one transaction."""

    def __init__(
        self, config: Config, tasks: dict[str, StandaloneTask], source: Source, store: SqliteStore
    ) -> None:
        self._store, self._own = store, TaskManager[str, StandaloneTask](source)
        self._own.assign(tasks)
        super().__init__(config, self._own, store.blobs)

    def _flush(self) -> bool:
        began, own = time.monotonic(), self._own
        changed = [task for task in own.tasks.values() if task.unsaved]
        try:
            self._save(changed)
        except StoreError:
            return False
        if changed:
            own.checkpoint_seconds = time.monotonic() - began
        own.source.commit(own.cursors)
        self._placed = all(c.offsets is not None for each in own.cursors.values() for c in each)
        self._durable_at = began
        return True

    _checkpoint = _flush

    def _build_views(self) -> Mapping[str, View]:
        return {n: view for task in self._own.tasks.values() for n, view in task.views().items()}

    def _reset(
        self,
        monitor: str,
        group: str | None,
        run: int,
        metadata: ClusterMetadata,
        starts: Positions | None,
    ) -> None:
        self._swap(self._own.tasks[monitor].after_reset(group, starts))

    def _begin_release(
        self, gate: str, present: Release | None, new: Release, starts: Positions
    ) -> bool:
        if (task := self._own.tasks[gate]).release == present:
            self._swap(task.for_release(new, starts))
        return task.release == present

    def _swap(self, task: StandaloneTask) -> None:
        self._save([task])
        self._own.assign(self._own.tasks | {task.name: task})

    def _replace(self, factories: list[MonitorFactory]) -> None:
        old, wanted = self._own.tasks, {factory.name: factory for factory in factories}
        running = {name: old[name].factory.identity for name in wanted if name in old}
        check_unchanged({n: wanted[n].changes(own, but_limits=True) for n, own in running.items()})
        kept = {name: wanted[name].resumed(own) for name, own in running.items()}
        added = [factory for factory in factories if factory.name not in old]
        new = restore(added, self._store.load()) if added else {}
        new |= {
            n: old[n].under(factory) for n, factory in kept.items() if factory.changes(running[n])
        }
        self._save([task for name, task in old.items() if name not in wanted])
        for name in kept.keys() - new.keys():
            old[name].adopt(kept[name])
        self._own.assign({name: new.get(name) or old[name] for name in wanted})
        self._placed &= not added

    def _save(self, tasks: list[StandaloneTask]) -> None:
        try:
            if tasks:
                self._own.source.flush()
                self._store.save([row for task in tasks for row in task.checkpoints()])
        except StoreError as error:
            self._own.failed(f"the checkpoint failed: {error}")
            raise
        for task in tasks:
            task.unsaved.clear()
