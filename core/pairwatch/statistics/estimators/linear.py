"""What a nondegenerate estimator reads from its moments."""

from pairwatch.rows.arrays import Floats
from pairwatch.value import value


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
