"""Calling a kernel on many pairs of rows at once."""

from dataclasses import dataclass

import numpy as np

from pairwatch.errors import InputError
from pairwatch.rows.arrays import Floats, Kernel
from pairwatch.value import stored

MAX_VALUE = 1e100


@stored("Pairing", custom="foreign")
@dataclass(frozen=True)
class PairKernel:
    """A kernel as a function of whole rows: `h(y, y') - h(x, x')` if they hold two arms."""

    kernel: Kernel
    split: int
    """The width of x in a difference of two arms, otherwise 0."""
    custom: bool = False
    """A user's kernel gets plain arrays of k rows, and its answer is checked."""
    flat: bool = False

    def __call__(self, a: Floats, b: Floats, *, lenient: bool = False) -> Floats:
        """The kernel of broadcast rows. `lenient` lets values through that are not finite."""
        return self.with_x(a, b, lenient)[0]

    def with_x(self, a: Floats, b: Floats, lenient: bool = False) -> tuple[Floats, Floats | None]:
        """The same, and for two arms the kernel of x alone."""
        if not self.split:
            return self._arm(a, b, lenient), None
        at = self.split
        values, x = (
            self._arm(a[..., arm], b[..., arm], lenient) for arm in (slice(at, None), slice(at))
        )
        with np.errstate(invalid="ignore"):
            values -= x
        return values, x

    def _arm(self, a: Floats, b: Floats, lenient: bool) -> Floats:
        if not self.custom:
            return self.kernel(a, b)
        *shape, width = np.broadcast_shapes(a.shape, b.shape)
        plain = (-1,) if self.flat else (-1, width)
        a, b = (np.broadcast_to(rows, (*shape, width)).copy().reshape(plain) for rows in (a, b))
        if not len(a):
            return np.empty(shape)
        try:
            with np.errstate(all="ignore"):
                values = np.array(self.kernel(a, b), dtype=np.float64)
        except Exception as error:
            raise InputError(f"the kernel raised {type(error).__name__}: {error}") from error
        if values.shape not in ((len(a),), (len(a), 1)):
            raise InputError(
                f"the kernel must give one value per pair of rows: for two arrays of shape "
                f"{a.shape} it gave shape {values.shape}"
            )
        values = values.reshape(-1)
        if not lenient:
            for i in np.flatnonzero(~(np.abs(values) <= MAX_VALUE))[:1]:
                raise InputError(f"the kernel gave {values[i]} for the rows {a[i]} and {b[i]}")
        return values.reshape(shape)
