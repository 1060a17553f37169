"""The classical baselines of section 5. They hold only at one `n`, chosen beforehand."""

import math

import numpy as np
from scipy.special import erf, ndtri

from pairwatch.errors import SettingError
from pairwatch.paper.spectrum import Spectrum

_CELLS = 2048
_LEAST_ALPHA = 1e-9


def gamma_pointwise(n: int, alpha: float) -> float:
    """The normal quantile `z(1 - alpha/2) / sqrt(n)`, which stands in for `gamma(n)`.

    >>> round(gamma_pointwise(100, 0.05), 4)
    0.196
    """
    return -float(ndtri(alpha / 2)) / math.sqrt(n)


def check_pointwise_alpha(alpha: float) -> None:
    """Refuse a level that rounding in `pointwise_upper` would swamp."""
    if alpha < _LEAST_ALPHA:
        problem = f"must be at least {_LEAST_ALPHA} for the pointwise chi-squared test, got {alpha}"
        raise SettingError("alpha", problem)


def pointwise_upper(spectrum: Spectrum, n: int, alpha: float) -> float:
    """The `1 - alpha` quantile of `sum lambda_l (Z_l^2 - 1) / n` over the retained eigenvalues.

    The law of each term is put on a lattice, and the laws are convolved. The error is under
    0.1% for a few eigenvalues, and 0.2% for 500 equal ones.

    >>> round(pointwise_upper(Spectrum((1.0,), trace=1.0), 1, 0.05), 2)  # 1.96^2 - 1
    2.84
    """
    largest = max(map(abs, spectrum.eigenvalues), default=0.0)
    if largest == 0:
        return 0.0
    scaled = np.array(spectrum.eigenvalues) / largest
    scaled = scaled[np.abs(scaled) > 1e-12]
    # By Laurent and Massart's inequality, the mass beyond `reach` is of order exp(-depth).
    depth = 8 - math.log(alpha)
    reach = 2 * math.sqrt(depth * (scaled @ scaled)) + 2 * depth
    step, cells = 2 * reach / _CELLS, np.arange(_CELLS)
    below = erf(np.outer(np.sqrt(step / (2 * np.abs(scaled))), np.sqrt(cells + 0.5)))
    mass = np.diff(below, prepend=0)
    transforms = np.fft.rfft(mass)
    transforms[scaled < 0] = transforms[scaled < 0].conj()
    law = np.fft.irfft(transforms.prod(axis=0))
    # The convolution is circular: unroll it about its mean.
    mean = float(np.sign(scaled) @ mass @ cells)
    first = round(mean) - _CELLS // 2
    cell = float(np.interp(1 - alpha, np.roll(law, -first).cumsum(), cells))
    return (first + cell + 0.5 - mean) * step * largest / n
