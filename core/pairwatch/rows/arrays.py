"""The array types of the core."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]

Kernel = Callable[[Floats, Floats], Floats]
"""A symmetric `h(a, b)`: two arrays of k rows each, (k,) or (k, d), give k values."""


@lru_cache(maxsize=16)
def unit_weights(count: int, kind: str) -> Floats:
    """A read-only vector of ones. A product with them is the quickest way to sum rows."""
    ones = np.ones(count, kind)
    ones.flags.writeable = False
    return ones
