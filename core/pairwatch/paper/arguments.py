"""Checks of the arguments that the algorithms and boundaries share."""

import itertools
import math
from collections.abc import Iterable, Sequence
from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike

from pairwatch.errors import InputError, SettingError, suggestion
from pairwatch.rows.arrays import Floats

SEQUENTIAL = ("gm", "lil")
BOUNDARIES = (*SEQUENTIAL, "pointwise")


def check_between(key: str, value: object, low: float, high: float = math.inf) -> None:
    """Refuse anything but a number strictly between `low` and `high`."""
    if isinstance(value, bool) or not isinstance(value, Real) or not low < float(value) < high:
        wanted = f"above {low}" if high == math.inf else f"strictly between {low} and {high}"
        raise SettingError(key, f"must be a number {wanted}, got {value!r}")


def whole(key: str, value: object, least: int) -> int:
    """`value` as an int, if it is a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise SettingError(key, f"must be a whole number of at least {least}, got {value!r}")
    return int(value)


def check_boundary(boundary: str, known: Sequence[str], alpha: float, eta: float, s: float) -> None:
    """Refuse an unknown boundary, or parameters for which equations (4) and (5) do not hold."""
    if boundary not in known:
        names = ", ".join(map(repr, known))
        problem = f"must be one of {names}, got {boundary!r}{suggestion(boundary, known)}"
        raise SettingError("boundary", problem)
    check_between("alpha", alpha, 0, 1)
    check_between("eta", eta, 1)
    check_between("s", s, 1)


def as_rows(data: ArrayLike) -> Floats:
    """A read-only copy of `data`, so that neither the caller nor a kernel can alter a run."""
    try:
        if np.iscomplexobj(data):
            raise TypeError("got complex numbers")
        rows = np.array(data, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"data must be real numbers, in rows of one length: {error}") from None
    if rows.ndim not in (1, 2) or rows.size == 0:
        raise InputError(f"data must have shape (n,) or (n, d) and not be empty, got {rows.shape}")
    unusable = ~np.isfinite(rows) | np.ma.getmask(data)
    if unusable.any():
        raise InputError(f"data has a missing or infinite value in row {unusable.nonzero()[0][0]}")
    rows.flags.writeable = False
    return rows


def monitoring_times(at: Iterable[int] | None, start: int, rows: int) -> Sequence[int]:
    """The sample sizes to report at: those in `at`, or every one from `start` on."""
    if rows < whole("start", start, 2):
        raise InputError(f"data has {rows} rows, fewer than start = {start}")
    if at is None:
        return range(start, rows + 1)
    if not isinstance(at, Iterable):
        raise SettingError("at", f"must be a list of sample sizes, got {at!r}")
    times = [whole("at", n, start) for n in at]
    if not times:
        raise SettingError("at", "must hold at least one sample size")
    for earlier, later in itertools.pairwise(times):
        if later <= earlier:
            raise SettingError("at", f"must increase, got {later} after {earlier}")
    if times[-1] > rows:
        raise SettingError("at", f"must not pass the {rows} rows of data, got {times[-1]}")
    return times
