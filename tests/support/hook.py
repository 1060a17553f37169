"""A webhook on loopback that keeps what it is sent."""

import json
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any, NamedTuple

from tests.support.waiting import wait_until


class Call(NamedTuple):
    path: str
    headers: Any
    body: Any
    status: int
    time: float


def _refuse(constant):
    raise ValueError(f"{constant} is not JSON")


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = json.loads(
            self.rfile.read(int(self.headers["Content-Length"])), parse_constant=_refuse
        )
        status = self.server.answer(body)
        self.server.calls.append(Call(self.path, self.headers, body, status, time.monotonic()))
        self.send_response_only(status)
        self.send_header("Location", f"{self.server.url}/elsewhere")
        self.end_headers()


class Hook(ThreadingHTTPServer):
    """Set `answer` to a function from a body to an HTTP status."""

    def __init__(self, tls=None):
        super().__init__(("127.0.0.1", 0), _Handler)
        if tls:
            self.socket = tls.context().wrap_socket(self.socket, server_side=True)
        self.url = f"{'https' if tls else 'http'}://127.0.0.1:{self.server_port}"
        self.calls, self.answer = [], lambda body: 200
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()

    def __exit__(self, *exception):
        self.shutdown()
        self.server_close()

    @property
    def taken(self):
        return [call.body for call in self.calls if call.status == 200]

    def wait(self, count):
        wait_until(lambda: len(self.taken) >= count, lambda: f"{count} calls: {self.calls}")
        return self.taken
