"""A notification as a webhook's body, and as an alert for Alertmanager's API v2."""

import html
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any

from pairwatch_agent.notify.events import Notification

WEBHOOK_VERSION = 1
LIFETIME_SECONDS = 3600
"""Alertmanager resolves an alert that is not sent again for this long."""
# An end that lies ahead on Alertmanager's clock does not shorten the alert at all.
_CLOCK_SKEW_SECONDS = 5
_ANNOTATED = ("n", "estimate", "low", "high", "x_value", "y_value", "column", "warning")


def webhook(notification: Notification, labels: Mapping[str, str]) -> dict[str, Any]:
    """A webhook's body. Chat tools show `text`, and would read a bare `<...>` as a link."""
    text = html.escape(
        f"{notification.monitor} {notification.kind}: {notification.verdict}", quote=False
    )
    return {"version": WEBHOOK_VERSION, **notification.fields(), "labels": labels, "text": text}


def alert(notification: Notification, labels: Mapping[str, str], now: float) -> dict[str, Any]:
    end = now + LIFETIME_SECONDS
    if notification.kind == "cleared":
        end = min(notification.time, now - _CLOCK_SKEW_SECONDS)
    fields = notification.fields()
    return {
        "labels": {
            "alertname": "PairwatchCrossed",
            "severity": "critical",
            **labels,
            "monitor": notification.monitor,
        },
        "annotations": {
            "summary": f"{notification.monitor} {notification.kind}",
            "description": notification.verdict,
            "runbook_url": "docs/runbook.md#pairwatchcrossed",
            **{key: str(fields[key]) for key in _ANNOTATED if fields[key] is not None},
        },
        "startsAt": _stamp(notification.since),
        "endsAt": _stamp(max(end, notification.since)),
    }


def _stamp(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds")
