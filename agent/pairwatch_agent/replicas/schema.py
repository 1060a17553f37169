"""The values of one monitor in the state topic. They are stored as MessagePack, under these names.

Times are Unix seconds.
"""

import msgspec

from pairwatch_agent.pipeline.counts import Counts
from pairwatch_agent.standalone.schema import Place


class Seat(msgspec.Struct, frozen=True, kw_only=True):
    """A group, or the one lane of a monitor that has none."""

    number: int
    """Never used again within the era."""
    run: int
    started: float
    inherited: Counts = Counts()
    """The rows that were judged before the state moved to Kafka."""

    @property
    def term(self) -> tuple[int, int]:
        return self.number, self.run


class Charter(msgspec.Struct, frozen=True, kw_only=True):
    """What all replicas must agree on, and any of them may change."""

    definition: bytes
    """JSON of whatever in the config decides the readings."""
    by_partition: bool
    era: int
    """Raised by `reset --config`, which leaves every other value behind. 0 after a migration."""
    run: int
    started: float
    crossings: int = 0
    """Those of seats that are gone."""
    starts: dict[str, Place] = {}
    """By topic, where the era begins."""
    ends: dict[str, Place] = {}
    """By topic, the ends at the last reset. The run begins no later."""
    seats: dict[str, Seat] = {}
    seats_ever: int = 0


class Fit(msgspec.Struct, frozen=True):
    """What the shards of one seat and run have in common."""

    shapes: list[int]
    calibration: bytes | None


class Share(msgspec.Struct, frozen=True, kw_only=True):
    """One seat's rows in one part."""

    term: tuple[int, int]
    serial: int
    """That of the part when this last changed."""
    shard: bytes
    lane: bytes
    """JSON of counts, waiting records, and the layout of the records."""
    shapes: list[int]
    counts: Counts
    heard: float
    accepted: float | None


class Tally(msgspec.Struct, frozen=True, kw_only=True):
    """The checkpoint of a part: all that it has read in this run, and how far that is."""

    run: int
    places: dict[str, Place]
    counts: Counts
    """The records that are in no share."""
    clock: dict[str, dict[int, tuple[float, float]]] = {}
    shares: dict[str, Share] = {}


class Verdict(msgspec.Struct, frozen=True, kw_only=True):
    """The judged sum of a seat's shares."""

    run: int
    basis: dict[str, int]
    """The serial of each value that went into it."""
    panel: bytes
    crossed: bool
    crossings: int
    """Those of earlier runs too."""
    shapes: list[int] | None
    counts: Counts
    heard: float
    accepted: float | None
    rate: tuple[float, float] = (0.0, 0.0)
    point_times: dict[int, float] = {}
    event_times: dict[str, float] = {}


class Totals(msgspec.Struct, frozen=True):
    """Of a monitor with groups."""

    run: int
    counts: Counts
