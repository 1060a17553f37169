"""De la Peña's self-normalised mixture: a test that holds in finite samples."""

import numpy as np

from pairwatch.summaries.features import FeatureMoments

LEVELS = np.arange(16)
RHO = 0.16 * 4.0**-LEVELS
LOG_WEIGHTS = -np.log((LEVELS + 1) * (LEVELS + 2))


def log_e_value(moments: FeatureMoments, unit: float) -> float:
    """The log of the mixture martingale, which crosses at `1 / alpha`.

    It is `sum_j w_j det(I + rho_j V)^(-1/2) exp(S^T (V + I / rho_j)^(-1) S / 2)`.
    `S` and `V` sum `psi` and `psi psi^T`, times `sqrt(unit)` and `unit`; the moments must have kept
    every row. It is a supermartingale if swapping the arms leaves each pair's law as it is.
    """
    second = moments.scatter() + moments.count * np.outer(moments.mean, moments.mean)
    values, vectors = np.linalg.eigh(unit * second)
    squares = unit * (moments.count * moments.mean @ vectors) ** 2
    grown = 1 + RHO[:, None] * np.maximum(values, 0)
    logs = LOG_WEIGHTS + (RHO[:, None] * squares / grown - np.log(grown)).sum(axis=1) / 2
    return float(np.logaddexp.reduce(logs))
