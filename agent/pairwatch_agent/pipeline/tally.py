"""Each arm's records and losses, over a whole run and over its latest stretches."""

from collections.abc import Sequence
from operator import sub
from typing import NamedTuple

_WINDOWS = (500, 2_500, 10_000)
"""A window holds between this many of the latest records and twice as many."""


class Tally(NamedTuple):
    """Records over one stretch. A record that holds a pair counts in both arms."""

    seen_x: int = 0
    seen_y: int = 0
    lost_x: int = 0
    lost_y: int = 0
    """Those of the seen that had no usable value."""
    unread: int = 0
    """Those with something that was not understood, whether or not their arm is known."""
    unitless: int = 0
    settled_x: int = 0
    settled_y: int = 0
    """Usable records up to a time to which both arms have been read."""
    unassigned: int = 0
    """Rejected records whose arm is not known."""


SEEN, LOST, UNREAD, UNITLESS, SETTLED, UNASSIGNED = 0, 2, 4, 5, 6, 8
"""Places in `RunningTally.now`. That of y follows that of x."""


class RunningTally:
    """A tally that grows, with what it was at two earlier moments for each window."""

    def __init__(self, saved: Sequence[Sequence[int]] = ()) -> None:
        self.now, *marks = (list(Tally(*each)) for each in saved or [()] * (1 + 2 * len(_WINDOWS)))
        self._older, self._newer = marks[: len(_WINDOWS)], marks[len(_WINDOWS) :]
        self._next = 0

    def see(self, x: int, y: int) -> None:
        """Count new records of each arm. Their losses come after."""
        now = self.now
        if (seen := now[SEEN] + now[SEEN + 1]) >= self._next:
            for at, size in enumerate(_WINDOWS):
                if seen - sum(self._newer[at][SEEN:LOST]) >= size:
                    self._older[at], self._newer[at] = self._newer[at], list(now)
            marks = zip(self._newer, _WINDOWS, strict=True)
            self._next = min(sum(mark[SEEN:LOST]) + size for mark, size in marks)
        now[SEEN] += x
        now[SEEN + 1] += y

    def stretches(self) -> tuple[tuple[int, ...], ...]:
        """The tally of the whole run, and then of each window from the longest to the shortest."""
        windows = (tuple(map(sub, self.now, mark)) for mark in reversed(self._older))
        return tuple(each[: self._length] for each in (tuple(self.now), *windows))

    def state(self) -> list[list[int]]:
        return [each[: self._length] for each in (self.now, *self._older, *self._newer)]

    @property
    def _length(self) -> int:
        """How many counts are stored. The last is left out while it is 0."""
        return UNASSIGNED + bool(self.now[UNASSIGNED])
