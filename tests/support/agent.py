"""Config files, and `pairwatch run` as a real process."""

import json
import os
import re
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import closing
from http.client import HTTPConnection
from pathlib import Path
from urllib.parse import quote

from prometheus_client.parser import text_string_to_metric_families

from pairwatch_agent.config import load
from pairwatch_agent.service import serve
from tests.support.waiting import wait_until

PAIRWATCH = (sys.executable, "-m", "pairwatch_agent")
TOKEN = "token-for-tests"


def environment(**more):
    """This process's environment without the developer's own pairwatch settings."""
    return {k: v for k, v in os.environ.items() if not k.startswith("PAIRWATCH_")} | more


def toml(monitors, kafka, **top):
    def lines(table):
        return [f"{k} = {json.dumps(v, ensure_ascii=False)}" for k, v in table if v is not None]

    tables = [("[kafka]", kafka), *(("[[monitor]]", monitor) for monitor in monitors)]
    if "family" in top:
        tables.append(("[family]", top.pop("family")))
    text = lines(top.items())
    for heading, table in tables:
        text += ["", heading, *lines(table.items())]
    return "\n".join(text) + "\n"


def write_config(folder, address, monitors, kafka=None, **top):
    """A config that listens on a free port and has `TOKEN`. A value of None leaves its key out."""
    top = {"listen": "127.0.0.1:0", "token": TOKEN, **top}
    path = Path(folder) / "pairwatch.toml"
    path.write_text(toml(monitors, {"bootstrap.servers": address, **(kafka or {})}, **top), "utf-8")
    return path


def catch_up(config):
    """Run an agent in this process, which is quicker, until it has no lag. Gives its views."""
    deadline = time.monotonic() + 90

    def done():
        assert time.monotonic() < deadline, agent.snapshot.lag
        return bool(agent.snapshot.lag) and not any(agent.snapshot.lag.values())

    with serve(load(config)) as (agent, _):
        assert agent.run(done)
    return agent.snapshot.views


class RunningAgent:
    """A context manager: entering waits for the HTTP server, and leaving kills the process."""

    def __init__(self, config, env=None, command=PAIRWATCH):
        handle, name = tempfile.mkstemp(".log", "agent-", config.parent)
        self._log = Path(name)
        self.process = subprocess.Popen(
            [*command, "run", str(config)],
            stdout=handle,
            stderr=handle,
            env=environment(**env or {}),
        )
        os.close(handle)

    def __enter__(self):
        try:
            found = self.wait(lambda: re.search(r"listening on (http://(\S+))\n", self.log))
        except BaseException:
            self.kill()
            raise
        self.url, self.address = found.groups()
        return self

    def __exit__(self, *exception):
        self.kill()

    @property
    def log(self):
        return self._log.read_text("utf-8")

    def wait(self, probe, what="the agent"):
        """`wait_until`, which also fails at once, with the log, if the process has ended."""

        def checked():
            ended = self.process.poll() is not None
            value = probe()
            assert value or not ended, f"the agent ended:\n{self.log}"
            return value

        return wait_until(checked, lambda: f"{what}:\n{self.log}")

    def request(self, path, method="GET", headers=None, body=None):
        """The status and the body, parsed if it is JSON."""
        with closing(HTTPConnection(self.address, timeout=60)) as connection:
            connection.request(method, path, body, headers or {})
            response = connection.getresponse()
            text = response.read().decode()
        is_json = text and response.getheader("Content-Type") == "application/json"
        return response.status, json.loads(text) if is_json else text

    def monitor(self, name, part=""):
        status, document = self.request(f"/api/v1/monitors/{quote(name, safe='')}/{part}")
        assert status == 200, document
        return document

    def reset(self, name, token=TOKEN, **headers):
        headers["Authorization"] = f"Bearer {token}"
        return self.request(f"/api/v1/monitors/{quote(name, safe='')}/reset", "POST", headers)

    def samples(self, name, **labels):
        families = text_string_to_metric_families(self.request("/metrics")[1])
        samples = (sample for family in families for sample in family.samples)
        return [s for s in samples if s.name == name and labels.items() <= s.labels.items()]

    def metric(self, name, **labels):
        """The sum of the matching samples, or None if there are none."""
        samples = self.samples(name, **labels)
        return sum(sample.value for sample in samples) if samples else None

    def ready(self):
        self.wait(lambda: self.request("/readyz")[0] == 200, "readiness")

    def counted(self, name, records):
        """The monitor, once it has accepted or rejected at least this many records."""

        def probe():
            monitor = self.monitor(name)
            return monitor["n"] + sum(monitor["rejected"].values()) >= records and monitor

        return self.wait(probe, f"{records} records in {name}")

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        return self.process.wait(30)

    def kill(self):
        self.process.kill()
        self.process.wait()
