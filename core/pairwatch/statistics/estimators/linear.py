"""What a nondegenerate estimator does, and what it reads from its sums."""

from typing import Any, Protocol

from pairwatch.rows.arrays import Floats
from pairwatch.value import stored, value


@stored("LinearFit")
@value
class LinearFit:
    """An estimate that is, to first order, the mean of `count` observations."""

    estimate: float
    variance: float
    """Of one observation: the paper's `(2 sigma)^2`."""
    count: int
    resolution: float
    """Differences below this are rounding."""
    weights: Floats
    """The observations are the blocks' terms times these."""


class Estimator(Protocol):
    """An estimator that is, to first order, a mean over rows. Its sums are of its own type."""

    def influence(self, rows: Floats) -> Floats: ...
    def summarise(self, rows: Floats, carry: Floats | None, block: int) -> tuple[Any, Floats]: ...
    def estimate(self, *stretches: Any) -> float: ...
    def of_x(self, summary: Any) -> float | None: ...
    def read(self, summary: Any) -> LinearFit: ...
