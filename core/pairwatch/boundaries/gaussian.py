"""Time-uniform boundaries for the mean of standard Gaussians (Cai, Hu and Li, section 2)."""

import math
from functools import lru_cache

from scipy.special import chdtri, zeta

ETA = 2.0
S = 1.4


@lru_cache(maxsize=256)
def g_inverse(alpha: float) -> float:
    """The `a` at which Robbins' crossing probability is alpha, for alpha down to 1e-290.

    That is `g(a) = 2 (1 - Phi(a) + a phi(a))`, the tail of a chi with three degrees of freedom.

    >>> round(g_inverse(0.05), 8)
    2.79548348
    """
    return math.sqrt(chdtri(3, alpha)) if alpha < 1 else 0.0


def gamma_gm(n: float, alpha: float, m: float) -> float:
    """The Gaussian mixture boundary, equation (5). It is two-sided at level `alpha`."""
    return math.sqrt((g_inverse(alpha) ** 2 + math.log(n / m)) / n)


def gamma_lil(n: float, alpha: float, m: float, eta: float = ETA, s: float = S) -> float:
    """The stitched boundary, equation (4) as printed. It is *one*-sided at level `alpha`.

    >>> round(1000 * gamma_lil(1000, 0.05, 400), 8)
    104.58756982
    """
    epochs = s * math.log(math.log(max(eta * n / m, math.e)))
    budget = math.log(float(zeta(s)) / (alpha * math.log(eta) ** s))
    return float(eta**0.25 + eta**-0.25) * math.sqrt((epochs + budget) / (2 * n))


def two_sided(boundary: str, n: float, alpha: float, m: float) -> float:
    """The boundary that `Monitor` uses: LIL gives each side half of alpha, GM needs no split."""
    return gamma_lil(n, alpha / 2, m) if boundary == "lil" else gamma_gm(n, alpha, m)
