"""The algorithms of Cai, Hu and Li exactly as printed, over all pairs, for arrays in memory.

The paper is "Asymptotic Anytime-Valid Inference for U-statistics". This package is the reference
that `Monitor` is measured against, and keeps the paper's faults: docs/paper.md lists them.
"""

from pairwatch.boundaries.gaussian import gamma_gm, gamma_lil
from pairwatch.kernels import gmd, variance
from pairwatch.paper.degenerate import Bound, algorithm_2
from pairwatch.paper.kernels import mmd, spatial_kendall
from pairwatch.paper.nondegenerate import Interval, algorithm_1
from pairwatch.paper.sage import sage_lower, sage_upper
from pairwatch.paper.spectrum import Spectrum
from pairwatch.paper.weights import DataDriven, Exponential, Polynomial

__all__ = [
    "Bound",
    "DataDriven",
    "Exponential",
    "Interval",
    "Polynomial",
    "Spectrum",
    "algorithm_1",
    "algorithm_2",
    "gamma_gm",
    "gamma_lil",
    "gmd",
    "mmd",
    "sage_lower",
    "sage_upper",
    "spatial_kendall",
    "variance",
]
