"""Clock times for a monitor's history, events and rate, since the core knows only row counts."""

import math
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


def _key(event: Event) -> str:
    return f"{event.kind} {event.number}"


@dataclass(frozen=True)
class Timeline:
    """When each point, by its `n`, and each event was first seen."""

    points: dict[int, float] = field(default_factory=dict)
    events: dict[str, float] = field(default_factory=dict)

    def stamped(self, monitor: Monitor, now: float) -> "Timeline":
        """With `now` on what is new in the monitor, and without what the monitor has dropped."""
        return Timeline(
            {point.n: self.points.get(point.n, now) for point in monitor.history()},
            {key: self.events.get(key, now) for key in map(_key, monitor.events())},
        )

    def new_events(self, monitor: Monitor) -> list[Event]:
        """The monitor's crossings and clearings that have no time here yet."""
        return [event for event in monitor.events() if _key(event) not in self.events]

    def time_of(self, event: Event) -> float:
        return self.events[_key(event)]
