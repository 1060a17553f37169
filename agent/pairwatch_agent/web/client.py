"""Requests from the command line to a running agent."""

import argparse
import json
import os
from contextlib import closing
from http.client import HTTPConnection, HTTPException, HTTPSConnection
from typing import Any
from urllib.parse import quote, urlsplit

from pairwatch_agent.errors import UserError

DEFAULT_URL = "http://127.0.0.1:9469"
_TIMEOUT = 30


def add_url(parser: argparse._ActionsContainer) -> None:
    parser.add_argument(
        "--url",
        default=os.environ.get("PAIRWATCH_URL") or DEFAULT_URL,
        help=f"the agent's address (default: $PAIRWATCH_URL, or {DEFAULT_URL})",
    )


def call(url: str, *route: str, method: str = "GET", token: str = "") -> dict[str, Any]:
    """The JSON at a route under /api/v1/monitors. No proxy or redirect ever sees the token."""
    if not (token.isascii() and token.isprintable()):
        raise UserError("the token must be printable ASCII")
    try:
        parts = urlsplit(url if "://" in url else f"http://{url}")
        if parts.scheme not in ("http", "https") or not parts.hostname:
            raise ValueError(f"it should look like {DEFAULT_URL}")
        kind = HTTPSConnection if parts.scheme == "https" else HTTPConnection
        steps = [parts.path.rstrip("/"), "api/v1/monitors", *(quote(s, safe="") for s in route)]
        with closing(kind(parts.netloc, timeout=_TIMEOUT)) as connection:
            headers = {"Authorization": f"Bearer {token}"} if token else {}
            connection.request(method, "/".join(steps), headers=headers)
            response = connection.getresponse()
            body = response.read()
    except (OSError, HTTPException, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise UserError(f"no agent answers at {url}: {reason}. Name yours with --url") from None
    try:
        document = json.loads(body)
    except ValueError:
        document = None
    if not isinstance(document, dict) or not document.keys() & {"error", "monitors", "verdict"}:
        raise UserError(f"{url} is not a pairwatch agent (HTTP status {response.status})")
    if response.status == 401:
        raise UserError("the token is missing or wrong: set PAIRWATCH_TOKEN, or pass --token")
    if "error" in document:
        raise UserError(str(document["error"]))
    return document
