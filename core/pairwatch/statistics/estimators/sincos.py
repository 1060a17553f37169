"""Cosines and sines of many angles, by the quickest way that NumPy has on this CPU."""

import sys
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.lib.introspect import opt_func_info

from pairwatch.rows.arrays import Floats


class SinCos(NamedTuple):
    """One way to take cosines and sines together."""

    turn: Callable[[Floats, Floats, Floats], None]
    """`turn(size, cosines, sines)` fills the last two with `size * cos` and `size * sin`."""
    fraction: float
    """Before that, `sines` must hold this fraction of each angle."""


def _directly(size: Floats, cosines: Floats, sines: Floats) -> None:
    np.cos(sines, out=cosines)
    cosines *= size
    np.sin(sines, out=sines)
    sines *= size


def _by_tangent(size: Floats, cosines: Floats, sines: Floats) -> None:
    """With `t` the tangent of half the angle, `1 + cos = 2 / (1 + t^2)` and `sin = t (1 + cos)`."""
    np.tan(sines, out=sines)
    np.square(sines, out=cosines)
    cosines += 1
    np.divide(size, cosines, out=cosines)
    cosines += cosines
    sines *= cosines
    cosines -= size


def _tangent_is_vectorised() -> bool:
    """NumPy does that on Linux with AVX-512. Elsewhere it costs far more than two sines."""
    target = opt_func_info("^tan$").get("tan", {}).get("ff", {}).get("current")
    return sys.platform == "linux" and target in ("AVX512_SKX", "X86_V4")


DIRECT, TANGENT = SinCos(_directly, 1.0), SinCos(_by_tangent, 0.5)
QUICKEST = TANGENT if _tangent_is_vectorised() else DIRECT
"""The two agree to single precision, so state may move between machines."""
