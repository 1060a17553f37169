"""`independence`: the squared distance covariance of x and y."""

import numpy as np

from pairwatch.rows.arrays import Floats
from pairwatch.rows.layout import Layout
from pairwatch.statistics.estimators.features import Independence
from pairwatch.statistics.estimators.fourier import Fourier
from pairwatch.statistics.estimators.scaling import Scaling, median_distance
from pairwatch.statistics.plan import Plan
from pairwatch.statistics.statistic import POSITIVE, Statistic
from pairwatch.statistics.ustatistic.fitting import fit_scaling, with_warm_spread
from pairwatch.statistics.ustatistic.model import UStatistic

WATCH_MEMORY = 400


def _fit(plan: Plan, layout: Layout, rows: Floats) -> UStatistic:
    rng = np.random.default_rng(plan.settings.seed)

    def side(begin: int, end: int) -> tuple[Scaling, Fourier, Floats, float]:
        arm, text = rows[:, begin:end], tuple(j - begin for j in layout.text if begin <= j < end)
        scaling, unit = fit_scaling(plan, arm, text)
        scaled = scaling(arm)
        fourier = Fourier.distance(scaled.shape[1], median_distance(scaled), rng)
        return scaling, fourier, Independence.basis(fourier, scaled), fourier.unit * unit

    x_scaling, x_fourier, x_basis, x_unit = side(0, layout.x)
    y_scaling, y_fourier, y_basis, y_unit = side(layout.x, layout.x + layout.y)
    memory = WATCH_MEMORY if plan.settings.mode == "watch" else 0
    features = Independence(x_fourier, y_fourier, x_basis, y_basis, x_unit * y_unit, memory)
    return with_warm_spread(UStatistic(plan, layout, x_scaling, y_scaling, None, features), rows)


INDEPENDENCE = Statistic(_fit, bounds=POSITIVE, arms="joint", degenerate=True)
