"""Delivery of one outbox: in order for each monitor, with retries."""

import random
import time
from collections.abc import Callable
from typing import NamedTuple

from pairwatch_agent.logs import Throttle
from pairwatch_agent.notify import messages
from pairwatch_agent.notify.events import Notice
from pairwatch_agent.notify.outbox import Outbox
from pairwatch_agent.notify.post import DeliveryError, Poster

FIRST_RETRY_SECONDS = 1.0
LAST_RETRY_SECONDS = 60.0
_ALERTS_PER_POST = 200


class _Wait(NamedTuple):
    until: float = 0.0
    backoff: float = 0.0


class Courier:
    """One thread calls `deliver`. Waits are per notice, so one that is refused stops no other."""

    def __init__(self, outbox: Outbox) -> None:
        self.outbox, self.target = outbox, outbox.target
        self.sent = self.failures = 0
        self._poster = Poster(self.target)
        self._alerting = self.target.type == "alertmanager"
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
            notices = due[at : at + size]
            if not self._send(notices):
                self._retries |= {n.id: _longer(self._retries.get(n.id, _Wait())) for n in notices}
                return
            self.outbox.delivered(notices)
            self.sent += len(notices)
            if self._alerting:
                until = time.monotonic() + self.target.hold
                self._held |= {n.incident: until for n in notices if n.kind == "crossed"}
        if self._alerting and allowed() and time.monotonic() >= self._resend.until:
            self._repeat()

    def _due(self) -> list[Notice]:
        """An end is held back at first: Alertmanager drops an alert that ends in its group_wait."""
        heads, now = self.outbox.heads(), time.monotonic()
        self._retries = {n.id: self._retries.get(n.id, _Wait()) for n in heads}
        self._held = {incident: until for incident, until in self._held.items() if until > now}
        due = (
            n for n in heads if self._retries[n.id].until <= now and n.incident not in self._held
        )
        return sorted(due, key=lambda notice: self._retries[notice.id].until)

    def _repeat(self) -> None:
        """Alertmanager forgets an alert when it restarts, or is not reminded."""
        firing, size = self.outbox.firing(), _ALERTS_PER_POST
        if all(self._send(firing[at : at + size]) for at in range(0, len(firing), size)):
            self._resend = _Wait(time.monotonic() + self.target.resend_interval)
        else:
            self._resend = _longer(self._resend)

    def _send(self, notices: list[Notice]) -> bool:
        labels = self.target.labels
        try:
            if self._alerting:
                self._poster.post([messages.alert(n, labels, time.time()) for n in notices], {})
            else:
                (notice,) = notices
                self._poster.post(messages.webhook(notice, labels), {"Idempotency-Key": notice.id})
        except DeliveryError as error:
            self.failures += 1
            self._throttle.warn("send", f"cannot notify {self.target.name!r}, will retry: {error}")
            return False
        return True


def _longer(wait: _Wait) -> _Wait:
    backoff = min(2 * wait.backoff or FIRST_RETRY_SECONDS, LAST_RETRY_SECONDS)
    return _Wait(time.monotonic() + backoff * random.uniform(0.75, 1), backoff)
