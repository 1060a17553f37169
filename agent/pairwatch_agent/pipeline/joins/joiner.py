"""The interface of a join: what it takes, gives and promises."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

from pairwatch_agent.config.routing import Join

_NARROW = 16
_LEAST_ROOM = 10_000

Row = Sequence[Any]
"""The cells that a monitor needs of one record."""
Pair = tuple[Row, Row]


class Arrivals(NamedTuple):
    """Usable records of one arm, as parallel lists."""

    rows: Sequence[Row]
    times: Sequence[float]
    """Kafka's timestamps, in seconds."""
    sources: Sequence[int]
    """A number for each topic and partition."""
    offsets: Sequence[int]
    keys: Sequence[str]
    """Empty unless the join is by key."""


class Progress(NamedTuple):
    """How far a monitor has read."""

    watermark: float
    """Every record with an earlier timestamp has been read, as far as can be told."""
    idle: float
    """Seconds for which there has been nothing to read."""


class Joiner(ABC):
    """Pairs the records of two arms. Each is `waiting` until it is paired or `unpaired`."""

    def __init__(self, rule: Join) -> None:
        self.rule = rule
        self.unpaired = [0, 0]
        self.width = 1
        """The number of values in a record."""

    @property
    def room(self) -> int:
        """How many records of one arm may wait. Wide ones count as several."""
        most = self.rule.max_waiting
        return min(most, max(most * _NARROW // self.width, _LEAST_ROOM))

    @property
    @abstractmethod
    def waiting(self) -> tuple[int, int]:
        """Records by arm."""

    @abstractmethod
    def add(self, arm: int, arrivals: Arrivals) -> list[Pair]:
        """Take records in, and give the pairs that need no waiting."""

    @abstractmethod
    def on_tick(self, progress: Progress) -> list[Pair]:
        """Give the pairs that are now certain, and drop what is too old or too many."""

    @abstractmethod
    def state(self) -> Any:
        """The waiting records, as JSON."""

    @abstractmethod
    def restore(self, state: Any) -> None:
        """Go on from `state`."""
