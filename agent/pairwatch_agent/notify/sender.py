"""Delivery of one outbox: in order for each monitor, with retries."""

import random
import ssl
import time
from collections.abc import Callable
from typing import Any, NamedTuple
from urllib.parse import parse_qs, urlsplit

import msgspec

from pairwatch_agent.http_client import ERRORS, Endpoint
from pairwatch_agent.logs import Throttle
from pairwatch_agent.notify import messages
from pairwatch_agent.notify.events import Notification
from pairwatch_agent.notify.outbox import Outbox

FIRST_RETRY_SECONDS = 1.0
LAST_RETRY_SECONDS = 60.0
_ALERTS_PER_POST = 200
_ALERTS = "/api/v2/alerts"
_HEADERS = {"Content-Type": "application/json", "User-Agent": "pairwatch"}


class _Wait(NamedTuple):
    until: float = 0.0
    backoff: float = 0.0


class Sender:
    """Posts an outbox to its target. Each notification is retried alone, and stops no other."""

    def __init__(self, outbox: Outbox) -> None:
        self.outbox, self.target = outbox, outbox.target
        self.sent = self.failures = 0
        self._alerting = self.target.type == "alertmanager"
        url, tls = urlsplit(self.target.url), ssl.create_default_context(cafile=self.target.ca)
        if self._alerting:
            url = url._replace(path=url.path.rstrip("/").removesuffix(_ALERTS) + _ALERTS)
        if self.target.type == "discord" and "wait" not in parse_qs(url.query):
            # Otherwise it answers before it knows whether it has kept the message.
            url = url._replace(query=f"{url.query}&wait=true".lstrip("&"))
        self._endpoint = Endpoint(url.geturl(), self.target.timeout, tls, proxy=True)
        self._retries: dict[str, _Wait] = {}
        self._held: dict[str, float] = {}
        self._resend = _Wait()
        self._throttle = Throttle(burst=2, seconds=60)

    def deliver(self, allowed: Callable[[], bool]) -> None:
        """Send what is due, until something fails or it is no longer `allowed()`."""
        due, size = self._due(), _ALERTS_PER_POST if self._alerting else 1
        for at in range(0, len(due), size):
            if not allowed():
                return
            notifications = due[at : at + size]
            if not self._send(notifications):
                self._retries |= {
                    n.id: _longer(self._retries.get(n.id, _Wait())) for n in notifications
                }
                return
            self.outbox.delivered(notifications)
            self.sent += len(notifications)
            if self._alerting:
                until = time.monotonic() + self.target.hold
                self._held |= {n.incident: until for n in notifications if n.kind == "crossed"}
        if self._alerting and allowed() and time.monotonic() >= self._resend.until:
            self._repeat()

    def _due(self) -> list[Notification]:
        """An end is held back at first: Alertmanager drops an alert that ends in its group_wait."""
        heads, now = self.outbox.heads(), time.monotonic()
        self._retries = {n.id: self._retries.get(n.id, _Wait()) for n in heads}
        self._held = {incident: until for incident, until in self._held.items() if until > now}
        due = (
            n for n in heads if self._retries[n.id].until <= now and n.incident not in self._held
        )
        return sorted(due, key=lambda notification: self._retries[notification.id].until)

    def _repeat(self) -> None:
        """Alertmanager forgets an alert when it restarts, or is not reminded."""
        firing, size = self.outbox.firing(), _ALERTS_PER_POST
        if all(self._send(firing[at : at + size]) for at in range(0, len(firing), size)):
            self._resend = _Wait(time.monotonic() + self.target.resend_interval)
        else:
            self._resend = _longer(self._resend)

    def _send(self, notifications: list[Notification]) -> bool:
        labels, headers = self.target.labels, dict(_HEADERS)
        if self._alerting:
            document: Any = [messages.alert(n, labels, time.time()) for n in notifications]
        else:
            (only,) = notifications
            document = messages.BODIES[self.target.type](only, self.target)
            headers["Idempotency-Key"] = only.id
        if problem := self._post(document, headers | dict(self.target.headers)):
            self.failures += 1
            name = self.target.name
            self._throttle.warn("send", f"cannot notify {name!r}, will retry: {problem}")
        return not problem

    def _post(self, document: Any, headers: dict[str, str]) -> str | None:
        """Why the target did not take it, if so. It never quotes the address or the answer."""
        try:
            status, _ = self._endpoint.send("POST", headers, msgspec.json.encode(document), limit=0)
        except ssl.SSLError as error:
            return f"TLS failed ({getattr(error, 'reason', None) or type(error).__name__})"
        except TimeoutError:
            return "no answer within the timeout"
        except ERRORS as error:
            return getattr(error, "strerror", None) or type(error).__name__
        hint = "; redirects are not followed" if 300 <= status < 400 else ""
        return None if 200 <= status < 300 else f"HTTP status {status}{hint}"


def _longer(wait: _Wait) -> _Wait:
    backoff = min(2 * wait.backoff or FIRST_RETRY_SECONDS, LAST_RETRY_SECONDS)
    return _Wait(time.monotonic() + backoff * random.uniform(0.75, 1), backoff)
