"""The notifications that a target is owed, from a monitor's view and what was sent before."""

import hashlib
import math
from typing import Any, Literal

import msgspec
from msgspec import UNSET, UnsetType

from pairwatch.reading import Event
from pairwatch.report.verdict import verdict
from pairwatch_agent.logs import log
from pairwatch_agent.runtime.views import View
from pairwatch_agent.stored import Stored

LONG_AGO_SECONDS = 3600
"""An incident that ended this long ago, by its records' times, pages nobody."""

Reason = Literal["recovered", "reset", "removed"]
_ENDINGS: dict[Reason, str] = {
    "recovered": "The change is no longer seen.",
    "reset": "The monitor was reset.",
    "removed": "The monitor was removed.",
}
_FIGURES = {
    **dict.fromkeys(("estimate", "low", "high", "threshold", "p_value"), None),
    **dict.fromkeys(("x_value", "y_value"), UNSET),
}
"""What stands for each figure where it is unknown, or the open end of an interval."""


class Notification(Stored, frozen=True, kw_only=True):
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
    x_value: float | UnsetType = UNSET
    y_value: float | UnsetType = UNSET
    warning: str | UnsetType = UNSET

    def fields(self) -> dict[str, Any]:
        """Every field by its name, with None for those that it lacks."""
        return {k: None if v is UNSET else v for k, v in msgspec.structs.asdict(self).items()}


class SentPosition(msgspec.Struct, forbid_unknown_fields=True, kw_only=True):
    """How far one target has been told of one monitor."""

    run: int
    crossings: int = 0
    """Over all runs, so it also tells of a crossing that a reset has wiped out."""
    sequence: int = 0
    open: Notification | None = None


def is_current(sent: SentPosition, view: View) -> bool:
    crossed = view.reading.status == "crossed"
    return (sent.run, sent.crossings, bool(sent.open)) == (view.run, view.crossings, crossed)


def may_be_over(sent: SentPosition, view: View, now: float) -> bool:
    """Whether a new crossing lies so far back that its end may be among the unread records."""
    clears = view.definition.settings.mode == "watch"
    old = (view.last_observation or now) < now - LONG_AGO_SECONDS
    return clears and old and view.crossings > sent.crossings


def catch_up(name: str, sent: SentPosition, view: View, now: float) -> list[Notification]:
    """The notifications that bring `sent` up to the view. Crossings and clearings alternate."""
    builder = _Builder(name, sent, view, now)
    if view.run != sent.run or view.crossings < sent.crossings:
        builder.clear("reset")
    sent.crossings = min(sent.crossings, view.crossings)
    earlier = view.crossings - view.monitor.crossings
    builder.skip_to(earlier, "reset")
    sent.run = view.run
    events = view.monitor.events()
    ends = {earlier + event.number: event for event in events if event.kind == "cleared"}
    old = [n for n, end in ends.items() if view.timeline.time_of(end) < now - LONG_AGO_SECONDS]
    if max(old, default=0) > sent.crossings:
        builder.clear("recovered", ends.get(sent.crossings))
        log.info("monitor %r: nobody is told of crossings that ended over an hour ago", name)
        sent.crossings = max(old)
    for event in events:
        number = earlier + event.number
        if event.kind == "crossed" and number > sent.crossings:
            builder.skip_to(number - 1, "recovered")
            builder.cross(number, event)
        elif event.kind == "cleared" and number == sent.crossings:
            builder.clear("recovered", event)
    # The monitor came back after a removal, or its state was put back from a backup.
    if view.reading.status != "crossed":
        builder.clear("reset")
    elif sent.open is None:
        builder.cross(view.crossings, events[-1] if events else None)
    sent.crossings = view.crossings
    return builder.notifications


def close(sent: SentPosition, reason: Reason, now: float) -> list[Notification]:
    """The end of the open crossing, if there is one, with that crossing's figures."""
    if (crossing := sent.open) is None:
        return []
    sent.open, sent.sequence = None, sent.sequence + 1
    ending = msgspec.structs.replace(
        crossing,
        id=_identify(crossing.id, "cleared"),
        sequence=sent.sequence,
        kind="cleared",
        reason=reason,
        time=max(now, crossing.time),
        verdict=_ENDINGS[reason],
    )
    return [ending]


class _Builder:
    def __init__(self, name: str, sent: SentPosition, view: View, now: float) -> None:
        self._name, self._sent, self._view, self._now = name, sent, view, now
        self.notifications: list[Notification] = []

    def cross(self, number: int, event: Event | None) -> None:
        self.clear("recovered")
        sent, definition = self._sent, self._view.definition
        sent.crossings, sent.sequence = number, sent.sequence + 1
        time = self._view.timeline.time_of(event) if event else self._now
        identity = _identify(self._name, self._view.started, number, sent.sequence)
        notification = Notification(
            id=identity,
            incident=identity,
            sequence=sent.sequence,
            kind="crossed",
            monitor=self._name,
            topic=definition.topic,
            statistic=definition.settings.statistic,
            run=sent.run,
            time=time,
            since=time,
            verdict="The monitor crossed, but the figures of that crossing are no longer kept.",
        )
        sent.open = self._with_figures(notification, event)
        self.notifications.append(sent.open)

    def clear(self, reason: Reason, event: Event | None = None) -> None:
        time = self._view.timeline.time_of(event) if event else self._now
        self.notifications += [
            self._with_figures(n, event) for n in close(self._sent, reason, time)
        ]

    def skip_to(self, number: int, reason: Reason) -> None:
        """One crossing and its end stand for all, up to this one, whose events are gone."""
        if number > self._sent.crossings:
            self.cross(number, None)
            self.clear(reason)

    def _with_figures(self, notification: Notification, event: Event | None) -> Notification:
        if event is None:
            return notification
        reading, columns, definition = event.reading, self._view.columns, self._view.definition
        figures: dict[str, Any] = {
            key: float(value) if value is not None and math.isfinite(value) else absent
            for key, absent in _FIGURES.items()
            for value in [getattr(reading, key)]
        }
        return msgspec.structs.replace(
            notification,
            verdict=verdict(reading, definition.settings, columns, definition.arms),
            n=int(reading.n),
            onset=None if reading.onset is None else int(reading.onset),
            column=next((columns[at] for at in reading.ranking[:1] if at < len(columns)), None),
            warning=reading.warning or UNSET,
            **figures,
        )


def _identify(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]
