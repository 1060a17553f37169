"""Tests of a degenerate statistic's null: the SAGE boundary, and the martingale."""

import math

from pairwatch.boundaries.martingale import log_e_value
from pairwatch.boundaries.sage import Spectrum
from pairwatch.statistics.estimators.features import Features, TwoSample
from pairwatch.statistics.model import Model
from pairwatch.statistics.ustatistic.bands import upsilon
from pairwatch.summaries.features import FeatureMoments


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

    def margin(self, alpha: float) -> float:
        below, above = self._boundaries(alpha)
        return max(self._statistic - above, below - self._statistic)

    def threshold(self, alpha: float, estimate: float | None) -> float | None:
        (below, above), null = self._boundaries(alpha), self._model.null or 0.0
        downward = estimate is not None and estimate < null and math.isfinite(below)
        return null + self._unit * (below if downward else above)

    def _boundaries(self, alpha: float) -> tuple[float, float]:
        model, spectrum, n = self._model, self._spectrum, self._moments.count
        if not self._moments.negative:
            return -math.inf, self._scale * upsilon(model, spectrum, n, alpha) + self._rounding
        lower, upper = (upsilon(model, s, n, alpha / 2) for s in (spectrum.mirrored, spectrum))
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
