"""The interface of a join: what it takes, gives and promises."""

import math
import sys
from abc import ABC, abstractmethod
from collections.abc import Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from pairwatch.rows.arrays import Floats
from pairwatch.rows.unpaired import Mask
from pairwatch_agent.config.routing import Join
from pairwatch_agent.records.columns import Rows

TIME, ARM, SOURCE = range(3)
_VALUE_BYTES = 32
"""A float with its place in a list. In an array it takes less, but more again in a checkpoint."""


class Arrivals(NamedTuple):
    """Usable records, in the order in which they were read."""

    table: Rows
    """The cells that a monitor needs of each."""
    about: Floats
    """Kafka's timestamp in seconds, 1 for y, and a number for each topic and partition."""
    keys: Sequence[str]
    """Empty unless the join is by key."""
    in_y: int
    width: int
    """As `width_of` measures a record."""
    latest: Sequence[float] = (0.0, 0.0)
    """The latest time in each arm."""


class Joined(NamedTuple):
    """Rows for a monitor: a table for each arm, or one table of whole or of labelled rows."""

    tables: tuple[Rows, ...]
    is_y: Mask | None = None


class Progress(NamedTuple):
    """How far a monitor has read."""

    watermark: float
    """Every record with an earlier timestamp has been read, as far as can be told."""
    idle: float
    """Seconds for which there has been nothing to read."""


class Joiner(ABC):
    """Makes rows of records. Each is `waiting` until it is in a row or `unpaired`."""

    overhead = 32
    """Bytes for each waiting record, beside its values."""

    def __init__(self, rule: Join) -> None:
        self.rule = rule
        self.unpaired = [0, 0]
        self.width = 1
        """As `width_of` measures the widest records that wait."""
        self.most_bytes = math.inf
        """For each arm, while the process is short of them."""

    @property
    def record_bytes(self) -> int:
        return self.overhead + _VALUE_BYTES * self.width

    @property
    def room(self) -> int:
        """How many records of one arm may wait."""
        return max(int(min(self.rule.max_waiting, self.most_bytes / self.record_bytes)), 1)

    @property
    @abstractmethod
    def waiting(self) -> tuple[int, int]:
        """Records by arm."""

    def unsettled(self) -> tuple[int, int]:
        """The waiting records, by arm, at whose time the other arm may be unread."""
        return self.waiting

    @abstractmethod
    def add(self, arrivals: Arrivals) -> list[Joined]:
        """Take records in, and give the rows that need no waiting."""

    @abstractmethod
    def on_tick(self, progress: Progress) -> list[Joined]:
        """Give the rows that are now certain, and drop what is too old or too many."""

    @abstractmethod
    def state(self) -> Any:
        """The waiting records, as JSON."""

    @abstractmethod
    def restore(self, state: Any) -> None:
        """Go on from `state`."""


def width_of(table: Rows) -> int:
    """The mean size of these records, in values. Text counts by its length."""
    if table.dtype != object or not len(table):
        return int(table.shape[1])
    cells = table.ravel().tolist()
    inside = sum(len(cell) for cell in cells if type(cell) is list)
    size = sum(map(sys.getsizeof, cells)) + 8 * len(cells) + (_VALUE_BYTES - 8) * inside
    return math.ceil(size / _VALUE_BYTES / len(table))


def table_of(rows: Sequence[Sequence[Any]]) -> Rows:
    """Records as one table, of floats if that is all they hold. Shorter ones are padded."""
    width = max(map(len, rows), default=0)
    if min(map(len, rows), default=0) < width:
        rows = [(*row, *[0.0] * (width - len(row))) for row in rows]
    cells = list(chain.from_iterable(rows))
    kind = float if set(map(type, cells)) <= {float} else object
    return np.fromiter(cells, kind, len(cells)).reshape(len(rows), width)
