"""The values of one monitor in the state topic, stored as MessagePack. Times are Unix seconds."""

from msgspec import UNSET, UnsetType, field

from pairwatch_agent.kafka.cursor import Position
from pairwatch_agent.pipeline.counts import Counts
from pairwatch_agent.pipeline.joins.watermarks import Latest
from pairwatch_agent.runtime.releases import Release
from pairwatch_agent.stored import Stored


class GroupEntry(Stored, frozen=True, kw_only=True):
    """A group's id and present run. A monitor without groups has one entry too."""

    id: int = field(name="number")
    """Never used again within the epoch."""
    run: int
    started: float
    inherited: Counts = Counts()
    """The rows that were judged before the state moved to Kafka."""
    crossings: int | UnsetType = UNSET
    """Those of earlier epochs."""

    @property
    def version(self) -> tuple[int, int]:
        return self.id, self.run


class Manifest(Stored, frozen=True, kw_only=True):
    """A monitor's definition, run, groups and start offsets, which all replicas agree on."""

    definition: bytes
    """JSON of whatever in the config decides the readings."""
    per_partition: bool = field(name="by_partition")
    epoch: int = field(name="era")
    """Raising it leaves every other value behind, as a new release does. 0 after a migration."""
    run: int
    started: float
    crossings: int = 0
    """Those of groups that are gone."""
    starts: dict[str, Position] = field(default_factory=dict)
    """By topic, where the epoch begins."""
    ends: dict[str, Position] = field(default_factory=dict)
    """By topic, the ends at the last reset. The run begins no later."""
    groups: dict[str, GroupEntry] = field(default_factory=dict, name="seats")
    next_group_id: int = field(default=0, name="seats_ever")
    release: Release | UnsetType = UNSET
    """Of a gate, whose checks are stored as groups are."""
    retests: int | UnsetType = UNSET
    """How often the limits in `definition` have been moved."""


class SharedCalibration(Stored, frozen=True):
    """The column types and the calibration that all shards of one group's run use."""

    types: list[int] = field(name="shapes")
    calibration: bytes | None


class ShardCheckpoint(Stored, frozen=True, kw_only=True):
    """One group's state in one partition."""

    group_version: tuple[int, int] = field(name="term")
    version: int = field(name="serial")
    """The partition checkpoint's version when this group last changed."""
    shard: bytes
    branch: bytes = field(name="lane")
    """JSON of counts, waiting records and column types, as `Branch.state` gives them."""
    types: list[int] = field(name="shapes")
    counts: Counts
    last_record_at: float = field(name="heard")
    last_row_at: float | None = field(name="accepted")


class PartitionCheckpoint(Stored, frozen=True, kw_only=True):
    """All that one task has read in this run, and how far that is."""

    run: int
    positions: dict[str, Position] = field(name="places")
    counts: Counts
    """The records that are in no shard."""
    watermarks: Latest = field(default_factory=dict, name="clock")
    shards: dict[str, ShardCheckpoint] = field(default_factory=dict, name="shares")
    idle: dict[str, str] | UnsetType = UNSET
    """By group, the name of the value that holds a shard which has long been unchanged."""


class MergedState(Stored, frozen=True, kw_only=True):
    """The sum of a group's shards, after it was tested."""

    run: int
    basis: dict[str, int]
    """The version of each value that went into it."""
    merger: bytes = field(name="panel")
    crossed: bool
    crossings: int
    """Those of earlier runs too."""
    types: list[int] | None = field(name="shapes")
    counts: Counts
    last_record_at: float = field(name="heard")
    last_row_at: float | None = field(name="accepted")
    rate: tuple[float, float] = (0.0, 0.0)
    point_times: dict[int, float] = field(default_factory=dict)
    event_times: dict[str, float] = field(default_factory=dict)
    positions: dict[str, Position] | UnsetType = UNSET
    """Of a gate's check, how far the checkpoints that went into it had read."""


class Totals(Stored, frozen=True):
    """The counts of a monitor with groups, over all of them."""

    run: int
    counts: Counts
