"""Pairs of records that were written at nearly the same time."""

from itertools import compress
from typing import Any

import numpy as np

from pairwatch_agent.config.routing import Join
from pairwatch_agent.pipeline.joins.joiner import Arrivals, Joiner, Pair, Progress, Row
from pairwatch_agent.pipeline.joins.stretches import ArmMask, Indices, cut, neighbours, run_ends

_TIME, _ARM, _SOURCE, _OFFSET = range(4)
_RUNS_TOGETHER, _RUNS_APART = 16, 64
"""Runs in a stretch. Arms on separate partitions interleave less exactly, so they get more."""
_IN_STEP = 2
_GAPS_OF_SILENCE = 10
_TICK = 0.001


class ArrivalJoiner(Joiner):
    """Sorts records by timestamp, and pairs neighbours once every partition is read that far."""

    def __init__(self, rule: Join) -> None:
        super().__init__(rule)
        self._about = np.empty((0, 4))
        self._rows: list[Row] = []
        self._sorted = True

    @property
    def waiting(self) -> tuple[int, int]:
        y = int(self._about[:, _ARM].sum())
        return len(self._rows) - y, y

    def add(self, arm: int, arrivals: Arrivals) -> list[Pair]:
        new = arrivals.times, np.full(len(arrivals.rows), arm), arrivals.sources, arrivals.offsets
        self._about = np.vstack((self._about, np.column_stack(new)))
        self._rows += arrivals.rows
        self._sorted = False
        return []

    def on_tick(self, progress: Progress) -> list[Pair]:
        if not self._rows:
            return []
        self._sort()
        watermark, rule = progress.watermark, self.rule
        quiet = progress.idle >= self._patience()
        pairs = self._stretches(np.inf if quiet else watermark)
        if self._crowded() or max(self.waiting) > self.room:
            pairs += self._stretches(np.inf)
        overflowing = max(self.waiting) > self.room and len(run_ends(self._arms())) > 1
        if quiet or overflowing or self._crowded():
            pairs += self._remainder(np.inf)
        elif self._both_since() < watermark - rule.max_wait / 2:
            pairs += self._remainder(watermark)
        old = self._about[:, _TIME] < watermark - rule.max_wait
        for own in (self._arms(), ~self._arms()):
            old[np.flatnonzero(own)[: -self.room]] = True
        self._remove(old)
        return pairs

    def state(self) -> Any:
        return [self._about.T.tolist(), list(self._rows)]

    def restore(self, state: Any) -> None:
        self._about, self._rows, self._sorted = np.array(state[0], float).T, list(state[1]), False

    def _stretches(self, watermark: float) -> list[Pair]:
        """Pair the complete stretches before the watermark, and drop their surplus."""
        arms = self._arms(watermark)
        x, y = np.flatnonzero(~arms), np.flatnonzero(arms)
        if not len(x) or not len(y):
            return []
        sources = self._about[:, _SOURCE]
        apart = not np.isin(sources[x], np.unique(sources[y])).any()
        if apart and abs(len(x) - len(y)) <= _IN_STEP and len(arms) >= 2 * _RUNS_APART:
            return self._pair(x[: len(y)], y[: len(x)], 0)
        if ends := cut(arms, _RUNS_APART if apart else _RUNS_TOGETHER):
            return self._pair(*self._neighbours(arms, ends), ends[-1])
        return []

    def _remainder(self, watermark: float) -> list[Pair]:
        """Pair what is too little for a stretch, and can wait no longer."""
        arms, times = self._arms(watermark), self._about[:, _TIME]
        x, y = np.flatnonzero(~arms), np.flatnonzero(arms)
        if not len(x) or not len(y):
            return []
        if len(run_ends(arms)) == 1:
            # One arm wholly before the other, as when topics are loaded in turn: order is all.
            recent = max(times[x[0]], times[y[0]]) - self.rule.max_wait
            x, y = x[times[x] >= recent], y[times[y] >= recent]
            return self._pair(x[: len(y)], y[: len(x)], 0)
        lopsided = len(arms) > 4 * min(len(x), len(y))
        x, y = self._neighbours(arms, [len(arms)])
        return self._pair(x, y, int(max(x[-1], y[-1])) if lopsided else 0)

    def _neighbours(self, arms: ArmMask, ends: list[int]) -> tuple[Indices, Indices]:
        rng = np.random.default_rng([int(self._about[0, _OFFSET]), len(arms), *self.unpaired])
        return neighbours(arms, self._about[:, _TIME], ends, rng)

    def _pair(self, x: Indices, y: Indices, done: int) -> list[Pair]:
        """Take these pairs out, and drop the other records before the index `done`."""
        near = abs(self._about[x, _TIME] - self._about[y, _TIME]) <= self.rule.max_wait
        gone = np.arange(len(self._rows)) < done
        gone[x] = gone[y] = True
        rows = self._rows
        pairs = [(rows[a], rows[b]) for a, b in np.column_stack((x, y))[near].tolist()]
        self._remove(gone, len(pairs))
        return pairs

    def _remove(self, gone: ArmMask, paired: int = 0) -> None:
        if total := int(gone.sum()):
            y = int(self._about[gone, _ARM].sum())
            self.unpaired = [self.unpaired[0] + total - y - paired, self.unpaired[1] + y - paired]
            self._about = self._about[~gone]
            self._rows = list(compress(self._rows, (~gone).tolist()))

    def _sort(self) -> None:
        """By time. A partition's records of one millisecond are spread evenly over it."""
        if self._sorted:
            return
        order = np.lexsort(self._about[:, [_OFFSET, _SOURCE, _TIME]].T)
        marks = self._about[order]
        changes = np.diff(marks[:, [_TIME, _SOURCE]], axis=0).any(axis=1)
        tie = np.concatenate(([0], np.cumsum(changes)))
        sizes = np.bincount(tie)
        share = (np.arange(len(tie)) - (np.cumsum(sizes) - sizes)[tie] + 0.5) / sizes[tie]
        order = order[np.lexsort((share, marks[:, _TIME]))]
        self._about, self._rows = self._about[order], [self._rows[at] for at in order.tolist()]
        self._sorted = True

    def _arms(self, watermark: float = np.inf) -> ArmMask:
        ripe = np.searchsorted(self._about[:, _TIME], watermark - _TICK / 2)
        return self._about[:ripe, _ARM].astype(bool)

    def _both_since(self) -> float:
        ends = run_ends(self._arms())
        return float(self._about[ends[0], _TIME]) if len(ends) else np.inf

    def _crowded(self) -> bool:
        return 2 * min(self.waiting) >= self.room

    def _patience(self) -> float:
        """Seconds of silence after which no closer neighbour is likely to come."""
        x, y = self.waiting
        times = self._about[self._arms() == (y > x), _TIME]
        gap = float(times[-1] - times[0]) / max(len(times) - 1, 1)
        return min(max(1.0, _GAPS_OF_SILENCE * gap), self.rule.max_wait / 2)
