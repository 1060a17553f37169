"""The mean, spread and subsampled scatter of feature vectors: what a degenerate statistic needs."""

import math
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pairwatch.rows.arrays import Floats, unit_weights
from pairwatch.summaries.dependence import Serial
from pairwatch.value import value

SETTLE_AT = 256


@value
class Cloud:
    """Observations `psi` whose kernel is `h = <psi, psi'>`, less that of the `negative` features.

    All is exact but the scatter matrix, which comes from a subsample. Rows are drawn in proportion
    to their squared distance from the mean and weighted back, so every stretch of the stream has
    its true weight, and a rare event is not missed.
    """

    count: int
    mean: Floats
    spread: float
    """`sum |psi - mean|^2`."""
    null_spread: float
    """What `spread` should be under the null, where that is known; otherwise 0."""
    negative: int
    """How many of the last features enter the kernel with a minus sign."""
    negative_spread: float
    steps: float
    swings: float
    squared_sizes: float
    """As in `Serial`."""
    first: Floats
    last: Floats
    sample: tuple[Floats, ...]
    """Weighted, centred rows, whose outer products are not yet in `settled`."""
    settled: Floats | None = None
    """The upper triangle of the rest of the scatter matrix."""

    @classmethod
    def of(
        cls,
        psi: Floats,
        negative: int,
        keep: int,
        phase: float,
        null_spread: float = 0.0,
        sizes: Floats | None = None,
    ) -> "Cloud":
        """Summarise `psi`, which is overwritten. `phase`, from 0 to 1, places the subsample."""
        count = len(psi)
        parts = psi.swapaxes(0, 1) if psi.ndim == 3 else psi[None]
        mean, swing = _mean_and_swing(parts)
        offset: Floats | None = mean
        first, last = psi[0].astype(np.float64).ravel(), psi[-1].astype(np.float64).ravel()
        sizes = _sizes(parts) if sizes is None else sizes.astype(np.float64)
        shift = count * float(mean.dot(mean))
        if keep >= count or negative or shift > 0.02 * (squares := float(np.add.reduce(sizes))):
            # Otherwise the mean is too small to cost digits or bias the draw, and this is saved.
            psi -= mean.reshape(psi.shape[1:])
            sizes, shift, offset = _sizes(parts), 0.0, None
            squares = float(np.add.reduce(sizes))
        spread, minus = squares - shift, _minus(psi, negative)
        steps = 2 * (squares - _neighbours(parts)) - sizes.item(0) - sizes.item(-1)
        sample = (_draw(psi, sizes, keep, phase, offset),)
        serial = steps, float(swing.dot(swing)), count**2
        return cls(
            count,
            mean.astype(float),
            spread,
            null_spread,
            negative,
            minus,
            *serial,
            first,
            last,
            sample,
        )

    def __add__(self, later: "Cloud") -> "Cloud":
        count = self.count + later.count
        gap, step = later.mean - self.mean, later.first - self.last
        between = gap * math.sqrt(self.count * later.count / count)
        kind = later.sample[0].dtype if later.sample else np.float64
        settled = self.settled if later.settled is None else later.settled
        if self.settled is not None and later.settled is not None:
            settled = self.settled + later.settled
        return Cloud(
            count,
            self.mean + gap * (later.count / count),
            self.spread + later.spread + float(between.dot(between)),
            self.null_spread + later.null_spread,
            self.negative,
            self.negative_spread + later.negative_spread + _minus(between, self.negative),
            self.steps + later.steps + float(step.dot(step)),
            self.swings + later.swings,
            self.squared_sizes + later.squared_sizes,
            self.first,
            later.last,
            (*self.sample, *later.sample, between[None].astype(kind)),
            settled,
        )

    def __sub__(self, earlier: "Cloud") -> "Cloud | None":
        """The stretch that `earlier` lacks, if it holds any observation."""
        if (count := self.count - earlier.count) <= 0:
            return None
        gap = (self.mean - earlier.mean) * (self.count / count)
        between = gap * math.sqrt(earlier.count * count / self.count)
        scatter = self.scatter() - earlier.scatter() - np.outer(between, between)
        return Cloud(
            count,
            earlier.mean + gap,
            max(self.spread - earlier.spread - float(between.dot(between)), 0.0),
            self.null_spread - earlier.null_spread,
            self.negative,
            self.negative_spread - earlier.negative_spread - _minus(between, self.negative),
            self.steps - earlier.steps,
            self.swings - earlier.swings,
            self.squared_sizes - earlier.squared_sizes,
            earlier.last,
            self.last,
            (),
            scatter[_upper(len(gap))],
        )

    @property
    def trace(self) -> float:
        """The variance of one observation, summed over the features."""
        return max(self.spread, self.null_spread) / max(self.count - 1, 1)

    @property
    def squared_mean(self) -> float:
        """`h(mean, mean)`."""
        return float(self.mean.dot(self.mean)) - 2 * _minus(self.mean, self.negative)

    @property
    def u_statistic(self) -> float:
        """The mean of `h` over all pairs of observations."""
        trace = (self.spread - 2 * self.negative_spread) / max(self.count - 1, 1)
        return self.squared_mean - trace / self.count

    def serial(self) -> Serial:
        varies = self.spread > self.count * 1e-9 * (1e-3 + float(self.mean.dot(self.mean)))
        spread = self.spread * varies
        return Serial(self.count, spread, self.steps, self.swings, spread, self.squared_sizes)

    def thinned(self, keep: int, phase: float) -> "Cloud":
        """The same cloud with at most `keep` rows in its sample."""
        if sum(map(len, self.sample)) <= keep + 1:
            return self
        rows = np.concatenate(self.sample)
        return replace(self, sample=(_draw(rows, np.vecdot(rows, rows), keep, phase),))

    def compact(self) -> "Cloud":
        """The same cloud in bounded memory."""
        if sum(map(len, self.sample)) < SETTLE_AT:
            return self
        rows = np.concatenate(self.sample)
        added = (rows.T @ rows)[_upper(len(self.mean))].astype(np.float64)
        settled = added if self.settled is None else self.settled + added
        return replace(self, sample=(), settled=settled)

    def scatter(self) -> Floats:
        """The subsample's estimate of `sum (psi - mean)(psi - mean)^T`; exact if all were kept."""
        size = len(self.mean)
        matrix = np.zeros((size, size))
        if self.settled is not None:
            matrix[_upper(size)] = self.settled
            matrix += np.triu(matrix, 1).T
        if self.sample:
            rows = np.concatenate(self.sample, dtype=np.float64)
            matrix += rows.T @ rows
        return matrix

    def eigenvalues(self) -> Floats:
        """The signed spectrum of the centred kernel on the subsample, up to a factor."""
        if not self.negative:
            return np.linalg.eigvalsh(self.scatter()).clip(min=0)
        values, vectors = np.linalg.eigh(self.scatter())
        root = vectors * np.sqrt(np.maximum(values, 0))
        plus, minus = root[: -self.negative], root[-self.negative :]
        signed: Floats = np.linalg.eigvalsh(plus.T @ plus - minus.T @ minus)
        return signed


