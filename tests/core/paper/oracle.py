"""The paper's formulas, transcribed term by term. Nothing here comes from pairwatch."""

import itertools
import math

import numpy as np
from scipy import optimize, special, stats


def variance(x, y):
    return (x - y) ** 2 / 2


def gmd(x, y):
    return abs(x - y)


def spatial_kendall(x, y):
    squared = (x[0] - y[0]) ** 2 + (x[1] - y[1]) ** 2
    return (x[0] - y[0]) * (x[1] - y[1]) / squared if squared else 0.0


def mmd(z, w):
    def k(a, b):
        return math.exp(-((a - b) ** 2) / 2)

    return k(z[0], w[0]) + k(z[1], w[1]) - k(z[0], w[1]) - k(w[0], z[1])


def u_statistic(rows, h):
    return sum(h(a, b) for a, b in itertools.combinations(rows, 2)) / math.comb(len(rows), 2)


def jackknife(rows, h):
    n = len(rows)
    means = [sum(h(rows[i], rows[j]) for j in range(n) if j != i) / (n - 1) for i in range(n)]
    return sum(mean**2 for mean in means) / n - u_statistic(rows, h) ** 2


def g_inverse(alpha):
    return optimize.brentq(
        lambda a: 2 * (stats.norm.sf(a) + a * stats.norm.pdf(a)) - alpha, 0, 30, xtol=1e-13
    )


def stitching(n, alpha, m, eta, s):
    epochs = s * math.log(math.log(max(eta * n / m, math.e)))
    return epochs + math.log(special.zeta(s) / (alpha * math.log(eta) ** s))


def gamma(boundary, n, alpha, m, eta, s):
    if boundary == "pointwise":
        return stats.norm.ppf(1 - alpha / 2) / math.sqrt(n)
    if boundary == "gm":
        return math.sqrt((g_inverse(alpha) ** 2 + math.log(n / m)) / n)
    return (eta**0.25 + eta**-0.25) / math.sqrt(2 * n) * math.sqrt(stitching(n, alpha, m, eta, s))


def spectrum(rows, h, retained, size):
    """The leading eigenvalues from the first `size` rows, and the trace from all rows."""
    u = u_statistic(rows, h)
    gram = np.array([[h(a, b) - u for b in rows[:size]] for a in rows[:size]])
    eigenvalues = np.linalg.eigvals(gram / size).real
    leading = eigenvalues[np.argsort(-np.abs(eigenvalues))][:retained]
    return leading, sum(h(a, a) for a in rows) / len(rows) - u


def sage(boundary, sign, eigenvalues, trace, beta, n, alpha, m, eta, s):
    """Equations (11) and (12) for `sign` 1, and appendix B.1 for -1. `beta` may be "data"."""
    side = [(rank, each) for rank, each in enumerate(eigenvalues, 1) if sign * each > 0]
    total = sum(each for _, each in side)
    terms = [(each, each / total if beta == "data" else beta(rank)) for rank, each in side]
    if boundary == "gm":
        weighted = sum(each * g_inverse(alpha * share) ** 2 for each, share in terms)
        return (total * math.log(n / m) + weighted - trace) / n
    weighted = sum(each * math.log(1 / share) for each, share in terms)
    bracket = stitching(n, alpha, m, eta, s) * total + weighted
    return (eta**0.25 + eta**-0.25) ** 2 / (2 * n) * bracket - trace / n


def most_misses(runs, detects, alpha=0.05):
    """A count that a method of level `alpha` passes less than once in 1,000 simulations.

    Nine times in ten it is passed by a true rate of `detects`.
    """
    assert stats.binom.sf(stats.binom.ppf(0.999, runs, alpha), runs, detects) >= 0.9
    return stats.binom.ppf(0.999, runs, alpha)
