"""A notification as each type of target takes it. Names come from records, and must stay text."""

import html
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any

from pairwatch_agent.config.notify import Target
from pairwatch_agent.notify.events import Notification

WEBHOOK_VERSION = 1
LIFETIME_SECONDS = 3600
"""Alertmanager resolves an alert that is not sent again for this long."""
# An end that lies ahead on Alertmanager's clock does not shorten the alert at all.
_CLOCK_SKEW_SECONDS = 5
_ANNOTATED = ("n", "estimate", "low", "high", "x_value", "y_value", "column", "warning")
_PAGERDUTY_SUMMARY_BYTES = 1024
_DISCORD_BYTES = 1900
_TEAMS_BYTES = 4000
_DISCORD_NO_PREVIEWS = 4


def webhook(notification: Notification, target: Target) -> dict[str, Any]:
    """A webhook's body. Chat tools show `text`, and would read a bare `<...>` as a link."""
    text = html.escape(f"{_title(notification)}: {notification.verdict}", quote=False)
    fields = notification.fields()
    return {"version": WEBHOOK_VERSION, **fields, "labels": target.labels, "text": text}


def pagerduty(notification: Notification, target: Target) -> dict[str, Any]:
    """An event of PagerDuty's API v2. A clearing resolves the alert of its own crossing."""
    event = {"routing_key": target.routing_key, "dedup_key": notification.incident}
    if notification.kind == "cleared":
        return event | {"event_action": "resolve"}
    summary = f"{_title(notification)}: {notification.verdict}"
    payload = {
        "summary": _shortened(summary, _PAGERDUTY_SUMMARY_BYTES),
        "source": "pairwatch",
        "severity": target.labels.get("severity", "critical"),
        "timestamp": _stamp(notification.time),
        "custom_details": {**notification.fields(), "labels": target.labels},
    }
    return {**event, "event_action": "trigger", "payload": payload}


def teams(notification: Notification, target: Target) -> dict[str, Any]:
    """An Adaptive Card. Text runs are not read as Markdown, but `{{DATE(...)}}` would be."""

    def paragraph(text: str, **style: str) -> dict[str, Any]:
        text = _shortened(text, _TEAMS_BYTES).replace("{{", "{\N{ZERO WIDTH SPACE}{")
        return {"type": "RichTextBlock", "inlines": [{"type": "TextRun", "text": text, **style}]}

    color = "Attention" if notification.kind == "crossed" else "Good"
    card = {
        "type": "AdaptiveCard",
        "version": "1.2",
        "body": [
            paragraph(_title(notification), weight="Bolder", color=color),
            paragraph(notification.verdict),
            paragraph(_footer(notification, target)),
        ],
    }
    attachment = {"contentType": "application/vnd.microsoft.card.adaptive", "content": card}
    return {"type": "message", "attachments": [attachment]}


def discord(notification: Notification, target: Target) -> dict[str, Any]:
    """A block of code, in which Discord formats and links nothing. It can mention nobody."""
    text = "\n".join((_title(notification), notification.verdict, _footer(notification, target)))
    text = _shortened(text.replace("`", "`\N{ZERO WIDTH SPACE}"), _DISCORD_BYTES)
    return {
        "content": f"```\n{text}\n```",
        "allowed_mentions": {"parse": []},
        "flags": _DISCORD_NO_PREVIEWS,
    }


BODIES = {"webhook": webhook, "pagerduty": pagerduty, "teams": teams, "discord": discord}
"""By type of target. Alertmanager takes lists of alerts instead."""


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
            "summary": _title(notification),
            "description": notification.verdict,
            "runbook_url": "docs/runbook.md#pairwatchcrossed",
            **{key: str(fields[key]) for key in _ANNOTATED if fields[key] is not None},
        },
        "startsAt": _stamp(notification.since),
        "endsAt": _stamp(max(end, notification.since)),
    }


def _title(notification: Notification) -> str:
    return f"{notification.monitor} {notification.kind}"


def _footer(notification: Notification, target: Target) -> str:
    when = datetime.fromtimestamp(notification.time, UTC).strftime("%Y-%m-%d %H:%M:%S UTC")
    return ", ".join([when, *(f"{key}={value}" for key, value in target.labels.items())])


def _shortened(text: str, limit: int) -> str:
    """A message that is too long would be refused for ever, and hold up those after it."""
    data = text.encode(errors="replace")
    return (
        data.decode() if len(data) <= limit else data[: limit - 3].decode(errors="ignore") + "..."
    )


def _stamp(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds")
