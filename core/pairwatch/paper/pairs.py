"""A kernel summed over all pairs of the rows seen so far."""

import numpy as np

from pairwatch.errors import InputError, SettingError
from pairwatch.rows.arrays import Floats, Kernel

_SYMMETRY_PROBES = 64


class Pairs:
    """The sums `sum over j != i of h(X_i, X_j)`. Each pair is evaluated once.

    The kernel values among the first `keep` rows are stored too, for a Gram matrix.
    """

    def __init__(self, rows: Floats, kernel: Kernel, keep: int = 0) -> None:
        if not callable(kernel):
            problem = f"must be a function h(a, b), such as pairwatch.paper.gmd, got {kernel!r}"
            raise SettingError("kernel", problem)
        self._rows = rows
        self._kernel = kernel
        # Sums are kept about a typical value, so that a large mean costs them no digits.
        self._origin = float(np.median(self._probe_symmetry()))
        self._sums = np.zeros(len(rows))
        self._gram = np.zeros((keep, keep))
        self._n = 1

    def extend(self, n: int) -> None:
        """Take in the rows up to the `n`th."""
        for i in range(self._n, n):
            earlier = self._rows[:i]
            values = self._evaluate(np.broadcast_to(self._rows[i], earlier.shape), earlier)
            if i < len(self._gram):
                self._gram[i, :i] = self._gram[:i, i] = values
            values = values - self._origin
            self._sums[:i] += values
            self._sums[i] = values.sum()
            self._n = i + 1

    def estimate(self) -> float:
        """The U-statistic `U_n`."""
        return self._origin + float(self._sums[: self._n].mean()) / (self._n - 1)

    def jackknife(self) -> float:
        """The variance estimate of equation (6).

        The row means average to `U_n`, so (6) is their variance. It is computed from centred
        values, because a mean of squares minus a square loses its digits to cancellation.
        """
        return float(np.var(self._sums[: self._n] / (self._n - 1)))

    def diagonal(self) -> Floats:
        """`h(X_i, X_i)` for every row of the data, taken in or not."""
        return self._evaluate(self._rows, self._rows)

    def off_diagonal(self, size: int) -> Floats:
        """The Gram matrix of the first `size` rows, with zeros on its diagonal."""
        return self._gram[:size, :size]

    def _probe_symmetry(self) -> Floats:
        head = self._rows[: _SYMMETRY_PROBES + 1]
        forth, back = self._evaluate(head[:-1], head[1:]), self._evaluate(head[1:], head[:-1])
        i = int(np.argmax(np.abs(forth - back)))
        if abs(forth[i] - back[i]) > 1e-5 * np.abs(forth).max() + 1e-12:
            problem = f"gave {forth[i]:g} on rows {i} and {i + 1}, and {back[i]:g} in reverse"
            raise SettingError("kernel", f"must be symmetric, but {problem}")
        return forth

    def _evaluate(self, a: Floats, b: Floats) -> Floats:
        try:
            values = np.asarray(self._kernel(a, b), dtype=np.float64)
        except TypeError as error:
            problem = f"must be h(a, b) on whole arrays of rows, but the call failed: {error}"
            raise SettingError("kernel", problem) from error
        if values.shape not in ((len(a),), (len(a), 1)):
            problem = f"got shape {values.shape} from two arrays of shape {a.shape}"
            raise SettingError("kernel", f"must give one value for each pair of rows, {problem}")
        values = values.reshape(len(a))
        if not np.isfinite(values).all():
            i = int(np.argmin(np.isfinite(values)))
            raise InputError(f"the kernel gave {values[i]} on the rows {a[i]} and {b[i]}")
        return values
