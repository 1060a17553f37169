"""Tests of a degenerate statistic's null: the SAGE boundary, the martingale, and the tails."""

import math
from collections.abc import Callable

from pairwatch.boundaries.martingale import log_e_value
from pairwatch.boundaries.sage import Spectrum
from pairwatch.statistics.estimators.features import Features, TwoSample
from pairwatch.statistics.model import Band, Model, NullTest
from pairwatch.statistics.ustatistic.bands import allowance, upsilon
from pairwatch.summaries.features import FeatureMoments

TAILS_SHARE = 0.2


class SageTest:
    """Crosses when the U-statistic leaves the SAGE boundary by more than `rounding`."""

    def __init__(
        self,
        model: Model,
        features: Features,
        moments: FeatureMoments,
        spectrum: Spectrum,
        rounding: float,
    ) -> None:
        self._model, self._unit, self._moments = model, features.unit, moments
        self._spectrum, self._rounding, self._statistic = spectrum, rounding, moments.u_statistic
        # The trace is about the null, not the mean, which corrects for few observations.
        trace = moments.trace + float(moments.mean.dot(moments.mean))
        self._scale = trace / max(moments.count - 1, 1)
        self._wider = allowance(model, moments)
        # Beside the tails, margins of like size let the p-value be found in a few steps.
        self._margin_unit = self._scale + rounding if spectrum.weights == "joint" else 0.0

    def margin(self, alpha: float) -> float:
        below, above = self._boundaries(alpha)
        return max(self._statistic - above, below - self._statistic) / (self._margin_unit or 1.0)

    def threshold(self, alpha: float, estimate: float | None) -> float | None:
        (below, above), null = self._boundaries(alpha), self._model.null or 0.0
        downward = estimate is not None and estimate < null and math.isfinite(below)
        return null + self._unit * (below if downward else above)

    def _boundaries(self, alpha: float) -> tuple[float, float]:
        model, spectrum, n = self._model, self._spectrum, self._moments.count
        if not self._moments.negative:
            upper = upsilon(model, spectrum, n, alpha, self._wider)
            return -math.inf, self._scale * upper + self._rounding
        sides = spectrum.mirrored, spectrum
        lower, upper = (upsilon(model, side, n, alpha / 2, self._wider) for side in sides)
        return -self._scale * lower - self._rounding, self._scale * upper + self._rounding


class MartingaleTest:
    """Crosses when the mixture martingale reaches `1 / alpha`."""

    def __init__(self, features: Features, moments: FeatureMoments) -> None:
        assert isinstance(features, TwoSample)
        # This unit makes `psi` about 1 in size, whatever the units of the data.
        self._log_e_value = log_e_value(moments, 4 * features.fourier.unit)

    def margin(self, alpha: float) -> float:
        return self._log_e_value + math.log(alpha)

    def threshold(self, alpha: float, estimate: float | None) -> None:
        return None


class WithTails:
    """A test of the features, and the test of the tails, which has `TAILS_SHARE` of alpha."""

    def __init__(self, features: NullTest, log_e_value: float) -> None:
        self._features, self._tails = features, log_e_value + math.log(TAILS_SHARE)

    def margin(self, alpha: float) -> float:
        return max(self._features.margin(alpha * (1 - TAILS_SHARE)), self._tails + math.log(alpha))

    def threshold(self, alpha: float, estimate: float | None) -> float | None:
        threshold = self._features.threshold(alpha * (1 - TAILS_SHARE), estimate)
        return _unless_overtaken(threshold, estimate, self._tails + math.log(alpha))


class TailsBesideBall:
    """The test of the tails against a reference, where the ball tests the features.

    As for any null test beside a band, each of the two has half of alpha.
    """

    def __init__(self, model: Model, ball: Callable[[], Band], log_e_value: float) -> None:
        self._settings, self._ball, self._log_e_value = model.plan.settings, ball, log_e_value

    def margin(self, alpha: float) -> float:
        return self._log_e_value + math.log(alpha)

    def threshold(self, alpha: float, estimate: float | None) -> float | None:
        whole = self._settings.alpha / (2 * self._settings.family)
        threshold = self._ball().threshold(0.0, True, whole, alpha / whole)
        return _unless_overtaken(threshold, estimate, self.margin(alpha))


def _unless_overtaken(
    threshold: float | None, estimate: float | None, tails: float
) -> float | None:
    """Once the tails alone have crossed, there is no value that the estimate still has to pass."""
    short = threshold is not None and estimate is not None and estimate <= threshold
    return None if tails > 0 and short else threshold
