"""What the experiments draw, how often, and at which sample sizes they look."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import integrate, stats

from pairwatch.rows.arrays import Floats

Sizes = NDArray[np.int64]

ALPHA = 0.05
START = 400
RHO = 0.6
BOUNDARIES = ("gm", "lil", "pointwise")
LAWS = {"Gaussian": stats.norm(), "t10": stats.t(10), "Laplace": stats.laplace(scale=0.5**0.5)}


@dataclass(frozen=True)
class Design:
    """The size of a run. The defaults are the paper's."""

    replications: int = 500
    horizon: int = 10_000
    mmd_horizon: int = 2_000
    growth: float = 0.01
    seed: int = 0
    advance: Callable[[], None] = lambda: None
    """Called after each replication."""

    def grid(self, start: int, stop: int) -> Sizes:
        """Sample sizes from `start` to `stop`, each at most `growth` above the last, or 1."""
        sizes = [start]
        while sizes[-1] < stop:
            sizes.append(min(stop, sizes[-1] + max(1, int(sizes[-1] * self.growth))))
        return np.array(sizes)

    def generators(self, experiment: str) -> Iterator[np.random.Generator]:
        """A generator for each replication. Experiments of one name see the same data."""
        for replication in range(self.replications):
            yield np.random.default_rng([self.seed, replication, *experiment.encode()])
            self.advance()


QUICK = Design(replications=10, horizon=1_000, mmd_horizon=800, growth=0.1)


def draw(law: str, shape: int | tuple[int, int], rng: np.random.Generator) -> Floats:
    """Independent values from the law."""
    return np.asarray(LAWS[law].rvs(size=shape, random_state=rng))


def draw_elliptical(law: str, n: int, rng: np.random.Generator) -> Floats:
    """Rows of the bivariate scale mixture of equation (13), with shape correlation `RHO`."""
    rows = rng.normal(size=(n, 2)) @ np.linalg.cholesky([[1, RHO], [RHO, 1]]).T
    if law == "t10":
        rows *= np.sqrt(10 / rng.chisquare(10, size=(n, 1)))
    elif law == "Laplace":
        rows *= np.sqrt(rng.exponential(size=(n, 1)))
    return rows


def truth(statistic: str, law: str) -> float:
    """The parameter `theta` that the intervals should cover."""
    known = LAWS[law]
    if statistic == "variance":
        return float(known.var())
    if statistic == "gmd":  # 2 * integral of F (1 - F), and each law is symmetric
        return 4 * float(integrate.quad(lambda x: known.cdf(x) * known.sf(x), 0, math.inf)[0])
    return (1 - math.sqrt(1 - RHO**2)) / (2 * RHO)
