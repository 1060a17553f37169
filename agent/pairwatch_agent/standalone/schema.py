"""The rows of the SQLite file: one for each monitor, and one for each of its groups."""

from typing import Any, NamedTuple

from msgspec import UNSET, UnsetType, field

from pairwatch_agent.kafka.cursor import Position
from pairwatch_agent.pipeline.counts import Counts
from pairwatch_agent.pipeline.joins.watermarks import Latest
from pairwatch_agent.pipeline.pipeline import WHOLE
from pairwatch_agent.runtime.releases import Release
from pairwatch_agent.stored import Stored


class GroupCheckpoint(Stored, frozen=True, kw_only=True):
    """The present run of one group, or of a monitor without groups. Times are Unix seconds."""

    run: int
    started: float
    crossings: int
    """Those of earlier runs too."""
    branch: Any = field(name="lane")
    """Counts, waiting records and column types, as `Branch.state` gives them."""
    point_times: dict[int, float]
    event_times: dict[str, float]


class CheckpointMeta(Stored, frozen=True, kw_only=True):
    """All of a checkpoint but the monitor's own bytes, stored as JSON.

    A group's has only `group`, and that of a monitor with groups has all else.
    """

    definition: dict[str, Any] = field(default_factory=dict)
    """Whatever in the config decides the readings."""
    positions: dict[str, Position] = field(default_factory=dict, name="places")
    """By topic."""
    run: int = 1
    started: float = 0.0
    crossings: int = 0
    counts: Counts = Counts()
    """The records that are in no group."""
    watermarks: Latest = field(default_factory=dict, name="clock")
    row_ids: dict[str, int] = field(default_factory=dict, name="slots")
    """Where each group is stored. A retired group's row is used again, so nothing piles up."""
    group: GroupCheckpoint | None = field(default=None, name="chapter")
    release: Release | UnsetType = UNSET
    """Of a gate, whose checks are stored as groups are."""

    def row_names(self, monitor: str) -> dict[str, str]:
        """The name of each group's row. No monitor's name has a slash."""
        rows = {group: f"{monitor}/{row_id}" for group, row_id in self.row_ids.items()}
        return {WHOLE: monitor} if self.group else rows


class Checkpoint(NamedTuple):
    """One row: a monitor's state and the offsets it has reached. It is right only as a whole."""

    name: str
    meta: CheckpointMeta
    monitor: bytes
