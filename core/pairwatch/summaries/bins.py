"""Each arm's values counted on a fixed grid. Unlike most sketches, counts add and subtract."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from pairwatch.rows.arrays import Floats
from pairwatch.rows.layout import MAX_MAGNITUDE
from pairwatch.rows.rounding import real_gaps
from pairwatch.value import stored, value

STEP = 0.01
"""No bin is wider than this share of its distance from 0, nor, nearby, from the centre."""
OFFSET = 0.382
"""Edges lie this far between the steps, so that no round number sits on one."""
TIED = 1e-7
"""The variance within a bin, in squared widths, that rounding alone can give."""


@stored("Grid")
@dataclass(frozen=True)
class Grid:
    """Bins that are narrow against both the size of a value and the spread of the warm-up.

    The first serves data that spans decades or moves later, the second data that hardly varies.
    Beyond `smallest` and `largest` in size, bins double, so every value has one.
    """

    centre: float
    spread: float
    smallest: float
    largest: float

    @classmethod
    def fit(cls, values: Floats) -> "Grid":
        centre = float(np.median(values))
        gaps, sizes = real_gaps(values, centre), np.abs(values[np.abs(values) > 1e-200])
        least, typical, most = np.quantile(sizes, [0, 0.5, 1]).tolist() if len(sizes) else [1.0] * 3
        spread = float(np.median(gaps)) if len(gaps) else 0.0
        return cls(centre, spread, max(least / 30, 1e-5 * typical), min(100 * most, 1e6 * typical))

    @cached_property
    def edges(self) -> Floats:
        first, last = (math.log(size) // STEP for size in (self.smallest, self.largest))
        fine = np.exp((np.arange(first, last + 2) + OFFSET) * STEP)
        doublings = max(math.log2(MAX_MAGNITUDE) - math.log2(fine[-1]), 0) + 2
        small, large = fine[0] * 2.0 ** np.arange(-30, 0), fine[-1] * 2.0 ** np.arange(1, doublings)
        sizes = np.concatenate((small, fine, large))
        near = self.centre + self.spread * np.sinh((np.arange(-300, 300) + OFFSET) * STEP)
        return np.unique(np.concatenate((-sizes, sizes, near if self.spread else ())))


@stored("BinSums")
@value
class BinSums:
    """Weighted sums over the values in each bin, from the lowest bin in use to the highest."""

    first: int
    sums: Floats
    """Shape (3, 2, bins): for each arm, of 1, of the value, and of its squared gap to the edge."""

    @classmethod
    def of(cls, grid: Grid, arms: Sequence[Floats], weights: Sequence[float]) -> "BinSums":
        """Count the values of x and of y, one of which must have some."""
        arms = [np.sort(values) for values in arms]
        ends = grid.edges.searchsorted([each[at] for each in arms if len(each) for at in (0, -1)])
        first, end = int(ends.min()) - 1, int(ends.max())
        edges, sums = grid.edges[first : end + 1], np.zeros((3, 2, end - first))
        for arm, values in enumerate(arms):
            starts = values.searchsorted(edges, "right")
            counts = starts[1:] - starts[:-1]
            (used,) = counts.nonzero()
            if len(used):
                starts, counts = starts[used], counts[used]
                gaps = values - edges[used].repeat(counts)
                squares = np.add.reduceat(gaps * gaps, starts)
                sums[:, arm, used] = counts, np.add.reduceat(values, starts), squares
                sums[:, arm] *= weights[arm]
        return cls(first, sums)

    def __add__(self, later: "BinSums") -> "BinSums":
        first = min(self.first, later.first)
        sums = np.zeros((3, 2, max(self.end, later.end) - first))
        sums[..., self.first - first : self.end - first] = self.sums
        sums[..., later.first - first : later.end - first] += later.sums
        return BinSums(first, sums)

    def __sub__(self, earlier: "BinSums") -> "BinSums":
        return self + BinSums(earlier.first, -earlier.sums)

    @property
    def end(self) -> int:
        return self.first + len(self.sums.T)

    def cumulative(self) -> Floats:
        """For each arm, its share at or below each bin. An arm without values has zeros."""
        # After a subtraction, a bin may hold a little less than nothing.
        totals: Floats = np.maximum(self.sums[0], 0).cumsum(axis=1)
        totals /= np.maximum(totals[:, -1:], 1e-300)
        return totals

    def tied(self, grid: Grid) -> NDArray[np.bool_]:
        """For each bin, whether all its values in both arms are equal but for rounding."""
        (weight, total, squares), edges = (
            self.sums.sum(axis=1),
            grid.edges[self.first : self.end + 1],
        )
        weight = np.maximum(weight, 1e-9)
        gaps = np.clip(total / weight, edges[:-1], edges[1:]) - edges[:-1]
        tied: NDArray[np.bool_] = squares / weight - gaps**2 <= TIED * np.diff(edges) ** 2
        return tied

    def quantile(self, grid: Grid, arm: int, shares: Floats, q: float) -> float:
        """An arm's quantile, given its `cumulative` shares. It is exact if its bin's values tie."""
        at = min(int(shares.searchsorted(q - 1e-12)), len(shares) - 1)
        weight, total, squares = self.sums[:, arm, at].tolist()
        lower, upper = grid.edges[self.first + at : self.first + at + 2].tolist()
        found, before = total / (weight or 1), shares.item(at - 1) if at else 0.0
        variance = squares / (weight or 1) - (found - lower) ** 2
        if variance > TIED * (upper - lower) ** 2:
            found += ((q - before) / (shares.item(at) - before) - 0.5) * math.sqrt(12 * variance)
        return float(f"{min(max(found, lower), upper):.14g}")
