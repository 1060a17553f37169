"""Variance and covariance, exact over all pairs, the jackknife of equation (6) included."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pairwatch.arrays import Floats
from pairwatch.estimators.linear import LinearFit
from pairwatch.summaries.moments import Moments
from pairwatch.summaries.quadratic import QuadraticMoments, quadratic_terms


@dataclass(frozen=True)
class Quadratic:
    """The U-statistic of the kernel `(a - b)^T form (a - b) / 2`."""

    form: Floats

    @cached_property
    def _sizes(self) -> Floats:
        return np.abs(self.form)

    def influence(self, rows: Floats) -> Floats:
        """Each row's first-order effect on the estimate, up to a constant."""
        return quadratic_terms(self.form, rows, rows[0] + (rows - rows[0]).mean(axis=0))[:, -1:]

    def summarise(
        self, rows: Floats, carry: Floats | None, block: int
    ) -> tuple[QuadraticMoments, Floats]:
        """`carry` is the origin that the last rows were measured from."""
        moments = QuadraticMoments.of(self.form, rows, block, carry)
        return moments, moments.origin

    def read(self, summary: Moments | QuadraticMoments) -> LinearFit:
        assert isinstance(summary, QuadraticMoments)
        moments = summary.moments
        count, centre = max(moments.count, 1), moments.row_mean[:-1]
        pull = self.form @ centre
        unbias = moments.rows / max(moments.rows - 1, 1)
        estimate = unbias * float(moments.row_mean[-1] - centre @ pull)
        weights = np.concatenate((-2 * pull, [1.0]))
        spread = float(weights @ moments.scatter @ weights)
        # For a fair coin the first-order term vanishes, and the second-order one takes over.
        covariance = moments.scatter[:-1, :-1] / count
        product = self.form @ covariance
        second_order = 2 * float(np.vdot(product, product.T)) / count
        variance = max(unbias**2 * spread / count, second_order, 0.0)
        if not self.form[0, 0] and moments.rows == count:
            # Until rare events of two columns coincide, their product shows too little variance.
            variance = max(variance, 0.6 * count * second_order)
        resolution = 1e-11 * float(np.vdot(self._sizes, np.abs(covariance)))
        return LinearFit(estimate, variance, moments.count, resolution, weights)
