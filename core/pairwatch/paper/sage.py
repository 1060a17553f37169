"""The SAGE boundaries for the Gaussian chaos `sum lambda_l (W_l(n)^2 - n) / n^2`."""

import math

from pairwatch.boundaries.gaussian import ETA, S, g_inverse, gamma_lil
from pairwatch.paper.arguments import SEQUENTIAL, check_boundary, whole
from pairwatch.paper.spectrum import Spectrum
from pairwatch.paper.weights import DATA_DRIVEN, Weights, allocation, check_weights


def sage_upper(
    spectrum: Spectrum,
    n: int,
    *,
    alpha: float = 0.05,
    start: int = 400,
    boundary: str = "gm",
    weights: Weights = DATA_DRIVEN,
    eta: float = ETA,
    s: float = S,
) -> float:
    """`Upsilon(n)`: SAGE-GM, equations (10) and (12), or SAGE-LIL, equations (9) and (11).

    Both are `sum of lambda_l gamma_l(n)^2 - trace / n` over the positive eigenvalues, where
    `gamma_l` is the Gaussian boundary at level `alpha beta_l`.

    >>> round(400 * sage_upper(Spectrum((1.0,), trace=1.0), 400), 4)  # 2.79548^2 - 1
    6.8147
    """
    check_boundary(boundary, SEQUENTIAL, alpha, eta, s)
    check_weights(weights)
    whole("n", n, whole("start", start, 1))
    shares = allocation(spectrum.eigenvalues, weights)
    positive = sum(value for value, _ in shares)
    if boundary == "lil":
        entropy = -sum(value * log_beta for value, log_beta in shares)
        factor = float(eta**0.25 + eta**-0.25) ** 2 / 2
        excursion = positive * n * gamma_lil(n, alpha, start, eta, s) ** 2 + factor * entropy
    else:
        excursion = positive * math.log(n / start) + sum(
            value * _g_inverse_squared(math.log(alpha) + log_beta) for value, log_beta in shares
        )
    return (excursion - spectrum.trace) / n


def sage_lower(
    spectrum: Spectrum,
    n: int,
    *,
    alpha: float = 0.05,
    start: int = 400,
    boundary: str = "gm",
    weights: Weights = DATA_DRIVEN,
    eta: float = ETA,
    s: float = S,
) -> float:
    """The lower boundary `L(n)` of appendix B.1, from the negative eigenvalues.

    It spends an `alpha` of its own. Data-driven weights are in proportion to the negative
    eigenvalues here: the printed ones give those no weight, and the boundary would be infinite.

    >>> sage_lower(Spectrum((1.5, 0.5), trace=2.0), 400)  # none is negative: -trace / n
    -0.005
    """
    return -sage_upper(
        -spectrum, n, alpha=alpha, start=start, boundary=boundary, weights=weights, eta=eta, s=s
    )


def _g_inverse_squared(log_level: float) -> float:
    if log_level > -600:
        return g_inverse(math.exp(log_level)) ** 2
    # Out here g(a) = 2 phi(a) (a + 1/a) to six digits, and each pass gains three.
    square = -2 * log_level
    for _ in range(4):
        square = math.log(2 / math.pi * (square + 2 + 1 / square)) - 2 * log_level
    return square
