"""Ways to share alpha among eigenvalues: the weights `beta_l` of sections 3 and 5.

Each gives `log beta_l`, since fast decay would take `beta_l` itself below the smallest float.
"""

import math
from dataclasses import dataclass

from scipy.special import zeta

from pairwatch.errors import SettingError
from pairwatch.paper.arguments import check_between


@dataclass(frozen=True, slots=True)
class Polynomial:
    """`beta_l = l^-b / zeta(b)`, for `b > 1`."""

    b: float

    def __post_init__(self) -> None:
        check_between("b", self.b, 1)

    def _log_weight(self, rank: int, fraction: float) -> float:
        return -self.b * math.log(rank) - math.log(float(zeta(self.b)))


@dataclass(frozen=True, slots=True)
class Exponential:
    """`beta_l = (1 - exp(-c)) exp(-c (l - 1))`, for `c > 0`."""

    c: float

    def __post_init__(self) -> None:
        check_between("c", self.c, 0)

    def _log_weight(self, rank: int, fraction: float) -> float:
        return math.log(-math.expm1(-self.c)) - self.c * (rank - 1)


@dataclass(frozen=True, slots=True)
class DataDriven:
    """`beta_l = max(lambda_l, 0) / Lambda+`, which makes SAGE-LIL as narrow as it can be.

    The paper's experiments use it. Theorem 6 needs fixed weights and does not cover it.
    """

    def _log_weight(self, rank: int, fraction: float) -> float:
        return math.log(fraction)


Weights = Polynomial | Exponential | DataDriven
DATA_DRIVEN = DataDriven()


def check_weights(weights: object) -> None:
    """Refuse anything but the three weightings."""
    if not isinstance(weights, Weights):
        problem = f"must be DataDriven(), Polynomial(b) or Exponential(c), got {weights!r}"
        raise SettingError("weights", problem)


def allocation(eigenvalues: tuple[float, ...], weights: Weights) -> list[tuple[float, float]]:
    """`(lambda_l, log beta_l)` for each positive eigenvalue. Negative ones keep their rank `l`."""
    positive = [(rank, value) for rank, value in enumerate(eigenvalues, 1) if value > 0]
    total = sum(value for _, value in positive)
    return [(value, weights._log_weight(rank, value / total)) for rank, value in positive]
