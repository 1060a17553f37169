"""A quick look at a window that has no cloud, from the means of its stretches alone."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pairwatch.statistics.bands import GaussianBand
from pairwatch.statistics.estimators.linear import LinearFit
from pairwatch.statistics.model import Model
from pairwatch.summaries.summary import Summary

NO_WEIGHTS = np.empty(0)


def narrowest(model: Model, stretches: Sequence[Summary], floor: float) -> GaussianBand:
    """The band of their sum as if its variance were `floor`, so never wider than the true one."""
    assert model.linear is not None
    count = 0
    linear: list[Any] = [stretch.linear for stretch in stretches]
    for moments in linear:
        count += moments.count
    fit = LinearFit(model.linear.estimate(*linear), 0.0, count, 0.0, NO_WEIGHTS)
    return GaussianBand(model, fit, floor)


def could_cross(model: Model, band: GaussianBand, alpha: float, share: float) -> bool:
    """False only if `Evidence.margin` is at most 0 for every band that is as wide or wider."""
    low, high = band.interval(alpha / model.plan.settings.family, share)
    for lower, upper in model.targets:  # noqa: SIM110 - a generator takes longer than the test
        if low > upper or high < lower:
            return True
    return False
