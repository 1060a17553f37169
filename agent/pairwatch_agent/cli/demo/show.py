"""The demo's run: a broker, a producer, the agent, and a view of its monitors and gate."""

import logging
import os
import secrets
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from itertools import islice
from pathlib import Path

from rich.live import Live

from pairwatch_agent import logs
from pairwatch_agent.cli import client, overview
from pairwatch_agent.cli.demo import story
from pairwatch_agent.config import DEFAULT_LISTEN, parse
from pairwatch_agent.demo import flights
from pairwatch_agent.demo.broker import EmbeddedBroker
from pairwatch_agent.service import serve
from pairwatch_agent.web.documents import gate_documents, monitor_document
from pairwatch_agent.web.server import ListenError

RECORDS_PER_SECOND = 3000
"""On each topic until the demo has its answers, and a tenth of that from then on."""
_TICK = 0.1
_PIPED_SECONDS = 5

Documents = Sequence[overview.Document]
Draw = Callable[[Documents, Documents], None]
"""Shows the monitors and the gates."""


def show(listen: str | None, seconds: float, stopping: Callable[[], bool]) -> None:
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="pairwatch-demo-")))
        broker = stack.enter_context(closing(EmbeddedBroker()))
        broker.create(flights.TOPIC)
        broker.create(flights.RELEASES_TOPIC)
        values = {
            "listen": listen or DEFAULT_LISTEN,
            "kafka": {"bootstrap.servers": broker.address},
            "monitor": [*flights.MONITORS],
            "gate": [flights.GATE],
        }
        config = parse(values, folder)
        config = replace(config, token=config.token or secrets.token_hex(8))
        logs.configure(config.secrets, logging.ERROR)
        try:
            agent, url = stack.enter_context(serve(config))
        except ListenError:
            if listen:
                raise
            agent, url = stack.enter_context(serve(replace(config, listen=(config.listen[0], 0))))
        own_token = os.environ.get("PAIRWATCH_TOKEN", "").strip()
        _introduce(url, '"$PAIRWATCH_TOKEN"' if own_token else str(config.token))

        done: list[bool] = []
        running = stack.enter_context(ThreadPoolExecutor(1)).submit(agent.run, lambda: bool(done))
        stack.callback(done.append, True)
        streams, end = _Streams(broker, client.Agent(url, config.token)), time.monotonic() + seconds

        def tick(rate: float = RECORDS_PER_SECOND) -> bool:
            if running.done():
                running.result()
            streams.produce(round(rate * _TICK))
            time.sleep(_TICK)
            return not stopping() and time.monotonic() < end

        monitors: Documents = []
        with _live() if sys.stdout.isatty() else _lines() as draw:
            while tick():
                snapshot, now = agent.snapshot, time.time()
                monitors = [monitor_document(view, now) for view in snapshot.views.values()]
                gates = gate_documents(snapshot)
                draw([monitor for monitor in monitors if not monitor["gate"]], gates)
                streams.follow(gates)
                if streams.finished and snapshot.views["airports"].crossings:
                    break
        if answers := story.conclusion(monitors, streams.decided):
            print(f"\n{answers}", flush=True)
        if tick():
            print(f"\nThe agent goes on serving {url} until you press Ctrl-C.", flush=True)
        while tick(RECORDS_PER_SECOND / 10):
            pass


class _Streams:
    """The producer of both topics, which takes one release after the other through the gate."""

    def __init__(self, broker: EmbeddedBroker, agent: client.Agent) -> None:
        self._broker, self._agent = broker, agent
        self._records = {flights.TOPIC: flights.records()}
        self._release: str | None = None
        self.decided: dict[str, overview.Document] = {}

    @property
    def finished(self) -> bool:
        return len(self.decided) == len(flights.RELEASES)

    def produce(self, count: int) -> None:
        # One partition keeps the order, so every run of the demo reads the same rows.
        for topic, records in self._records.items():
            for record in islice(records, count):
                self._broker.producer.produce(topic, record, partition=0)
        self._broker.producer.poll(0)

    def follow(self, gates: Documents) -> None:
        """Start the next release once the gate has decided on this one."""
        for gate in gates:
            if self._release and gate["release"] == self._release and gate["decision"] != "wait":
                self.decided.setdefault(self._release, gate)
        release = next((name for name in flights.RELEASES if name not in self.decided), None)
        if release is not None and release != self._release:
            self._broker.producer.flush(10)  # The old canary's records must precede the start.
            self._agent.post("gates", flights.GATE["name"], body={"release": release})
            self._release = release
            self._records[flights.RELEASES_TOPIC] = flights.release_records(release)


def _introduce(url: str, token: str) -> None:
    print(
        f"{story.INTRODUCTION}\n"
        f"Metrics:  {url}/metrics\n"
        f"API:      {url}/api/v1/monitors\n"
        f"Reset:    pairwatch reset airports --url {url} --token {token}\n"
        "Stop:     Ctrl-C\n",
        flush=True,
    )


@contextmanager
def _live() -> Iterator[Draw]:
    with Live(refresh_per_second=4) as live:
        yield lambda monitors, gates: live.update(overview.table(monitors, gates))


@contextmanager
def _lines() -> Iterator[Draw]:
    """A line whenever a monitor's status or a gate's decision changes, and every few seconds."""
    shown: dict[str, tuple[object, float]] = {}

    def draw(monitors: Documents, gates: Documents) -> None:
        now = time.monotonic()
        lines = [(m["name"], m["status"], overview.line(m)) for m in monitors]
        lines += [(g["name"], (g["release"], g["decision"]), overview.gate_line(g)) for g in gates]
        for name, state, line in lines:
            before, since = shown.get(name, (None, now))
            if state != before or now - since >= _PIPED_SECONDS:
                shown[name] = state, now
                print(line, flush=True)

    yield draw
