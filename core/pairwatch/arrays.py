"""Names for the array types of the core."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]

Kernel = Callable[[Floats, Floats], Floats]
"""A symmetric `h(a, b)`: two arrays of k rows each, (k,) or (k, d), give k values."""
