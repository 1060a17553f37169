"""How the records of a topic become rows."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Shape:
    """A `[topics.NAME]` table. Without one, a record is one row."""

    each: tuple[str, ...] = ()
    format: str | None = None

    @property
    def identity(self) -> dict[str, Any]:
        """What stored evidence depends on."""
        return {"format": self.format} if self.format else {"each": sorted(self.each)}
