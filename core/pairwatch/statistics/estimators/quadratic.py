"""Variance and covariance, exact over all pairs, the jackknife of equation (6) included."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pairwatch.rows.arrays import Floats
from pairwatch.statistics.estimators.linear import LinearFit
from pairwatch.summaries.moments import pooled_mean
from pairwatch.summaries.quadratic import QuadraticMoments, quadratic_terms
from pairwatch.value import stored


@stored("Quadratic")
@dataclass(frozen=True)
class Quadratic:
    """The U-statistic of the kernel `(a - b)^T form (a - b) / 2`."""

    form: Floats

    @cached_property
    def _padded(self) -> tuple[Floats, Floats, Floats]:
        """`-2 form` and `|form|` with zeros for the last term, and the vector that picks that."""
        form = np.pad(self.form, (0, 1))
        return -2 * form, np.abs(form), np.eye(len(form))[-1].copy()

    def influence(self, rows: Floats) -> Floats:
        """Each row's first-order effect on the estimate, up to a constant."""
        return quadratic_terms(self.form, rows, rows[0] + (rows - rows[0]).mean(axis=0))[:, -1:]

    def summarise(
        self, rows: Floats, carry: Floats | None, block: int
    ) -> tuple[QuadraticMoments, Floats]:
        """Sum these rows. `carry` is the origin that the last rows were measured from."""
        moments = QuadraticMoments.of(self.form, rows, block, carry)
        return moments, moments.origin

    def estimate(self, *stretches: QuadraticMoments) -> float:
        """The estimate for the sum of these stretches, from their means alone."""
        origin = stretches[0].origin
        rows, mean = pooled_mean([stretch.about(origin) for stretch in stretches])
        return _estimate(rows, mean, self._padded[0].dot(mean))

    def of_x(self, summary: QuadraticMoments) -> float | None:
        """The statistic of x alone, of two arms. The scatter of blocks does not hold it."""
        moments, half = summary.moments, len(self.form) // 2
        total = -float(np.vdot(self.form[:half, :half], moments.scatter[:half, :half]))
        return total / (moments.rows - 1) if moments.count == moments.rows else None

    def read(self, summary: QuadraticMoments) -> LinearFit:
        moments, (slope, sizes, last) = summary.moments, self._padded
        rows, count, scatter = moments.rows, moments.count or 1, moments.scatter
        pull = slope.dot(moments.row_mean)
        weights, unbias = pull + last, rows / (rows - 1 or 1)
        spread = float(scatter.dot(weights).dot(weights))
        # For a fair coin the first-order term vanishes, and the second-order one takes over.
        product = slope.dot(scatter)
        second_order = float(product.ravel().dot(product.ravel("F"))) / (2 * count**3)
        variance = max(unbias**2 * spread / count, second_order, 0.0)
        if rows == count and not slope.item(0):
            # Until rare events of two columns coincide, their product shows too little variance.
            variance = max(variance, 0.6 * count * second_order)
        resolution = 1e-11 * float(np.vdot(sizes, np.abs(scatter))) / count
        estimate = _estimate(rows, moments.row_mean, pull)
        return LinearFit(estimate, variance, moments.count, resolution, weights)


def _estimate(rows: int, mean: Floats, pull: Floats) -> float:
    return rows / (rows - 1 or 1) * (mean.item(-1) + float(mean.dot(pull)) / 2)
