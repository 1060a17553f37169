"""The mean and scatter of feature vectors: what a degenerate statistic needs."""

import math
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pairwatch.rows.arrays import Floats, unit_weights
from pairwatch.summaries.dependence import DependenceCheck
from pairwatch.value import stored, value

MAX_SAMPLE = 256


@stored(
    "Cloud",
    sum_sq="spread",
    null_sum_sq="null_spread",
    negative_sum_sq="negative_spread",
    sq_diffs="steps",
    half_contrasts="swings",
    scatter_upper="settled",
)
@value
class FeatureMoments:
    """The mean and scatter of vectors `psi`, for a kernel `h = <psi, psi'>`.

    All is exact but the scatter matrix, which comes from a subsample. Rows are drawn in proportion
    to their squared distance from the mean and weighted back, so every stretch of the stream has
    its true weight, and a rare event is not missed.
    """

    count: int
    mean: Floats
    sum_sq: float
    """`sum |psi - mean|^2`."""
    null_sum_sq: float
    """What `sum_sq` should be under the null, where that is known; otherwise 0."""
    negative: int
    """How many of the last features enter the kernel with a minus sign."""
    negative_sum_sq: float
    sq_diffs: float
    half_contrasts: float
    squared_sizes: float
    """As in `DependenceCheck`."""
    first: Floats
    last: Floats
    sample: tuple[Floats, ...]
    """Weighted, centred rows, whose outer products are not yet in `scatter_upper`."""
    scatter_upper: Floats | None = None
    """The upper triangle of the rest of the scatter matrix."""

    @classmethod
    def of(
        cls,
        psi: Floats,
        negative: int,
        keep: int,
        phase: float,
        null_sum_sq: float = 0.0,
        sizes: Floats | None = None,
    ) -> "FeatureMoments":
        """Summarise `psi`, which is overwritten. `phase`, from 0 to 1, places the subsample."""
        count = len(psi)
        parts = psi.swapaxes(0, 1) if psi.ndim == 3 else psi[None]
        mean, contrast = _mean_and_contrast(parts)
        offset: Floats | None = mean
        first, last = psi[0].astype(np.float64).ravel(), psi[-1].astype(np.float64).ravel()
        sizes = _sizes(parts) if sizes is None else sizes.astype(np.float64)
        shift = count * float(mean.dot(mean))
        if keep >= count or negative or shift > 0.02 * (squares := float(np.add.reduce(sizes))):
            # Otherwise the mean is too small to cost digits or bias the draw, and this is saved.
            psi -= mean.reshape(psi.shape[1:])
            sizes, shift, offset = _sizes(parts), 0.0, None
            squares = float(np.add.reduce(sizes))
        sum_sq, minus = squares - shift, _minus(psi, negative)
        sq_diffs = 2 * (squares - _neighbours(parts)) - sizes.item(0) - sizes.item(-1)
        sample = (_draw(psi, sizes, keep, phase, offset),)
        sums = sum_sq, null_sum_sq, negative, minus, sq_diffs, float(contrast.dot(contrast))
        return cls(count, mean.astype(float), *sums, count**2, first, last, sample)

    def __add__(self, later: "FeatureMoments") -> "FeatureMoments":
        count = self.count + later.count
        gap, step = later.mean - self.mean, later.first - self.last
        between = gap * math.sqrt(self.count * later.count / count)
        kind = later.sample[0].dtype if later.sample else np.float64
        scatter_upper = self.scatter_upper if later.scatter_upper is None else later.scatter_upper
        if self.scatter_upper is not None and later.scatter_upper is not None:
            scatter_upper = self.scatter_upper + later.scatter_upper
        return FeatureMoments(
            count,
            self.mean + gap * (later.count / count),
            self.sum_sq + later.sum_sq + float(between.dot(between)),
            self.null_sum_sq + later.null_sum_sq,
            self.negative,
            self.negative_sum_sq + later.negative_sum_sq + _minus(between, self.negative),
            self.sq_diffs + later.sq_diffs + float(step.dot(step)),
            self.half_contrasts + later.half_contrasts,
            self.squared_sizes + later.squared_sizes,
            self.first,
            later.last,
            (*self.sample, *later.sample, between[None].astype(kind)),
            scatter_upper,
        )

    def __sub__(self, earlier: "FeatureMoments") -> "FeatureMoments | None":
        """The stretch that `earlier` lacks, if it holds any observation."""
        if (count := self.count - earlier.count) <= 0:
            return None
        gap = (self.mean - earlier.mean) * (self.count / count)
        between = gap * math.sqrt(earlier.count * count / self.count)
        scatter = self.scatter() - earlier.scatter() - np.outer(between, between)
        return FeatureMoments(
            count,
            earlier.mean + gap,
            max(self.sum_sq - earlier.sum_sq - float(between.dot(between)), 0.0),
            self.null_sum_sq - earlier.null_sum_sq,
            self.negative,
            self.negative_sum_sq - earlier.negative_sum_sq - _minus(between, self.negative),
            self.sq_diffs - earlier.sq_diffs,
            self.half_contrasts - earlier.half_contrasts,
            self.squared_sizes - earlier.squared_sizes,
            earlier.last,
            self.last,
            (),
            scatter[_upper(len(gap))],
        )

    @property
    def trace(self) -> float:
        """The variance of one observation, summed over the features."""
        return max(self.sum_sq, self.null_sum_sq) / max(self.count - 1, 1)

    @property
    def squared_mean(self) -> float:
        """The kernel of the mean with itself."""
        return float(self.mean.dot(self.mean)) - 2 * _minus(self.mean, self.negative)

    @property
    def u_statistic(self) -> float:
        """The mean of `h` over all pairs of observations."""
        trace = (self.sum_sq - 2 * self.negative_sum_sq) / max(self.count - 1, 1)
        return self.squared_mean - trace / self.count

    def dependence(self) -> DependenceCheck:
        varies = self.sum_sq > self.count * 1e-9 * (1e-3 + float(self.mean.dot(self.mean)))
        sum_sq = self.sum_sq * varies
        return DependenceCheck(
            self.count, sum_sq, self.sq_diffs, self.half_contrasts, sum_sq, self.squared_sizes
        )

    def thinned(self, keep: int, phase: float) -> "FeatureMoments":
        """The same moments with at most `keep` rows in their sample."""
        if sum(map(len, self.sample)) <= keep + 1:
            return self
        rows = np.concatenate(self.sample)
        return replace(self, sample=(_draw(rows, np.vecdot(rows, rows), keep, phase),))

    def compact(self) -> "FeatureMoments":
        """The same moments in bounded memory."""
        if sum(map(len, self.sample)) < MAX_SAMPLE:
            return self
        rows = np.concatenate(self.sample)
        added = (rows.T @ rows)[_upper(len(self.mean))].astype(np.float64)
        scatter_upper = added if self.scatter_upper is None else self.scatter_upper + added
        return replace(self, sample=(), scatter_upper=scatter_upper)

    def scatter(self) -> Floats:
        """The subsample's estimate of `sum (psi - mean)(psi - mean)^T`; exact if all were kept."""
        size = len(self.mean)
        matrix = np.zeros((size, size))
        if self.scatter_upper is not None:
            matrix[_upper(size)] = self.scatter_upper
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


def _mean_and_contrast(parts: Floats) -> tuple[Floats, Floats]:
    """What the weights of `halves` give, in a third of the time: change the two together."""
    count = parts.shape[1]
    half = count // 2
    ones = unit_weights(half, parts.dtype.char)
    early, late = (ones @ parts[:, :half]).ravel(), (ones @ parts[:, count - half :]).ravel()
    contrast = early - late
    early += late
    if count % 2:
        early += parts[:, half].ravel()
    early /= count
    return early, contrast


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
