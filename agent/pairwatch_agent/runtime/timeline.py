"""The times of a monitor's history and events, and its rate. The core knows only row counts."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, field

from pairwatch import Monitor
from pairwatch.reading import Event

_RATE_SECONDS = 5.0


@dataclass(frozen=True)
class Rate:
    """Rows per second, with weights that fade over a few seconds."""

    value: float = 0.0
    time: float = 0.0

    def at(self, now: float) -> float:
        return self.value * math.exp(min(self.time - now, 0) / _RATE_SECONDS)

    def plus(self, rows: int, now: float) -> "Rate":
        return Rate(self.at(now) + rows / _RATE_SECONDS, now)


class RowTimes:
    """The timestamps of recent rows, by `n`, from a few for each batch."""

    def __init__(self) -> None:
        self._batches: list[tuple[int, int, Sequence[float], float]] = []

    def note(self, before: int, after: int, times: Sequence[float], earliest: float) -> None:
        """The rows after `before`, up to `after`, are spread evenly over these rising times.

        None is dated before `earliest`, so that time never runs backwards in a chart.
        """
        self._batches.append((before, after, times, earliest))

    def of(self, n: int) -> float | None:
        index = bisect_left(self._batches, n, key=lambda batch: batch[1])
        if index == len(self._batches) or n <= self._batches[index][0]:
            return None
        before, after, times, earliest = self._batches[index]
        at, part = divmod((len(times) - 1) * (n - before) / (after - before), 1)
        low, high = times[int(at)], times[min(int(at) + 1, len(times) - 1)]
        return max(low + part * (high - low), earliest)


def _key(event: Event) -> str:
    return f"{event.kind} {event.number}"


@dataclass(frozen=True)
class Timeline:
    """The time of the record at each point, by its `n`, and at each event."""

    points: dict[int, float] = field(default_factory=dict)
    events: dict[str, float] = field(default_factory=dict)

    def stamped(self, monitor: Monitor, last: float, rows: RowTimes | None = None) -> "Timeline":
        """With a time for what is new in the monitor, and without what the monitor has dropped."""
        points, events = self.points, self.events

        def time_at(n: int) -> float:
            return (rows and rows.of(n)) or last

        return Timeline(
            {point.n: points.get(point.n) or time_at(point.n) for point in monitor.history()},
            {_key(e): events.get(_key(e)) or time_at(e.reading.n) for e in monitor.events()},
        )

    def time_near(self, n: int) -> float | None:
        """About when the row `n` came, if the points on both sides of it are known."""
        rows = sorted(self.points)
        if not 0 < (at := bisect_left(rows, n)) < len(rows):
            return self.points.get(n)
        low, high = self.points[rows[at - 1]], self.points[rows[at]]
        return low + (high - low) * (n - rows[at - 1]) / (rows[at] - rows[at - 1])

    def new_events(self, monitor: Monitor) -> list[Event]:
        """The monitor's crossings and clearings that have no time here yet."""
        return [event for event in monitor.events() if _key(event) not in self.events]

    def time_of(self, event: Event) -> float:
        return self.events[_key(event)]
