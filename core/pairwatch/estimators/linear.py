"""What a nondegenerate estimator reads from its moments."""

from dataclasses import dataclass


@dataclass(frozen=True)
class LinearFit:
    """An estimate that is, to first order, the mean of `count` observations."""

    estimate: float
    variance: float
    """Of one observation: the paper's `(2 sigma)^2`."""
    count: int
    resolution: float
    """Differences below this are rounding."""
    steps: float
    spread: float
    """The observations' summed squared steps and deviations, which show dependence."""
