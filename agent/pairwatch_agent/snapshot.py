"""What the consumer publishes. It is immutable, so the HTTP threads read it without a lock."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from pairwatch import Monitor, Reading
from pairwatch_agent.config import Definition
from pairwatch_agent.timeline import Timeline

_RATE_SECONDS = 5.0


@dataclass(frozen=True)
class Rate:
    """Rows per second, with weights that fade over a few seconds."""

    value: float = 0.0
    time: float = 0.0

    def at(self, now: float) -> float:
        return self.value * math.exp(min(self.time - now, 0) / _RATE_SECONDS)

    def plus(self, rows: int, now: float) -> "Rate":
        return Rate(self.at(now) + rows / _RATE_SECONDS, now)


@dataclass(frozen=True)
class View:
    """One monitor at one moment. Times are Unix seconds."""

    definition: Definition
    monitor: Monitor
    """A copy that nothing updates, for history and details on demand."""
    reading: Reading
    timeline: Timeline
    columns: tuple[str, ...]
    rejected: Mapping[str, int]
    crossings: int
    run: int
    started: float
    last_observation: float | None
    rate: Rate

    def silence(self, now: float) -> float:
        """Seconds since a record was accepted, or since the run began."""
        return now - (self.last_observation or self.started)

    def is_stale(self, now: float) -> bool:
        return self.silence(now) > self.definition.stale_after


@dataclass(frozen=True)
class Snapshot:
    """The whole agent at one moment. Times here are `time.monotonic()`."""

    views: Mapping[str, View]
    lag: Mapping[tuple[str, int], int]
    kafka_up: bool
    placed: bool
    """Every monitor knows where it begins, so nothing produced from now on is missed."""
    checkpoint_failures: int
    durable_at: float
    """When the store last held everything that had been read."""
    taken_at: float
