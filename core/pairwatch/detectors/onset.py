"""Dating a change from coarse sums of the past, which are finer the more recent they are."""

import math

import numpy as np

from pairwatch.rows.arrays import Floats
from pairwatch.statistics.model import Model
from pairwatch.summaries.summary import Summary
from pairwatch.value import value

RESOLUTION = 6
"""A stretch is at most a sixth as long as it is old, once merged, so there are O(log n)."""
TIDY_EVERY = 16


@value
class Trail:
    """Stretches of rows, oldest first: the length of each, and its mean signal."""

    lengths: tuple[int, ...] = ()
    signals: tuple[Floats, ...] = ()
    tidied: int = 0

    def after(self, model: Model, chunk: Summary) -> "Trail":
        if model.linear is not None and chunk.linear is not None:
            signal = np.array([model.linear.estimate(chunk.linear)])
        elif chunk.cloud is not None:
            signal = chunk.cloud.mean
        else:
            return self
        trail = Trail((*self.lengths, chunk.rows), (*self.signals, signal), self.tidied)
        return trail._tidy() if len(trail.lengths) >= self.tidied + TIDY_EVERY else trail

    def age_of_change(self, model: Model, target: tuple[float, bool] | None) -> int:
        """The length of the latest stretch that departs most, for its length, from the target."""
        lengths = np.array(self.lengths[::-1])
        ages = np.cumsum(lengths)
        means = np.cumsum(np.array(self.signals[::-1]) * lengths[:, None], axis=0) / ages[:, None]
        value, upward = target or (model.null or 0.0, True)
        reference = model.reference
        if model.linear is not None:
            level = means[:, 0] - (reference.fit.estimate if reference and reference.fit else 0.0)
        else:
            assert model.features is not None
            centre = reference.cloud.mean if reference and reference.cloud else 0.0
            level = np.linalg.norm(means - centre, axis=1)
            value = math.sqrt(max(value, 0.0) / model.features.unit)
        return int(ages[np.argmax((level - value) * (1 if upward else -1) * np.sqrt(ages))])

    def _tidy(self) -> "Trail":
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
        return Trail(tuple(lengths[::-1]), tuple(signals[::-1]), len(lengths))
