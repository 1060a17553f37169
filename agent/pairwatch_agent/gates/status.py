"""A gate's decision in a running agent: its checks' verdicts, unless something holds it."""

import time
from collections.abc import Mapping
from typing import NamedTuple

from pairwatch_agent.config.gates import Gate
from pairwatch_agent.gates.decision import Check, Decision, decide
from pairwatch_agent.runtime.releases import Release
from pairwatch_agent.runtime.silence import span, why_empty, why_stale
from pairwatch_agent.runtime.views import Snapshot, View

STALLED_SECONDS = 10.0
_QUIET_SECONDS = 10.0
_QUIET_GAPS = 10


class GateStatus(NamedTuple):
    """A gate at one moment."""

    gate: Gate
    release: Release | None
    decision: Decision
    checks: Mapping[str, View]
    """By short name. Empty while the gate's state is not known."""

    def waiting(self, reason: str) -> "GateStatus":
        return self._replace(decision=Decision("wait", reason))


def status_of(snapshot: Snapshot, gate: Gate, asked: str | None = None) -> GateStatus:
    """The gate as the snapshot has it, for one who asks about this release, or about any."""
    names = {name: check.name for name, check in gate.definition.checks_by_name.items()}
    if not all(name in snapshot.views for name in names.values()):
        reason = "Waiting for this replica to read the gate's state, under the same definition."
        return GateStatus(gate, None, Decision("wait", reason), {})
    checks, now = {short: snapshot.views[name] for short, name in names.items()}, time.time()
    release = next(iter(checks.values())).release
    if release is None or asked not in (None, release.name):
        return GateStatus(
            gate, release, Decision("wait", _not_started(release, asked, now)), checks
        )
    decision = decide([_check(name, view) for name, view in checks.items()], gate.ignore_warnings)
    status = GateStatus(gate, release, decision, checks)
    if decision.decision == "fail":
        return status
    if hold := _outdated(snapshot, checks) or _without_records(release, checks, now):
        return status.waiting(hold)
    if decision.decision == "pass" and (left := release.started + gate.min_duration - now) > 0:
        reason = f"Every check is within its limits, but min_duration has {span(left)} to go."
        return status.waiting(reason)
    return status


def _check(name: str, view: View) -> Check:
    records = sum(view.counts.arm_records) if view.definition.join else 0
    per_row = max(records / view.reading.n, 1) if view.reading.n else 1
    return Check(name, view.monitor, view.reading, view.columns, view.definition.arms, per_row)


def _not_started(present: Release | None, asked: str | None, now: float) -> str:
    if present is None:
        return "Waiting for a release to be started."
    reason = f"The gate is judging release {present.name!r}, not {asked!r}"
    if asked and (left := present.blocks(asked, now)):
        return f"{reason}, which came earlier and cannot start again for another {span(left)}."
    return f"{reason}."


def _outdated(snapshot: Snapshot, checks: Mapping[str, View]) -> str | None:
    """Why the checks may not describe the present."""
    if (age := time.monotonic() - snapshot.taken_at) > STALLED_SECONDS:
        return f"Waiting for the agent's consumer, which has been stuck for {span(age)}."
    if not snapshot.kafka_up:
        return "Waiting for Kafka, which is not reachable."
    if any(view.behind for view in checks.values()):
        return "Waiting for the gate to catch up with its topic."
    return None


def _without_records(release: Release, checks: Mapping[str, View], now: float) -> str | None:
    if (left := release.started + release.skip_first - now) > 0 and release.skip_first:
        return f"Waiting out skip_first, which has {span(left)} to go."
    for name, view in checks.items():
        if view.reading.n == 0 and view.reading.doubts:
            return None  # The warning tells more.
        if view.reading.n == 0:
            cause = why_empty(view, now)
            if release.skip_first and view.counts.filtered and not any(view.counts.arm_records):
                cause += ", which counts those with a timestamp before the end of skip_first"
            return f"Waiting for records for check {name}: {cause}."
        if view.is_stale(now):
            return f"Waiting for records, with {why_stale(view, now)}, longer than stale_after."
        if quiet := _quiet_arm(view, release):
            return f"Waiting for records of {quiet}, which is silent while the other arm runs."
    return None


def _quiet_arm(view: View, release: Release) -> str | None:
    """An arm that has stopped, which its own rate shows long before `stale_after` does."""
    if view.definition.join is None:
        return None
    counts = view.counts
    for arm, last, records in zip(
        view.definition.arms, counts.arm_times, counts.arm_records, strict=True
    ):
        usual_gap = (last - release.started - release.skip_first) / max(records, 1)
        if max(counts.arm_times) - last > max(_QUIET_SECONDS, _QUIET_GAPS * usual_gap):
            return arm
    return None
