"""What the routes share: a request, its token, and an answer in JSON."""

import hmac
from collections.abc import Mapping
from dataclasses import dataclass, field
from email.message import Message
from typing import Any, NamedTuple, TypeVar

import msgspec

T = TypeVar("T")


@dataclass(frozen=True)
class Response:
    status: int
    body: bytes
    content_type: str = "application/json"
    headers: Mapping[str, str] = field(default_factory=dict)


class Refusal(Exception):
    """Ends a request, which has changed nothing, with this status."""

    def __init__(self, status: int, problem: str, headers: Mapping[str, str] | None = None) -> None:
        self.response = failure(status, problem, headers)


class Request(NamedTuple):
    method: str
    path: str
    query: str
    headers: Message
    body: bytes

    @property
    def token(self) -> str:
        scheme, _, given = str(self.headers.get("Authorization", "")).partition(" ")
        return given if scheme.lower() == "bearer" else ""

    def allow(self, *methods: str) -> None:
        if self.method not in methods:
            raise Refusal(405, f"use {methods[0]} here", {"Allow": ", ".join(methods)})

    def check_origin(self, action: str) -> None:
        origin, host = self.headers.get("Origin"), self.headers.get("Host")
        if origin is not None and origin not in (f"http://{host}", f"https://{host}"):
            raise Refusal(403, f"a page from another origin cannot {action}")

    def payload(self, kind: type[T], example: str) -> T:
        try:
            return msgspec.json.decode(self.body.removeprefix(b"\xef\xbb\xbf"), type=kind)
        except (msgspec.MsgspecError, UnicodeError, RecursionError) as error:
            problem = str(error)[:200] if self.body else "it is empty, or has no Content-Length"
            raise Refusal(400, f"the body must be JSON such as {example}: {problem}") from None


def matches(given: str, *tokens: str | None) -> bool:
    """Whether a token is one of these, in a time that tells nothing of them."""
    own = given.strip().encode(errors="replace")
    return any(hmac.compare_digest(own, token.encode()) for token in tokens if token)


def unauthorized(problem: str) -> Refusal:
    advice = f"{problem}, as 'Authorization: Bearer TOKEN'"
    return Refusal(401, advice, {"WWW-Authenticate": "Bearer"})


def check_may_reset(request: Request, token: str | None) -> None:
    request.check_origin("reset a monitor")
    if token is None:
        raise Refusal(
            403,
            "resets are off: set token in the agent's config, or PAIRWATCH_TOKEN in its "
            "environment, and restart it",
        )
    if not matches(request.token, token):
        raise unauthorized("a reset needs the agent's token")


def failure(status: int, problem: str, headers: Mapping[str, str] | None = None) -> Response:
    return Response(status, msgspec.json.encode({"error": problem}), headers=headers or {})


def as_json(document: Any, status: int = 200) -> Response:
    """Strict JSON: msgspec writes null for whatever is infinite or NaN."""
    return Response(status, msgspec.json.encode(document, enc_hook=lambda number: number.item()))
