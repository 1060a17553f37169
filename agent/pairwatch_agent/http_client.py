"""Every HTTP request that the agent and its commands make."""

import ipaddress
import ssl
from collections.abc import Mapping
from http.client import HTTPException
from urllib import request
from urllib.error import URLError
from urllib.parse import urlsplit

ERRORS = (OSError, HTTPException, ValueError)
"""What a request raises if it gets no answer."""


class Endpoint:
    """One URL to send requests to. No redirect is followed, so the headers go nowhere else."""

    def __init__(self, url: str, timeout: float, tls: ssl.SSLContext | None, proxy: bool) -> None:
        """With `proxy`, the environment's proxy is used, except on loopback."""
        self._url, self._timeout, self._opener = url, timeout, request.OpenerDirector()
        self._opener.add_handler(request.HTTPHandler())
        self._opener.add_handler(request.HTTPSHandler(context=tls))
        if proxy and not is_loopback(urlsplit(url).hostname or ""):
            self._opener.add_handler(request.ProxyHandler())

    def send(
        self, method: str, headers: Mapping[str, str], body: bytes | None, limit: int | None
    ) -> tuple[int, bytes]:
        """The answer's status, and at most `limit` bytes of its body."""
        message = request.Request(self._url, body, dict(headers), method=method)
        try:
            with self._opener.open(message, timeout=self._timeout) as response:
                return response.status, response.read(limit)
        except URLError as error:
            raise (error.reason if isinstance(error.reason, OSError) else error) from None


def is_url(text: str) -> bool:
    """Whether this is an http or https address with a host."""
    try:
        parts = urlsplit(text)
        return parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0
    except ValueError:
        return False


def is_loopback(host: str) -> bool:
    """Whether a connection to this host stays on this machine."""
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return f".{host}".rstrip(".").endswith(".localhost")
    return address.is_loopback or address.is_unspecified
