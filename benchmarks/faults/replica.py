"""A replica as a process that can be asked, paused and killed."""

import json
import os
import re
import signal
import subprocess
import sys
import tempfile
from contextlib import suppress
from http.client import HTTPException
from pathlib import Path
from typing import Any
from urllib.request import ProxyHandler, Request, build_opener

TOKEN = "token-of-the-fault-run"
_HEADERS = {"Authorization": f"Bearer {TOKEN}", "Content-Type": "application/json"}
_STANDBY = """
import sys, pairwatch_agent.service
from pairwatch_agent.cli import main
sys.exit(sys.stdin.readline() and main(sys.argv[1:]))
"""
_DIRECT = build_opener(ProxyHandler({}))


class Replica:
    """It loads its modules at once and runs from `begin`, so that a spare is quick to join."""

    def __init__(self, config: Path) -> None:
        handle, name = tempfile.mkstemp(".log", "replica-", config.parent)
        command = [sys.executable, "-c", _STANDBY, "run", str(config)]
        self.process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=handle, stderr=handle
        )
        os.close(handle)
        self.log, self.paused, self.best = Path(name), False, (0, False)

    def begin(self) -> None:
        assert self.process.stdin
        with self.process.stdin as pipe:
            pipe.write(b"\n")

    def get(self, path: str, post: object = None) -> str:
        """Empty if it does not answer with success."""
        if not self.paused and (url := re.search(r"listening on (\S+)\n", self.log.read_text())):
            body = None if post is None else json.dumps(post).encode()
            request = Request(url[1] + path, body, _HEADERS)
            with suppress(OSError, HTTPException), _DIRECT.open(request, timeout=5) as answer:
                return str(answer.read().decode())
        return ""

    def monitor(self, name: str) -> dict[str, Any]:
        return dict(json.loads(self.get(f"/api/v1/monitors/{name}") or '{"n": -1}'))

    def pause(self, paused: bool) -> None:
        self.paused = paused
        self.process.send_signal(signal.SIGSTOP if paused else signal.SIGCONT)

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()
        if self.process.stdin:
            self.process.stdin.close()
