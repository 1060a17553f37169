"""Dating a change from coarse sums of the past, which are finer the more recent they are."""

import numpy as np

from pairwatch.rows.arrays import Floats
from pairwatch.statistics.model import Model
from pairwatch.summaries.summary import Summary
from pairwatch.value import stored, value

RESOLUTION = 6
"""A stretch is at most a sixth as long as it is old, once merged, so there are O(log n)."""
MERGE_EVERY = 16


@stored("Trail", merged="tidied")
@value
class OnsetEstimator:
    """Dates a change from the length and mean signal of past stretches of rows, oldest first."""

    lengths: tuple[int, ...] = ()
    signals: tuple[Floats, ...] = ()
    merged: int = 0

    def after(self, model: Model, chunk: Summary) -> "OnsetEstimator":
        if (signal := model.signal(chunk)) is None:
            return self
        grown = OnsetEstimator((*self.lengths, chunk.rows), (*self.signals, signal), self.merged)
        return grown._merge() if len(grown.lengths) >= self.merged + MERGE_EVERY else grown

    def age_of_change(self, model: Model, target: tuple[float, bool] | None) -> int:
        """The length of the latest stretch that departs most, for its length, from the target."""
        lengths = np.array(self.lengths[::-1])
        ages = np.cumsum(lengths)
        means = np.cumsum(np.array(self.signals[::-1]) * lengths[:, None], axis=0) / ages[:, None]
        value, upward = target or (model.null or 0.0, True)
        departures = model.departures(means, value) * (1 if upward else -1)
        return int(ages[np.argmax(departures * np.sqrt(ages))])

    def _merge(self) -> "OnsetEstimator":
        lengths: list[int] = []
        signals: list[Floats] = []
        age = 0
        for length, signal in zip(self.lengths[::-1], self.signals[::-1], strict=True):
            age += length
            if lengths and (lengths[-1] + length) * RESOLUTION <= age:
                lengths[-1] += length
                signals[-1] = signals[-1] + (signal - signals[-1]) * (length / lengths[-1])
            else:
                lengths.append(length)
                signals.append(signal)
        return OnsetEstimator(tuple(lengths[::-1]), tuple(signals[::-1]), len(lengths))
