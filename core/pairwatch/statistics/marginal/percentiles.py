"""Quantiles of two arms from their counts on a grid, and the interval of their difference."""

import math
from functools import cached_property

import numpy as np

from pairwatch.boundaries.bernoulli import share_bounds
from pairwatch.boundaries.gaussian import g_inverse
from pairwatch.reading import Percentiles
from pairwatch.rows.arrays import Floats
from pairwatch.rows.layout import Layout
from pairwatch.summaries.bins import BinSums, Grid

LEVELS = (0.01, 0.02, *(k / 20 for k in range(1, 20)), 0.97, 0.98, 0.99, 0.995, 0.999)
TYPICAL = 3.0
"""The z-score at which the arms' own errors are measured, to share out any other."""


class BinnedArms:
    """Counts of x and y, with the effective number of values in each; 0 for an absent x."""

    def __init__(self, grid: Grid, bins: BinSums, sizes: tuple[float, float]) -> None:
        self.grid, self.bins, self.sizes, self.shares = grid, bins, sizes, bins.cumulative()


class Quantiles:
    """One quantile of each arm, and the interval of `y - x` or `y / x - 1`."""

    def __init__(self, arms: BinnedArms, q: float, relative: bool) -> None:
        self._arms, self._q, self._relative = arms, q, relative

    @cached_property
    def values(self) -> tuple[float, float]:
        """That of x, or 0 for one sample; and that of y."""
        grid, bins, shares = self._arms.grid, self._arms.bins, self._arms.shares
        x = bins.quantile(grid, 0, shares[0], self._q) if self._arms.sizes[0] else 0.0
        return x, bins.quantile(grid, 1, shares[1], self._q)

    def bounds(self, critical: float, fixed: float) -> tuple[float, float]:
        """Join an end of each arm's interval, at z-scores whose squares sum to `critical^2`.

        For smooth laws that adds the squares of the half-widths. Unlike that sum, it also holds
        with ties, where a small step in rank is a jump in value. With `fixed`, x has that z-score,
        and y all of `critical`.
        """
        if not self._arms.sizes[0]:
            return self.ends(1, critical)
        found = []
        for side, parts in enumerate([(fixed / critical, 1.0)] * 2 if fixed else self._parts):
            x, y = (self.ends(arm, critical * parts[arm]) for arm in (0, 1))
            found.append(self._joined(x, y)[side])
        return found[0], found[1]

    def ends(self, arm: int, critical: float) -> tuple[float, float]:
        """An arm's own interval, out to the edges of its bins.

        An end is infinite while the arm has too few values to bound it; or 0, if every value so
        far has lain on one side of that.
        """
        shares, bins, edges = self._arms.shares[arm], self._arms.bins, self._arms.grid.edges
        least, most = share_bounds(self._q, self._arms.sizes[arm], critical)
        low = 0.0 if edges[bins.first] > 0 else -math.inf
        high = 0.0 if edges[bins.end] < 0 else math.inf
        if least > 0:
            low = edges.item(bins.first + shares.searchsorted(least))
        if most < 1:
            high = edges.item(bins.first + shares.searchsorted(most, "right") + 1)
        return low, high

    @cached_property
    def _parts(self) -> list[tuple[float, float]]:
        """For each end, how the arms share a z-score: in proportion to their errors there."""
        reaches = []
        for arm, value in enumerate(self.values):
            low, high = self.ends(arm, TYPICAL)
            scale = abs(value) if self._relative and all(self.values) else 1.0
            reaches.append(((value - low) / scale, (high - value) / scale))
        (x_below, x_above), (y_below, y_above) = reaches
        parts = []
        for x, y in ((x_above, y_below), (x_below, y_above))[:: -1 if self._flipped else 1]:
            both = math.hypot(x, y)
            parts.append((x / both, y / both) if 0 < both < math.inf else (1.0, 1.0))
        return parts

    @property
    def _flipped(self) -> bool:
        return self._relative and self.values[0] < 0

    def _joined(self, x: tuple[float, float], y: tuple[float, float]) -> tuple[float, float]:
        if not self._relative:
            return y[0] - x[1], y[1] - x[0]
        if self._flipped:
            x, y = (-x[1], -x[0]), (-y[1], -y[0])
        if x[0] < 0:
            return -math.inf, math.inf
        least, most = max(x[0], 1e-300), min(x[1], 1e300)
        low, high = y[0] / (least if y[0] < 0 else most), y[1] / (most if y[1] < 0 else least)
        return low - 1 if low > -1e200 else -math.inf, high - 1 if high < 1e200 else math.inf


def percentiles(arms: BinnedArms, critical: float, fixed: float, rows: int) -> Percentiles | None:
    """Both arms at each of the usual levels that has two values beyond it."""
    levels = tuple(q for q in LEVELS if min(q, 1 - q) * min(arms.sizes) >= 2)
    if not levels:
        return None
    each = [Quantiles(arms, q, relative=False) for q in levels]
    x, y = zip(*(quantiles.values for quantiles in each), strict=True)
    ends = zip(*(quantiles.bounds(critical, fixed) for quantiles in each), strict=True)
    low, high = (tuple(end if math.isfinite(end) else None for end in side) for side in ends)
    return Percentiles(levels, x, y, low, high, rows)


def of_rows(
    layout: Layout, rows: Floats, reference: Floats | None, alpha: float
) -> Percentiles | None:
    """The percentiles of rows that hold one numeric column in each arm, taken as independent."""
    if layout.x != 1 or layout.text or (layout.y != 1 and reference is None):
        return None
    sides = (rows[:, 0], rows[:, 1]) if reference is None else (reference[:, 0], rows[:, 0])
    x, y = (side[side == side] for side in sides)
    grid = Grid.fit(np.concatenate((x, y)))
    arms = BinnedArms(grid, BinSums.of(grid, (x, y), (1.0, 1.0)), (len(x), len(y)))
    return percentiles(arms, g_inverse(alpha), 0.0, len(rows))
