"""The JSON that the API gives for a monitor and for a gate."""

import time
from dataclasses import asdict, fields
from typing import Any

from pairwatch.reading import Point
from pairwatch.report.verdict import verdict
from pairwatch_agent.gates.status import GateStatus, status_of
from pairwatch_agent.records.rejections import GROUP_OVERFLOW
from pairwatch_agent.runtime.silence import why_empty, why_stale
from pairwatch_agent.runtime.views import Snapshot, View

_NAMED = 5


def monitor_document(view: View, now: float) -> dict[str, Any]:
    definition, counts, onset = view.definition, view.counts, view.reading.onset
    return {
        "name": definition.name,
        "topic": definition.topic,
        "statistic": definition.settings.statistic,
        **vars(view.reading),
        "status": view.status(now),
        "verdict": _verdict(view, now),
        "onset_time": None if onset is None else view.timeline.time_near(onset),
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
        "behind": view.behind,
        "run": view.run,
        "gate": view.gate,
        "limits": definition.settings.limits,
        "columns": view.columns,
        "categories": view.categories,
        "arms": definition.arms,
        "settings": vars(definition.settings),
    }


def gate_document(status: GateStatus, now: float) -> dict[str, Any]:
    release, checks = status.release, status.checks.items()
    return {
        "name": status.gate.name,
        "release": release and release.name,
        "started": release and release.started,
        **status.decision._asdict(),
        "checks": [{"check": name, **monitor_document(view, now)} for name, view in checks],
    }


def gate_documents(snapshot: Snapshot) -> list[dict[str, Any]]:
    """Every gate as the snapshot has it, with no wait for a `pass` to be confirmed."""
    now = time.time()
    return [gate_document(status_of(snapshot, gate), now) for gate in snapshot.gates.values()]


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
    if view.gate and view.release is None:
        return "No data: its gate has had no release."
    if view.reading.n == 0:
        return f"No data: {why_empty(view, now)}. {view.reading.warning or ''}".rstrip()
    if view.groups is None:
        own = view.definition
        sentence = verdict(view.reading, own.settings, view.columns, own.arms)
    else:
        sentence = _groups(view, now)
    if not view.is_stale(now):
        withheld = view.behind and view.reading.status == "within"
        return f"Behind its topic, so no pass yet. {sentence}" if withheld else sentence
    if view.reading.status != "crossed" and view.groups is None:
        sentence = "There is no verdict on the present."
    return f"Stale, with {why_stale(view, now)}. {sentence}"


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
