"""De la Peña's self-normalised mixture: a test that holds in finite samples."""

import numpy as np

from pairwatch.summaries.features import Cloud

LEVELS = np.arange(16)
RHO = 0.16 * 4.0**-LEVELS
LOG_WEIGHTS = -np.log((LEVELS + 1) * (LEVELS + 2))


def log_e_value(cloud: Cloud, unit: float) -> float:
    """`log sum_j w_j det(I + rho_j V)^(-1/2) exp(S^T (V + I / rho_j)^(-1) S / 2)`.

    `S` and `V` sum `psi` and `psi psi^T`, times `sqrt(unit)` and `unit`; the cloud must have kept
    every row. It is a supermartingale if swapping the arms leaves each pair's law as it is.
    """
    second = cloud.scatter() + cloud.count * np.outer(cloud.mean, cloud.mean)
    values, vectors = np.linalg.eigh(unit * second)
    squares = unit * (cloud.count * cloud.mean @ vectors) ** 2
    grown = 1 + RHO[:, None] * np.maximum(values, 0)
    logs = LOG_WEIGHTS + (RHO[:, None] * squares / grown - np.log(grown)).sum(axis=1) / 2
    return float(np.logaddexp.reduce(logs))
