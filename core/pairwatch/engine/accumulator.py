"""Taking batches in: checked, all or nothing, and held until they fill a chunk."""

import copy
from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any, Self

import numpy as np

from pairwatch.engine.chunks import Backlog
from pairwatch.engine.state import State
from pairwatch.errors import InputError
from pairwatch.rows.arrays import Floats
from pairwatch.rows.layout import Layout
from pairwatch.rows.view import Pieces
from pairwatch.settings import Settings
from pairwatch.statistics.plan import Plan


class Accumulator(ABC):
    """The input side of a `Monitor` and of a `Shard`. One assignment commits each change."""

    _plan: Plan
    _now: tuple[State, Backlog | None, int]
    """The state, the rows that wait, and how many must wait before there is work to do."""

    @property
    def settings(self) -> Settings:
        return self._plan.settings

    @property
    def n(self) -> int:
        """Rows, or pairs of rows, accepted so far."""
        state, backlog, _ = self._now
        return state.stream.carry.rows + (backlog.size if backlog else 0)

    @property
    def takes_text(self) -> bool:
        """Whether text columns are compared, as categories."""
        return self._plan.statistic.features is not None

    def check_shape(self, x_columns: int | None, y_columns: int | None, *, two_arms: bool) -> None:
        """Raise `InputError` if arms of these widths can never serve. `None` is any width."""
        self._plan.check_shape(x_columns, y_columns, two_arms)

    def update(self, x: Any, y: Any = None) -> None:
        """Add n rows, of shape (n,) or (n, d) in each arm. A scalar is one row.

        A bad batch raises `InputError` and changes nothing. How a stream is cut into batches has
        no effect on any reading.
        """
        state, backlog, needs = self._now
        layout = state.layout or Layout.of(x, y)
        labels: dict[float, str] = {}
        arms = layout.read(x, y, labels)
        if not (size := len(arms[0])):
            return
        size += backlog.size if backlog else 0
        if waits := size < needs:
            arms = (np.ascontiguousarray(np.concatenate(arms, 1)),)
        layout.check(*arms)
        if state.layout is None:
            self._check_layout(layout)
            state = replace(state, layout=layout)
        if labels and not labels.keys() <= state.labelled_codes:
            state = state.labelled(labels, Backlog(size, np.hstack(arms), backlog))
        if waits:
            backlog = Backlog(size, arms[0], backlog)
        else:
            state, rest = self._consume(
                state, Pieces.of(backlog.joined() if backlog else None, arms)
            )
            backlog, needs = Backlog.of(rest), self._needs(state)
        if self._plan.statistic.foreign and backlog is not None:
            self._try_kernel(state, backlog)
        self._now = state, backlog, needs

    def copy(self) -> Self:
        """An independent copy in the same state. It costs next to nothing."""
        return copy.copy(self)

    @abstractmethod
    def _needs(self, state: State) -> int:
        """How many rows must wait before there is work to do."""

    @abstractmethod
    def _consume(self, state: State, rows: Pieces) -> tuple[State, Floats]:
        """The state after every whole chunk of `rows`, and a copy of the rows left over."""

    @property
    def _state(self) -> State:
        return self._now[0]

    def _latest(self) -> Floats | None:
        """The most recent rows, waiting ones included."""
        state, backlog, _ = self._now
        return state.stream.latest(backlog)

    def _parts(self) -> tuple[State, Floats | None]:
        """The state and the waiting rows, as `_set` takes them."""
        state, backlog, _ = self._now
        return state, backlog.joined() if backlog else None

    def _set(self, state: State, rows: Floats | None) -> None:
        self._now = state, Backlog.of(rows), self._needs(state)

    def _given(self) -> dict[str, object]:
        return {"plan": self._plan, "kernel": self._plan.statistic.kernel}

    def _check_layout(self, layout: Layout) -> None:
        self._plan.check_shape(layout.x, layout.y or None, layout.y > 0)
        if layout.text and not self.takes_text:
            raise InputError(
                f"{self.settings.statistic} needs numbers, got text; "
                "mmd, energy and independence compare text as categories"
            )
        mirrored = {(j + layout.x) % (2 * layout.x) for j in layout.text}
        if layout.y and self._plan.statistic.features != "product" and mirrored != set(layout.text):
            raise InputError("a column that holds text in one arm must hold text in the other")

    def _try_kernel(self, state: State, backlog: Backlog) -> None:
        """Have a user's kernel fail now, on the batch at fault, and not on a later one."""
        rows = backlog.joined()
        if len(rows) == 1 and not state.stream.carry.rows:
            rows = np.vstack((rows, rows * (1 + 1e-6) + 1e-9))
        state.provisional_model(self._plan, rows).summarise(Pieces(rows), state.stream.carry)
