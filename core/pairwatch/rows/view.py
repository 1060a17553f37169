"""A view of the caller's arrays. For wide rows, a copy would cost as much as the statistic."""

import numpy as np

from pairwatch.rows.arrays import Floats
from pairwatch.value import value

Arms = tuple[Floats, ...]
"""x, or x and y: as long as each other, and of shape (n, d)."""


@value
class RowsView:
    """Rows without a copy: some held whole, as `[x..., y...]`, and then more held arm by arm.

    The arms may be the caller's own arrays, so they must be neither changed nor kept.
    """

    whole: Floats
    arms: Arms = ()

    @classmethod
    def of(cls, earlier: Floats | None, arms: Arms) -> "RowsView":
        if earlier is None:
            earlier = np.empty((0, sum(arm.shape[1] for arm in arms)))
        return cls(earlier, arms)

    def __len__(self) -> int:
        return len(self.whole) + (len(self.arms[0]) if self.arms else 0)

    def split(self, size: int) -> tuple["RowsView", "RowsView"]:
        """The first `size` rows, and the rest."""
        whole, arms, at = self.whole, self.arms, size - len(self.whole)
        if at <= 0:
            return RowsView(whole[:size]), RowsView(whole[size:], arms)
        first, rest = tuple([arm[:at] for arm in arms]), tuple([arm[at:] for arm in arms])
        return RowsView(whole, first), RowsView(whole[:0], rest)

    def sides(self, x_columns: int) -> tuple[Arms, Arms]:
        """The pieces of x, in order, and those of y."""
        x, y = self.whole[:, :x_columns], self.whole[:, x_columns:]
        return (x, *self.arms[:1]), (y, *self.arms[1:])

    def joined(self) -> Floats:
        """Whole rows, to be read only."""
        return self.copied() if self.arms else self.whole

    def copied(self) -> Floats:
        """Whole rows in a new array, which keeps no larger one alive."""
        whole, arms = self.whole, self.arms
        if not arms:
            return whole.copy()
        at, width = whole.shape
        rows = np.empty((at + len(arms[0]), width))
        if at:
            rows[:at] = whole
        np.concatenate(arms, axis=1, out=rows[at:])
        return rows
