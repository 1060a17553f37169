"""Requests from the command line to a running agent."""

import argparse
import json
import os
import ssl
from http.client import BadStatusLine
from typing import Any
from urllib.parse import quote, urlsplit

from pairwatch_agent.errors import UserError
from pairwatch_agent.http_client import ERRORS, Endpoint, is_url

DEFAULT_URL = "http://127.0.0.1:9469"
_TIMEOUT = 30


def add_url(parser: argparse._ActionsContainer) -> None:
    parser.add_argument(
        "--url",
        default=os.environ.get("PAIRWATCH_URL") or DEFAULT_URL,
        help=f"the agent's address (default: $PAIRWATCH_URL, or {DEFAULT_URL})",
    )


def call(url: str, *route: str, method: str = "GET", token: str = "") -> dict[str, Any]:
    """The JSON at a route under /api/v1/monitors. No proxy or redirect ever sees the token.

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
        steps = [path.rstrip("/"), "api/v1/monitors", *(quote(s, safe="") for s in route)]
        tls = _trusted() if scheme == "https" else None
        endpoint = Endpoint(f"{scheme}://{host}{'/'.join(steps)}", _TIMEOUT, tls, proxy=False)
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        status, body = endpoint.send(method, headers, None, limit=None)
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
        raise UserError(f"no agent answers at {url}: {reason}. Name yours with --url") from None
    try:
        document = json.loads(body)
    except ValueError:
        document = None
    if not isinstance(document, dict) or not document.keys() & {"error", "monitors", "verdict"}:
        raise UserError(f"{url} is not a pairwatch agent (HTTP status {status})")
    if status == 401:
        raise UserError("the token is missing or wrong: set PAIRWATCH_TOKEN, or pass --token")
    if "error" in document:
        raise UserError(str(document["error"]))
    return document


def _trusted() -> ssl.SSLContext:
    authorities = os.environ.get("PAIRWATCH_CA") or None
    try:
        return ssl.create_default_context(cafile=authorities)
    except OSError as error:
        problem = f"PAIRWATCH_CA: {authorities} is no readable PEM file: {error.strerror}"
        raise UserError(problem) from None
