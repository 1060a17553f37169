"""Faster routes to the numbers of `pairwatch.paper`, for data of moderate size without ties.

None samples pairs or draws features: each equals its algorithm up to rounding, which is tested.
The `*_path` functions give `U_n` and the jackknife's `sigma_n` at each n of a grid.
"""

from collections.abc import Iterator

import numpy as np

from pairwatch import paper
from pairwatch.paper.spectrum import fourth_root
from pairwatch.rows.arrays import Floats

from .design import Sizes

_BLOCK = 16  # rows whose pairs fit the processor's cache
_RESIDUAL = 1e-9


def variance_path(x: Floats, grid: Sizes) -> tuple[Floats, Floats]:
    """From running moments: a row's mean is `n ((x_i - mean)^2 + m2) / (2 (n - 1))`."""
    x = x - x.mean()
    mean, s2, s3, s4 = np.cumsum([x, x * x, x * x * x, (x * x) ** 2], axis=1)[:, grid - 1] / grid
    m2 = s2 - mean**2
    m4 = s4 - 4 * mean * s3 + 6 * mean**2 * s2 - 3 * (mean**2) ** 2
    correction = grid / (grid - 1)
    return correction * m2, correction * np.sqrt(m4 - m2**2) / 2


def gmd_path(x: Floats, grid: Sizes) -> tuple[Floats, Floats]:
    """From sorted values: a row's sum is a difference of the sums above and below it."""
    order = np.argsort(x)
    ordered = x[order]
    twice_rank = 2.0 * np.arange(1, len(x) + 1)
    estimate, sigma = np.empty((2, len(grid)))
    for k in reversed(range(len(grid))):
        n = grid[k]
        seen = order < n
        order, ordered = order[seen], ordered[seen]
        below = ordered.cumsum()
        sums = (twice_rank[:n] - n) * ordered - 2 * below + below[-1]
        estimate[k], sigma[k] = _summary(sums)
    return estimate, sigma


def spatial_kendall_path(rows: Floats, grid: Sizes) -> tuple[Floats, Floats]:
    """Over all pairs, with the kernel's numerator and denominator as matrix products."""
    x, y = (rows - rows.mean(axis=0)).T
    ones, norm = np.ones(len(x)), x * x + y * y
    product = np.column_stack([x * y, ones, -x, -y]), np.array([ones, x * y, y, x])
    distance = np.column_stack([norm, ones, -2 * x, -2 * y]), np.array([ones, norm, x, y])
    sums, room = np.zeros(len(x)), np.empty((2, _BLOCK * len(x)))
    estimate, sigma = np.empty((2, len(grid)))
    for k, n in enumerate(grid):
        for first in range(grid[k - 1] if k else 0, n, _BLOCK):
            last = min(first + _BLOCK, n)
            h, squared = room[:, : (last - first) * last].reshape(2, -1, last)
            np.matmul(product[0][first:last], product[1][:, :last], out=h)
            np.matmul(distance[0][first:last], distance[1][:, :last], out=squared)
            np.fill_diagonal(squared[:, first:], np.inf)
            h /= squared
            sums[:first] += ones[: len(h)] @ h[:, :first]
            sums[first:last] = h @ ones[:last]
        estimate[k], sigma[k] = _summary(sums[:n])
    return estimate, sigma


def mmd_steps(rows: Floats, grid: Sizes) -> Iterator[tuple[int, float, paper.Spectrum]]:
    """`n`, `U_n` and the spectrum of the full Gram matrix, from a factor of low rank.

    With `H = F F'` and `G = [F, 1]`, the centred Gram matrix is `G D G'` for
    `D = diag(1, ..., 1, -U_n)`. Its nonzero eigenvalues are those of `R' D R`, where `R R' = G'G`.
    """
    factor = np.column_stack([_mmd_factor(rows), np.ones(len(rows))])
    moments = 1e-11 * np.eye(factor.shape[1])  # an early stretch need not span every column
    done = 0
    for n in map(int, grid):
        moments += factor[done:n].T @ factor[done:n]
        done = n
        total, diagonal = moments[-1, :-1], float(moments[:-1, :-1].trace())
        estimate = (float(total @ total) - diagonal) / (n * (n - 1))
        root = np.linalg.cholesky(moments)
        centred = root.T @ root - (1 + estimate) * np.outer(root[-1], root[-1])
        eigenvalues = (np.linalg.eigvalsh(centred) / n).tolist()
        trace = diagonal / n - estimate
        yield n, estimate, paper.Spectrum.leading(eigenvalues, trace, fourth_root(n))


def _mmd_factor(rows: Floats) -> Floats:
    """Pivoted Cholesky: `F F'` is within `_RESIDUAL` of every entry of the MMD Gram matrix."""
    x, y = np.ascontiguousarray(rows.T)

    def k(difference: Floats) -> Floats:
        return np.exp(-difference * difference / 2)

    residual = 2 - 2 * k(x - y)
    factor = np.empty((0, len(rows)))
    while residual[i := residual.argmax()] > _RESIDUAL:
        column = k(x - x[i]) + k(y - y[i]) - k(x - y[i]) - k(y - x[i]) - factor[:, i] @ factor
        column /= np.sqrt(residual[i])
        residual -= column * column
        factor = np.vstack([factor, column])
    return factor.T


def _summary(sums: Floats) -> tuple[float, float]:
    n = len(sums)
    mean = float(sums.sum()) / n
    centred = sums - mean
    return mean / (n - 1), (float(centred @ centred) / n) ** 0.5 / (n - 1)
