"""Moments of a quadratic form, from which a variance or a covariance is exact."""

from dataclasses import dataclass

import numpy as np

from pairwatch.arrays import Floats
from pairwatch.dependence import Serial
from pairwatch.summaries.moments import Moments


@dataclass(frozen=True)
class QuadraticMoments:
    """The moments of `(d, d^T form d)`, where `d` is a row less `origin`."""

    form: Floats
    origin: Floats
    moments: Moments

    @classmethod
    def of(cls, form: Floats, rows: Floats, block: int) -> "QuadraticMoments":
        origin, terms = quadratic_terms(form, rows)
        return cls(form, origin, Moments.of(terms, block))

    def __add__(self, later: "QuadraticMoments") -> "QuadraticMoments":
        origin = self.origin if self.moments.rows >= later.moments.rows else later.origin
        return QuadraticMoments(self.form, origin, self.about(origin) + later.about(origin))

    def __sub__(self, earlier: "QuadraticMoments") -> "QuadraticMoments":
        return QuadraticMoments(self.form, self.origin, self.moments - earlier.about(self.origin))

    def serial(self, weights: Floats, variance: float, resolution: float) -> Serial:
        return self.moments.serial(weights, variance, resolution)

    def about(self, origin: Floats) -> Moments:
        """The moments from another origin."""
        if origin is self.origin:
            return self.moments
        move = self.origin - origin
        pull = self.form @ move
        matrix = np.eye(len(move) + 1)
        matrix[-1, :-1] = 2 * pull
        return self.moments.mapped(matrix, np.concatenate((move, [move @ pull])))


def quadratic_terms(form: Floats, rows: Floats) -> tuple[Floats, Floats]:
    """The rows' mean, and `(d, d^T form d)` for each row about it."""
    columns = rows.T.copy()
    origin = rows[0] + (columns - rows[0][:, None]).mean(axis=1)
    terms = np.empty((len(columns) + 1, len(rows)))
    gaps = np.subtract(columns, origin[:, None], out=terms[:-1])
    np.sum(gaps * (form @ gaps), axis=0, out=terms[-1])
    return origin, terms.T
