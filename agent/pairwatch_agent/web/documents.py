"""The JSON that the API gives for a monitor."""

from dataclasses import asdict, fields
from typing import Any

from pairwatch.reading import Point
from pairwatch.report.verdict import verdict
from pairwatch_agent.records.rejections import GROUP_OVERFLOW
from pairwatch_agent.runtime.views import View

_NAMED = 5


def monitor_document(view: View, now: float) -> dict[str, Any]:
    definition, counts = view.definition, view.counts
    return {
        "name": definition.name,
        "topic": definition.topic,
        "statistic": definition.settings.statistic,
        **vars(view.reading),
        "status": view.status(now),
        "verdict": _verdict(view, now),
        "crossings": view.crossings,
        "rejected": dict(view.counts.rejected),
        "arm_counts": dict(zip(definition.live_arms, counts.arm_records, strict=False)),
        "waiting": counts.waiting,
        "unpaired": dict(zip(definition.live_arms, counts.unpaired, strict=False)),
        "filtered": counts.filtered,
        "groups": None if view.groups is None else list(view.groups),
        "rate": round(view.rate.at(now), 2),
        "last_observation": view.last_observation,
        "stale": view.is_stale(now),
        "run": view.run,
        "columns": view.columns,
        "categories": view.categories,
        "arms": definition.arms,
        "settings": vars(definition.settings),
    }


def history_document(view: View) -> dict[str, Any]:
    """A monitor's events and past readings, which end with the current one."""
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
        return f"No data: {_why_empty(view, now)}."
    if view.groups is None:
        sentence = verdict(view.reading, view.definition.settings, view.columns)
    else:
        sentence = _groups(view, now)
    if not view.is_stale(now):
        return sentence
    if view.reading.status != "crossed" and view.groups is None:
        sentence = "There is no verdict on the present."
    cause = f"no record accepted for {_span(view.silence(now))}"
    if view.definition.join:
        cause = _silent(view, now) or f"no pair formed for {_span(view.silence(now))}"
        cause += f" ({_arm_counts(view)})"
    return f"Stale, with {cause}. {sentence}"


def _why_empty(view: View, now: float) -> str:
    counts = view.counts
    if view.definition.join and any(counts.arm_records):
        silent = _silent(view, now)
        return f"no pair has formed{f', with {silent}' if silent else ' yet'} ({_arm_counts(view)})"
    if not view.counts.rejected:
        if counts.filtered:
            return f"every record was filtered out ({counts.filtered:,} so far)"
        return "no record has arrived yet"
    reason = max(view.counts.rejected, key=view.counts.rejected.__getitem__)
    return (
        f"every record was rejected ({sum(view.counts.rejected.values()):,} so far, "
        f"most often as {reason})"
    )


def _silent(view: View, now: float) -> str:
    return " and ".join(f"{arm} silent for {_span(s)}" for arm, s in view.silent_arms(now).items())


def _arm_counts(view: View) -> str:
    arms = zip(view.definition.arms, view.counts.arm_records, strict=True)
    return "records: " + ", ".join(f"{arm} {count:,}" for arm, count in arms)


def _groups(view: View, now: float) -> str:
    groups = view.groups or {}
    parts = [f"{len(groups):,} group{'s' * (len(groups) != 1)}"]
    crossed = [name for name, group in groups.items() if group.reading.status == "crossed"]
    stale = [name for name, group in groups.items() if group.is_stale(now)]
    for names, what in ((crossed, "crossed"), (stale, "stale")):
        if names:
            more = ", ..." * (len(names) > _NAMED)
            parts.append(f"{len(names):,} {what} ({', '.join(names[:_NAMED])}{more})")
    if overflow := view.counts.rejected.get(GROUP_OVERFLOW):
        parts.append(f"{overflow:,} records of further groups were not watched")
    return "; ".join(parts) + "."


def _span(seconds: float) -> str:
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds // size:.0f} {unit}"
    return f"{seconds:.0f} s"
