"""Requests from the command line to a running agent."""

import argparse
import json
import os
import ssl
from collections.abc import Callable, Sequence
from http.client import BadStatusLine
from typing import Any
from urllib.parse import quote, urlsplit

from pairwatch_agent.errors import UserError
from pairwatch_agent.http_client import ERRORS, Endpoint, is_url

DEFAULT_URL = "http://127.0.0.1:9469"
TIMEOUT = 30
_OURS = {"error", "monitors", "verdict", "gates", "decision"}


class Refused(UserError):
    """A request got no success. `http_status` is None if nothing answered."""

    def __init__(self, problem: str, http_status: int | None = None) -> None:
        super().__init__(problem)
        self.http_status = http_status


class Unavailable(Refused):
    """The same request may succeed later."""


def add_url(parser: argparse._ActionsContainer) -> None:
    parser.add_argument(
        "--url",
        default=os.environ.get("PAIRWATCH_URL") or DEFAULT_URL,
        help=f"the agent's address (default: $PAIRWATCH_URL, or {DEFAULT_URL})",
    )


class Agent:
    """A running agent. A route is the steps under /api/v1."""

    def __init__(self, url: str, token: str | None = None, timeout: float = TIMEOUT) -> None:
        self._url, self._token, self._timeout = url, token or "", timeout

    def get(self, *route: str) -> dict[str, Any]:
        return _call(self._url, _path(route), None, self._token, self._timeout)

    def post(self, *route: str, query: str = "", body: object = None) -> dict[str, Any]:
        data = b"" if body is None else json.dumps(body).encode()
        return _call(self._url, _path(route) + query, data, self._token, self._timeout)

    def either(self, ask: Callable[[str], dict[str, Any]]) -> dict[str, Any]:
        """What `ask` gives under "monitors", or else under "gates"."""
        try:
            return ask("monitors")
        except Refused as error:
            if error.http_status != 404:
                raise
            unknown = error
        try:
            return ask("gates")
        except Refused as error:
            raise (unknown if error.http_status == 404 else error) from None


def _path(route: Sequence[str]) -> str:
    return "/".join(quote(step, safe="", errors="replace") for step in route)


def _call(url: str, route: str, data: bytes | None, token: str, timeout: float) -> dict[str, Any]:
    """The JSON at a route, by POST if there is data. No proxy or redirect ever sees the token.

    The token defaults to $PAIRWATCH_TOKEN, and $PAIRWATCH_CA names the authorities to trust.
    """
    token = (token or os.environ.get("PAIRWATCH_TOKEN", "")).strip()
    if not (token.isascii() and token.isprintable()):
        raise UserError("the token must be printable ASCII")
    if "@" in url:
        raise UserError("the address must hold no user or password; pass the token with --token")
    try:
        if not is_url(address := url if "://" in url else f"http://{url}"):
            raise ValueError(f"it should look like {DEFAULT_URL}")
        scheme, host, path, *_ = urlsplit(address)
        target = f"{scheme}://{host}{path.rstrip('/')}/api/v1/{route}"
        tls = _trusted() if scheme == "https" else None
        endpoint = Endpoint(target, timeout, tls, proxy=False)
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        headers |= {"Content-Type": "application/json"} if data else {}
        status, body = endpoint.send("GET" if data is None else "POST", headers, data, limit=None)
    except ssl.SSLCertVerificationError as error:
        raise UserError(
            f"the certificate of {url} is not trusted: {error.verify_message.rstrip('.')}. "
            "PAIRWATCH_CA names a PEM file of the authorities to trust"
        ) from None
    except ERRORS as error:
        reason = getattr(error, "strerror", None) or error
        if isinstance(error, ssl.SSLError):
            reason = f"{error.reason}; if it serves no TLS, write http://"
        elif isinstance(error, ConnectionResetError | BadStatusLine) and "https://" not in url:
            reason = "the connection was closed; if it serves TLS, write https://"
        kind = Refused if isinstance(error, ValueError) else Unavailable
        raise kind(f"no agent answers at {url}: {reason}. Name yours with --url") from None
    try:
        document = json.loads(body)
    except ValueError:
        document = None
    kind = Unavailable if status >= 500 else Refused
    if not isinstance(document, dict) or not document.keys() & _OURS:
        raise kind(f"{url} is not a pairwatch agent (HTTP status {status})", status)
    if status == 401:
        raise UserError("the token is missing or wrong: set PAIRWATCH_TOKEN, or pass --token")
    if "error" in document:
        raise kind(str(document["error"]), status)
    return document


def _trusted() -> ssl.SSLContext:
    authorities = os.environ.get("PAIRWATCH_CA") or None
    try:
        return ssl.create_default_context(cafile=authorities)
    except OSError as error:
        problem = f"PAIRWATCH_CA: {authorities} is no readable PEM file: {error.strerror}"
        raise UserError(problem) from None
