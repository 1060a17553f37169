"""Symmetric kernels `h(a, b)`. Each takes two arrays of k rows, (k,) or (k, d), and gives k values.

Arrays with more axes broadcast, as long as the columns come last.
"""

import numpy as np

from pairwatch.rows.arrays import Floats, Kernel

_TINY = np.finfo(np.float64).tiny


def _gap(a: Floats, b: Floats) -> Floats:
    gap = np.subtract(a, b, dtype=np.float64)
    return gap if gap.ndim > 1 else gap[..., None]


def _squared_distance(a: Floats, b: Floats) -> Floats:
    gap = _gap(a, b)
    squares: Floats = np.einsum("...j,...j->...", gap, gap)
    return squares


def variance(a: Floats, b: Floats) -> Floats:
    """`|a - b|^2 / 2`, whose mean is the variance, summed over the columns."""
    return _squared_distance(a, b) / 2


def gmd(a: Floats, b: Floats) -> Floats:
    """`|a - b|`, whose mean is the Gini mean difference.

    >>> gmd(np.array([1.0, 5.0]), np.array([4.0, 3.0]))
    array([3., 2.])
    """
    if a.ndim > 1 and a.shape[-1] > 1:
        return np.sqrt(_squared_distance(a, b))
    gap = _gap(a, b)[..., 0]
    return np.abs(gap, out=gap)


def covariance(a: Floats, b: Floats) -> Floats:
    """Half the product of the gaps in two columns, whose mean is their covariance."""
    return (a[..., 0] - b[..., 0]) * (a[..., 1] - b[..., 1]) / 2


def kendall(a: Floats, b: Floats) -> Floats:
    """1 if two columns move together, -1 if not, 0 on a tie. The mean is Kendall's tau-a."""
    signs: Floats = np.sign(a[..., 0] - b[..., 0]) * np.sign(a[..., 1] - b[..., 1])
    return signs


def spatial_kendall(a: Floats, b: Floats) -> Floats:
    """The off-diagonal entry of the spatial Kendall's tau matrix of two columns; 0 if a == b."""
    first = np.subtract(a[..., 0], b[..., 0], dtype=np.float64)
    second = np.subtract(a[..., 1], b[..., 1], dtype=np.float64)
    product: Floats = first * second
    first *= first
    second *= second
    first += second
    first += _TINY
    product /= first
    return product


def _two_sample(k: Kernel) -> Kernel:
    def kernel(a: Floats, b: Floats) -> Floats:
        half = a.shape[-1] // 2
        ax, ay, bx, by = a[..., :half], a[..., half:], b[..., :half], b[..., half:]
        return (k(ax, bx) + k(ay, by)) - (k(ax, by) + k(ay, bx))

    return kernel


def mmd(bandwidth: float = 1.0) -> Kernel:
    """The kernel of MMD² under `exp(-|x - y|^2 / (2 bandwidth^2))`, on rows `[x..., y...]`."""
    return _two_sample(lambda a, b: np.exp(_squared_distance(a, b) / (-2 * bandwidth**2)))


def energy(a: Floats, b: Floats) -> Floats:
    """The kernel of the energy distance `2 E|X-Y| - E|X-X'| - E|Y-Y'|`, on rows `[x..., y...]`."""
    return -_two_sample(gmd)(a, b)
