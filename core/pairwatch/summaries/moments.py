"""The mean and scatter of a few terms per row: what a nondegenerate statistic needs."""

from dataclasses import dataclass

import numpy as np

from pairwatch.arrays import Floats


def block_means(terms: Floats, block: int) -> Floats:
    """The mean of each whole block of rows."""
    if block == 1:
        return terms
    count = len(terms) // block
    means: Floats = terms[: count * block].reshape(count, block, terms.shape[1]).mean(axis=1)
    return means


@dataclass(frozen=True)
class Moments:
    """The mean over every row, and the scatter of the whole blocks about their own mean."""

    rows: int
    row_mean: Floats
    count: int
    """Whole blocks, which are the observations."""
    mean: Floats
    scatter: Floats
    steps: Floats
    """The scatter of the steps between neighbouring blocks, which shows dependence."""
    ends: Floats
    """The first and the last block, for the step between two stretches."""

    @classmethod
    def of(cls, terms: Floats, block: int) -> "Moments":
        row_mean = _mean(terms)
        blocks = block_means(terms, block)
        count = len(blocks)
        if not count:
            blocks = row_mean[None]
        mean = row_mean if block == 1 else _mean(blocks)
        centred, steps = blocks - mean, blocks[1:] - blocks[:-1]
        scatter = centred.T @ centred
        return cls(len(terms), row_mean, count, mean, scatter, steps.T @ steps, blocks[[0, -1]])

    def __add__(self, later: "Moments") -> "Moments":
        """Chan, Golub and LeVeque's update."""
        rows, count = self.rows + later.rows, self.count + later.count
        row_mean = self.row_mean + (later.row_mean - self.row_mean) * (later.rows / rows)
        if not (self.count and later.count):
            whole = self if self.count else later
            return Moments(
                rows, row_mean, count, whole.mean, whole.scatter, whole.steps, whole.ends
            )
        gap, step = later.mean - self.mean, later.ends[0] - self.ends[1]
        return Moments(
            rows,
            row_mean,
            count,
            self.mean + gap * (later.count / count),
            self.scatter
            + later.scatter
            + gap[:, None] * (gap * (self.count * later.count / count)),
            self.steps + later.steps + step[:, None] * step,
            np.array((self.ends[0], later.ends[1])),
        )

    def mapped(self, matrix: Floats, shift: Floats) -> "Moments":
        """The moments that the terms `matrix @ v + shift` would have had."""
        return Moments(
            self.rows,
            matrix @ self.row_mean + shift,
            self.count,
            matrix @ self.mean + shift,
            matrix @ self.scatter @ matrix.T,
            matrix @ self.steps @ matrix.T,
            self.ends @ matrix.T + shift,
        )

    def roughness(self, weights: Floats) -> tuple[float, float]:
        """The summed squared steps and deviations of the blocks' `weights @ v`."""
        return float(weights @ self.steps @ weights), float(weights @ self.scatter @ weights)


def _mean(terms: Floats) -> Floats:
    """Exact for a constant column, which a plain mean is not."""
    mean: Floats = terms[0] + np.ones(len(terms)) @ (terms - terms[0]) / len(terms)
    return mean
