"""An HTTP server on which no client can hold up another: a thread each, and limits on all."""

import io
import socket
import socketserver
import ssl
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from http import HTTPStatus
from http.client import LineTooLong
from http.server import BaseHTTPRequestHandler
from typing import Any

from pairwatch_agent.config.http import Tls
from pairwatch_agent.errors import UserError
from pairwatch_agent.logs import log
from pairwatch_agent.web.api import Api
from pairwatch_agent.web.responses import Response, failure

MAX_HEAD_BYTES = 65536
MAX_BODY_BYTES = 65536
MAX_CONNECTIONS = 128
IDLE_SECONDS = 10


class ListenError(UserError):
    """The address cannot be bound."""


class _Certificate:
    """Follows its files, so that a renewal needs no restart."""

    def __init__(self, tls: Tls) -> None:
        self._tls = tls
        self._seen, self._context = self._stamps(), tls.context()

    def context(self) -> ssl.SSLContext:
        if (stamps := self._stamps()) != self._seen:
            self._seen = stamps
            try:
                self._context = self._tls.context()
            except UserError as error:
                log.warning("keeping the old certificate: %s", error)
        return self._context

    def _stamps(self) -> list[tuple[int, int, int]]:
        try:
            files = [path.stat() for path in (self._tls.certificate, self._tls.key)]
        except OSError:
            return []
        return [(file.st_ino, file.st_size, file.st_ctime_ns) for file in files]


class Server(socketserver.ThreadingTCPServer):
    """The HTTP server. It binds when made, and answers inside `serving`."""

    allow_reuse_address = sys.platform != "win32"
    daemon_threads = True
    request_queue_size = 2 * MAX_CONNECTIONS
    api: Api

    def __init__(self, address: tuple[str, int], tls: Tls | None = None) -> None:
        self._certificate = _Certificate(tls) if tls else None
        host = f"[{address[0]}]" if ":" in address[0] else address[0]
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self._open: dict[Any, None] = {}
        self._lock = threading.Lock()
        try:
            super().__init__(address, _Handler)
        except (OSError, TypeError) as error:
            reason = getattr(error, "strerror", error)
            raise ListenError(f"cannot listen on {host}:{address[1]}: {reason}") from None
        self.url = f"{'https' if tls else 'http'}://{host}:{self.server_address[1]}"

    @contextmanager
    def serving(self, api: Api) -> Iterator[None]:
        self.api = api
        threading.Thread(target=self.serve_forever, args=[0.2], name="http", daemon=True).start()
        try:
            yield
        finally:
            self.shutdown()

    def get_request(self) -> tuple[Any, Any]:
        """The TLS handshake is left to the connection's own thread, at its first read."""
        connection, address = super().get_request()
        if self._certificate is not None:
            connection = self._certificate.context().wrap_socket(
                connection, server_side=True, do_handshake_on_connect=False
            )
        return connection, address

    def process_request(self, request: Any, client_address: Any) -> None:
        """At the limit the oldest connection gives way, so idle ones cannot crowd out a scrape."""
        with self._lock:
            if len(self._open) >= MAX_CONNECTIONS:
                oldest = next(iter(self._open))
                del self._open[oldest]
                with suppress(OSError):
                    # An SSLSocket's own method would take TLS away under the thread that uses it.
                    socket.socket.shutdown(oldest, socket.SHUT_RDWR)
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
            body = self.rfile.read(int(length))
            try:
                response = self.server.api.respond(self.command, self.path, self.headers, body)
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
