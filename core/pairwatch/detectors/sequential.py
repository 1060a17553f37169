"""One window's evidence against the null or the limits, as a function of alpha."""

import math

from pairwatch.boundaries.martingale import log_e_value
from pairwatch.boundaries.sage import Spectrum
from pairwatch.reading import Reading
from pairwatch.statistics.bands import Ball, GaussianBand, distance, upsilon
from pairwatch.statistics.estimators.features import Landmarks
from pairwatch.statistics.model import Model
from pairwatch.summaries.summary import Summary

SMALLEST_P = 1e-20
FEWEST_ROWS = 10
"""However early `start` is, an asymptotic test says nothing on fewer."""


def estimate_of(model: Model, summary: Summary) -> float | None:
    """The U-statistic, or its difference between the arms or from the reference."""
    if summary.cloud is not None and summary.cloud.count > 1:
        offset = model.features.null if isinstance(model.features, Landmarks) else 0.0
        return min(offset + distance(model, summary.cloud)[0], model.bounds[1])
    if model.linear is not None and summary.linear is not None and summary.rows > 1:
        theirs = model.reference and model.reference.fit
        return model.linear.estimate(summary.linear) - (theirs.estimate if theirs else 0.0)
    return None


class Evidence:
    """Joins up to two tests, which then take half of alpha each.

    The *sharp* test is SAGE or the martingale, for the null of a degenerate statistic. The *band*
    test asks whether the interval has left the null or the limits.
    """

    def __init__(
        self, model: Model, summary: Summary, spectrum: Spectrum | None, share: float, floor: float
    ) -> None:
        self._model, self._summary, self._spectrum = model, summary, spectrum
        self._share = share
        settings, null, cloud = model.plan.settings, model.null, summary.cloud
        landmarks = isinstance(model.features, Landmarks)
        self._sharp = cloud is not None and not model.reference and (landmarks or null == 0)
        # The sharp test takes the null from the band. But landmarks can be blind to a change that
        # the band sees, so there both test it.
        self._targets = model.targets[:-1] if self._sharp and not landmarks else model.targets
        self._split = settings.family * (2 if self._sharp and self._targets else 1)
        self._alpha = settings.alpha / self._split
        fit = model.linear.read(summary.linear) if model.linear and summary.linear else None
        self._fit, self._gaussian = fit, fit and GaussianBand(model, fit, floor)
        self._ball: Ball | None = None
        self._known: tuple[float, float] | None = None

    def margin(self, alpha: float, share: float | None = None) -> float:
        """Positive if it crosses at this alpha, and this share if another is given. It rises."""
        if self._summary.rows < FEWEST_ROWS and not self._model.martingale:
            return -math.inf
        alpha, share = alpha / self._split, share or self._share
        margin = self._sharp_margin(alpha * share) if self._sharp else -math.inf
        if self._targets:
            low, high = self._band.interval(alpha, share)
            for lower, upper in self._targets:
                margin = max(margin, low - upper, lower - high)
        return margin

    def p_value(self, so_far: float) -> float:
        """The smallest alpha that crosses now, or `so_far` if that is smaller."""
        if so_far <= SMALLEST_P or (inside := self.margin(so_far)) <= 0:
            return so_far
        if (outside := self.margin(SMALLEST_P)) > 0:
            return SMALLEST_P
        # The Illinois method on log alpha. Unlike SciPy's solvers it ends on a point that crosses.
        low, high, last = math.log(SMALLEST_P), math.log(so_far), 0
        for _ in range(60):
            guess = min(
                max(low + (high - low) * outside / (outside - inside), low + 1e-7), high - 1e-7
            )
            if high - low < 3e-7:
                break
            if (margin := self.margin(math.exp(guess))) > 0:
                high, inside, outside, last = guess, margin, outside / (2 if last > 0 else 1), 1
            else:
                low, outside, inside, last = guess, margin, inside / (2 if last < 0 else 1), -1
        return min(math.exp(high), so_far)

    def crossed_target(self) -> tuple[float, bool] | None:
        """What a crossing has ruled out, as `_target` gives it; `None` for the sharp test."""
        sharp = self._sharp and self._sharp_margin(self._alpha * self._share) > 0
        return None if sharp else self._target()

    def span(self) -> tuple[float, float, float] | None:
        """The `interval`, unless the sharp test alone matters."""
        return None if self._sharp and not self._targets else self.interval()

    def interval(self) -> tuple[float, float, float]:
        """The low end, estimate and high end."""
        band = self._band
        low, high = band.interval(self._alpha, self._share)
        return low, band.estimate, high

    def _target(self) -> tuple[float, bool] | None:
        """The null or limit that is nearest to being ruled out, and whether from above."""
        if not self._targets:
            return None
        low, high = self._band.interval(self._alpha, self._share)
        least, most = self._model.bounds
        sides = [(low - upper, upper, True) for _, upper in self._targets if upper < most]
        sides += [(lower - high, lower, False) for lower, _ in self._targets if lower > least]
        return max(sides)[1:] if sides else None

    def reading(self, n: int, window_start: int) -> Reading:
        """The figures of this window. Whether it has crossed is for the judge to add."""
        model, summary = self._model, self._summary
        limits, (least, most), fit = model.plan.settings.limits, model.bounds, self._fit
        estimate = estimate_of(model, summary)
        low, high = self._band.interval(self._alpha, self._share)
        if estimate is not None:
            low, high = min(low, estimate), max(high, estimate)
        low, high = min(max(low, least), most), min(max(high, least), most)
        if fit is not None and summary.linear is not None:
            serial = summary.linear.serial(fit.weights, fit.variance, fit.resolution)
        else:
            assert summary.cloud is not None
            serial = summary.cloud.serial()
        # Rows that have never varied give no scale for a rare event, so they earn no pass.
        within = limits is not None and limits[0] <= low < high <= limits[1]
        warning = serial.warning(model.block, model.wanted_block)
        return Reading(
            n,
            "within" if within else "undecided",
            estimate,
            low,
            high,
            self._threshold(estimate),
            difference=model.subtracts,
            window_start=window_start,
            block=model.block,
            dependence=serial.correlation,
            warning=warning or (model.reference.warning if model.reference else None),
        )

    @property
    def _band(self) -> GaussianBand | Ball:
        if (band := self._gaussian or self._ball) is None:
            assert self._summary.cloud is not None
            assert self._spectrum is not None
            band = self._ball = Ball(self._model, self._summary.cloud, self._spectrum)
        return band

    def _sharp_figures(self) -> tuple[float, float]:
        """The log of the martingale; or the U-statistic, and the unit of its boundary."""
        if self._known is None:
            model, cloud = self._model, self._summary.cloud
            assert cloud is not None
            if model.martingale:
                self._known = log_e_value(cloud, model.martingale_unit), 1.0
            else:
                # The trace is about the null, not the mean, which corrects for few observations.
                trace = cloud.trace + float(cloud.mean.dot(cloud.mean))
                self._known = cloud.u_statistic, trace / max(cloud.count - 1, 1)
        return self._known

    def _sharp_margin(self, alpha: float) -> float:
        statistic, _ = self._sharp_figures()
        if self._model.martingale:
            return statistic + math.log(alpha)
        below, above = self._sage(alpha)
        return max(statistic - above, below - statistic)

    def _sage(self, alpha: float) -> tuple[float, float]:
        """The lower and upper boundary for the cloud's U-statistic."""
        model, cloud, spectrum = self._model, self._summary.cloud, self._spectrum
        assert cloud is not None
        assert spectrum is not None
        n, (_, scale) = cloud.count, self._sharp_figures()
        rounding = 1e-13 if self._fit is None else self._fit.resolution
        if not cloud.negative:
            return -math.inf, scale * upsilon(model, spectrum, n, alpha) + rounding
        lower, upper = (upsilon(model, s, n, alpha / 2) for s in (spectrum.mirrored, spectrum))
        return -scale * lower - rounding, scale * upper + rounding

    def _threshold(self, estimate: float | None) -> float | None:
        model = self._model
        if self._sharp and model.features is not None and model.null is not None:
            if model.martingale:
                return None
            below, above = self._sage(self._alpha * self._share)
            downward = estimate is not None and estimate < model.null and math.isfinite(below)
            return model.null + model.features.unit * (below if downward else above)
        target = self._target()
        return None if target is None else self._band.threshold(*target, self._alpha, self._share)
