"""Clock times for a monitor's history and events, since the core knows only row counts."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from pairwatch import Monitor
from pairwatch.reading import Event


def _key(event: Event) -> str:
    return f"{event.kind} {event.number}"


@dataclass(frozen=True)
class Timeline:
    """When each point, by its `n`, and each event was first seen."""

    points: Mapping[int, float] = field(default_factory=dict)
    events: Mapping[str, float] = field(default_factory=dict)

    def stamped(self, monitor: Monitor, now: float) -> "Timeline":
        """With `now` on what is new in the monitor, and without what the monitor has dropped."""
        return Timeline(
            {point.n: self.points.get(point.n, now) for point in monitor.history()},
            {key: self.events.get(key, now) for key in map(_key, monitor.events())},
        )

    def time_of(self, event: Event) -> float:
        return self.events[_key(event)]
