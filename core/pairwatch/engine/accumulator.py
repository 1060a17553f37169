"""Accepting batches: each is checked, taken whole or not at all, and held until a chunk fills."""

import copy
from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any, Self

import numpy as np

from pairwatch.engine.chunks import PendingRows
from pairwatch.engine.state import State
from pairwatch.errors import InputError
from pairwatch.rows.arrays import Floats
from pairwatch.rows.layout import Layout
from pairwatch.rows.view import RowsView
from pairwatch.settings import Settings
from pairwatch.statistics.plan import Plan


class Accumulator(ABC):
    """The base of `Monitor` and `Shard`, which takes rows. One assignment commits each change."""

    _plan: Plan
    _now: tuple[State, PendingRows | None, int]
    """The state, the rows that wait, and how many must wait before there is work to do."""

    @property
    def settings(self) -> Settings:
        return self._plan.settings

    @property
    def n(self) -> int:
        """Rows, or pairs of rows, accepted so far."""
        state, pending, _ = self._now
        return state.chunks.carry.rows + (pending.size if pending else 0)

    @property
    def takes_text(self) -> bool:
        """Whether text columns are compared, as categories."""
        return self._plan.statistic.degenerate

    def check_shape(self, x_columns: int | None, y_columns: int | None, *, two_arms: bool) -> None:
        """Raise `InputError` if arms of these widths can never serve. `None` is any width."""
        self._plan.check_shape(x_columns, y_columns, two_arms)

    def update(self, x: Any, y: Any = None) -> None:
        """Add n rows, of shape (n,) or (n, d) in each arm. A scalar is one row.

        A bad batch raises `InputError` and changes nothing. How a stream is cut into batches has
        no effect on any reading.
        """
        state, pending, needs = self._now
        layout = state.layout or Layout.of(x, y)
        labels: dict[float, str] = {}
        arms = layout.read(x, y, labels)
        if not (size := len(arms[0])):
            return
        size += pending.size if pending else 0
        if waits := size < needs:
            arms = (np.ascontiguousarray(np.concatenate(arms, 1)),)
        layout.check(*arms)
        if state.layout is None:
            self._check_layout(layout)
            state = replace(state, layout=layout)
        if labels and not labels.keys() <= state.labelled_codes:
            state = state.labelled(labels, PendingRows(size, np.hstack(arms), pending))
        if waits:
            pending = PendingRows(size, arms[0], pending)
        else:
            state, rest = self._consume(
                state, RowsView.of(pending.joined() if pending else None, arms)
            )
            pending, needs = PendingRows.of(rest), self._needs(state)
        if self._plan.statistic.custom and pending is not None:
            self._try_kernel(state, pending)
        self._now = state, pending, needs

    def copy(self) -> Self:
        """An independent copy in the same state. It costs next to nothing."""
        return copy.copy(self)

    @abstractmethod
    def _needs(self, state: State) -> int:
        """How many rows must wait before there is work to do."""

    @abstractmethod
    def _consume(self, state: State, rows: RowsView) -> tuple[State, Floats]:
        """The state after every whole chunk of `rows`, and a copy of the rows left over."""

    @property
    def _state(self) -> State:
        return self._now[0]

    def _latest(self) -> Floats | None:
        """The most recent rows, waiting ones included."""
        state, pending, _ = self._now
        return state.chunks.latest(pending)

    def _parts(self) -> tuple[State, Floats | None]:
        """The state and the waiting rows, as `_set` takes them."""
        state, pending, _ = self._now
        return state, pending.joined() if pending else None

    def _set(self, state: State, rows: Floats | None) -> None:
        self._now = state, PendingRows.of(rows), self._needs(state)

    def _external(self) -> dict[str, object]:
        return {"plan": self._plan, "kernel": self._plan.statistic.kernel}

    def _check_layout(self, layout: Layout) -> None:
        self._plan.check_shape(layout.x, layout.y or None, layout.y > 0)
        if layout.text and not self.takes_text:
            raise InputError(
                f"{self.settings.statistic} needs numbers, got text; "
                "mmd, energy and independence compare text as categories"
            )
        mirrored = {(j + layout.x) % (2 * layout.x) for j in layout.text}
        if layout.y and self._plan.statistic.arms != "joint" and mirrored != set(layout.text):
            raise InputError("a column that holds text in one arm must hold text in the other")

    def _try_kernel(self, state: State, pending: PendingRows) -> None:
        """Have a user's kernel fail now, on the batch at fault, and not on a later one."""
        rows = pending.joined()
        if len(rows) == 1 and not state.chunks.carry.rows:
            rows = np.vstack((rows, rows * (1 + 1e-6) + 1e-9))
        state.provisional_model(self._plan, rows).summarise(RowsView(rows), state.chunks.carry)
