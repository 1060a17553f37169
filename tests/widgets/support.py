"""Monitors with a past, a stand-in for the agent, and a way to read a view."""

import html
import re
import threading
from contextlib import contextmanager, suppress
from dataclasses import asdict
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote

import ipywidgets
import msgspec
import numpy as np

from pairwatch import Monitor
from pairwatch_widgets.local import Local
from tests.support.waiting import wait_until

HOSTILE = '<img src=x onerror="window.ran=1"> $x$'


def fed(*stretches, statistic="mmd", **settings):
    """A monitor that has taken stretches of (pairs, shift of y)."""
    monitor, rng = Monitor(statistic, **settings), np.random.default_rng(0)
    for count, shift in stretches:
        monitor.update(rng.normal(size=count), rng.normal(shift, size=count))
    return monitor


def markup(widget):
    """The HTML of all that is on show."""
    if widget.layout.display == "none" or "pw-sheet" in widget._dom_classes:
        return ""
    if isinstance(widget, ipywidgets.HTML):
        return widget.value
    return " ".join(markup(child) for child in getattr(widget, "children", ()))


def text(widget):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", markup(widget))).split())


def shows(view, words):
    wait_until(lambda: words in text(view), lambda: f"{words!r} in: {text(view)}")


def threads():
    return [thread for thread in threading.enumerate() if thread.name == "pairwatch-view"]


class Stage(ThreadingHTTPServer):
    """Serves `monitors`, all with one history, or `answer` if that is set. Records requests.

    Until it is given `gates`, it is an agent from before them.
    """

    def __init__(self, monitor=None):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        source = Local(monitor or fed((900, 0)), "quiet")
        self.template = asdict(source.monitors()[0]) | {"topic": "requests"}
        self.parts = {part: asdict(getattr(source, part)("")) for part in ("history", "details")}
        self.monitors, self.answer, self.requests = [self.template], None, []
        self.gates = None


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        stage = self.server
        stage.requests.append((self.command, self.path, self.headers["Authorization"]))
        name, part = [*self.path.partition("/api/v1/monitors/")[2].split("/"), ""][:2]
        found = next((m for m in stage.monitors if m["name"] == unquote(name)), None)
        document = stage.parts.get(part, found) if name else {"monitors": stage.monitors}
        answer = stage.answer() if callable(stage.answer) else stage.answer
        if self.path.startswith("/api/v1/gates"):
            document = {"gates": stage.gates} if self.path.endswith("/gates") else None
            document = document or next(iter(stage.gates or ()), None)
            if stage.gates is None:
                answer = answer or (404, {}, b'{"error": "no such route"}')
        status, headers, body = answer or (200, {}, msgspec.json.encode(document))
        self.send_response(status)
        for key, value in {"Content-Length": len(body), **headers}.items():
            self.send_header(key, value)
        self.end_headers()
        with suppress(ConnectionError):  # The client may have timed out.
            self.wfile.write(body)

    def do_POST(self):
        self.do_GET()

    def log_message(self, *words):
        pass


@contextmanager
def serving(server):
    with server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
