"""One partition's part of a monitor that is spread over processes."""

import sys
from dataclasses import replace

import numpy as np

from pairwatch.engine.accumulator import Accumulator
from pairwatch.engine.chunks import recent_rows
from pairwatch.engine.state import State
from pairwatch.errors import InputError
from pairwatch.monitor import Monitor
from pairwatch.rows.arrays import Floats
from pairwatch.rows.view import RowsView
from pairwatch.statistics.model import Model
from pairwatch.storage.codec import Packed, pack
from pairwatch.summaries.dependence import MIN_BLOCKS
from pairwatch.summaries.summary import EMPTY, Summary, total


class Calibration:
    """What all shards of one monitor must share. `ShardMerger.calibrate` makes the bytes."""

    def __init__(self, empty: Monitor, data: bytes) -> None:
        self.model: Model = Packed(data).item(0, Model, empty._external())


class Shard(Accumulator):
    """Takes rows as a `Monitor` does, and keeps their cumulative summary for a `ShardMerger`.

    Until it adopts a calibration it keeps every row, so the caller should then hold back input.
    """

    def __init__(self, empty: Monitor) -> None:
        """Begin with no rows. `empty` is a monitor with the wanted settings."""
        self._plan, state = empty._plan, empty._state
        self._set(State(state.layout), None)

    @property
    def calibrated(self) -> bool:
        return self._state.model is not None

    def adopt(self, calibration: Calibration) -> None:
        """Summarise from now on. Raises `InputError` if the rows so far have another layout."""
        (state, pending, _), model = self._now, calibration.model
        if self.calibrated:
            return
        if state.layout is not None and not state.layout.matches(model.layout):
            raise InputError("the rows have other columns than those the monitor was calibrated on")
        state = replace(state, layout=model.layout, model=model)
        self._set(*(self._consume(state, RowsView(pending.joined())) if pending else (state, None)))

    def summary(self) -> Summary | None:
        """The summary of every row so far, once calibrated."""
        state, pending, _ = self._now
        if state.model is None:
            return None
        return total(state.total, state.chunks.waiting(state.model, pending))

    def to_bytes(self) -> bytes:
        """The state, without the calibration. Waiting rows are first summarised, if they can be."""
        state, waiting = self._parts()
        if state.model is not None and waiting is not None:
            self._set(*self._consume(state, RowsView(waiting), flush=True))
            state, waiting = self._parts()
        if (latest := state.chunks.latest()) is not None:
            few = latest[-recent_rows(latest) // 8 :]
            state = replace(state, chunks=replace(state.chunks, recent=(few,)))
        return pack((state, waiting), {"model": state.model})

    @classmethod
    def from_bytes(cls, empty: Monitor, data: bytes, calibration: Calibration | None) -> "Shard":
        """The shard that gave `data`. If it was calibrated then, it needs that calibration."""
        packed, shard = Packed(data), cls(empty)
        external = {"model": calibration.model} if calibration else {}
        shard._set(packed.item(0, State, external), packed.item(1, np.ndarray | None, {}))
        return shard

    def _needs(self, state: State, waiting: Floats | None) -> int:
        if state.model is None:
            return sys.maxsize
        return max(state.model.longest_chunk, 0 if state.total else MIN_BLOCKS * state.model.block)

    def _consume(self, state: State, rows: RowsView, flush: bool = False) -> tuple[State, Floats]:
        model = state.model
        assert model is not None
        while True:
            size = self._needs(state, None)
            enough = state.total or len(rows) >= MIN_BLOCKS * model.block
            if flush and enough and model.least_chunk <= len(rows) < size:
                size = len(rows) // model.block * model.block
            if not 0 < size <= len(rows):
                return state, rows.copied()
            taken, rows = rows.split(size)
            chunks, chunk = state.chunks.cut(model, taken)
            summary = (state.total or EMPTY).absorb(chunk, thin=False)
            state = replace(state, chunks=chunks, total=summary)
