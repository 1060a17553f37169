"""What a target has not been told yet, found by comparing a monitor with its mark."""

import hashlib
from typing import Literal

import msgspec

from pairwatch.reading import Event
from pairwatch.report.verdict import verdict
from pairwatch_agent.runtime.snapshot import View

Reason = Literal["recovered", "reset", "removed"]
_ENDINGS: dict[Reason, str] = {
    "recovered": "The change is no longer seen.",
    "reset": "The monitor was reset.",
    "removed": "The monitor was removed.",
}


class Notice(msgspec.Struct, frozen=True, kw_only=True):
    """A crossing or a clearing. It is stored, and sent to a webhook, under these names."""

    id: str
    incident: str
    """The id of the crossing that this is, or ends."""
    sequence: int
    kind: Literal["crossed", "cleared"]
    reason: Reason | None = None
    monitor: str
    topic: str
    statistic: str
    run: int
    time: float
    since: float
    """The time of the crossing."""
    verdict: str
    n: int | None = None
    estimate: float | None = None
    low: float | None = None
    high: float | None = None
    threshold: float | None = None
    p_value: float | None = None
    onset: int | None = None
    column: str | None = None


class Mark(msgspec.Struct, kw_only=True):
    """How far one target has been told of one monitor."""

    run: int
    crossings: int = 0
    """Over all runs, so it also tells of a crossing that a reset has wiped out."""
    sequence: int = 0
    open: Notice | None = None


def is_current(mark: Mark, view: View) -> bool:
    crossed = view.reading.status == "crossed"
    return (mark.run, mark.crossings, bool(mark.open)) == (view.run, view.crossings, crossed)


def catch_up(name: str, mark: Mark, view: View, now: float) -> list[Notice]:
    """Move the mark to the view. Crossings and clearings always alternate in what is returned."""
    teller = _Teller(name, mark, view, now)
    if view.run != mark.run or view.crossings < mark.crossings:
        teller.clear("reset")
    mark.crossings = min(mark.crossings, view.crossings)
    earlier = view.crossings - view.monitor.crossings
    teller.skip_to(earlier, "reset")
    mark.run = view.run
    events = view.monitor.events()
    for event in events:
        number = earlier + event.number
        if event.kind == "crossed" and number > mark.crossings:
            teller.skip_to(number - 1, "recovered")
            teller.cross(number, event)
        elif event.kind == "cleared" and number == mark.crossings:
            teller.clear("recovered", event)
    # The monitor came back after a removal, or its state was put back from a backup.
    if view.reading.status != "crossed":
        teller.clear("reset")
    elif mark.open is None:
        teller.cross(view.crossings, events[-1] if events else None)
    mark.crossings = view.crossings
    return teller.notices


def close(mark: Mark, reason: Reason, now: float) -> list[Notice]:
    """The end of the open crossing, if there is one, with that crossing's figures."""
    if (crossing := mark.open) is None:
        return []
    mark.open, mark.sequence = None, mark.sequence + 1
    ending = msgspec.structs.replace(
        crossing,
        id=_identify(crossing.id, "cleared"),
        sequence=mark.sequence,
        kind="cleared",
        reason=reason,
        time=max(now, crossing.time),
        verdict=_ENDINGS[reason],
    )
    return [ending]


class _Teller:
    def __init__(self, name: str, mark: Mark, view: View, now: float) -> None:
        self._name, self._mark, self._view, self._now = name, mark, view, now
        self.notices: list[Notice] = []

    def cross(self, number: int, event: Event | None) -> None:
        self.clear("recovered")
        mark, definition = self._mark, self._view.definition
        mark.crossings, mark.sequence = number, mark.sequence + 1
        time = self._view.timeline.time_of(event) if event else self._now
        identity = _identify(self._name, self._view.started, number, mark.sequence)
        notice = Notice(
            id=identity,
            incident=identity,
            sequence=mark.sequence,
            kind="crossed",
            monitor=self._name,
            topic=definition.topic,
            statistic=definition.settings.statistic,
            run=mark.run,
            time=time,
            since=time,
            verdict="The monitor crossed, but the figures of that crossing are no longer kept.",
        )
        mark.open = self._with_figures(notice, event)
        self.notices.append(mark.open)

    def clear(self, reason: Reason, event: Event | None = None) -> None:
        time = self._view.timeline.time_of(event) if event else self._now
        self.notices += [self._with_figures(n, event) for n in close(self._mark, reason, time)]

    def skip_to(self, number: int, reason: Reason) -> None:
        """One crossing and its end stand for all, up to this one, whose events are gone."""
        if number > self._mark.crossings:
            self.cross(number, None)
            self.clear(reason)

    def _with_figures(self, notice: Notice, event: Event | None) -> Notice:
        if event is None:
            return notice
        reading, columns = event.reading, self._view.columns
        values = {
            k: getattr(reading, k) for k in ("estimate", "low", "high", "threshold", "p_value")
        }
        return msgspec.structs.replace(
            notice,
            verdict=verdict(reading, self._view.definition.settings, columns),
            n=int(reading.n),
            onset=None if reading.onset is None else int(reading.onset),
            column=next((columns[at] for at in reading.ranking[:1] if at < len(columns)), None),
            **{key: None if value is None else float(value) for key, value in values.items()},
        )


def _identify(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]
