"""One monitor's checkpoint, and what a store of them must promise."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import msgspec

from pairwatch_agent.pipeline.counts import Counts


class Place(msgspec.Struct, frozen=True):
    """A stored `Cursor`."""

    offsets: dict[int, int] | None
    topic_id: str | None


class Chapter(msgspec.Struct, frozen=True, kw_only=True):
    """The present run of a monitor without groups, or of one group. Times are Unix seconds."""

    run: int
    started: float
    crossings: int
    """Those of earlier runs too."""
    lane: dict[str, Any]
    """Counts, waiting records, and the layout of the records."""
    point_times: dict[int, float]
    event_times: dict[str, float]


class Ledger(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """All of a checkpoint but the monitor's own bytes. Stored as JSON under these names.

    A group's has only a `chapter`, and that of a monitor with groups has all else.
    """

    definition: dict[str, Any] = {}
    """Whatever in the config decides the readings."""
    places: dict[str, Place] = {}
    """By topic."""
    run: int = 1
    started: float = 0.0
    crossings: int = 0
    counts: Counts = Counts()
    """The records that are in no chapter."""
    clock: dict[str, dict[int, tuple[float, float]]] = {}
    slots: dict[str, int] = {}
    """Where each group is stored. A retired group's slot is used again, so nothing piles up."""
    chapter: Chapter | None = None


def slot_name(monitor: str, slot: int) -> str:
    """The name of a group's checkpoint. No monitor's name has a slash."""
    return f"{monitor}/{slot}"


@dataclass(frozen=True)
class Checkpoint:
    """A monitor's state and the offsets it has reached. It is right only as a whole."""

    name: str
    ledger: Ledger
    monitor: bytes


class StoreError(Exception):
    """A write failed, and the store holds what it held before."""


class Unconfirmed(StoreError):
    """A write was sent, and may or may not arrive."""


class Overtaken(StoreError):
    """Another replica has changed the value since this one read it."""


class Store(Protocol):
    def load(self) -> Mapping[str, Checkpoint]:
        """Every stored checkpoint, by name."""

    def save(self, checkpoints: Sequence[Checkpoint]) -> None:
        """Make all of these durable or none, and leave the others alone. Raises StoreError."""
