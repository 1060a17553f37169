"""Confidence sequences for a U-statistic: a Gaussian band, and a ball for either regime."""

import math

from scipy.special import ndtri

from pairwatch.boundaries.gaussian import two_sided
from pairwatch.boundaries.sage import Spectrum
from pairwatch.statistics.estimators.features import Features
from pairwatch.statistics.estimators.linear import LinearFit
from pairwatch.statistics.model import Model
from pairwatch.statistics.statistic import ANY
from pairwatch.summaries.dependence import ALLOWANCE
from pairwatch.summaries.features import FeatureMoments

FEW = 100
WEAK = 0.25
"""The most correlation between neighbours that the joint level allows for without blocks."""


class GaussianBand:
    """Algorithm 1's band, `U_n +- 2 sigma gamma(n)`, with a `floor` under the variance."""

    def __init__(self, model: Model, fit: LinearFit, floor: float) -> None:
        self._model, self._fit = model, fit
        self._reference: LinearFit | None = model.reference.fit if model.reference else None
        # Under the null both sides have one variance, and either may have missed its rare events.
        theirs = self._reference.variance / model.block if self._reference else 0.0
        self._deviation = math.sqrt(max(fit.variance, floor, theirs))
        self.estimate = fit.estimate - (self._reference.estimate if self._reference else 0.0)

    def interval(self, alpha: float, share: float) -> tuple[float, float]:
        model, fit, fixed = self._model, self._fit, self._fit.resolution
        if model.reference and self._reference:
            alpha /= 2
            variance = max(self._reference.variance * model.reference.inflation, fit.variance)
            error = variance / self._reference.count
            fixed -= float(ndtri(alpha / 2)) * math.sqrt(error)
        boundary, m = model.plan.settings.boundary, model.start // model.block
        gamma = two_sided(boundary, fit.count, alpha * share, m)
        if model.block > 1 or m < FEW:  # Few estimate their variance poorly, as in Student's t.
            gamma *= 1 + (gamma**2 + 1 / fit.count) / 4
        below = above = self._deviation * gamma * math.sqrt(ALLOWANCE if model.block > 1 else 1)
        least, most = ANY if model.plan.statistic.degenerate else model.plan.statistic.bounds
        if math.isfinite(most):  # Rows too rare to have been seen yet could move it this far.
            below = above = math.hypot(above, (most - least) * gamma**2 / (2 * model.block))
        elif least == 0 and fit.estimate > 0 and not model.subtracts:
            below, above = _lean(above, fit.estimate)
        return self.estimate - below - fixed, self.estimate + above + fixed

    def threshold(self, value: float, upward: bool, alpha: float, share: float) -> float:
        return self.estimate + value - self.interval(alpha, share)[0 if upward else 1]


def _lean(width: float, estimate: float) -> tuple[float, float]:
    """The two halves of the interval for a spread, such as a variance, which leans upward.

    A sample that has not yet met the tail understates both the spread and its own error, so the
    symmetric interval misses too often on the high side. Letting the error grow with the value, as
    a score interval does, mends that; the two rates were chosen by simulation. The lean fades as
    `1 / sqrt(n)`, so the paper's asymptotic guarantee stands.
    """
    relative = width / estimate
    return width / (1 + 0.5 * relative), width / max(1 - 0.7 * relative, 0.2)


class Ball:
    """Bounds `|mean psi - E psi|` by SAGE on the centred spectrum, and so `|E psi|^2`."""

    def __init__(
        self, model: Model, features: Features, moments: FeatureMoments, spectrum: Spectrum
    ) -> None:
        self._model, self._moments, self._spectrum = model, moments, spectrum
        self._unit, self._largest = features.unit, features.largest
        self._reference = model.reference and model.reference.features
        self.estimate, squared = distance(model, features, moments)
        self._length, self._bias = math.sqrt(squared), squared - self.estimate

    def interval(self, alpha: float, share: float) -> tuple[float, float]:
        """Both ends. Where the ball holds the origin the low one is negative, to stay monotone."""
        radius = self._radius(alpha, share)
        nearest = self._length - radius
        return nearest * abs(nearest), (self._length + radius) ** 2

    def threshold(self, value: float, upward: bool, alpha: float, share: float) -> float:
        radius = self._radius(alpha, share)
        length = math.sqrt(max(value, 0.0)) + (radius if upward else -radius)
        return length * abs(length) - self._bias

    def _radius(self, alpha: float, share: float) -> float:
        model, n, fixed = self._model, self._moments.count, 0.0
        trace = self._moments.trace
        if model.reference and model.reference.spectrum and self._reference:
            alpha /= 2
            theirs = max(self._reference.trace * model.reference.inflation, trace)
            bound = theirs * (1 + model.reference.spectrum.quantile(alpha))
            fixed = self._reach(self._reference.count, bound, alpha)
            trace = max(trace, self._reference.trace / model.block)
        alpha *= share
        bound = 1 + upsilon(model, self._spectrum, n, alpha, allowance(model, self._moments))
        # The trace is itself estimated, and is lowest when the mean strays most.
        return self._reach(n, trace * bound * (1 + bound / n), alpha) + fixed

    def _reach(self, n: int, bound: float, alpha: float) -> float:
        # An event too rare to have been seen yet could still move the mean this far.
        unseen = -self._largest * math.log(alpha) / n
        return max(math.sqrt(self._unit * bound / n), unseen, 1e-6 * math.sqrt(self._unit))


def distance(model: Model, features: Features, moments: FeatureMoments) -> tuple[float, float]:
    """The unbiased statistic and the plug-in one, against the reference if there is one."""
    squared, bias = moments.squared_mean, moments.squared_mean - moments.u_statistic
    if model.reference and (theirs := model.reference.features):
        gap = moments.mean - theirs.mean
        squared = float(gap @ gap)
        bias += theirs.squared_mean - theirs.u_statistic
    return features.unit * (squared - bias), features.unit * squared


def upsilon(model: Model, spectrum: Spectrum, n: int, alpha: float, wider: float) -> float:
    """The SAGE boundary `n Upsilon(n)` for a trace of 1, if variances are `wider` times larger."""
    m = min(model.start // model.block, n)
    return wider * spectrum.upsilon(n, m, alpha, model.plan.settings.boundary) + (wider - 1)


def allowance(model: Model, moments: FeatureMoments) -> float:
    """By how much dependence between observations is taken to raise the variance of their mean.

    The joint level has no slack for dependence too weak for the warm-up to notice, so it allows for
    what the window shows. A correlation `r` that fades geometrically adds `2 r`, and the leading
    feature has about half as much again as all together. A real change also looks like
    dependence, which is why there is a limit.
    """
    if model.block > 1:
        return ALLOWANCE
    if model.plan.settings.weights != "joint" or not moments.sum_sq > 0:
        return 1.0
    return 1 + 3 * min(max(1 - moments.sq_diffs / (2 * moments.sum_sq), 0.0), WEAK)
