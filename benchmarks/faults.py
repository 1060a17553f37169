"""Three replicas on a real Kafka, under seeded kills, pauses, joins and broker restarts.

    python -m benchmarks.faults

Passes if every record was counted once, the variance is NumPy's, no replica ever showed a lower n
or took back a crossing, and each take-over came within the session timeout plus ten seconds.
"""

import argparse
import json
import os
import re
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from http.client import HTTPException
from pathlib import Path
from typing import Any
from urllib.request import ProxyHandler, build_opener

import numpy as np
from confluent_kafka import OFFSET_BEGINNING, Consumer, Producer, TopicPartition
from confluent_kafka.admin import AdminClient, NewTopic

from benchmarks import report
from pairwatch_agent.replicas.store.topic import SETTINGS
from tools import kafka

PARTITIONS, REPLICAS, GRACE = 12, 3, 10
KINDS = ("kill", "pause", "join", "kill", "pause", "broker")
BROKER = {"log.cleaner.backoff.ms": "500", "group.min.session.timeout.ms": "1000"}
_EAGER = {"segment.ms": "1000", "delete.retention.ms": "2000", "min.cleanable.dirty.ratio": "0.01"}
_LAG = re.compile(r'pairwatch_consumer_lag\{partition="(\d+)"')
_DIRECT = build_opener(ProxyHandler({}))
_CONFIG = """
listen = "127.0.0.1:0"
state = "kafka"
checkpoint_interval = 0.5
[kafka]
bootstrap.servers = "{address}"
group.id = "{topic}"
session.timeout.ms = {session}
[[monitor]]
name = "variance"
topic = "{topic}"
statistic = "variance"
x = "x"
[[monitor]]
name = "shift"
topic = "{topic}"
statistic = "mmd"
x = "x"
y = "y"
"""


@dataclass
class Outcome:
    records: int
    expected: float
    shown: list[dict[str, Any]] = field(default_factory=list)
    """The variance monitor at the end, from each replica and from one that started afterwards."""
    shift: list[dict[str, Any]] = field(default_factory=list)
    faults: Counter[str] = field(default_factory=Counter)
    take_overs: list[float] = field(default_factory=list)
    setbacks: list[str] = field(default_factory=list)
    written: int = 0
    left: int = 0

    def problems(self, session: float) -> list[str]:
        checks = {
            "n is wrong": all(m["n"] == self.records for m in self.shown + self.shift),
            "the variance is wrong": self.error() < 1e-9,
            "the shift did not cross once": all(m["crossings"] == 1 for m in self.shift),
            "a take-over was late": max(self.take_overs) <= session + GRACE,
            "the state topic was not compacted": self.left < self.written / 2,
        }
        return [problem for problem, holds in checks.items() if not holds] + self.setbacks

    def error(self) -> float:
        return max(abs(float(m["estimate"]) / self.expected - 1) for m in self.shown)


class Replica:
    def __init__(self, config: Path) -> None:
        handle, name = tempfile.mkstemp(".log", "replica-", config.parent)
        command = [sys.executable, "-m", "pairwatch_agent", "run", str(config)]
        self.process = subprocess.Popen(command, stdout=handle, stderr=handle)
        os.close(handle)
        self.log, self.paused, self.best = Path(name), False, (0, False)

    def get(self, path: str) -> str:
        """Empty if it does not answer."""
        if not self.paused and (url := re.search(r"listening on (\S+)\n", self.log.read_text())):
            with suppress(OSError, HTTPException), _DIRECT.open(url[1] + path, timeout=5) as answer:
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


