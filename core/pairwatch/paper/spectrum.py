"""The estimated spectrum of a degenerate kernel (Remark 1 and appendix A.5)."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

from pairwatch.errors import InputError


@dataclass(frozen=True, slots=True)
class Spectrum:
    """The eigenvalues of equation (2) that get a share of alpha, and the sum of *all* of them.

    Polynomial and exponential weights go to `eigenvalues` in the order given.
    """

    eigenvalues: tuple[float, ...]
    trace: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "eigenvalues", tuple(map(float, self.eigenvalues)))
        if not all(map(math.isfinite, (*self.eigenvalues, self.trace))):
            raise InputError(f"eigenvalues and trace must be finite, got {self}")

    @classmethod
    def leading(cls, eigenvalues: Iterable[float], trace: float, count: int) -> Self:
        """Retain the `count` eigenvalues that are largest in absolute value.

        >>> Spectrum.leading([0.25, 1.0, -0.5], trace=0.75, count=2)
        Spectrum(eigenvalues=(1.0, -0.5), trace=0.75)
        """
        return cls(tuple(sorted(eigenvalues, key=abs, reverse=True)[:count]), trace)

    def __neg__(self) -> "Spectrum":
        """The spectrum of the kernel `-h`, whose upper boundary mirrors the lower one of `h`."""
        return Spectrum(tuple(-value for value in self.eigenvalues), -self.trace)


def fourth_root(n: int) -> int:
    """The truncation number of section 5, `L_n = [n^(1/4)]`.

    >>> fourth_root(624), fourth_root(625)
    (4, 5)
    """
    return math.isqrt(math.isqrt(n))


def subsample_size(n: int, exponent: float | None) -> int:
    """`N_n = ceil(n^exponent)`, or all `n` rows without an exponent.

    >>> subsample_size(1000, 2 / 3), subsample_size(1001, 2 / 3)
    (100, 101)
    """
    # Rounding must not lift an exact power to the next whole number.
    return n if exponent is None else math.ceil(math.pow(n, exponent) * (1 - 1e-14))
