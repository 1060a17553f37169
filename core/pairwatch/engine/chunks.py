"""Cutting a stream into chunks, at points that do not depend on its batches."""

from dataclasses import field, replace

import numpy as np

from pairwatch.engine.sample import sampled
from pairwatch.rows.arrays import Floats
from pairwatch.rows.view import RowsView
from pairwatch.statistics.model import Carry, Model
from pairwatch.summaries.summary import Summary
from pairwatch.value import stored, value

RECENT_ROWS = 2000
RECENT_CELLS = 2**14


@value
class PendingRows:
    """Batches not summarised yet, as a linked list, so that adding one row costs little."""

    size: int
    rows: Floats
    earlier: "PendingRows | None"

    @staticmethod
    def of(rows: Floats | None) -> "PendingRows | None":
        return None if rows is None or not len(rows) else PendingRows(len(rows), rows, None)

    def joined(self) -> Floats:
        batches, node = [self.rows], self.earlier
        while node is not None:
            batches.append(node.rows)
            node = node.earlier
        return batches[0] if len(batches) == 1 else np.concatenate(batches[::-1])


@stored("Stream", "sample")
@value
class ChunkState:
    """What is kept of earlier chunks: the carry for later rows, and some rows themselves."""

    carry: Carry = field(default_factory=Carry)
    recent: tuple[Floats, ...] = ()
    sample: Floats | None = None

    def cut(self, model: Model, rows: RowsView) -> tuple["ChunkState", Summary]:
        """The state after a chunk of rows, and their summary."""
        keep = recent_rows(rows.whole)
        if len(rows) <= keep:
            rows = RowsView(latest := rows.copied())
        else:
            latest = rows.split(len(rows) - keep)[1].copied()
        summary, carry = model.summarise(rows, self.carry)
        recent = (*self.recent, latest)
        while sum(map(len, recent[1:])) >= keep:
            recent = recent[1:]
        if len(recent) > 8:
            recent = (np.concatenate(recent)[-keep:].copy(),)
        sample = sampled(self.sample, rows, self.carry.rows) if model.needs_sample else None
        return ChunkState(carry, recent, sample), summary

    def waiting(self, model: Model, pending: PendingRows | None) -> Summary | None:
        """The summary of rows that do not fill a chunk yet."""
        return model.summarise(RowsView(pending.joined()), self.carry)[0] if pending else None

    def with_rows(self, pending: PendingRows | None) -> "ChunkState":
        """The same, with rows that still wait among the recent ones."""
        return replace(self, recent=(*self.recent, pending.joined())) if pending else self

    def latest(self) -> Floats | None:
        """The last rows."""
        return np.concatenate(self.recent)[-recent_rows(self.recent[0]) :] if self.recent else None


def recent_rows(rows: Floats) -> int:
    """How many rows this wide are kept for histograms."""
    return int(min(max(RECENT_CELLS // rows.shape[1], 100), RECENT_ROWS))
