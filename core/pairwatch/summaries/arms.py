"""Sums over one column of each arm, which need not come in pairs.

The arms are compared within each chunk. One with `n_x` and `n_y` values counts for as much as
`2 n_x n_y / (n_x + n_y)` pairs, in both arms alike. So both have the same mix of times, and a
ramp of traffic during a trend favours neither.
"""

from typing import Any

import numpy as np

from pairwatch.rows.arrays import Floats
from pairwatch.rows.units import BUCKETS
from pairwatch.summaries.bins import BinSums
from pairwatch.summaries.moments import Moments
from pairwatch.value import stored, value


def arm_terms(scores: Floats, two_arms: bool) -> tuple[Floats, list[float], float]:
    """Four terms for each row, the weight of a value in each arm, and the centre.

    `scores` has a row for x and one for y, with NaN for no value. The terms are the weight in x,
    that in y, and each of them times its score less the centre. Two arms are centred on their
    joint mean, which takes a trend that they share out of the variance.
    """
    terms = np.empty((4, scores.shape[1]))
    present = scores == scores
    terms[:2], terms[2:] = present, np.where(present, scores, 0.0)
    x_count, y_count, x_sum, y_sum = terms.sum(axis=1).tolist()
    if not two_arms:
        return terms, [0.0, 1.0], 0.0
    count = x_count + y_count
    weights, centre = [2 * y_count / count, 2 * x_count / count], (x_sum + y_sum) / count
    terms[2:] -= centre
    terms[:2] *= np.array(weights)[:, None]
    terms[2:] *= terms[:2]
    return terms, weights, centre


@stored("ArmSums")
@value
class ArmSums:
    """Sums of `arm_terms`. One sample counts as y."""

    moments: Moments
    """Over blocks of rows."""
    squares: Floats
    """The sum over rows of the terms' outer products."""
    totals: Floats
    """The weighted sum of the centres; each arm's count; and the plain sum of its scores."""
    bursts: Floats
    """The count and the excess of y's values that came with few of x: see `burst_sums`."""
    buckets: Floats | None = None
    """With units, the sum of each term in each bucket."""
    bins: BinSums | None = None
    cubes: Floats | None = None
    """As `squares`, for products of three."""
    not_binary: int = 0
    negative: int = 0
    """Where that is counted: how many values are neither 0 nor 1, and how many are below 0."""

    def __add__(self, later: "ArmSums") -> "ArmSums":
        pairs = zip(self._parts(), later._parts(), strict=True)
        return ArmSums(*[None if a is None else a + b for a, b in pairs])  # type: ignore[arg-type]

    def __sub__(self, earlier: "ArmSums") -> "ArmSums":
        pairs = zip(self._parts(), earlier._parts(), strict=True)
        return ArmSums(*[None if a is None else a - b for a, b in pairs])  # type: ignore[arg-type]

    @property
    def count(self) -> int:
        """Whole blocks."""
        return self.moments.count

    @property
    def pairs(self) -> float:
        """The total weight of each arm: how many pairs the rows are worth."""
        return self.moments.row_mean.item(1) * self.moments.rows

    @property
    def sizes(self) -> tuple[float, float]:
        """The effective number of values in each arm, given their weights."""
        weight, x, y = self.pairs**2, self.squares.item(0, 0), self.squares.item(1, 1)
        return weight / x if x > 0 else 0.0, weight / y if y > 0 else 0.0

    @property
    def offsets(self) -> tuple[float, float]:
        """The weighted mean of each arm's scores, less that of the centres."""
        _, weight, x, y = self.moments.row_mean.tolist()
        return (x / weight, y / weight) if weight > 0 else (0.0, 0.0)

    def influence(self) -> Floats:
        """Two rows of weights, which turn the terms into the error of x's mean and of y's."""
        x, y = self.offsets
        each = 1 / (self.pairs or 1)
        return np.array([[-x * each, 0.0, each, 0.0], [0.0, -y * each, 0.0, each]])

    def _parts(self) -> tuple[Any, ...]:
        shared = self.moments, self.squares, self.totals, self.bursts, self.buckets
        return *shared, self.bins, self.cubes, self.not_binary, self.negative


def bucket_sums(terms: Floats, units: Floats) -> Floats:
    """Each term summed by bucket. `units` has a column for each arm."""
    places = np.nan_to_num(units.T).astype(np.intp)
    return np.array([np.bincount(places[k % len(places)], terms[k], BUCKETS) for k in range(4)])
