"""The routes. Each reads the latest snapshot; only a reset waits for the consumer."""

import hmac
import re
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from email.message import Message
from typing import Any
from urllib.parse import unquote

import msgspec
from prometheus_client.exposition import choose_encoder

from pairwatch.errors import suggestion
from pairwatch_agent.agent import Agent
from pairwatch_agent.snapshot import View
from pairwatch_agent.state.checkpoint import StoreError
from pairwatch_agent.web import metrics
from pairwatch_agent.web.documents import history_document, monitor_document

STUCK_SECONDS = 120
RESET_SECONDS = 20
_PAGES = ("/metrics", "/healthz", "/readyz", "/api/v1/monitors")
_MONITOR = re.compile(r"/api/v1/monitors/([^/]+)(?:/(history|details|reset))?")


@dataclass(frozen=True)
class Response:
    status: int
    body: bytes
    content_type: str = "application/json"
    headers: Mapping[str, str] = field(default_factory=dict)


def failure(status: int, problem: str, headers: Mapping[str, str] | None = None) -> Response:
    return Response(status, msgspec.json.encode({"error": problem}), headers=headers or {})


def _json(document: Any) -> Response:
    return Response(200, msgspec.json.encode(document, enc_hook=lambda number: number.item()))


class Api:
    def __init__(self, agent: Agent, token: str | None) -> None:
        self._agent, self._token = agent, token
        self._registry = metrics.registry(lambda: agent.snapshot)

    def respond(self, method: str, target: str, headers: Message) -> Response:
        path = target.partition("?")[0].rstrip("/")
        match = _MONITOR.fullmatch(path)
        if not match and path not in ("", *_PAGES):
            return failure(404, f"no such route; try {', '.join(_PAGES)}")
        allowed = ("POST",) if match and match[2] == "reset" else ("GET", "HEAD")
        if method not in allowed:
            return failure(405, f"use {allowed[0]} here", {"Allow": ", ".join(allowed)})
        if not match:
            return self._page(path, headers)
        if match[2] == "reset" and (refusal := self._guard(headers)):
            return refusal
        name, views = unquote(match[1])[:200], self._agent.snapshot.views
        if name not in views:
            return failure(404, f"no monitor is named {name!r}{suggestion(name, views)}")
        return self._monitor(views[name], match[2])

    def _page(self, path: str, headers: Message) -> Response:
        snapshot = self._agent.snapshot
        if path == "":
            return _json({"routes": _PAGES})
        if path == "/metrics":
            encode, content_type = choose_encoder(headers.get("Accept", ""))
            return Response(200, encode(self._registry), content_type)
        if path == "/api/v1/monitors":
            now = time.time()
            return _json({"monitors": [monitor_document(v, now) for v in snapshot.views.values()]})
        if time.monotonic() - snapshot.taken_at > STUCK_SECONDS:
            return failure(503, f"the consumer has been stuck for over {STUCK_SECONDS} seconds")
        if path == "/readyz" and not snapshot.kafka_up:
            return failure(503, "Kafka is not reachable")
        if path == "/readyz" and not snapshot.placed:
            return failure(503, "a monitor's starting offsets are not stored yet")
        return _json({"status": "ok"})

    def _monitor(self, view: View, part: str | None) -> Response:
        if part == "history":
            return _json(history_document(view))
        if part == "details":
            return _json(view.monitor.details())
        if part == "reset":
            return self._reset(view.definition.name)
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
        scheme, _, given = str(headers.get("Authorization", "")).partition(" ")
        right = hmac.compare_digest(given.strip().encode(errors="replace"), self._token.encode())
        if scheme.lower() != "bearer" or not right:
            problem = "a reset needs the agent's token, as 'Authorization: Bearer TOKEN'"
            return failure(401, problem, {"WWW-Authenticate": "Bearer"})
        return None

    def _reset(self, name: str) -> Response:
        future = self._agent.request_reset(name)
        try:
            try:
                view = future.result(RESET_SECONDS)
            except TimeoutError:
                if future.cancel():
                    return failure(503, "nothing was reset: the consumer is busy")
                view = future.result()
        except StoreError as error:
            return failure(503, f"nothing was reset: {error}")
        return _json(monitor_document(view, time.time()))
