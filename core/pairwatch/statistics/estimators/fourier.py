"""Fourier features `phi`, for which `<phi(x), phi(y)>` stands in for a kernel on scaled rows.

`psi = phi(y) - phi(x)` has mean zero exactly when the arms agree, so the number of features bears
on power and on the value estimated, never on false alarms.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import gammaincinv, gammaln

from pairwatch.rows.arrays import Floats
from pairwatch.statistics.estimators.scaling import SINGLE_PRECISION_REACH
from pairwatch.statistics.estimators.sincos import QUICKEST, SinCos
from pairwatch.value import stored

CELLS_AT_ONCE = 2**15


@stored("Fourier")
@dataclass(frozen=True)
class Fourier:
    """The feature map `phi(x) = amplitudes * (cos(x @ frequencies), sin(x @ frequencies))`."""

    frequencies: Floats
    amplitudes: Floats | None
    """`None` if all are 1."""
    unit: float
    """What a squared distance between features is multiplied by to give the statistic."""

    @classmethod
    def gaussian(cls, columns: int, bandwidth: float, rng: np.random.Generator) -> "Fourier":
        """Features of `exp(-|x - y|^2 / (2 bandwidth^2))`."""
        directions, quantiles = _design(columns, rng)
        radii = np.sqrt(2 * gammaincinv(columns / 2, quantiles))
        return cls(directions * radii / bandwidth, None, 1 / len(radii))

    @classmethod
    def distance(cls, columns: int, typical: float, rng: np.random.Generator) -> "Fourier":
        """Features with `|phi(x) - phi(y)|^2 = 2 |x - y|`, up to some 50 `typical` distances.

        `|t|` is the integral of `2 (1 - cos(r t)) / (pi r^2)` over r > 0, here taken by the
        midpoint rule on half-Cauchy quantiles, and `|x|` is a mean of such `|t|` over directions.
        """
        directions, quantiles = _design(columns, rng)
        angles = quantiles * (math.pi / 2)
        length = typical / math.sqrt(columns)
        stretch = math.sqrt(math.pi) * math.exp(gammaln((columns + 1) / 2) - gammaln(columns / 2))
        amplitudes = (1 / np.sin(angles)).astype(np.float32)
        return cls(directions * np.tan(angles) / length, amplitudes, stretch * length / len(angles))

    def __call__(self, x: Floats) -> Floats:
        """`phi(x)`, of shape (rows, 2, frequencies). The cosines lie together in memory."""
        sincos = np.empty((2, len(x), self.frequencies.shape[1]), np.float32)
        self._phases(x, sincos[1])
        np.cos(sincos[1], out=sincos[0])
        np.sin(sincos[1], out=sincos[1])
        if self.amplitudes is not None:
            sincos *= self.amplitudes
        return sincos.swapaxes(0, 1)

    def half_difference(
        self, x: Floats, y: Floats, way: SinCos = QUICKEST
    ) -> tuple[Floats, Floats]:
        """`(phi(y) - phi(x)) / 2`, turned by a quarter, as `phi` of the midpoint times a sine.

        It is exactly zero where the arms are equal, and keeps its digits where they nearly are.
        The squared length of each row comes with it.
        """
        (rows, columns), count = x.shape, self.frequencies.shape[1]
        points = np.empty_like(x, shape=(2 * rows, columns))
        half, middle = np.subtract(y, x, out=points[:rows]), np.add(y, x, out=points[rows:])
        half *= 0.5
        middle *= 0.5 * way.fraction
        sincos = np.empty((2, rows, count), np.float32)
        self._phases(points, sincos.reshape(-1, count))
        squares = np.empty(rows, np.float32)
        # In place and a few rows at a time, so that the work stays in the CPU's cache.
        step = CELLS_AT_ONCE // count
        for at in range(0, rows, step):
            cosines, sines = sincos[0, at : at + step], sincos[1, at : at + step]
            size = np.sin(cosines)
            if self.amplitudes is not None:
                size *= self.amplitudes
            np.vecdot(size, size, out=squares[at : at + step])
            way.turn(size, cosines, sines)
        return sincos.swapaxes(0, 1), squares

    @cached_property
    def _single(self) -> tuple[Floats, float]:
        """The frequencies in single precision, and the squared length of rows that they serve."""
        fastest = float(np.linalg.norm(self.frequencies, axis=0).max())
        reach = min(SINGLE_PRECISION_REACH / fastest, 1e9)
        return self.frequencies.astype(np.float32, order="C"), reach**2

    def _phases(self, x: Floats, out: Floats) -> None:
        """Write `x @ frequencies` to `out`, in double precision for rows far from the centre."""
        frequencies, reach = self._single
        flat = x.ravel("K")
        far = (
            ()
            if float(flat.dot(flat)) <= reach
            else np.flatnonzero(np.vecdot(x, x) > np.float64(reach))
        )
        near = (np.clip(x, -1e9, 1e9) if len(far) else x).astype(np.float32, copy=False)
        # `dot` clears `out` first, but `matmul` is very slow on one column.
        (np.dot if len(frequencies) == 1 else np.matmul)(near, frequencies, out=out)
        if len(far):
            out[far] = np.remainder(x[far] @ self.frequencies, 2 * math.pi)


def _design(columns: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Unit directions in orthogonal sets, and for each a stratified quantile for its radius."""
    if columns == 1:
        return np.ones((1, 32)), (np.arange(32) + 0.5) / 32
    count = 96 if columns <= 8 else 128
    size = min(columns, count)
    sets = [np.linalg.qr(rng.standard_normal((columns, size)))[0] for _ in range(-(-count // size))]
    if columns == 2:  # Turning by the golden angle covers a plane far better than chance does.
        turns = np.arange(count // 2) * math.pi * (math.sqrt(5) - 1) / 4
        sets = list(np.array([[np.cos(turns), -np.sin(turns)], [np.sin(turns), np.cos(turns)]]).T)
    group = min(columns, 8)
    strata = -(-count // group)
    count = min(strata * group, size * len(sets))
    return np.hstack(sets)[:, :count], (np.arange(count) // group + 0.5) / strata
