"""What `quantile` and `superiority` share: each arm's values counted on a grid."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from pairwatch.reading import Percentiles
from pairwatch.rows.arrays import Floats
from pairwatch.rows.layout import Layout
from pairwatch.statistics.marginal.model import Marginal, pooled, present
from pairwatch.statistics.marginal.percentiles import BinnedArms, percentiles
from pairwatch.statistics.plan import Plan
from pairwatch.summaries.arms import ArmSums
from pairwatch.summaries.bins import BinSums, Grid
from pairwatch.summaries.summary import Summary

RANKS = 32


@dataclass(frozen=True, kw_only=True)
class Binned(Marginal):
    """Keeps counts on a grid. Its scores serve only to measure what dependence costs."""

    grid: Grid
    landmarks: Floats
    """Evenly spaced quantiles of the warm-up."""

    @classmethod
    def fit(cls, plan: Plan, layout: Layout, rows: Floats, **more: Any) -> Self:
        values = pooled(layout, rows)
        landmarks = np.quantile(values, np.linspace(0, 1, RANKS), method="nearest")
        return cls(plan=plan, layout=layout, grid=Grid.fit(values), landmarks=landmarks, **more)

    def extras(self, values: Floats, terms: Floats, weights: list[float]) -> dict[str, Any]:
        return {"bins": BinSums.of(self.grid, [present(arm) for arm in values], weights)}

    def percentiles(self, summary: Summary) -> Percentiles | None:
        if not self.compares or self.progress(summary) < 1:
            return None
        band = self.band(summary, None, 0.0)
        critical, fixed = band.critical_values(self.plan.settings.alpha, 1.0)
        critical *= math.sqrt(band.error.inflation(0.0))
        return percentiles(self.binned(summary), critical, fixed, summary.rows)

    def ranks(self, values: Floats) -> Floats:
        """About where each value would rank in the warm-up, from 0 to 1."""
        ranks: Floats = np.interp(values, *self._distinct)
        return np.where(values == values, ranks, np.nan) if len(self._distinct[0]) < 2 else ranks

    def binned(self, summary: Summary) -> BinnedArms:
        """The counts of a summary, with those of a reference in the place of x."""
        sums: ArmSums = summary.linear
        assert sums.bins is not None
        if self.reference is None:
            return BinnedArms(self.grid, sums.bins, sums.sizes)
        theirs: BinSums = self.reference.fit.bins
        bins = sums.bins + BinSums(theirs.first, theirs.sums[:, ::-1])
        return BinnedArms(self.grid, bins, (self.reference.size, sums.sizes[1]))

    @cached_property
    def _distinct(self) -> tuple[Floats, Floats]:
        values, first, ties = np.unique(self.landmarks, return_index=True, return_counts=True)
        return values, (first + ties / 2) / RANKS
