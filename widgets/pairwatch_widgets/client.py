"""A client of the agent's HTTP API."""

import ipaddress
import math
import os
import ssl
from dataclasses import dataclass
from http.client import HTTPException
from typing import TypeVar
from urllib import request
from urllib.parse import quote, urlsplit

import msgspec

from pairwatch.reading import Details
from pairwatch_widgets.documents import Gate, History, Report, SentDetails

DEFAULT_URL = "http://127.0.0.1:9469"
MAX_BYTES = 128 * 2**20
_SLOW_SECONDS = 30
"""A reset waits until it is stored, and a gate's `pass` until the topic is read to its end."""

T = TypeVar("T")


@dataclass
class _Listing:
    monitors: list[Report]


@dataclass
class _Gates:
    gates: list[Gate]


class _NoRoute(ConnectionError):
    """The agent has no such route: the address is wrong, or the agent is an older one."""


@dataclass
class _Failure:
    error: str


class Client:
    """Reads the monitors and gates of an agent, and resets its monitors.

    `url` defaults to `$PAIRWATCH_URL` or the agent's default address, and `token` to
    `$PAIRWATCH_TOKEN`. `ca` is a PEM file of the authorities to trust, in place of the system's.

    A call raises `LookupError` for an unknown name, `PermissionError` for a missing or wrong
    token, and `ConnectionError` if no agent gives a usable answer within `timeout` seconds.
    """

    def __init__(
        self,
        url: str | None = None,
        *,
        token: str | None = None,
        ca: str | os.PathLike[str] | None = None,
        timeout: float = 5.0,
    ) -> None:
        self.url = _checked(url or os.environ.get("PAIRWATCH_URL") or DEFAULT_URL)
        if not 0 < timeout < math.inf:
            raise ValueError(f"timeout must be a number of seconds above 0, got {timeout!r}")
        self._timeout = timeout
        self._token = _token(os.environ.get("PAIRWATCH_TOKEN", "") if token is None else token)
        # Without a redirect handler, the token goes to this address and no other.
        self._opener = request.OpenerDirector()
        self._opener.add_handler(request.HTTPHandler())
        if self.url.startswith("https:"):
            self._opener.add_handler(request.HTTPSHandler(context=_trusting(ca)))
        elif ca is not None:
            raise ValueError(f"ca needs an https:// address, got {self.url}")
        if not is_loopback(urlsplit(self.url).hostname or ""):
            self._opener.add_handler(request.ProxyHandler())

    def monitors(self) -> list[Report]:
        """Every monitor's current reading."""
        return self._call(_Listing, "monitors").monitors

    def monitor(self, name: str) -> Report:
        """One monitor's current reading."""
        return self._call(Report, "monitors", name)

    def history(self, name: str) -> History:
        """Its past readings, crossings and clearings. `.to_frame()` gives a DataFrame."""
        return self._call(History, "monitors", name, "history")

    def details(self, name: str) -> Details:
        """Its null and limits, its spectrum, and histograms and percentiles of its rows."""
        return self._call(SentDetails, "monitors", name, "details").restored()

    def gates(self) -> list[Gate]:
        """Every gate's decision. An agent from before gates has none."""
        try:
            return self._call(_Gates, "gates").gates
        except _NoRoute:
            self.monitors()  # It raises if the address is at fault.
            return []

    def gate(self, name: str) -> Gate:
        """One gate's decision, on whichever release it judges now."""
        try:
            return self._call(Gate, "gates", name)
        except _NoRoute:
            self.monitors()
            raise LookupError(f"no gate is named {name!r}: this agent has no gates") from None

    def reset(self, name: str, *, token: str | None = None) -> Report:
        """Discard its evidence, for good, and begin a new run. `token` overrides the client's."""
        return self._call(Report, "monitors", name, "reset", post=True, token=_token(token or ""))

    def __repr__(self) -> str:
        return f"Client({self.url!r})"

    def _call(self, kind: type[T], *route: str, post: bool = False, token: str = "") -> T:
        if not all(route):
            raise LookupError(f"no {route[0].removesuffix('s')} is named ''")
        url = "/".join([self.url, "api/v1", *(quote(step, safe="") for step in route)])
        token = token or self._token
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        message = request.Request(url, headers=headers, method="POST" if post else "GET")
        timeout = max(self._timeout, _SLOW_SECONDS * (post or route[0] == "gates"))
        try:
            with self._opener.open(message, timeout=timeout) as response:
                status, body = response.status, response.read(MAX_BYTES + 1)
        except (OSError, HTTPException) as error:
            cause = getattr(error, "reason", None) or error
            reason = getattr(cause, "strerror", None) or cause
            raise ConnectionError(f"no agent answers at {self.url}: {reason}") from None
        if len(body) > MAX_BYTES:
            raise ConnectionError(f"{self.url} answered with more than {MAX_BYTES:,} bytes")
        if status == 401:
            missing = "the agent needs its token: pass token=, or set PAIRWATCH_TOKEN"
            raise PermissionError("the agent refused the token" if token else missing)
        if status != 200:
            raise self._refusal(status, body)
        try:
            return msgspec.json.decode(body, type=kind)
        except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
            raise ConnectionError(f"{self.url} is not a pairwatch agent: {error}") from None

    def _refusal(self, status: int, body: bytes) -> Exception:
        try:
            problem = msgspec.json.decode(body, type=_Failure).error
        except (msgspec.DecodeError, UnicodeError, RecursionError):
            problem = ""
        if 300 <= status < 400:
            return ConnectionError(f"{self.url} redirects elsewhere; give the agent's own address")
        if not problem:
            return ConnectionError(f"{self.url} is not a pairwatch agent (HTTP status {status})")
        if status == 404 and problem.startswith("no such route"):
            return _NoRoute(f"give the agent's address without a route, got {self.url}")
        return {403: PermissionError, 404: LookupError}.get(status, ConnectionError)(problem)


def _checked(url: str) -> str:
    url = url.strip()
    try:
        parts = urlsplit(url if "://" in url else f"http://{url}")
        fit = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        fit = False
    if "@" in url:
        raise ValueError("the address may not hold a user or a password; pass token= instead")
    if not fit or parts.query or parts.fragment or " " in url or not url.isprintable():
        raise ValueError(f"the address should look like {DEFAULT_URL}, got {url!r}")
    path = parts.path.rstrip("/").removesuffix("/api/v1/monitors").removesuffix("/metrics")
    return f"{parts.scheme}://{parts.netloc}{quote(path, safe='/%')}"


def _token(text: str) -> str:
    text = text.strip()
    if not (text.isascii() and text.isprintable()):
        raise ValueError("the token must be printable ASCII")
    return text


def _trusting(ca: str | os.PathLike[str] | None) -> ssl.SSLContext:
    try:
        return ssl.create_default_context(cafile=ca)
    except OSError as error:
        raise ValueError(f"ca must be a PEM file of certificates, got {ca}: {error}") from None


def is_loopback(host: str) -> bool:
    """The agent's rule, repeated because the widgets may not import the agent."""
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return f".{host}".rstrip(".").endswith(".localhost")
    return address.is_loopback or address.is_unspecified
