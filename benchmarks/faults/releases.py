"""Good and bad releases, taken through a gate one after another while the faults go on."""

import json
import threading
import time
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
from confluent_kafka import Producer

from benchmarks.faults.replica import Replica

PARTITIONS, PAIRS = 3, 1500
GATE = """
[[gate]]
name = "release"
topic = "{topic}-gate"
check.ms = {{ statistic = "mean", x = "x", y = "y", limits = [-inf, 10] }}
"""
_PATH = "/api/v1/gates/release"
_PATIENCE_SECONDS = 300


class Releases(threading.Thread):
    """Each release follows unread records of the opposite kind, which it must not count."""

    def __init__(
        self, producer: Producer, topic: str, replicas: Callable[[], list[Replica]], seed: int
    ) -> None:
        super().__init__(daemon=True)
        self._producer, self._topic, self._replicas = producer, topic, replicas
        self._rng, self.ending = np.random.default_rng([seed, 1]), threading.Event()
        self.decisions: Counter[str] = Counter()
        self.problems: list[str] = []
        self._last: str | None = None

    def run(self) -> None:
        try:
            while not self.ending.is_set():
                self._release(f"r{self.decisions.total()}", good=self._rng.random() < 0.5)
                self.ending.wait(10)
        except Exception as error:
            self.problems.append(f"the releases ended early: {error!r}")

    def _release(self, name: str, good: bool) -> None:
        deadline, right = time.monotonic() + _PATIENCE_SECONDS, "pass" if good else "fail"
        self._send(not good)
        while not self._ask(_PATH, deadline, {"release": name}):
            pass
        self._send(good)
        while True:
            gate = self._ask(f"{_PATH}?release={name}", deadline)
            own = gate.get("release") == name
            n = max((check["n"] for check in gate["checks"]), default=0) if own else 0
            if gate.get("decision", "wait") not in ("wait", right) or n > PAIRS:
                self.problems.append(f"release {name} should {right}, but at n = {n}: {self._last}")
            elif gate.get("decision") != right or n < PAIRS:
                continue
            self.decisions[gate["decision"]] += 1
            return

    def _ask(self, path: str, deadline: float, post: object = None) -> dict[str, Any]:
        """The answer of any one replica, or nothing."""
        time.sleep(0.3)
        if time.monotonic() > deadline:
            raise TimeoutError(f"{path}: {self._last}")
        replicas = self._replicas()
        gate = dict(json.loads(replicas[self._rng.integers(len(replicas))].get(path, post) or "{}"))
        self._last = gate.get("reason")
        return gate

    def _send(self, good: bool) -> None:
        pairs = self._rng.normal([100, 100 if good else 150], 10, (PAIRS, 2)).tolist()
        for at, (x, y) in enumerate(pairs):
            self._producer.produce(self._topic, b'{"x":%r,"y":%r}' % (x, y), None, at % PARTITIONS)
        self._producer.flush()
