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
from pairwatch.rows.units import buckets
from pairwatch.rows.unpaired import ArmLabels, Mask, evenly, interleaved
from pairwatch.rows.view import Arms, RowsView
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
        """Rows accepted so far. A pair is one row, and so is a value without a partner."""
        state, pending, _ = self._now
        return state.chunks.carry.rows + (pending.size if pending else 0)

    @property
    def takes_text(self) -> bool:
        """Whether text columns are compared, as categories."""
        return self._plan.statistic.degenerate

    def check_shape(self, x_columns: int | None, y_columns: int | None, *, two_arms: bool) -> None:
        """Raise `InputError` if arms of these widths can never serve. `None` is any width."""
        self._plan.check_shape(x_columns, y_columns, two_arms)

    def update(self, x: Any, y: Any = None, *, x_units: Any = None, y_units: Any = None) -> None:
        """Add n rows, of shape (n,) or (n, d) in each arm. A scalar is one row.

        For mean, quantile and superiority the arms may differ in length, and should then cover the
        same stretch of time. `x_units` gives the id of each row's unit, such as its user, where
        units and not rows were assigned to arms; `y_units` defaults to it.

        A bad batch raises `InputError` and changes nothing. How pairs are cut into batches has no
        effect on any reading.
        """
        (state, pending, needs), is_y = self._now, None
        if type(y) is ArmLabels:
            x_units, y_units = (None, None) if x_units is None else y.split(x_units)
            is_y, (x, y) = y.is_y, y.split(x)
        layout = state.layout or Layout.of(x, y, x_units is not None)
        labels: dict[float, str] = {}
        arms = layout.read(x, y, labels)
        plain = is_y is None and x_units is None and y_units is None and not layout.units
        if not (len(arms[0]) or len(arms[-1])):
            return
        if state.layout is None:
            self._check_layout(layout)
            state = replace(state, layout=layout)
        if not (plain := plain and len(arms[0]) == len(arms[-1])):
            arms = self._completed(layout, arms, is_y, x_units, y_units)
        size = len(arms[0]) + (pending.size if pending else 0)
        if waits := size < needs:
            arms = (np.ascontiguousarray(np.concatenate(arms, 1)),)
        if plain:
            layout.check(*arms)
        if labels and not labels.keys() <= state.labelled_codes:
            state = state.labelled(labels, PendingRows(size, np.hstack(arms), pending))
        if waits:
            pending = PendingRows(size, arms[0], pending)
        else:
            rows = RowsView.of(pending.joined() if pending else None, arms)
            state, rest = self._consume(state, rows)
            pending, needs = PendingRows.of(rest), self._needs(state, rest)
        if self._plan.statistic.custom and pending is not None:
            self._try_kernel(state, pending)
        self._now = state, pending, needs

    def copy(self) -> Self:
        """An independent copy in the same state. It costs next to nothing."""
        return copy.copy(self)

    @abstractmethod
    def _needs(self, state: State, waiting: Floats | None) -> int:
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
        return state.chunks.with_rows(pending).latest()

    def _parts(self) -> tuple[State, Floats | None]:
        """The state and the waiting rows, as `_set` takes them."""
        state, pending, _ = self._now
        return state, pending.joined() if pending else None

    def _set(self, state: State, rows: Floats | None) -> None:
        self._now = state, PendingRows.of(rows), self._needs(state, rows)

    def _external(self) -> dict[str, object]:
        return {"plan": self._plan, "kernel": self._plan.statistic.kernel}

    def _completed(
        self, layout: Layout, arms: Arms, is_y: Mask | None, x_units: Any, y_units: Any
    ) -> Arms:
        """Checked arms that lack partners or have units, as columns of whole rows."""
        x, y, name = arms[0], arms[-1], self.settings.statistic
        unpaired = is_y is not None or len(x) != len(y)
        if unpaired and not self._plan.statistic.unpaired:
            raise InputError(
                f"x and y must be as long, got {len(x)} and {len(y)} rows; {name} needs pairs, "
                "unlike mean, quantile and superiority"
            )
        layout.check(*arms)
        if x_units is not None:
            self._plan.check_units()
        if y_units is not None and (x_units is None or not layout.y):
            raise InputError("y_units needs x_units, and both x and y")
        if layout.units != (x_units is not None):
            had = "had x_units" if layout.units else "had no x_units"
            raise InputError(f"give units with every batch or with none; the first {had}")
        units = [buckets("x_units", x_units, len(x))] if layout.units else []
        if units and layout.y:
            shared = y_units is None and not unpaired
            ids = () if y_units is None else y_units
            units.append(units[0] if shared else buckets("y_units", ids, len(y)))
        if not unpaired:
            return (*arms, *units)
        order = evenly(len(x), len(y)) if is_y is None else is_y
        return tuple(interleaved(a, b, order) for a, b in ([arms, units] if units else [arms]))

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
