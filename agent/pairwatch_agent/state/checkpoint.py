"""One monitor's checkpoint, and what a store of them must promise."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import msgspec


class Ledger(msgspec.Struct, frozen=True, kw_only=True):
    """All of a checkpoint but the monitor's own bytes. Stored as JSON under these names."""

    definition: dict[str, Any]
    """Whatever in the config decides the readings."""
    offsets: dict[int, int] | None
    """The next offset to read, by partition; None until the monitor has been given a start."""
    topic_id: str | None = None
    run: int
    started: float
    """When this run began, in Unix seconds, as are the other times."""
    last_observation: float | None
    earlier_crossings: int
    """Those of the runs before this one."""
    crossings: int
    feed: dict[str, Any]
    """Rejections by reason, and the layout of the records."""
    point_times: dict[int, float]
    event_times: dict[str, float]


@dataclass(frozen=True)
class Checkpoint:
    """A monitor's state and the offsets it has reached. It is right only as a whole."""

    name: str
    ledger: Ledger
    monitor: bytes


class StoreError(Exception):
    """A write failed, and the store holds what it held before."""


class Store(Protocol):
    def load(self) -> Mapping[str, Checkpoint]:
        """Every stored checkpoint, by name."""

    def save(self, checkpoints: Sequence[Checkpoint]) -> None:
        """Make all of these durable or none, and leave the others alone. Raises StoreError."""
