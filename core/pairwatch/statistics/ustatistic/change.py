"""Saying in the data's own units what moved between two samples."""

import math
from typing import Literal

import numpy as np

from pairwatch.reading import Change
from pairwatch.rows.arrays import Floats
from pairwatch.statistics.estimators.marginals import OTHERS, Marginals
from pairwatch.statistics.estimators.scaling import Scaling
from pairwatch.summaries.marginals import MarginalSums

MEASURES: dict[float, Literal["above", "below", "category"]] = {
    1: "above",
    -1: "below",
    0: "category",
}


class Comparison:
    """The marginals of x and y. Against a reference that is x, and the live rows are y."""

    def __init__(
        self,
        marginals: Marginals,
        scaling: Scaling,
        sums: MarginalSums,
        reference: MarginalSums | None,
    ) -> None:
        self._marginals, self._scaling = marginals, scaling
        self._columns = marginals.columns(scaling)
        arms = ((reference, 0), (sums, 0)) if reference else ((sums, 0), (sums, 1))
        self._rows = rows = np.array([[arm.rows] for arm, _ in arms])
        each = 1 if reference else 2
        counts = np.array([marginals.counts(arm, each)[at] for arm, at in arms])
        counts = np.where(marginals.sides < 0, rows - counts, counts)
        self._shares, self._pooled = counts / rows, counts.sum(axis=0) / rows.sum()
        self._moments = np.stack(
            [arm.numbers[at - 2 * each :: each] / arm.rows for arm, at in arms], axis=1
        )
        self._text, self._others = sums.text, counts[1] if reference else counts.sum(axis=0)
        noise = self._pooled * (1 - self._pooled) * (1 / rows).sum()
        self._z = (self._shares[1] - self._shares[0]) / np.sqrt(np.maximum(noise, 1e-300))

    def tested(self, logs: Floats, enough: float) -> Change:
        """The event with the most evidence, given the log e-values of the first events.

        A shift empties one tail and fills the other. If both have `enough`, it names the latter.
        """
        size = len(logs)
        scores = logs - 1e-6 * self._pooled[:size]  # Of an event and its complement, the rarer.
        same = self._columns[:size] == self._columns[np.argmax(scores)]
        rose = same & (self._z[:size] > 0) & (logs >= enough)
        return self._share(int(np.argmax(np.where(rose if rose.any() else same, scores, -np.inf))))

    def described(self, column: int) -> Change:
        """Whichever of a column's mean, spread and events tells its change best."""
        events = np.flatnonzero(self._columns == column)
        z, sides = self._z[events], self._marginals.sides[events]
        best = int(np.argmax(np.abs(z) * (1 - 1e-6 * self._pooled[events])))
        share = self._share(int(events[best]), tested=False)
        if not sides[best]:
            return share
        at = int(events[0])  # The first events are one for each numeric column, in order.
        mean, square = self._moments[..., at]
        variance = np.maximum(square - mean**2, 0)
        shift, error = abs(mean[1] - mean[0]), math.sqrt(variance.dot(1 / self._rows).item())
        # A tail tells it if it shows as clearly as the mean does, and the other has kept still.
        other = z[sides != sides[best]] * np.sign(z[best])
        if abs(z[best]) * error >= 0.9 * shift and abs(z[best]) > max(2 * np.abs(other).max(), 3):
            return share
        spread, scale = np.sqrt(variance), self._scaling.scale[at]
        if abs(spread[1] - spread[0]) > shift and (other.max() > 1 or abs(z[best]) <= 3):
            return Change(column, "spread", *(spread * scale).tolist())
        return Change(column, "mean", *(mean * scale + self._scaling.centre[at]).tolist())

    def _share(self, event: int, tested: bool = True) -> Change:
        side, column = self._marginals.sides[event], int(self._columns[event])
        level: float | None = float(self._marginals.levels[event]) + 0.0
        if not side and level == OTHERS:
            level = self._new_category(event, column)
        x, y = self._shares[:, event].tolist()
        return Change(column, MEASURES[side], x, y, level, tested)

    def _new_category(self, event: int, column: int) -> float | None:
        """If the other categories are all one, the mean of their codes is its code."""
        if self._text is None or not self._others[event]:
            return None
        code = float(self._text[-1, self._scaling.text.index(column)] / self._others[event])
        return float(round(code)) if abs(code - round(code)) < 1e-3 else None
