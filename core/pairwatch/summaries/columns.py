"""Sums per column, to say which one moved."""

import numpy as np

from pairwatch.rows.arrays import Floats, unit_weights
from pairwatch.summaries.moments import block_means
from pairwatch.value import stored, value


@stored("ColumnSums")
@value
class ColumnSums:
    """Sums and squares of two terms per scaled column: its value, and its distance from the centre.

    For two arms the terms are y's less x's.
    """

    count: int
    sums: Floats
    """Shape (2, 2, columns): the sums and the sums of squares, of each term."""

    @classmethod
    def of(cls, x: Floats, y: Floats | None, block: int) -> "ColumnSums":
        """`x` and `y` are overwritten."""
        if y is None:
            values, sizes = x, np.abs(x)
        else:
            values = y - x
            sizes = np.subtract(np.abs(y, out=y), np.abs(x, out=x), out=y)
        blocks = block_means(values, block), block_means(sizes, block)
        ones = unit_weights(len(blocks[0]), x.dtype.char)
        sums = [ones @ term for term in blocks]
        # `vecdot` is the quicker only where a column lies together in memory.
        squares = [
            np.vecdot(term.T, term.T)
            if term.strides[0] == term.itemsize
            else ones @ np.square(term, out=term)
            for term in blocks
        ]
        return cls(len(ones), np.array((sums, squares), np.float64))

    def __add__(self, later: "ColumnSums") -> "ColumnSums":
        return ColumnSums(self.count + later.count, self.sums + later.sums)

    def __sub__(self, earlier: "ColumnSums") -> "ColumnSums":
        return ColumnSums(self.count - earlier.count, self.sums - earlier.sums)

    def ranking(self, owners: Floats, reference: "ColumnSums | None") -> tuple[int, ...]:
        """Columns by their larger squared z-score. `owners` maps scaled columns to the user's."""
        shift, noise = self._mean_and_error()
        if reference is not None:
            theirs, their_noise = reference._mean_and_error()
            shift, noise = shift - theirs, noise + their_noise
        index = owners.astype(np.intp)
        scores = [
            np.bincount(index, moved**2) / np.maximum(np.bincount(index, error), 1e-24)
            for moved, error in zip(shift, noise, strict=True)
        ]
        return tuple(np.argsort(-np.maximum(*scores), kind="stable")[:10].tolist())

    def _mean_and_error(self) -> tuple[Floats, Floats]:
        mean, square = self.sums / max(self.count, 1)
        return mean, np.maximum(square - mean**2, 0) / max(self.count, 1)
