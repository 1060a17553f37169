"""A `Monitor` of this process, behind the same calls as an agent."""

import time
from dataclasses import fields

from pairwatch.monitor import Monitor
from pairwatch.reading import Details, Point
from pairwatch.report import chart
from pairwatch.report.verdict import verdict
from pairwatch_widgets.documents import History, Report, TimedEvent, TimedPoint


class Local:
    """Stands in for a client. `monitors` copies the monitor, and the other calls describe that."""

    def __init__(self, monitor: Monitor, name: str) -> None:
        self._live, self._name = monitor, name
        self._copy, self._seen = monitor.copy(), time.time()
        self._grown: float | None = None
        self.seen_at: dict[int, float] = {}
        """When each row count in the history was first seen."""

    def monitors(self) -> list[Report]:
        monitor, now = self._live.copy(), time.time()
        rate = (monitor.n - self._copy.n) / max(now - self._seen, 1e-3)
        self._copy, self._seen, self._grown = monitor, now, now if rate else self._grown
        marks = [*(p.n for p in monitor.history()), *(e.reading.n for e in monitor.events())]
        self.seen_at = {n: self.seen_at.get(n, now) for n in (*marks, monitor.n)}
        self._reading, settings = monitor.reading(), monitor.settings
        columns, arms = _names(monitor)
        both = chart.Labels(self._reading, vars(settings), columns, arms).arms
        report = Report(
            **vars(self._reading),
            name=self._name,
            statistic=settings.statistic,
            verdict=verdict(self._reading, settings, columns, both),
            settings=dict(vars(settings)),
            columns=columns,
            arms=arms,
            crossings=monitor.crossings,
            rate=rate,
            last_observation=self._grown,
        )
        return [report]

    def history(self, name: str) -> History:
        monitor, times = self._copy, self.seen_at
        current = Point(**{f.name: getattr(self._reading, f.name) for f in fields(Point)})
        points = (*(point for point in monitor.history() if point.n < monitor.n), current)
        return History(
            1,
            tuple(TimedPoint(**vars(point), time=times[point.n]) for point in points),
            tuple(
                TimedEvent(**vars(event), time=times[event.reading.n]) for event in monitor.events()
            ),
        )

    def details(self, name: str) -> Details:
        return self._copy.details()


def _names(monitor: Monitor) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The names of the columns and of the arms, as the first batch gave them."""
    if not (arms := monitor.columns):
        return (), ()
    several = len(arms[0]) > 1
    columns = tuple(name or f"column {k}" * several for k, name in enumerate(arms[0]))
    # Arms of one column each are best known by that column, unless both call it the same.
    distinct = len(set(arms)) == len(arms)
    labels = [arm[0] if distinct and len(arm) == 1 else "" for arm in arms]
    return columns, tuple(label or plain for label, plain in zip(labels, "xy", strict=False))
