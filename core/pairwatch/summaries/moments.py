"""The mean and scatter of a few terms per row: what a nondegenerate statistic needs."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pairwatch.rows.arrays import Floats
from pairwatch.summaries.dependence import DependenceCheck, halves
from pairwatch.value import stored, value


def block_means(terms: Floats, block: int) -> Floats:
    """The mean of each whole block of rows."""
    if block == 1:
        return terms
    count = len(terms) // block
    means: Floats = terms[: count * block].reshape(count, block, *terms.shape[1:]).mean(axis=1)
    return means


@stored("Moments", sq_diffs="steps", half_contrasts="swings")
@value
class Moments:
    """The mean over every row, and the scatter of the whole blocks about their own mean."""

    rows: int
    row_mean: Floats
    count: int
    """Whole blocks, which are the observations."""
    mean: Floats
    scatter: Floats
    sq_diffs: Floats
    """The scatter of the differences between neighbouring blocks, which shows dependence."""
    ends: Floats
    """The first and the last block, for the step between two stretches."""
    half_contrasts: Floats
    squared_sizes: float
    """As in `DependenceCheck`."""

    @classmethod
    def of(cls, terms: Floats, block: int) -> "Moments":
        blocks = block_means(terms, block)
        count = len(blocks)
        if not count:
            blocks = terms.mean(axis=0, keepdims=True)
        # From the first block, the mean of a constant column is exact.
        centred = blocks - blocks[0]
        offset, contrast = halves(len(blocks)) @ centred
        centred -= offset
        mean, sq_diffs = blocks[0] + offset, blocks[1:] - blocks[:-1]
        return cls(
            len(terms),
            mean if count * block == len(terms) else terms.mean(axis=0),
            count,
            mean,
            centred.T @ centred,
            sq_diffs.T @ sq_diffs,
            np.array((blocks[0], blocks[-1])),
            contrast[:, None] * contrast,
            count**2,
        )

    def __add__(self, later: "Moments") -> "Moments":
        """Pool two stretches, by Chan, Golub and LeVeque's update."""
        rows, count = self.rows + later.rows, self.count + later.count
        if not (self.count and later.count):
            return replace(
                self if self.count else later, rows=rows, row_mean=pooled_mean((self, later))[1]
            )
        gap, ends = later.mean - self.mean, later.ends.copy()
        move, step = gap * (later.count / count), ends[0] - self.ends[1]
        mean, ends[0] = self.mean + move, self.ends[0]
        return Moments(
            rows,
            mean if rows == count else pooled_mean((self, later))[1],
            count,
            mean,
            self.scatter + later.scatter + (gap * self.count)[:, None].dot(move[None]),
            self.sq_diffs + later.sq_diffs + step[:, None].dot(step[None]),
            ends,
            self.half_contrasts + later.half_contrasts,
            self.squared_sizes + later.squared_sizes,
        )

    def __sub__(self, earlier: "Moments") -> "Moments":
        """The stretch that `earlier` lacks. Its scatter allows for what rounding has lost."""
        rows, count = self.rows - earlier.rows, self.count - earlier.count
        gap = (self.mean - earlier.mean) * (self.count / max(count, 1))
        between = gap[:, None] * (gap * (earlier.count * count / max(self.count, 1)))
        rounding = np.diag(1e-14 * self.scatter.diagonal())
        return Moments(
            rows,
            earlier.row_mean + (self.row_mean - earlier.row_mean) * (self.rows / rows),
            count,
            earlier.mean + gap,
            self.scatter - earlier.scatter - between + rounding,
            self.sq_diffs - earlier.sq_diffs + 2 * rounding,
            self.ends[[1, 1]],
            self.half_contrasts - earlier.half_contrasts,
            self.squared_sizes - earlier.squared_sizes,
        )

    def mapped(self, matrix: Floats, shift: Floats) -> "Moments":
        """The moments that the terms `matrix @ v + shift` would have had."""
        return Moments(
            self.rows,
            matrix @ self.row_mean + shift,
            self.count,
            matrix @ self.mean + shift,
            matrix @ self.scatter @ matrix.T,
            matrix @ self.sq_diffs @ matrix.T,
            self.ends @ matrix.T + shift,
            matrix @ self.half_contrasts @ matrix.T,
            self.squared_sizes,
        )

    def dependence(self, weights: Floats, variance: float, resolution: float) -> DependenceCheck:
        """The dependence in `weights @ v`, whose mean should have this variance per block."""
        sum_sq, sq_diffs, half_contrasts = (
            float(weights @ matrix @ weights)
            for matrix in (self.scatter, self.sq_diffs, self.half_contrasts)
        )
        sizes = float(np.abs(weights) @ np.sqrt(np.abs(self.scatter.diagonal()))) ** 2
        varies = sum_sq > self.count * resolution**2 + 1e-12 * sizes
        sums = sum_sq * varies, sq_diffs, half_contrasts, self.count * variance
        return DependenceCheck(self.count, *sums, self.squared_sizes)


def pooled_mean(stretches: Sequence[Moments]) -> tuple[int, Floats]:
    """The rows and the `row_mean` that the sum of these would have."""
    rows, mean = stretches[0].rows, stretches[0].row_mean
    for later in stretches[1:]:
        rows += later.rows
        mean = mean + (later.row_mean - mean) * (later.rows / rows)
    return rows, mean
