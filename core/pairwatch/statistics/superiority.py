"""`superiority`: the chance that a y exceeds an independent x, with ties counting half."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pairwatch.boundaries.sage import Spectrum
from pairwatch.rows.arrays import Floats
from pairwatch.statistics.marginal.binned import Binned
from pairwatch.statistics.marginal.model import MarginalBand
from pairwatch.statistics.statistic import Statistic
from pairwatch.summaries.summary import Summary
from pairwatch.value import stored


@stored("Superiority")
@dataclass(frozen=True, kw_only=True)
class Superiority(Binned):
    """Mann and Whitney's two-sample U-statistic, from the counts of both arms."""

    def scores(self, values: Floats) -> Floats:
        return self.ranks(values)

    def band(self, summary: Summary, spectrum: Spectrum | None, floor: float) -> "_Band":
        return _Band(self, summary)

    def signal(self, chunk: Summary) -> Floats:
        weight = chunk.linear.pairs / chunk.rows
        return np.array([weight, weight * _Band(self, chunk).estimate])

    def departures(self, signals: Floats, target: float) -> Floats:
        found: Floats = signals[:, 1] - target * signals[:, 0]
        return found


class _Band(MarginalBand):
    """DeLong's variance, with room for rows too rare to have been seen, and for shared bins."""

    def __init__(self, model: Superiority, summary: Summary) -> None:
        super().__init__(model, summary)
        self._arms = model.binned(summary)
        self._masses = np.diff(self._arms.shares, prepend=0.0)
        self._ranks = self._arms.shares - self._masses / 2

    @cached_property
    def estimate(self) -> float:
        return min(float(self._masses[1] @ self._ranks[0]), 1.0)

    def bounds(self, critical: float, fixed: float) -> tuple[float, float]:
        inflation = self.error.inflation(0.5) * (1 - min(self.error.correlation, 0))
        y_score = critical * math.sqrt(inflation)
        scores = zip((fixed or y_score, y_score), self._variances, self.sizes, strict=True)
        errors, unseen = np.transpose(
            [(z * (v / n) ** 0.5, z**2 / (2 * n)) for z, v, n in scores]
        ).tolist()
        error = (sum(errors) if fixed else math.hypot(*errors)) + self._unresolved
        low = self.estimate * (1 - max(unseen)) - error
        return low, self.estimate + (1 - self.estimate) * max(unseen) + error

    @cached_property
    def _variances(self) -> tuple[float, float]:
        """Of a value's rank within the other arm, for x and for y."""
        x, y = np.vecdot(self._masses, self._ranks[::-1] ** 2).tolist()
        return max(x - (1 - self.estimate) ** 2, 0.0), max(y - self.estimate**2, 0.0)

    @cached_property
    def _unresolved(self) -> float:
        """The most that unequal values in one bin, which count as ties, can hide."""
        unequal = ~self._arms.bins.tied(self._arms.grid)
        return float(self._masses[0] * self._masses[1] @ unequal) / 2


SUPERIORITY = Statistic(
    Superiority.fit, bounds=(0.0, 1.0), columns=1, arms="compared", unpaired=True, null=0.5
)
