"""Records that each hold a whole row, kept until their group has enough to be worth an update."""

from typing import Any

import numpy as np

from pairwatch_agent.config.routing import Join
from pairwatch_agent.pipeline.joins.joiner import Arrivals, Joined, Joiner, Progress, table_of
from pairwatch_agent.records.columns import Rows


class HeldRows(Joiner):
    """Joins nothing, and gives all its rows at each tick. They count as waiting in x."""

    def __init__(self, rule: Join | None = None) -> None:
        super().__init__(rule or Join(None, (), "order", (), 0.0, 100_000))
        self._tables: list[Rows] = []
        self._count = 0

    @property
    def waiting(self) -> tuple[int, int]:
        return self._count, 0

    def add(self, arrivals: Arrivals) -> list[Joined]:
        self._tables.append(arrivals.table)
        self._count += len(arrivals.table)
        return []

    def on_tick(self, progress: Progress) -> list[Joined]:
        tables, self._tables, self._count = self._tables, [], 0
        return [Joined((np.concatenate(tables),))] if tables else []

    def state(self) -> Any:
        return [row for table in self._tables for row in table.tolist()]

    def restore(self, state: Any) -> None:
        self._tables, self._count = [table_of(state)] if state else [], len(state)
