"""Cutting a stream into chunks, at points that do not depend on its batches."""

from dataclasses import field

import numpy as np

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


@stored("Stream")
@value
class ChunkState:
    """What is kept of earlier chunks: the carry for later rows, and rows for histograms."""

    carry: Carry = field(default_factory=Carry)
    recent: tuple[Floats, ...] = ()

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
        return ChunkState(carry, recent), summary

    def waiting(self, model: Model, pending: PendingRows | None) -> Summary | None:
        """The summary of rows that do not fill a chunk yet."""
        return model.summarise(RowsView(pending.joined()), self.carry)[0] if pending else None

    def latest(self, pending: PendingRows | None) -> Floats | None:
        """The last rows, summarised or not."""
        batches = [*self.recent, pending.joined()] if pending else self.recent
        return np.concatenate(batches)[-recent_rows(batches[0]) :] if batches else None


def recent_rows(rows: Floats) -> int:
    """How many rows this wide are kept for histograms."""
    return int(min(max(RECENT_CELLS // rows.shape[1], 100), RECENT_ROWS))
