"""What a reader is asked for, and what it gives back."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

MALFORMED = "malformed"
VALUES_PER_BATCH = 2**18


class Unreadable(Exception):
    """A file cannot be read as asked. Whoever opened it adds its name to the message."""


@dataclass(frozen=True)
class Dialect:
    """What the user says about a file. What is None is detected."""

    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    header: bool | None = None
    sheet: str | None = None


@dataclass
class RowBatch:
    """Consecutive rows of a file."""

    cells: list[Sequence[Any]]
    """The values of each column that was asked for."""
    lines: Sequence[int]
    """Where each row is in the file, from 1."""
    malformed: list[tuple[int, str]] = field(default_factory=list)
    """The lines among them that are no row at all, and why."""
    whole: Sequence[Any] = ()
    """The records, or the fields of each row, that the cells are taken from."""
