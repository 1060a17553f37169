"""Joins in which a record has one possible partner: by key, or by its number in the arm."""

import math
from collections import OrderedDict, deque
from collections.abc import Sequence
from itertools import takewhile
from typing import Any

from pairwatch_agent.config.routing import Join
from pairwatch_agent.pipeline.joins.joiner import (
    ARM,
    TIME,
    Arrivals,
    Joined,
    Joiner,
    Progress,
    table_of,
)

Row = Sequence[Any]


class KeyJoiner(Joiner):
    """Pairs records that share a key, in order: first with first, second with second."""

    overhead = 450

    def __init__(self, rule: Join) -> None:
        super().__init__(rule)
        self._number, self._watermark = 0, -math.inf
        self._queues: list[OrderedDict[int, tuple[str, float, Row]]] = [
            OrderedDict(),
            OrderedDict(),
        ]
        self._numbers: list[dict[str, int | deque[int]]] = [{}, {}]

    @property
    def waiting(self) -> tuple[int, int]:
        return len(self._queues[0]), len(self._queues[1])

    def unsettled(self) -> tuple[int, int]:
        x, y = (
            sum(1 for _ in takewhile(lambda r: r[1] >= self._watermark, reversed(queue.values())))
            for queue in self._queues
        )
        return x, y

    def add(self, arrivals: Arrivals) -> list[Joined]:
        paired: tuple[list[Row], list[Row]] = [], []
        arms, times = arrivals.about[:, ARM].astype(int).tolist(), arrivals.about[:, TIME].tolist()
        records = zip(arms, self._keys(arrivals), times, arrivals.table.tolist(), strict=True)
        for arm, key, time, row in records:
            if key in self._numbers[1 - arm]:
                paired[arm].append(row)
                paired[1 - arm].append(self._pop(1 - arm, key))
            else:
                self._push(arm, key, time, row)
        return [Joined(tuple(map(table_of, paired)))] if paired[0] else []

    def on_tick(self, progress: Progress) -> list[Joined]:
        self._watermark, room = progress.watermark, self.room
        for arm, queue in enumerate(self._queues):
            while queue:
                key, time, _ = next(iter(queue.values()))
                if len(queue) <= room and not self._expired(time, progress):
                    break
                self._pop(arm, key)
                self.unpaired[arm] += 1
        return []

    def state(self) -> Any:
        return [list(queue.values()) for queue in self._queues]

    def restore(self, state: Any) -> None:
        for arm, records in enumerate(state):
            for key, time, row in records:
                self._push(arm, key, time, row)

    def _keys(self, arrivals: Arrivals) -> list[str]:
        return list(arrivals.keys)

    def _expired(self, time: float, progress: Progress) -> bool:
        return time < progress.watermark - self.rule.max_wait

    def _push(self, arm: int, key: str, time: float, row: Row) -> None:
        self._number += 1
        self._queues[arm][self._number] = key, time, row
        # A deque takes 600 bytes, so only a repeated key gets one.
        earlier = self._numbers[arm].setdefault(key, self._number)
        if isinstance(earlier, deque):
            earlier.append(self._number)
        elif earlier != self._number:
            self._numbers[arm][key] = deque((earlier, self._number))

    def _pop(self, arm: int, key: str) -> Row:
        numbers = self._numbers[arm][key]
        oldest = numbers.popleft() if isinstance(numbers, deque) else numbers
        if isinstance(numbers, int) or not numbers:
            del self._numbers[arm][key]
        return self._queues[arm].pop(oldest)[2]


class OrderJoiner(KeyJoiner):
    """The n-th record read of one arm with the n-th of the other: all share one key."""

    def _keys(self, arrivals: Arrivals) -> list[str]:
        return [""] * len(arrivals.table)

    def _expired(self, time: float, progress: Progress) -> bool:
        return progress.idle > self.rule.max_wait
