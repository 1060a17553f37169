"""The JSON that the API gives for a monitor."""

from dataclasses import asdict, fields
from typing import Any

from pairwatch.reading import Point
from pairwatch.verdict import verdict
from pairwatch_agent.snapshot import View


def monitor_document(view: View, now: float) -> dict[str, Any]:
    definition = view.definition
    return {
        "name": definition.name,
        "topic": definition.topic,
        "statistic": definition.settings.statistic,
        **vars(view.reading),
        "verdict": _verdict(view, now),
        "crossings": view.crossings,
        "rejected": dict(view.rejected),
        "rate": round(view.rate.at(now), 2),
        "last_observation": view.last_observation,
        "stale": view.is_stale(now),
        "run": view.run,
        "columns": view.columns,
        "arms": definition.arms,
        "settings": vars(definition.settings),
    }


def history_document(view: View) -> dict[str, Any]:
    """The points end with the current reading."""
    times, reading = view.timeline, view.reading
    past = (point for point in view.monitor.history() if point.n < reading.n)
    current = {field.name: getattr(reading, field.name) for field in fields(Point)}
    return {
        "run": view.run,
        "points": [
            *({"time": times.points[point.n], **vars(point)} for point in past),
            {"time": view.last_observation or view.started, **current},
        ],
        "events": [{"time": times.time_of(e), **asdict(e)} for e in view.monitor.events()],
    }


def _verdict(view: View, now: float) -> str:
    """The core's sentence, except that silence must never read as good news."""
    if view.reading.n == 0:
        if not view.rejected:
            return "No data: no record has arrived yet."
        reason = max(view.rejected, key=view.rejected.__getitem__)
        return (
            f"No data: every record was rejected ({sum(view.rejected.values()):,} so far, "
            f"most often as {reason})."
        )
    sentence = verdict(view.reading, view.definition.settings, view.columns)
    if view.is_stale(now):
        return f"Stale, with no record accepted for {_span(view.silence(now))}. {sentence}"
    return sentence


def _span(seconds: float) -> str:
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds // size:.0f} {unit}"
    return f"{seconds:.0f} s"
