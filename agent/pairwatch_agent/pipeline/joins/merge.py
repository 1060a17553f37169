"""All records of two arms in the order of their times, for statistics that need no pairs."""

from typing import Any

import numpy as np

from pairwatch.rows.unpaired import Mask, evenly
from pairwatch_agent.config.routing import Join
from pairwatch_agent.pipeline.joins.joiner import Joined, Progress
from pairwatch_agent.pipeline.joins.timed import TimedJoiner

_QUIET_SECONDS, _TURN_SECONDS = 1.0, 3.0
_BLOCK = 50
"""The monitor compares the arms within chunks of at least this many records."""
_ENOUGH_TO_TELL = 200
_LEAST_OVERLAP = 0.2


class MergeJoiner(TimedJoiner):
    """Gives every record on as a row of its own, so none is ever unpaired.

    A monitor compares neighbours. Arms that take turns, as when topics are loaded one after the
    other, have none; those within `max_wait` of a turn are spread evenly among each other.
    """

    def __init__(self, rule: Join) -> None:
        super().__init__(rule)
        self._mixed = False
        """Whether the arms have been seen to run side by side, so that nothing need be held."""

    def state(self) -> Any:
        return [*super().state(), self._mixed]

    def restore(self, state: Any) -> None:
        super().restore(state)
        self._mixed = bool(state[2])

    def _join(self, progress: Progress) -> list[Joined]:
        watermark, wait = progress.watermark, self.rule.max_wait
        rows = self._turns(progress)
        if self._mixed:
            quiet = progress.idle >= min(_QUIET_SECONDS, wait / 2)
            count = len(self._times) if quiet else self._ripe(watermark)
        else:
            count = self._ripe(min(watermark, self._both_since()) - wait)
        if max(self.waiting) > self.room:
            for own in (self._is_y, ~self._is_y):
                count = max(count, np.flatnonzero(own)[: -self.room].max(initial=-1) + 1)
        return rows + self._release(count)

    def _turns(self, progress: Progress) -> list[Joined]:
        """Find out whether the arms are mixed. Until then, give on each turn that is over."""
        watermark, wait, rows = progress.watermark, self.rule.max_wait, []
        quiet, over = (progress.idle >= min(s, wait / 2) for s in (_QUIET_SECONDS, _TURN_SECONDS))
        while not self._mixed and min(self.waiting):
            # A watermark trails the latest records, without which a turn's edge would look mixed.
            read = np.inf if quiet or self._crowded() else watermark + _TURN_SECONDS
            turn, is_y = self._both_since(), self._is_y[: self._ripe(read)]
            scarcer = min(np.count_nonzero(is_y), np.count_nonzero(~is_y))
            due = over or turn < watermark - wait / 2 or self._crowded()
            if not scarcer or not (due or quiet or scarcer >= _ENOUGH_TO_TELL):
                break
            self._mixed = _overlap(is_y) >= _LEAST_OVERLAP
            if self._mixed or not due:
                break
            rows += self._release(self._ripe(turn - wait))
            rows += self._release(self._ripe(min(turn + wait + 0.001, read)), spread=True)
        return rows

    def _release(self, count: int, spread: bool = False) -> list[Joined]:
        """Give on the first records."""
        if not count:
            return []
        table, is_y = self._table[:count], self._is_y[:count]
        if spread:
            x, y = table[~is_y], table[is_y]
            table, is_y = np.empty_like(table), evenly(len(x), len(y))
            table[~is_y], table[is_y] = x, y
        self._keep(slice(count, None))
        return [Joined((table,), is_y)]


def _overlap(is_y: Mask) -> float:
    """What comparing neighbours tells, as a share of what comparing the whole arms would.

    >>> _overlap(np.arange(1000) % 2 == 0), _overlap(np.arange(1000) < 500)
    (1.0, 0.0)
    """
    starts = np.arange(0, len(is_y), _BLOCK)
    sizes, y = np.diff(starts, append=len(is_y)), np.add.reduceat(is_y, starts, dtype=float)
    whole = y.sum() * (1 - y.sum() / len(is_y))
    return float((y * (1 - y / sizes)).sum() / whole)
