"""The ids of units, such as users, hashed into a fixed number of buckets."""

import math
import zlib
from typing import Any

import numpy as np

from pairwatch.errors import InputError
from pairwatch.rows.arrays import Floats

BUCKETS = 256
_WORD = 2**64


def buckets(name: str, ids: Any, count: int) -> Floats:
    """A column with the bucket of each id, alike on every machine. 7, 7.0 and "7" are one id."""
    array = np.array(ids, object) if isinstance(ids, list | tuple) else np.asarray(ids)
    if array.size != count:
        raise InputError(f"{name} must have one id for each of the {count} rows, got {array.size}")
    if array.dtype.kind in "iu":
        codes = array.ravel().astype(np.uint64)
    else:
        codes = np.array([_code(name, each) for each in array.ravel().tolist()], np.uint64)
    # The finaliser of SplitMix64, so that ids with a pattern still spread at random.
    codes += np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        codes = (codes ^ (codes >> np.uint64(shift))) * np.uint64(factor)
    return (codes // np.uint64(_WORD // BUCKETS)).astype(np.float64)[:, None]


def _code(name: str, unit: Any) -> int:
    if type(unit) is str and unit:
        if unit.isdecimal() and len(unit) < 20:
            return int(unit)
        return zlib.crc32(unit.encode("utf-8", "surrogatepass"))
    if isinstance(unit, int | np.integer) or (isinstance(unit, float) and unit.is_integer()):
        return int(unit) % _WORD
    # pandas' missing values refuse to be compared, so they are known by name.
    missing = unit is None or type(unit).__name__ in ("NAType", "NaTType")
    if missing or (isinstance(unit, float) and math.isnan(unit)) or not str(unit):
        raise InputError(f"{name} has a row without an id; give each such row an id of its own")
    return zlib.crc32(unit) if isinstance(unit, bytes) else _code(name, str(unit))
