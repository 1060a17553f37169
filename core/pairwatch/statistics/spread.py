"""`variance` and `gmd`: how spread out a sample is."""

import numpy as np

from pairwatch import kernels
from pairwatch.rows.arrays import Floats
from pairwatch.rows.layout import Layout
from pairwatch.statistics.plan import Plan
from pairwatch.statistics.statistic import POSITIVE, Statistic
from pairwatch.statistics.ustatistic.fitting import fit_kernel
from pairwatch.statistics.ustatistic.model import UStatistic

EXACT_COLUMNS = 32
"""Exact moments cost the square of the width, so wider rows are paired by lags."""


def _fit_variance(plan: Plan, layout: Layout, rows: Floats) -> UStatistic:
    return fit_kernel(plan, layout, rows, np.eye(layout.x) if layout.x <= EXACT_COLUMNS else None)


VARIANCE = Statistic(_fit_variance, kernels.variance, POSITIVE)
GMD = Statistic(fit_kernel, kernels.gmd, POSITIVE)
