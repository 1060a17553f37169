"""Each column by itself: thresholds in its tails, or its commonest categories, and their counts."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from pairwatch.rows.arrays import Floats
from pairwatch.rows.rounding import SINGLE
from pairwatch.statistics.estimators import counting
from pairwatch.statistics.estimators.scaling import Scaling, centre_and_scale
from pairwatch.summaries.marginals import MarginalSums
from pairwatch.value import stored

QUANTILES = np.array([0.9, 0.97, 0.995])
WIDE, WIDE_QUANTILES = 16, np.array([0.95, 0.995])
"""From this many columns on, a third threshold would cost too much time."""
CATEGORIES = 15
OTHERS = -1.0
"""Stands for every category without an event of its own. No code is negative."""
FEW_CELLS = 1200
FARTHEST = 1e140
"""In scales. Values are summed as no larger, so that their squares stay finite."""


@stored("Marginals")
@dataclass(frozen=True)
class Marginals:
    """The events counted in each row: a number is above a threshold, or text is of a category.

    Events are numbered threshold by threshold over the numeric columns, upper tails first, and then
    category by category over the text columns. A lower tail is the complement of its event.
    """

    thresholds: Floats
    """Shape (thresholds, numeric columns), in raw units."""
    cuts: Floats
    """The same on the model's scale, moved outward a little so that rounding decides no tie."""
    categories: Floats
    """Shape (categories, text columns). The last row is `OTHERS`, and so is any that is unused."""

    @classmethod
    def fit(cls, pooled: Floats, scaling: Scaling) -> "Marginals":
        """From both arms' rows together, so that nothing depends on which arm is which."""
        numbers = np.delete(pooled, scaling.text, axis=1)
        centre, scale = centre_and_scale(numbers)
        rounding = np.where(centre, 2 * SINGLE * np.abs(centre), 1e-12)
        slack = np.where(scale > 0, rounding.clip(1e-3 * scale, 0.1 * scale), rounding)
        ordered = np.sort(numbers, axis=0)
        upper, lower = _upper_thresholds(ordered, slack), -_upper_thresholds(-ordered[::-1], slack)
        cuts = (np.vstack((upper + slack, lower - slack)) - scaling.centre) / scaling.scale
        categories = np.full((CATEGORIES + 1, len(scaling.text)), OTHERS)
        for known, column in zip(categories.T, scaling.text, strict=True):
            codes, counts = np.unique(pooled[:, column], return_counts=True)
            common = codes[np.argsort(-counts, kind="stable")[:CATEGORIES]]
            known[: len(common)] = common
        return cls(np.vstack((upper, lower)), cuts, categories)

    @cached_property
    def sides(self) -> Floats:
        """For each event: 1 for an upper tail, -1 for a lower one, and 0 for a category."""
        half = self.thresholds.size // 2
        return np.repeat([1.0, -1.0, 0.0], [half, half, self.categories.size])

    @cached_property
    def levels(self) -> Floats:
        """For each event: its threshold, or its category's code."""
        return np.concatenate((self.thresholds.ravel(), self.categories.ravel()))

    def columns(self, scaling: Scaling) -> NDArray[np.intp]:
        """For each event: its column."""
        numeric = scaling.owners[: len(scaling.centre)]
        tiled = np.tile(numeric, len(self.thresholds)), np.tile(scaling.text, len(self.categories))
        return np.concatenate(tiled).astype(np.intp)

    def summarise(self, numbers: Floats, codes: Floats | None, block: int) -> MarginalSums | None:
        """Sum scaled numbers and the codes of text, each of shape (arms, rows, columns)."""
        (arms, size, width), kind = numbers.shape, numbers.dtype.char
        if not (rows := size // block * block):
            return None
        numbers = numbers if rows == size else numbers[:, :rows]
        numbers = numbers if kind == "f" else numbers.clip(-FARTHEST, FARTHEST)
        cuts = self._single if kind == "f" else self._double
        if not width:
            sums: Floats = np.empty((arms * arms * len(self.cuts) + 2 * arms, 0))
        elif width >= WIDE:
            sums = counting.by_line(numbers, cuts, block)
        elif block == 1 and rows * width > FEW_CELLS and rows <= counting.MOST_IN_BYTES:
            sums = counting.in_bytes(numbers, cuts)
        else:
            sums = counting.by_column(numbers, cuts, block)
        if codes is None:
            return MarginalSums(rows, sums, None)
        codes = codes[:, :rows]
        events = codes[:, None] == self.categories[:, None]
        events[:, -1] = others = ~events.any(axis=1)
        text = counting.counts(events, block), (codes * others).sum(axis=(0, 1))
        return MarginalSums(rows, sums, np.vstack(text))

    def counts(self, sums: MarginalSums, arms: int) -> Floats:
        """A column for each event. The rows are x's count; with two arms, y's, `S` and `V` too."""
        counts = sums.numbers[: -2 * arms].reshape(arms * arms, -1)
        if sums.text is None:
            return counts
        return np.hstack((counts, sums.text[:-1].reshape(arms * arms, -1)))

    def untested(self, sums: MarginalSums) -> MarginalSums:
        """The sums of two arms, with no evidence in them: `S` and `V` are 0."""
        numbers, text = sums.numbers.copy(), None if sums.text is None else sums.text.copy()
        numbers[2 * len(self.cuts) : -4] = 0
        if text is not None:
            text[2 * len(self.categories) : -1] = 0
        return MarginalSums(sums.rows, numbers, text)

    @cached_property
    def _single(self) -> Floats:
        return self._laid_out(self.cuts.clip(-1e30, 1e30).astype(np.float32))

    @cached_property
    def _double(self) -> Floats:
        return self._laid_out(self.cuts)

    @staticmethod
    def _laid_out(cuts: Floats) -> Floats:
        """The cuts in the shape that counting needs."""
        if (width := cuts.shape[1]) < WIDE:
            return cuts[..., None]
        return np.tile(cuts, -(-counting.LINE // width))[:, None]


def _upper_thresholds(ordered: Floats, slack: Floats) -> Floats:
    """The high quantiles of sorted columns.

    Nothing exceeds a quantile that falls on a timeout or a raised flag, so that one steps down to
    the next distinct value, unless most rows are at the top.
    """
    size, top = len(ordered), ordered[-1] - slack
    ranks = (QUANTILES if len(top) < WIDE else WIDE_QUANTILES) * size
    quantiles = ordered[np.ceil(ranks).astype(np.intp) - 1]
    at_top = (ordered >= top).sum(axis=0)
    next_down = ordered[np.maximum(size - at_top - 1, 0), np.arange(len(top))]
    stepped: Floats = np.where((quantiles >= top) & (2 * at_top <= size), next_down, quantiles)
    return stepped
