"""What the agent's API gives, typed. Fields that a newer agent adds are ignored."""

import math
from dataclasses import asdict, dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any, Literal

from pairwatch.reading import Details, Event, Point, Reading

if TYPE_CHECKING:
    import pandas as pd

_Ends = tuple[float | None, float | None]


def _infinite(ends: _Ends) -> tuple[float, float]:
    low, high = ends
    return -math.inf if low is None else low, math.inf if high is None else high


def _restore_open_end(interval: Reading | Point) -> None:
    """JSON has no infinity, so a null beside a known end is an open end."""
    if (interval.low is None) != (interval.high is None):
        low, high = _infinite((interval.low, interval.high))
        vars(interval).update(low=low, high=high)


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
    behind: bool = False
    """Whether its figures lag the topic, so that it cannot be `within`."""
    onset_time: float | None = None
    """About when the change of `onset` began, in Unix seconds."""
    gate: str | None = None
    """The name of the gate that it is a check of."""

    def __post_init__(self) -> None:
        _restore_open_end(self)

    @property
    def limits(self) -> tuple[float, float] | None:
        """Its limits, of which one may be infinite."""
        ends = self.settings.get("limits")
        return _infinite(ends) if ends else None


@dataclass(frozen=True)
class Gate:
    """A gate's decision on its present release, and the checks behind it."""

    name: str
    release: str | None
    decision: Literal["pass", "fail", "wait"]
    reason: str
    checks: tuple[Report, ...]
    started: float | None = None
    """When the release began, in Unix seconds."""


@dataclass(frozen=True)
class SentDetails(Details):
    """Details as JSON holds them, with null for an open end of the limits."""

    limits: _Ends | None  # type: ignore[assignment]

    def restored(self) -> Details:
        return replace(Details(**vars(self)), limits=self.limits and _infinite(self.limits))


@dataclass(frozen=True)
class TimedPoint(Point):
    time: float
    """Unix seconds."""

    def __post_init__(self) -> None:
        _restore_open_end(self)


@dataclass(frozen=True)
class TimedEvent(Event):
    time: float
    """Unix seconds."""

    def __post_init__(self) -> None:
        _restore_open_end(self.reading)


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
