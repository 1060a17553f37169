"""What the agent's API gives, typed. Fields that a newer agent adds are ignored."""

from dataclasses import asdict, dataclass, field, fields
from typing import TYPE_CHECKING, Any

from pairwatch.reading import Event, Point, Reading

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, kw_only=True)
class Report(Reading):
    """A monitor's reading, with its name, its settings and the health of its stream."""

    name: str
    statistic: str
    verdict: str
    settings: dict[str, Any]
    topic: str | None = None
    columns: tuple[str, ...] = ()
    """Names by column number, for `ranking` and for histograms."""
    arms: tuple[str, ...] = ()
    arm_counts: dict[str, int] | None = None
    waiting: int = 0
    unpaired: dict[str, int] = field(default_factory=dict)
    filtered: int = 0
    groups: tuple[str, ...] | None = None
    """Set on a monitor that only sums up its groups, which are monitors of their own."""
    crossings: int = 0
    rejected: dict[str, int] = field(default_factory=dict)
    rate: float = 0.0
    """Rows per second, lately."""
    last_observation: float | None = None
    """Unix seconds."""
    stale: bool = False
    run: int = 1
    """A reset raises it."""


@dataclass(frozen=True)
class TimedPoint(Point):
    time: float
    """Unix seconds."""


@dataclass(frozen=True)
class TimedEvent(Event):
    time: float
    """Unix seconds."""


@dataclass(frozen=True)
class History:
    """Past readings that span the run and end with the current one, and the latest events."""

    run: int
    points: tuple[TimedPoint, ...]
    events: tuple[TimedEvent, ...]

    def to_frame(self) -> "pd.DataFrame":
        """A row for each point. `event` is "crossed" or "cleared" where that happened."""
        try:
            import pandas as pd
        except ImportError as error:
            raise ImportError("a DataFrame needs pandas: pip install pandas") from error

        names = ["time", *(column.name for column in fields(Point))]
        frame = pd.DataFrame([asdict(point) for point in self.points], columns=names)
        frame["time"] = pd.to_datetime(frame["time"], unit="s", utc=True).dt.round("ms")
        frame["event"] = frame["n"].map({event.reading.n: event.kind for event in self.events})
        return frame.astype(dict.fromkeys(("estimate", "low", "high", "threshold"), float))
