"""Brute force over all pairs. Nothing here comes from pairwatch."""

import numpy as np
from scipy.spatial.distance import cdist

GMD_NORMAL = 2 / np.sqrt(np.pi)


def columns(values):
    return np.asarray(values, float).reshape(len(values), -1)


def gram(statistic, x):
    x = columns(x)
    if statistic == "variance":
        return cdist(x, x, "sqeuclidean") / 2
    if statistic == "gmd":
        return cdist(x, x)
    first, second = (np.subtract.outer(column, column) for column in x.T)
    if statistic == "covariance":
        return first * second / 2
    if statistic == "kendall":
        return np.sign(first * second)
    assert statistic == "spatial_kendall", f"{statistic} has no oracle"
    length = first**2 + second**2
    return np.divide(first * second, length, out=np.zeros_like(length), where=length > 0)


def two_sample_gram(k, x, y):
    x, y = columns(x), columns(y)
    across = k(cdist(x, y))
    return k(cdist(x, x)) + k(cdist(y, y)) - across - across.T


def mmd_gram(x, y, bandwidth=1.0):
    return two_sample_gram(lambda d: np.exp(-(d**2) / (2 * bandwidth**2)), x, y)


def energy_gram(x, y):
    return two_sample_gram(np.negative, x, y)


def u_statistic(matrix):
    n = len(matrix)
    return (matrix.sum() - np.trace(matrix)) / (n * (n - 1))


def distance_covariance(x, y):
    """Szekely and Rizzo's unbiased squared distance covariance."""
    n, centred = len(x), []
    for gaps in (gram("gmd", x), gram("gmd", y)):
        margins = gaps.sum(axis=0) / (n - 2)
        centred.append(gaps - margins - margins[:, None] + margins.sum() / (n - 1))
    return u_statistic(centred[0] * centred[1]) * (n - 1) / (n - 3)


def superiority(x, y):
    return (np.sign(np.subtract.outer(y, x)).mean() + 1) / 2


def batch(statistic, x, y, q=None):
    """What a monitor of two arms estimates, at a bandwidth of 1."""
    if statistic == "mean":
        return np.mean(y) - np.mean(x)
    if statistic == "quantile":
        return np.quantile(y, q, method="inverted_cdf") - np.quantile(x, q, method="inverted_cdf")
    if statistic == "superiority":
        return superiority(x, y)
    if statistic == "independence":
        return distance_covariance(x, y)
    if statistic in ("mmd", "energy"):
        return u_statistic({"mmd": mmd_gram, "energy": energy_gram}[statistic](x, y))
    return u_statistic(gram(statistic, y) - gram(statistic, x))


def half_width(matrix, start=400):
    """Algorithm 1 with the GM boundary at alpha 0.05, where g^-1(0.05) = 2.79548348."""
    n = len(matrix)
    row_means = (matrix.sum(axis=1) - np.diag(matrix)) / (n - 1)
    return 2 * row_means.std() * np.sqrt((2.79548348**2 + np.log(n / start)) / n)


def mmd_of_shift(delta):
    """MMD² of N(0, 1) and N(delta, 1) at bandwidth 1."""
    return 2 / np.sqrt(3) * (1 - np.exp(-(delta**2) / 6))
