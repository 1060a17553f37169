"""The routes. Each reads the latest snapshot; only a reset waits for the consumer."""

import hmac
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from email.message import Message
from typing import Any
from urllib.parse import unquote

import msgspec
from prometheus_client.exposition import choose_encoder

from pairwatch.errors import suggestion
from pairwatch_agent.errors import StoreError, Unconfirmed
from pairwatch_agent.notify.notifier import Notifier
from pairwatch_agent.runtime.loop import Runtime
from pairwatch_agent.runtime.views import View
from pairwatch_agent.web import metrics
from pairwatch_agent.web.documents import history_document, monitor_document

STUCK_SECONDS = 120
RESET_SECONDS = 20
_PAGES = ("/metrics", "/healthz", "/readyz", "/api/v1/monitors")
_PROBES = ("/healthz", "/readyz")
_MONITORS = "/api/v1/monitors/"
_PARTS = ("history", "details", "reset")


@dataclass(frozen=True)
class Response:
    status: int
    body: bytes
    content_type: str = "application/json"
    headers: Mapping[str, str] = field(default_factory=dict)


def failure(status: int, problem: str, headers: Mapping[str, str] | None = None) -> Response:
    return Response(status, msgspec.json.encode({"error": problem}), headers=headers or {})


def _unauthorized(problem: str) -> Response:
    advice = f"{problem}, as 'Authorization: Bearer TOKEN'"
    return failure(401, advice, {"WWW-Authenticate": "Bearer"})


def _json(document: Any) -> Response:
    return Response(200, msgspec.json.encode(document, enc_hook=lambda number: number.item()))


def _locate(route: str, method: str, views: Mapping[str, View]) -> tuple[str, str | None]:
    """The monitor and the part that a route names. A slash in a name may be plain or encoded.

    Of the readings of `a/b/history`, the history of `a/b` wins if there is such a monitor.
    """
    readings: list[tuple[str, str | None]] = []
    for text in (route, route.rstrip("/")):
        head, slash, last = text.rpartition("/")
        if slash and last in _PARTS:
            readings.append((unquote(head), last))
        readings.append((unquote(text), None))
    known = [reading for reading in readings if reading[0] in views]
    fitting = [(name, part) for name, part in known if (part == "reset") == (method == "POST")]
    return (fitting or known or readings)[0]


class Api:
    """Answers a request from the runtime's latest snapshot."""

    def __init__(
        self, agent: Runtime, notifier: Notifier, token: str | None, token_for_reads: bool
    ) -> None:
        self._agent, self._notifier = agent, notifier
        self._token, self._token_for_reads = token, token_for_reads
        self._registry = metrics.registry(lambda: agent.snapshot)
        self._registry.register(notifier)

    def respond(self, method: str, target: str, headers: Message) -> Response:
        path = target.partition("?")[0]
        snapshot = self._agent.snapshot
        page, views = path.rstrip("/"), snapshot.views
        if self._token_for_reads and page not in _PROBES and not self._has_token(headers):
            return _unauthorized("this agent needs its token")
        name, part = None, None
        if page.startswith(_MONITORS):
            name, part = _locate(path.removeprefix(_MONITORS), method, views)
        elif page not in ("", *_PAGES):
            return failure(404, f"no such route; try {', '.join(_PAGES)}")
        allowed = ("POST",) if part == "reset" else ("GET", "HEAD")
        if method not in allowed:
            return failure(405, f"use {allowed[0]} here", {"Allow": ", ".join(allowed)})
        if snapshot.restoring and page not in ("", "/metrics", "/healthz"):
            return failure(503, "this replica has not read the state topic to its end yet")
        if name is None:
            return self._page(page, headers)
        if part == "reset" and (refusal := self._guard(headers)):
            return refusal
        if name not in views:
            name = name[:200]
            return failure(404, f"no monitor is named {name!r}{suggestion(name, views)}")
        return self._reset(name) if part == "reset" else self._monitor(views[name], part)

    def _page(self, path: str, headers: Message) -> Response:
        snapshot = self._agent.snapshot
        if path == "":
            return _json({"routes": _PAGES})
        if path == "/metrics":
            encode, content_type = choose_encoder(headers.get("Accept", ""))
            return Response(200, encode(self._registry), content_type)
        if path == "/api/v1/monitors":
            now = time.time()
            monitors = [monitor_document(view, now) for view in snapshot.views.values()]
            lag = sum(snapshot.lag.values())
            return _json({"kafka_up": snapshot.kafka_up, "lag": lag, "monitors": monitors})
        if time.monotonic() - snapshot.taken_at > STUCK_SECONDS:
            return failure(503, f"the consumer has been stuck for over {STUCK_SECONDS} seconds")
        if path == "/readyz" and not snapshot.kafka_up:
            return failure(503, "Kafka is not reachable")
        if path == "/readyz" and not snapshot.placed:
            return failure(503, "a monitor's starting offsets are not stored yet")
        if path == "/readyz" and snapshot.joining:
            return failure(503, "this replica has not joined its consumer group yet")
        return _json({"status": "ok"})

    def _monitor(self, view: View, part: str | None) -> Response:
        if part == "history":
            return _json(history_document(view))
        if part == "details":
            return _json(view.monitor.details())
        return _json(monitor_document(view, time.time()))

    def _guard(self, headers: Message) -> Response | None:
        origin, host = headers.get("Origin"), headers.get("Host")
        if origin is not None and origin not in (f"http://{host}", f"https://{host}"):
            return failure(403, "a page from another origin cannot reset a monitor")
        if self._token is None:
            return failure(
                403,
                "resets are off: set token in the agent's config, or PAIRWATCH_TOKEN in its "
                "environment, and restart it",
            )
        return (
            None if self._has_token(headers) else _unauthorized("a reset needs the agent's token")
        )

    def _has_token(self, headers: Message) -> bool:
        scheme, _, given = str(headers.get("Authorization", "")).partition(" ")
        if self._token is None or scheme.lower() != "bearer":
            return False
        return hmac.compare_digest(given.strip().encode(errors="replace"), self._token.encode())

    def _reset(self, name: str) -> Response:
        self._notifier.look()
        future = self._agent.request_reset(name)
        try:
            try:
                view = future.result(RESET_SECONDS)
            except TimeoutError:
                if future.cancel():
                    return failure(503, "nothing was reset: the consumer is busy")
                view = future.result()
        except Unconfirmed as error:
            return failure(503, f"the reset may or may not take effect: {error}")
        except StoreError as error:
            return failure(503, f"nothing was reset: {error}")
        return _json(monitor_document(view, time.time()))
