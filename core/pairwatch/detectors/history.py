"""A monitor's past, in bounded memory: points for a chart, and crossings and clearings."""

from dataclasses import dataclass

import numpy as np

from pairwatch.reading import Event, Point, Reading
from pairwatch.value import stored

MAX_POINTS = 400
MAX_EVENTS = 64
RECENT = 100


@stored("Record")
@dataclass(frozen=True)
class History:
    """Past readings, thinned to a few hundred, and the latest events."""

    points: tuple[Point, ...] = ()
    events: tuple[Event, ...] = ()
    crossings: int = 0

    def due(self, n: int, eventful: bool) -> bool:
        """Whether a point is due: at every 3% of growth, and more often around a late change."""
        last = self.points[-1].n if self.points else 0
        return n >= last + min(last // 33, 800 if eventful else max(10_000, last // 2000))

    def after(self, reading: Reading, changed: bool) -> "History":
        """The history with this reading. `changed` says that it has just crossed or cleared."""
        point = Point(
            reading.n,
            reading.status,
            reading.estimate,
            reading.low,
            reading.high,
            reading.threshold,
        )
        events, crossings = self.events, self.crossings
        if changed:
            crossed = reading.status == "crossed"
            crossings += crossed
            event = Event("crossed" if crossed else "cleared", crossings, reading)
            events = (*events, event)[-MAX_EVENTS:]
        points = (*self.points, point)
        return History(
            points if len(points) <= MAX_POINTS else _thin(points, events), events, crossings
        )


def _thin(points: tuple[Point, ...], events: tuple[Event, ...]) -> tuple[Point, ...]:
    """Keep the latest, those at events, and enough for both a linear and a logarithmic axis."""
    ns = np.array([point.n for point in points])
    wanted = (
        np.geomspace(ns[0], ns[-1], 90),
        np.linspace(ns[0], ns[-1], 110),
        ns[-RECENT:],
        [event.reading.n for event in events],
    )
    kept = np.unique(np.searchsorted(ns, np.concatenate(wanted) - 0.5))
    return tuple(points[i] for i in kept)