def subsample_size(rows: int, seen: int) -> int:
    """How many of `rows` new observations to keep after `seen` earlier ones.

    Every one at first, and about `1.5 n^(2/3)` of `n` in the end.
    """
    return rows if seen < 400 else math.ceil(rows / math.cbrt(seen + rows))


def _minus(features: Floats, negative: int) -> float:
    """The summed squares of the last `negative` features."""
    return float(np.square(features[..., -negative:]).sum()) if negative else 0.0


def _mean_and_swing(parts: Floats) -> tuple[Floats, Floats]:
    """What the weights of `halves` give. BLAS takes a third as long to sum each half by itself."""
    count = parts.shape[1]
    half = count // 2
    ones = unit_weights(half, parts.dtype.char)
    early, late = (ones @ parts[:, :half]).ravel(), (ones @ parts[:, count - half :]).ravel()
    swing = early - late
    early += late
    if count % 2:
        early += parts[:, half].ravel()
    early /= count
    return early, swing


def _sizes(parts: Floats) -> Floats:
    """The squared length of each row, by the quickest way for the order in memory."""
    by_row = parts.flags.c_contiguous
    squares = np.vecdot(parts, parts) if by_row else np.einsum("pij,pij->pi", parts, parts)
    sizes: Floats = np.add.reduce(squares, dtype=np.float64)
    return sizes


def _neighbours(parts: Floats) -> float:
    """The sum of the products of each row with the next."""
    if parts.flags.c_contiguous:
        lines, lag = parts.reshape(len(parts), -1), parts.shape[2]
    else:
        lines, lag = parts.swapaxes(1, 2), 1
    return float(np.add.reduce(np.vecdot(lines[..., lag:], lines[..., :-lag]), None))


def _draw(
    rows: Floats, sizes: Floats, keep: int, phase: float, offset: Floats | None = None
) -> Floats:
    """A systematic sample in proportion to `sizes`, scaled so that the sizes sum as before."""
    if len(rows) <= keep:
        return rows.copy().reshape(len(rows), -1)
    running = sizes.cumsum()
    each = running.item(-1) / keep
    if not each > 0:
        return np.empty((0, rows[0].size), rows.dtype)
    chosen = running[:-1].searchsorted(np.arange(phase, keep - 0.5 + phase) * each, "right")
    weights = np.sqrt(each / np.maximum(sizes[chosen], each * 1e-30))
    drawn: Floats = rows[chosen].reshape(len(chosen), -1)
    if offset is not None:
        drawn -= offset
    drawn *= weights.astype(rows.dtype)[:, None]
    return drawn


@lru_cache(maxsize=8)
def _upper(size: int) -> NDArray[Any]:
    return np.tri(size, dtype=bool).T.copy()