class Trial:
    def __init__(self, node: kafka.Node, folder: Path, seed: int, session: float) -> None:
        self.node, self.rng, self.session = node, np.random.default_rng(seed), session
        self.topic, self.config = f"faults-{time.time_ns()}", folder / "pairwatch.toml"
        self.client = {"bootstrap.servers": node.address, "log_level": 0}
        text = _CONFIG.format(address=node.address, topic=self.topic, session=int(1000 * session))
        self.config.write_text(text)
        self.replicas: list[Replica] = []
        self.allowed = self.sent = 0

    def run(self, records: int, kinds: list[str]) -> Outcome:
        x, y = self.rng.lognormal(size=(2, records)) + 1000
        y[records // 4 :] += 1
        self.outcome = outcome = Outcome(records, float(x.var(ddof=1)))
        admin, state = AdminClient(self.client), f"{self.topic}-state"
        new = [NewTopic(self.topic, PARTITIONS, 1), NewTopic(state, 1, 1, config=SETTINGS | _EAGER)]
        for made in admin.create_topics(new).values():
            made.result(60)
        with ExitStack() as self.stack:
            threading.Thread(target=self._produce, args=[x, y], daemon=True).start()
            self._steady()
            for done, kind in enumerate(self.rng.permutation(kinds).tolist(), 1):
                self.allowed = records * done // len(kinds)
                self._watch(self.rng.uniform(0.2, 1))
                getattr(self, f"_{kind}")()
                outcome.faults[kind] += 1
                self._steady()
                print(f"{done}/{len(kinds)} {kind}: {self.sent:,} sent", file=sys.stderr)
            self._until(lambda: self.sent == records and self._caught_up(), "the last records")
            self.replicas.append(self._start())
            self._until(self._caught_up, "a new replica")
            outcome.shown = [replica.monitor("variance") for replica in self.replicas]
            outcome.shift = [replica.monitor("shift") for replica in self.replicas]
        outcome.written, outcome.left = _size(self.client, state)
        return outcome

    def _kill(self) -> None:
        self.replicas.pop(self.rng.integers(REPLICAS)).kill()
        self._time_take_over()

    def _pause(self) -> None:
        """It wakes with records and a verdict of its own, after others have taken its place."""
        sleeper = self.replicas[self.rng.integers(REPLICAS)]
        sleeper.pause(True)
        self._time_take_over()
        self._watch(self.rng.uniform(0, 1.5))
        sleeper.pause(False)

    def _join(self) -> None:
        self.replicas.append(self._start())
        self._steady()
        leaver = self.replicas.pop(self.rng.integers(REPLICAS))
        leaver.process.terminate()
        if leaver.process.wait(60):
            self.outcome.setbacks.append(f"a replica did not stop cleanly: {leaver.log}")

    def _broker(self) -> None:
        (self.node.kill if self.rng.random() < 0.5 else self.node.stop)()
        self.node.start()

    def _start(self) -> Replica:
        replica = Replica(self.config)
        self.stack.callback(replica.kill)
        return replica

    def _held(self) -> list[list[str]]:
        return [_LAG.findall(r.get("/metrics")) for r in self.replicas if not r.paused]

    def _covered(self, by_all: bool = False) -> bool:
        held = self._held()
        numbers = [number for own in held for number in own]
        return len(numbers) == len(set(numbers)) == PARTITIONS and (all(held) or not by_all)

    def _steady(self) -> None:
        self.replicas += [self._start() for _ in range(REPLICAS - len(self.replicas))]
        self._until(lambda: self._covered(by_all=True), "every replica to have partitions")

    def _time_take_over(self) -> None:
        """Until the others hold its partitions, and their verdict has all that was sent by then."""
        began, sent = time.monotonic(), self.sent
        self._until(self._covered, "a take-over")
        self._until(
            lambda: any(r.monitor("shift")["n"] >= sent for r in self.replicas), "a verdict"
        )
        self.outcome.take_overs.append(time.monotonic() - began)

    def _caught_up(self) -> bool:
        counts = (r.monitor(name)["n"] for r in self.replicas for name in ("variance", "shift"))
        return min(counts) >= self.outcome.records

    def _watch(self, seconds: float) -> None:
        end = time.monotonic() + seconds
        self._until(lambda: time.monotonic() > end, "time to pass")

    def _until(self, done: Callable[[], bool], what: str) -> None:
        deadline = time.monotonic() + 240
        while not done():
            for replica in self.replicas:
                if replica.process.poll() is not None or time.monotonic() > deadline:
                    raise RuntimeError(f"waiting for {what}:\n{replica.log.read_text()[-4000:]}")
                if (shift := replica.monitor("shift"))["n"] >= 0:
                    now, (n, crossed) = (shift["n"], shift["status"] == "crossed"), replica.best
                    if now[0] < n or now[1] < crossed:
                        self.outcome.setbacks.append(f"{replica.best} was followed by {now}")
                    replica.best = now
            time.sleep(0.2)

    def _produce(self, x: Any, y: Any) -> None:
        """A steady trickle up to `allowed`, so that records are on their way at every fault."""
        own = {"enable.idempotence": True, "message.timeout.ms": 0, "linger.ms": 20}
        producer, step = Producer(self.client | own), max(len(x) // 5000, 100)
        while self.sent < len(x):
            end = min(self.sent + step, self.allowed)
            pairs = zip(x[self.sent : end].tolist(), y[self.sent : end].tolist(), strict=True)
            for at, pair in enumerate(pairs, self.sent):
                producer.produce(self.topic, b'{"x":%r,"y":%r}' % pair, partition=at % PARTITIONS)
            self.sent = end
            time.sleep(0.03)
            while producer.poll(0) >= 0 and len(producer) > 50_000:
                time.sleep(0.05)
        producer.flush()


def _size(client: dict[str, Any], topic: str) -> tuple[int, int]:
    """How many records were ever written to it, and how many are left."""
    consumer = Consumer(client | {"group.id": "size", "enable.partition.eof": True})
    consumer.assign([TopicPartition(topic, 0, OFFSET_BEGINNING)])
    left = 0
    while not ((message := consumer.poll(60)) is None or message.error()):
        left += 1
    _, written = consumer.get_watermark_offsets(TopicPartition(topic, 0), 60)
    consumer.close()
    return written, left


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--records", type=int, default=5_000_000)
    parser.add_argument("--faults", type=int, default=30)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--session", type=float, default=6, help="the session timeout, in seconds")
    parser.add_argument("--keep", type=Path, help="a new folder for the logs and Kafka's data")
    args, began = parser.parse_args(), time.monotonic()
    if problem := kafka.missing():
        sys.exit(problem)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with tempfile.TemporaryDirectory(prefix="pairwatch-faults-") as scratch, ExitStack() as stack:
        (folder := args.keep or Path(scratch)).mkdir(exist_ok=True)
        node = kafka.Node(folder, kafka.free_port(), settings=BROKER)
        stack.callback(node.kill)
        node.start()
        kinds = [KINDS[at % len(KINDS)] for at in range(max(args.faults, 1))]
        outcome = Trial(node, folder, args.seed, args.session).run(args.records, kinds)
    times = outcome.take_overs
    report.heading(f"Seed {args.seed}, {time.monotonic() - began:.0f} s", "What", "Result")
    report.row("Machine", report.machine())
    report.row("Faults", ", ".join(f"{kind} {n}" for kind, n in sorted(outcome.faults.items())))
    report.row("n", f"{outcome.shown[-1]['n']:,} of {outcome.records:,}")
    report.row("Variance against NumPy's", f"relative error {outcome.error():.1e}")
    limit = f"limit {args.session + GRACE:g} s"
    report.row("Take-over", f"median {np.median(times):.1f} s, most {max(times):.1f} s, {limit}")
    report.row("State topic", f"{outcome.written:,} records written, {outcome.left:,} left")
    report.row("Problems", "; ".join(problems := outcome.problems(args.session)) or "none")
    return bool(problems)


if __name__ == "__main__":
    sys.exit(main())
