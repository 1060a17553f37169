"""A notice as a webhook's body, and as an alert for Alertmanager's API v2."""

import html
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any

import msgspec

from pairwatch_agent.notify.events import Notice

WEBHOOK_VERSION = 1
LIFETIME_SECONDS = 3600
"""Alertmanager resolves an alert that is not sent again for this long."""
# An end that lies ahead on Alertmanager's clock does not shorten the alert at all.
_CLOCK_SKEW_SECONDS = 5


def webhook(notice: Notice, labels: Mapping[str, str]) -> dict[str, Any]:
    """Chat tools show `text`, and would read an unescaped `<...>` as a link or a mention."""
    text = html.escape(f"{notice.monitor} {notice.kind}: {notice.verdict}", quote=False)
    fields = msgspec.structs.asdict(notice)
    return {"version": WEBHOOK_VERSION, **fields, "labels": labels, "text": text}


def alert(notice: Notice, labels: Mapping[str, str], now: float) -> dict[str, Any]:
    end = now + LIFETIME_SECONDS
    if notice.kind == "cleared":
        end = min(notice.time, now - _CLOCK_SKEW_SECONDS)
    figures = {key: getattr(notice, key) for key in ("n", "estimate", "low", "high", "column")}
    return {
        "labels": {
            "alertname": "PairwatchCrossed",
            "severity": "critical",
            **labels,
            "monitor": notice.monitor,
        },
        "annotations": {
            "summary": f"{notice.monitor} {notice.kind}",
            "description": notice.verdict,
            "runbook_url": "docs/runbook.md#pairwatchcrossed",
            **{key: str(value) for key, value in figures.items() if value is not None},
        },
        "startsAt": _stamp(notice.since),
        "endsAt": _stamp(max(end, notice.since)),
    }


def _stamp(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds")
