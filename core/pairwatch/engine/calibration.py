"""Fitting a `Model` to the warm-up rows, or to a reference sample."""

import math
from dataclasses import replace

import numpy as np

from pairwatch.boundaries.sage import Spectrum
from pairwatch.rows.arrays import Floats
from pairwatch.rows.layout import Layout
from pairwatch.rows.view import Pieces
from pairwatch.statistics.estimators.features import Features, Independence, Landmarks, TwoSample
from pairwatch.statistics.estimators.fourier import Fourier
from pairwatch.statistics.estimators.incomplete import Lagged
from pairwatch.statistics.estimators.pair_kernel import Pairing
from pairwatch.statistics.estimators.quadratic import Quadratic
from pairwatch.statistics.estimators.scaling import Scaling, median_distance
from pairwatch.statistics.model import Carry, Model, Reference
from pairwatch.statistics.plan import Plan
from pairwatch.statistics.statistic import quadratic_form
from pairwatch.summaries.dependence import block_length
from pairwatch.summaries.moments import block_means
from pairwatch.summaries.summary import EMPTY

CALIBRATION_ROWS = 16_384
"""However late `start` is, the model is fixed after this many rows."""
EXACT_COLUMNS = 32
"""Exact moments cost the square of the width, so wider rows are paired by lags."""
WATCH_MEMORY = 400


def fit(plan: Plan, layout: Layout, rows: Floats) -> Model:
    """Scales and features from `rows`, with blocks of one row."""
    statistic = plan.statistic
    if statistic.features == "product":
        return _independence(plan, layout, rows)
    arms = np.hsplit(rows, 2) if layout.y else [rows]
    if statistic.features:
        return _two_sample(plan, layout, arms)
    assert statistic.kernel is not None
    pairing = Pairing(statistic.kernel, layout.x if layout.y else 0, statistic.foreign, layout.flat)
    linear: Quadratic | Lagged
    if statistic.form and layout.x <= EXACT_COLUMNS:
        linear = Quadratic(quadratic_form(statistic.form, layout.x, layout.y > 0))
    else:
        linear = Lagged.fit(pairing, rows)
    features = None
    if plan.degenerate and (null := plan.null(layout.y > 0)) is not None:
        features = Landmarks.fit(pairing, rows, null, plan.settings.start)
    model = Model(plan, layout, None, None, linear, features)
    if not model.ranks:
        return model
    scaling = Scaling.robust(np.concatenate(arms), ())
    return replace(model, x_scaling=scaling, y_scaling=scaling)


def with_blocks(model: Model, rows: Floats) -> Model:
    """The model with its block length, chosen from the first live rows unless it is set."""
    block = model.plan.settings.block
    if isinstance(block, int):
        return replace(model, block=block, wanted_block=block)
    wanted = block_length(model.terms(rows))
    return replace(model, block=min(wanted, max(len(rows) // 6, 1)), wanted_block=wanted)


def fit_reference(plan: Plan, layout: Layout, rows: Floats) -> Model:
    """A model that holds the reference. Its rows are shuffled, so their order biases nothing."""
    shuffled = np.random.default_rng(plan.settings.seed).permutation(rows)
    model = fit(plan, layout, shuffled[:CALIBRATION_ROWS])
    carry, summary = Carry(), EMPTY
    for at in range(0, len(rows), 1024):
        chunk, carry = model.summarise(Pieces(shuffled[at : at + 1024]), carry)
        summary = summary.absorb(chunk, thin=True)
    cloud = summary.cloud
    reference = Reference(
        model.linear.read(summary.linear) if model.linear and summary.linear else None,
        cloud and replace(cloud, sample=(), settled=None),
        Spectrum.of(cloud, plan.settings.weights) if cloud else None,
        summary.columns,
        _inflation(model.terms(rows[:CALIBRATION_ROWS])),
        shuffled[:1000].copy(),
        len(rows),
    )
    return replace(model, reference=reference)


def _inflation(terms: Floats) -> float:
    block = min(block_length(terms), len(terms) // 20)
    if block == 1:
        return 1.0
    ratio = block_means(terms, block).var(axis=0, ddof=1).sum() / terms.var(axis=0).sum()
    return max(block * float(ratio), 1.0)


def _scaling(plan: Plan, rows: Floats, text: tuple[int, ...]) -> tuple[Scaling, float]:
    """The scaling of a feature statistic, and the length that one scaled unit stands for."""
    bandwidth = plan.settings.bandwidth
    if isinstance(bandwidth, float):
        return Scaling.raw(rows, text, bandwidth), 1.0
    if plan.statistic.features == "gaussian":
        return Scaling.robust(rows, text), 1.0
    return Scaling.balanced(rows, text)


def _two_sample(plan: Plan, layout: Layout, arms: list[Floats]) -> Model:
    text = tuple(j for j in layout.text if j < layout.x)
    scaling, unit = _scaling(plan, np.concatenate(arms), text)
    gaussian = plan.statistic.features == "gaussian"
    fixed = gaussian and plan.settings.bandwidth != "auto"
    length = 1.0 if fixed else median_distance(*map(scaling, arms))
    if not plan.degenerate:
        assert plan.statistic.kernel is not None
        linear = Lagged(Pairing(plan.statistic.kernel, 0), 1e-14 * unit)
        return Model(plan, layout, scaling, scaling, linear, None, 1 / length if gaussian else unit)
    rng = np.random.default_rng(plan.settings.seed)
    fourier = (Fourier.gaussian if gaussian else Fourier.distance)(len(scaling.owners), length, rng)
    halved = 4 if layout.y else 1
    features = TwoSample(
        fourier, halved * fourier.unit * unit, 2.0 if gaussian else 2 * math.sqrt(length * unit)
    )
    return Model(plan, layout, scaling, scaling, None, features)


def _independence(plan: Plan, layout: Layout, rows: Floats) -> Model:
    rng = np.random.default_rng(plan.settings.seed)

    def side(begin: int, end: int) -> tuple[Scaling, Fourier, Floats, float]:
        arm, text = rows[:, begin:end], tuple(j - begin for j in layout.text if begin <= j < end)
        scaling, unit = _scaling(plan, arm, text)
        scaled = scaling(arm)
        fourier = Fourier.distance(scaled.shape[1], median_distance(scaled), rng)
        return scaling, fourier, Independence.basis(fourier, scaled), fourier.unit * unit

    x_scaling, x_fourier, x_basis, x_unit = side(0, layout.x)
    y_scaling, y_fourier, y_basis, y_unit = side(layout.x, layout.x + layout.y)
    memory = WATCH_MEMORY if plan.settings.mode == "watch" else 0
    features: Features = Independence(
        x_fourier, y_fourier, x_basis, y_basis, x_unit * y_unit, memory
    )
    return Model(plan, layout, x_scaling, y_scaling, None, features)
