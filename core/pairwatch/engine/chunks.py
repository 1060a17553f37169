"""One ordered source of rows, cut into chunks at points that do not depend on its batches."""

from dataclasses import field

import numpy as np

from pairwatch.rows.arrays import Floats
from pairwatch.rows.view import Pieces
from pairwatch.statistics.model import Carry, Model
from pairwatch.summaries.summary import Summary
from pairwatch.value import value

RECENT_ROWS = 2000
RECENT_CELLS = 2**14


@value
class Backlog:
    """Batches not summarised yet, as a linked list, so that adding one row costs little."""

    size: int
    rows: Floats
    earlier: "Backlog | None"

    @staticmethod
    def of(rows: Floats | None) -> "Backlog | None":
        return None if rows is None or not len(rows) else Backlog(len(rows), rows, None)

    def joined(self) -> Floats:
        batches, node = [self.rows], self.earlier
        while node is not None:
            batches.append(node.rows)
            node = node.earlier
        return batches[0] if len(batches) == 1 else np.concatenate(batches[::-1])


@value
class Stream:
    """The rows that have been summarised, as far as later rows and histograms need them."""

    carry: Carry = field(default_factory=Carry)
    recent: tuple[Floats, ...] = ()

    def cut(self, model: Model, rows: Pieces) -> tuple["Stream", Summary]:
        """The stream after a chunk of rows, and their summary."""
        keep = recent_rows(rows.whole)
        if len(rows) <= keep:
            rows = Pieces(latest := rows.copied())
        else:
            latest = rows.split(len(rows) - keep)[1].copied()
        summary, carry = model.summarise(rows, self.carry)
        recent = (*self.recent, latest)
        while sum(map(len, recent[1:])) >= keep:
            recent = recent[1:]
        if len(recent) > 8:
            recent = (np.concatenate(recent)[-keep:].copy(),)
        return Stream(carry, recent), summary

    def waiting(self, model: Model, backlog: Backlog | None) -> Summary | None:
        """The summary of rows that do not fill a chunk yet."""
        return model.summarise(Pieces(backlog.joined()), self.carry)[0] if backlog else None

    def latest(self, backlog: Backlog | None) -> Floats | None:
        """The last rows, summarised or not."""
        batches = [*self.recent, backlog.joined()] if backlog else self.recent
        return np.concatenate(batches)[-recent_rows(batches[0]) :] if batches else None


def recent_rows(rows: Floats) -> int:
    """How many rows this wide are kept for histograms."""
    return int(min(max(RECENT_CELLS // rows.shape[1], 100), RECENT_ROWS))
