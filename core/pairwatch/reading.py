"""What a monitor reports. Everything here is frozen, and `dataclasses.asdict` makes it JSON.

Only an open end of an interval or of the limits is infinite, which JSON should show as null.
"""

from dataclasses import dataclass
from typing import Literal

from pairwatch.value import stored

Status = Literal["warming", "undecided", "within", "crossed"]


@stored("Doubt")
@dataclass(frozen=True)
class Doubt:
    """One reason to distrust a reading, and what to do about it. Neither has a full stop."""

    kind: str
    finding: str
    advice: str


@stored("Change")
@dataclass(frozen=True)
class Change:
    """What moved most between two distributions, in the data's own units."""

    column: int
    measure: Literal["mean", "spread", "above", "below", "category"]
    """The mean; the standard deviation; or the share of rows beyond `level`, or of a category."""
    x: float
    y: float
    level: float | str | None = None
    """The value that the rows exceed or fall short of, or their category; `None` for other ones."""
    tested: bool = False
    """Whether the test of the tails has crossed on it. Otherwise it is only a description."""


@stored("Reading", "change", "x_value", "y_value", "is_rate", "doubts")
@dataclass(frozen=True)
class Reading:
    """A monitor's verdict and the figures behind it. What is not known yet is `None`, never 0."""

    n: int
    """Rows accepted so far. A pair is one row, and so is a value without a partner."""
    status: Status = "warming"
    estimate: float | None = None
    low: float | None = None
    high: float | None = None
    threshold: float | None = None
    """The value that `estimate` must pass to cross, on the side where it is nearest to one."""
    p_value: float | None = None
    """The smallest `alpha` at which the monitor would have crossed by now."""
    crossed_at: int | None = None
    """`n` at the crossing, while the status is "crossed"."""
    onset: int | None = None
    """In watch mode, while crossed: about how many rows came before the change."""
    difference: bool = False
    """Whether the figures are y's statistic less x's, or the live rows' less the reference's."""
    window_start: int = 0
    """The figures describe the rows after this many. Always 0 in experiment mode."""
    ranking: tuple[int, ...] = ()
    """While crossed: up to ten column numbers, the most changed first. A hint, not a test."""
    block: int | None = None
    """Rows averaged into one observation."""
    dependence: float | None = None
    """Correlation between neighbouring observations. The guarantees assume about 0."""
    warning: str | None = None
    """Why the reading may mislead, or may not say `within`, and what to do."""
    change: Change | None = None
    """While `mmd` or `energy` is crossed: what moved."""
    x_value: float | None = None
    y_value: float | None = None
    """Each arm's own figure. Against a reference, x is the reference and y the live rows."""
    is_rate: bool = False
    """Whether this is a `mean` of values that have all been 0 or 1."""
    doubts: tuple[Doubt, ...] = ()
    """The parts of `warning`, the gravest first."""


@stored("Event")
@dataclass(frozen=True)
class Event:
    """A crossing or a clearing, with the reading at that very row."""

    kind: Literal["crossed", "cleared"]
    number: int
    """Which crossing of this monitor it is or ends, from 1."""
    reading: Reading


@stored("Point")
@dataclass(frozen=True)
class Point:
    """The part of a past reading that a chart needs."""

    n: int
    status: Status
    estimate: float | None
    low: float | None
    high: float | None
    threshold: float | None


@dataclass(frozen=True)
class Histogram:
    """One column of the latest rows, counted per arm. It has `edges` or `labels`."""

    column: int
    edges: tuple[float, ...]
    """For numbers, one more than the counts. The outer bins take everything beyond them."""
    labels: tuple[str, ...]
    """For categories, one per count."""
    x: tuple[int, ...]
    """Against a reference, this is the reference and `y` is the live data."""
    y: tuple[int, ...]
    """Empty for one sample."""


@dataclass(frozen=True)
class Percentiles:
    """Both arms of one numeric column, percentile by percentile. A description, not a test."""

    q: tuple[float, ...]
    x: tuple[float, ...]
    y: tuple[float, ...]
    low: tuple[float | None, ...]
    high: tuple[float | None, ...]
    """The band of `y - x`, for each percentile by itself; `None` where there are too few values."""
    rows: int
    """How many of the latest rows it describes."""


@dataclass(frozen=True)
class Details:
    """What explains a reading. It costs far more than the reading does."""

    null: float | None
    """The null in force, with the default applied."""
    limits: tuple[float, float] | None
    eigenvalues: tuple[float, ...]
    """Under SAGE, the largest eigenvalues by size; otherwise empty."""
    shares: tuple[float, ...]
    """The share of alpha of each leading eigenvalue. The others pool the remainder."""
    histograms: tuple[Histogram, ...]
    """Up to eight columns, in the order of the ranking if there is one."""
    percentiles: Percentiles | None = None
