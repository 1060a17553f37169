"""`mmd` and `energy`: how far apart two distributions are."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from pairwatch import kernels
from pairwatch.rows.arrays import Floats
from pairwatch.rows.layout import Layout
from pairwatch.rows.view import RowsView
from pairwatch.statistics.estimators.features import TwoSample
from pairwatch.statistics.estimators.fourier import Fourier
from pairwatch.statistics.estimators.incomplete import IncompleteU
from pairwatch.statistics.estimators.marginals import Marginals
from pairwatch.statistics.estimators.pair_kernel import PairKernel
from pairwatch.statistics.estimators.scaling import Scaling, median_distance
from pairwatch.statistics.model import Carry
from pairwatch.statistics.plan import Plan
from pairwatch.statistics.statistic import POSITIVE, Statistic
from pairwatch.statistics.ustatistic.distance import Distance
from pairwatch.statistics.ustatistic.fitting import fit_scaling, with_warm_spread


def _fit(plan: Plan, layout: Layout, rows: Floats, gaussian: bool) -> Distance:
    arms = np.hsplit(rows[:, : layout.width], 2) if layout.y else [rows]
    pooled, text = np.concatenate(arms), tuple(j for j in layout.text if j < layout.x)
    auto = plan.settings.bandwidth == "auto"
    if gaussian and auto:
        scaling, unit = Scaling.robust(pooled, text), 1.0
    else:
        scaling, unit = fit_scaling(plan, pooled, text)
    length = 1.0 if gaussian and not auto else median_distance(*map(scaling, arms))
    marginals = Marginals.fit(pooled, scaling)
    if not plan.degenerate:
        assert plan.statistic.kernel is not None
        linear = IncompleteU(PairKernel(plan.statistic.kernel, 0), 1e-14 * unit)
        gain = 1 / length if gaussian else unit
        model = Distance(plan, layout, scaling, scaling, linear, None, gain, marginals=marginals)
        return with_warm_spread(model, rows)
    rng = np.random.default_rng(plan.settings.seed)
    fourier = (Fourier.gaussian if gaussian else Fourier.distance)(len(scaling.owners), length, rng)
    halved, largest = 4 if layout.y else 1, 2.0 if gaussian else 2 * math.sqrt(length * unit)
    features = TwoSample(fourier, halved * fourier.unit * unit, largest)
    model = Distance(plan, layout, scaling, scaling, None, features, marginals=marginals)
    model = with_warm_spread(model, rows)
    if plan.settings.mode != "watch" or not model.tests_tails:
        return model
    summary, _ = model.summarise(RowsView(rows[:1000]), Carry())
    return replace(model, warm_spectrum=model.spectrum(summary, None))


_distance = partial(Statistic, arms="compared", degenerate=True)
MMD = _distance(partial(_fit, gaussian=True), kernels.mmd(1.0), (0.0, 2.0))
ENERGY = _distance(partial(_fit, gaussian=False), kernels.energy, POSITIVE)
