"""Moments of a quadratic form, from which a variance or a covariance is exact."""

import numpy as np

from pairwatch.rows.arrays import Floats
from pairwatch.summaries.dependence import DependenceCheck
from pairwatch.summaries.moments import Moments
from pairwatch.value import stored, value


@stored("QuadraticMoments")
@value
class QuadraticMoments:
    """The moments of `(d, d^T form d)`, where `d` is a row less `origin`."""

    form: Floats
    origin: Floats
    moments: Moments

    @classmethod
    def of(
        cls, form: Floats, rows: Floats, block: int, origin: Floats | None
    ) -> "QuadraticMoments":
        """From `origin`, which makes adding quick, unless the rows lie too far from it."""
        if origin is not None:
            moments = Moments.of(quadratic_terms(form, rows, origin), block)
            far = moments.row_mean[:-1] ** 2 * moments.count > 100 * moments.scatter.diagonal()[:-1]
            if moments.count and not far.any():
                return cls(form, origin, moments)
        origin = rows[0] + (rows - rows[0]).mean(axis=0)
        return cls(form, origin, Moments.of(quadratic_terms(form, rows, origin), block))

    def __add__(self, later: "QuadraticMoments") -> "QuadraticMoments":
        if later.origin is self.origin:
            return QuadraticMoments(self.form, self.origin, self.moments + later.moments)
        origin = self.origin if self.moments.rows >= later.moments.rows else later.origin
        return QuadraticMoments(self.form, origin, self.about(origin) + later.about(origin))

    def __sub__(self, earlier: "QuadraticMoments") -> "QuadraticMoments":
        return QuadraticMoments(self.form, self.origin, self.moments - earlier.about(self.origin))

    @property
    def count(self) -> int:
        return self.moments.count

    def dependence(self, weights: Floats, variance: float, resolution: float) -> DependenceCheck:
        return self.moments.dependence(weights, variance, resolution)

    def about(self, origin: Floats) -> Moments:
        """The moments from another origin."""
        if origin is self.origin or origin.tobytes() == self.origin.tobytes():
            return self.moments
        move = self.origin - origin
        pull = self.form @ move
        matrix = np.eye(len(move) + 1)
        matrix[-1, :-1] = 2 * pull
        return self.moments.mapped(matrix, np.concatenate((move, [move @ pull])))


def quadratic_terms(form: Floats, rows: Floats, origin: Floats) -> Floats:
    """`(d, d^T form d)` for each row."""
    terms = np.empty((len(origin) + 1, len(rows)))
    gaps = np.subtract(rows.T, origin[:, None], out=terms[:-1])
    np.add.reduce(gaps * np.dot(form, gaps), out=terms[-1])
    return terms.T
