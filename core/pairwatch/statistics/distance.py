"""`mmd` and `energy`: how far apart two distributions are."""

import math
from functools import partial

import numpy as np

from pairwatch import kernels
from pairwatch.rows.arrays import Floats
from pairwatch.rows.layout import Layout
from pairwatch.statistics.estimators.features import TwoSample
from pairwatch.statistics.estimators.fourier import Fourier
from pairwatch.statistics.estimators.incomplete import IncompleteU
from pairwatch.statistics.estimators.pair_kernel import PairKernel
from pairwatch.statistics.estimators.scaling import Scaling, median_distance
from pairwatch.statistics.plan import Plan
from pairwatch.statistics.statistic import POSITIVE, Statistic
from pairwatch.statistics.ustatistic.fitting import fit_scaling
from pairwatch.statistics.ustatistic.model import UStatistic


def _fit(plan: Plan, layout: Layout, rows: Floats, gaussian: bool) -> UStatistic:
    arms = np.hsplit(rows, 2) if layout.y else [rows]
    pooled, text = np.concatenate(arms), tuple(j for j in layout.text if j < layout.x)
    auto = plan.settings.bandwidth == "auto"
    if gaussian and auto:
        scaling, unit = Scaling.robust(pooled, text), 1.0
    else:
        scaling, unit = fit_scaling(plan, pooled, text)
    length = 1.0 if gaussian and not auto else median_distance(*map(scaling, arms))
    if not plan.degenerate:
        assert plan.statistic.kernel is not None
        linear = IncompleteU(PairKernel(plan.statistic.kernel, 0), 1e-14 * unit)
        gain = 1 / length if gaussian else unit
        return UStatistic(plan, layout, scaling, scaling, linear, None, gain)
    rng = np.random.default_rng(plan.settings.seed)
    fourier = (Fourier.gaussian if gaussian else Fourier.distance)(len(scaling.owners), length, rng)
    halved, largest = 4 if layout.y else 1, 2.0 if gaussian else 2 * math.sqrt(length * unit)
    features = TwoSample(fourier, halved * fourier.unit * unit, largest)
    return UStatistic(plan, layout, scaling, scaling, None, features)


_distance = partial(Statistic, arms="compared", degenerate=True)
MMD = _distance(partial(_fit, gaussian=True), kernels.mmd(1.0), (0.0, 2.0))
ENERGY = _distance(partial(_fit, gaussian=False), kernels.energy, POSITIVE)
