"""One POST to a target. Its errors never quote the address, a header or the answer."""

import ipaddress
import ssl
from collections.abc import Mapping
from http.client import HTTPException
from typing import Any
from urllib import request
from urllib.parse import urlsplit

import msgspec

from pairwatch_agent.config.notify import Target

_ALERTS = "/api/v2/alerts"


class DeliveryError(Exception):
    """The target did not take the message."""


class Poster:
    def __init__(self, target: Target) -> None:
        self._target, parts = target, urlsplit(target.url)
        if target.type == "alertmanager":
            parts = parts._replace(path=parts.path.rstrip("/").removesuffix(_ALERTS) + _ALERTS)
        self._url = parts.geturl()
        # Without a redirect handler, the headers go to this address and no other.
        self._opener = request.OpenerDirector()
        self._opener.add_handler(request.HTTPHandler())
        context = ssl.create_default_context(cafile=target.ca)
        self._opener.add_handler(request.HTTPSHandler(context=context))
        if not _is_loopback(parts.hostname or ""):
            self._opener.add_handler(request.ProxyHandler())

    def post(self, document: Any, headers: Mapping[str, str]) -> None:
        own = {"Content-Type": "application/json", "User-Agent": "pairwatch", **headers}
        body = msgspec.json.encode(document)
        message = request.Request(self._url, body, own | dict(self._target.headers))
        try:
            with self._opener.open(message, timeout=self._target.timeout) as response:
                status = response.status
        except (OSError, HTTPException, ValueError) as error:
            raise DeliveryError(_cause(error)) from None
        if not 200 <= status < 300:
            hint = "; redirects are not followed" if 300 <= status < 400 else ""
            raise DeliveryError(f"HTTP status {status}{hint}")


def _cause(error: Exception) -> str:
    cause = getattr(error, "reason", None)
    cause = cause if isinstance(cause, Exception) else error
    if isinstance(cause, ssl.SSLError):
        return f"TLS failed ({getattr(cause, 'reason', None) or type(cause).__name__})"
    if isinstance(cause, TimeoutError):
        return "no answer within the timeout"
    return getattr(cause, "strerror", None) or type(cause).__name__


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
