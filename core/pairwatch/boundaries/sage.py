"""The SAGE boundary (Cai, Hu and Li, Theorem 5): one joint level, or shares and a pooled rest."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import zeta

from pairwatch.boundaries.gaussian import two_sided
from pairwatch.boundaries.joint import JointLevel
from pairwatch.rows.arrays import Floats
from pairwatch.summaries.features import FeatureMoments
from pairwatch.value import stored

LEADS_FROM = 0.1
REFRESH_AT = 1.25
STEADY, STEADY_REFRESH_AT = 1.05, 1.6
ETA, S = 1.5, 1.4
LOG_ZETA = math.log(zeta(S))
GRID = 1 / (1 + np.exp(-np.linspace(-8, 6, 71)))


@stored("Spectrum", sum_sq="spread")
@dataclass(frozen=True)
class Spectrum:
    """The eigenvalues of a kernel after `count` observations, scaled to a total size of 1."""

    values: Floats
    """In falling order."""
    weights: str
    count: int
    sum_sq: float

    @classmethod
    def of(cls, moments: FeatureMoments, weights: str) -> "Spectrum":
        values = moments.eigenvalues()[::-1]
        size = float(np.trace(moments.scatter())) if moments.negative else float(values.sum())
        # With nothing to go by, one eigenvalue is the shape with the widest boundary.
        values = values / size if size > 0 else np.ones(1)
        kept = values[np.abs(values) > 1e-9]
        return cls(kept if len(kept) else np.ones(1), weights, moments.count, moments.sum_sq)

    def suits(self, moments: FeatureMoments) -> bool:
        """Whether the moments have grown too little for a fresh decomposition to be due.

        The joint level moves smoothly with the spectrum, so it lasts longer if the trace is steady.
        """
        growth = moments.count / self.count
        steady = self.weights == "joint" and growth <= STEADY_REFRESH_AT
        if steady and moments.sum_sq <= STEADY * growth * self.sum_sq:
            return True
        return (
            moments.count <= REFRESH_AT * self.count and moments.sum_sq <= REFRESH_AT * self.sum_sq
        )

    @cached_property
    def mirrored(self) -> "Spectrum":
        """The spectrum of the negated kernel, whose upper boundary is this one's lower."""
        return Spectrum(-self.values[::-1], self.weights, self.count, self.sum_sq)

    @cached_property
    def leading(self) -> list[tuple[float, float]]:
        """The eigenvalues that stand out, at most `n^(1/4)`, each with its share of alpha."""
        if self.weights == "joint":
            return []
        size = float(np.abs(self.values).sum())
        top = self.values[self.values >= LEADS_FROM * size][: int(self.count**0.25)]
        ranks = np.arange(1, len(top) + 1)
        shares = {
            "data": top / size * (1 - 1e-6),
            "polynomial": 6 / (math.pi * ranks) ** 2,
            "exponential": (1 - math.exp(-2)) * np.exp(-2.0 * (ranks - 1)),
        }[self.weights]
        return list(zip(top.tolist(), shares.tolist(), strict=True))

    @cached_property
    def joint(self) -> JointLevel:
        return JointLevel(self.values)

    @cached_property
    def _tail(self) -> "Chernoff | None":
        rest = self.values[len(self.leading) :]
        return Chernoff(rest) if len(rest) else None

    def upsilon(self, n: int, m: int, alpha: float, boundary: str) -> float:
        """`n Upsilon(n)`: a bound on `sum lambda (W(n)^2 / n - 1)` for all `n >= m`.

        With shares, the pooled sum is a martingale, so Doob's inequality bounds it on each epoch.
        """
        if self.weights == "joint":
            return self.joint(n * two_sided(boundary, n, alpha, m) ** 2 - 1)
        bound, left = 0.0, 1.0
        for value, share in self.leading:
            bound += value * (n * two_sided(boundary, n, alpha * share, m) ** 2 - 1)
            left -= share
        if self._tail is None:
            return bound
        epoch = int(math.log(n / m) / math.log(ETA))
        surprise = S * math.log(epoch + 1) + LOG_ZETA - math.log(alpha * left)
        return bound + m * ETA ** (epoch + 1) / n * self._tail.quantile(surprise)

    def quantile(self, alpha: float) -> float:
        """A bound on `sum lambda (Z^2 - 1)` at one fixed n, as for a reference sample."""
        return self._whole.quantile(-math.log(alpha))

    @cached_property
    def _whole(self) -> "Chernoff":
        return Chernoff(self.values)


class Chernoff:
    """The Chernoff bound of `sum lambda (Z^2 - 1)`. Any `u` is valid, so a grid of them serves."""

    def __init__(self, values: Floats) -> None:
        u = GRID / (2 * max(float(values.max()), 0.01 * float(np.abs(values).max())))
        scaled = u[:, None] * values
        self._inverse = 1 / u
        self._offset = (-np.log1p(-2 * scaled) / 2 - scaled).sum(axis=1) / u

    def quantile(self, surprise: float) -> float:
        """The value that is passed with a probability of at most `exp(-surprise)`."""
        return float(np.minimum.reduce(surprise * self._inverse + self._offset))
