"""Fitting a `UStatistic` to the warm-up rows: the steps that several statistics share."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from pairwatch.rows.arrays import Floats
from pairwatch.rows.layout import Layout
from pairwatch.statistics.estimators.features import Nystrom
from pairwatch.statistics.estimators.incomplete import IncompleteU
from pairwatch.statistics.estimators.pair_kernel import PairKernel
from pairwatch.statistics.estimators.quadratic import Quadratic
from pairwatch.statistics.estimators.scaling import Scaling
from pairwatch.statistics.plan import Plan
from pairwatch.statistics.ustatistic.model import UStatistic
from pairwatch.statistics.ustatistic.scale import ROWS, spread_of

U = TypeVar("U", bound=UStatistic)


def fit_kernel(plan: Plan, layout: Layout, rows: Floats, form: Floats | None = None) -> UStatistic:
    """The model of a kernel. It is exact for one that is `(a - b)^T form (a - b) / 2`."""
    statistic, split = plan.statistic, layout.x if layout.y else 0
    assert statistic.kernel is not None
    kernel, features = PairKernel(statistic.kernel, split, statistic.custom, layout.flat), None
    if form is not None and layout.y:
        form = np.kron(np.diag([-1.0, 1.0]), form).astype(np.float64)
    linear = IncompleteU.fit(kernel, rows) if form is None else Quadratic(form)
    if plan.degenerate and (null := plan.null(layout.y > 0)) is not None:
        features = Nystrom.fit(kernel, rows, null, plan.settings.start)
    model = UStatistic(plan, layout, None, None, linear, features)
    if not model.ranks:
        return model
    scaling = Scaling.robust(np.concatenate(np.hsplit(rows, 2) if layout.y else [rows]), ())
    return replace(model, x_scaling=scaling, y_scaling=scaling)


def fit_scaling(plan: Plan, rows: Floats, text: tuple[int, ...]) -> tuple[Scaling, float]:
    """A scaling that keeps distances, and the length that one scaled unit stands for."""
    if isinstance(bandwidth := plan.settings.bandwidth, float):
        return Scaling.raw(rows, text, bandwidth), 1.0
    return Scaling.balanced(rows, text)


def with_warm_spread(model: U, rows: Floats) -> U:
    """The model with what it needs to tell later whether rows have left its fitted scale."""
    settings = model.plan.settings
    if settings.limits is None or settings.bandwidth != "auto":
        return model
    return replace(model, warm_spread=spread_of(model.numbers(rows[-ROWS:])[0]))
