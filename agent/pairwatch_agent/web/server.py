"""An HTTP server on which no client can hold up another: a thread each, and limits on all."""

import io
import socket
import socketserver
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from http import HTTPStatus
from http.client import LineTooLong
from http.server import BaseHTTPRequestHandler
from typing import Any

from pairwatch_agent.errors import UserError
from pairwatch_agent.logs import log
from pairwatch_agent.web.api import Api, Response, failure

MAX_HEAD_BYTES = 65536
MAX_BODY_BYTES = 65536
MAX_CONNECTIONS = 128
IDLE_SECONDS = 10


class ListenError(UserError):
    """The address cannot be bound."""


class Server(socketserver.ThreadingTCPServer):
    """Binds when made, and answers inside `serving`."""

    allow_reuse_address = sys.platform != "win32"
    daemon_threads = True
    request_queue_size = 2 * MAX_CONNECTIONS
    api: Api

    def __init__(self, address: tuple[str, int]) -> None:
        host = f"[{address[0]}]" if ":" in address[0] else address[0]
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self._open: dict[Any, None] = {}
        self._lock = threading.Lock()
        try:
            super().__init__(address, _Handler)
        except (OSError, TypeError) as error:
            reason = getattr(error, "strerror", error)
            raise ListenError(f"cannot listen on {host}:{address[1]}: {reason}") from None
        self.url = f"http://{host}:{self.server_address[1]}"

    @contextmanager
    def serving(self, api: Api) -> Iterator[None]:
        self.api = api
        threading.Thread(target=self.serve_forever, args=[0.2], name="http", daemon=True).start()
        try:
            yield
        finally:
            self.shutdown()

    def process_request(self, request: Any, client_address: Any) -> None:
        """At the limit the oldest connection gives way, so idle ones cannot crowd out a scrape."""
        with self._lock:
            if len(self._open) >= MAX_CONNECTIONS:
                oldest = next(iter(self._open))
                del self._open[oldest]
                with suppress(OSError):
                    oldest.shutdown(socket.SHUT_RDWR)
            self._open[request] = None
        super().process_request(request, client_address)

    def shutdown_request(self, request: Any) -> None:
        with self._lock:
            self._open.pop(request, None)
        super().shutdown_request(request)

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), OSError):
            log.exception("an HTTP request failed")


class _Head(io.BufferedReader):
    """Refuses header lines once the request has used up `MAX_HEAD_BYTES`."""

    _used = 0

    def readline(self, size: int | None = -1, /) -> bytes:
        if self._used > MAX_HEAD_BYTES:
            raise LineTooLong("the headers")
        line = super().readline(size)
        self._used += len(line)
        return line


class _Handler(BaseHTTPRequestHandler):
    server: Server
    timeout = IDLE_SECONDS
    rbufsize = 0

    def setup(self) -> None:
        super().setup()
        raw: Any = self.rfile
        self.rfile = _Head(raw)

    def _answer(self) -> None:
        length = self.headers.get("Content-Length", "0").strip()
        if not (length.isascii() and length.isdigit()):
            self._send(failure(400, "Content-Length must be a number"))
        elif len(length) > 10 or int(length) > MAX_BODY_BYTES:
            self._send(failure(413, f"the limit on a request's body is {MAX_BODY_BYTES:,} bytes"))
        else:
            self.rfile.read(int(length))
            try:
                response = self.server.api.respond(self.command, self.path, self.headers)
            except Exception:
                log.exception("an HTTP request failed")
                response = failure(500, "the agent failed to answer; its log says why")
            self._send(response)

    do_GET = do_HEAD = do_POST = do_PUT = do_PATCH = do_DELETE = do_OPTIONS = _answer

    def _send(self, response: Response) -> None:
        self.send_response_only(response.status)
        for name, value in {
            "Content-Type": response.content_type,
            "Content-Length": str(len(response.body)),
            "Cache-Control": "no-store",
            "Connection": "close",
            "X-Content-Type-Options": "nosniff",
            **response.headers,
        }.items():
            self.send_header(name, value)
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(response.body)

    def send_error(self, code: int, message: str | None = None, explain: str | None = None) -> None:
        self._send(failure(code, HTTPStatus(code).phrase))

    def log_message(self, format: str, *args: Any) -> None:
        """Requests are not logged: scrapes would drown the log, and a URL may hold a secret."""
