"""The sampling error of both arms' mean scores, allowing for pairs, blocks and units."""

import math
from functools import cached_property

import numpy as np

from pairwatch.rows.arrays import Floats
from pairwatch.statistics.units import bucket_freedom, unit_size
from pairwatch.summaries.arms import ArmSums
from pairwatch.summaries.dependence import ALLOWANCE

DIFFERENCE = np.array([-1.0, 1.0])


class SamplingError:
    """Covariance matrices of x's mean and y's, and what follows from them."""

    def __init__(self, sums: ArmSums, block: int) -> None:
        self._sums, self._block, self.influence = sums, block, sums.influence()
        self.by_rows: Floats = self.influence @ sums.moments.scatter @ self.influence.T
        """The covariance if rows were independent."""
        self.covariance = self.by_rows
        """The covariance over blocks, or over buckets of units if that is larger."""
        self.freedom = max(min(sums.moments.count, sums.pairs) - 1, 1)
        """Its degrees of freedom."""
        self.unit_inflation = 1.0
        if block > 1:
            self.covariance = self.by_rows * (ALLOWANCE * block**2)
            self.by_rows = self.influence @ sums.squares @ self.influence.T
        if sums.buckets is not None:
            by_buckets = self.bucket_errors @ self.bucket_errors.T
            plain, over_units = map(difference_variance, (self.covariance, by_buckets))
            if over_units > plain:
                self.covariance, self.unit_inflation = by_buckets, over_units / max(plain, 1e-300)
            self.freedom = min(self.freedom, bucket_freedom(self._shares))

    @property
    def correlation(self) -> float:
        """Between the two values of a pair; 0 if there are no pairs."""
        (x, both), (_, y) = self.by_rows.tolist()
        return min(max(both / math.sqrt(x * y), -1.0), 1.0) if min(x, y) > 0 else 0.0

    def inflation(self, event: float) -> float:
        """By how much blocks and units raise the variance.

        A rare event shows nothing of that until it has happened. So one more of this size is
        assumed, as one that would fill its block or strike every row of its unit.
        """
        if self._block == 1 and self._sums.buckets is None:
            return 1.0
        size = min(size for size in self._sums.sizes if size)
        cluster = self._block * size / self._sums.moments.rows
        if self._sums.buckets is not None:
            cluster = max(cluster, unit_size(self._shares, self._sums.sizes))
        unseen = (event / size) ** 2
        plain = difference_variance(self.by_rows) + unseen
        ratio = (difference_variance(self.covariance) + cluster * unseen) / plain if plain else 1
        return max(float(ratio), 1.0)

    @cached_property
    def bucket_errors(self) -> Floats:
        """Each bucket's part in the error of each arm, with its own pull on the mean undone."""
        assert self._sums.buckets is not None
        errors: Floats = self.influence @ self._sums.buckets
        return errors / np.sqrt(np.maximum(1 - self._shares, 1e-9))

    @cached_property
    def _shares(self) -> Floats:
        assert self._sums.buckets is not None
        return self._sums.buckets[:2] / (self._sums.pairs or 1)


def difference_variance(covariance: Floats) -> float:
    (x, both), (_, y) = covariance.tolist()
    return max(float(x + y - 2 * both), 0.0)
