"""Everything that a monitor remembers of a stretch of rows."""

from typing import Any

from pairwatch.summaries.columns import ColumnSums
from pairwatch.summaries.features import Cloud, subsample_size
from pairwatch.summaries.moments import Moments
from pairwatch.summaries.quadratic import QuadraticMoments
from pairwatch.value import value

GOLDEN = 0.6180339887498949


@value
class Summary:
    """The parts that the monitor's statistic needs; the others are `None`."""

    rows: int
    linear: Moments | QuadraticMoments | None
    cloud: Cloud | None
    columns: ColumnSums | None

    def __add__(self, later: "Summary") -> "Summary":
        return Summary(
            self.rows + later.rows,
            _add(self.linear, later.linear),
            _add(self.cloud, later.cloud),
            _add(self.columns, later.columns),
        )

    def __sub__(self, earlier: "Summary") -> "Summary":
        """What has been added since `earlier`, which must be at least one row."""
        return Summary(
            self.rows - earlier.rows,
            _less(self.linear, earlier.linear),
            _less(self.cloud, earlier.cloud),
            _less(self.columns, earlier.columns),
        )

    def absorb(self, later: "Summary", thin: bool) -> "Summary":
        """The sum, in bounded memory. `thin` takes only the subsample that this age calls for."""
        if self.cloud is None or later.cloud is None:
            return self + later
        cloud = later.cloud
        if thin:
            seen = self.cloud.count
            cloud = cloud.thinned(subsample_size(cloud.count, seen), seen * GOLDEN % 1)
        return Summary(
            self.rows + later.rows,
            _add(self.linear, later.linear),
            (self.cloud + cloud).compact(),
            _add(self.columns, later.columns),
        )


EMPTY = Summary(0, None, None, None)


def total(*summaries: Summary | None) -> Summary | None:
    """The sum of consecutive stretches, some of which may be empty."""
    result: Summary | None = None
    for summary in summaries:
        result = _add(result, summary)
    return result


def _less(whole: Any, earlier: Any) -> Any:
    return whole if whole is None or earlier is None else whole - earlier


def _add(earlier: Any, later: Any) -> Any:
    if earlier is None or later is None:
        return later if earlier is None else earlier
    return earlier + later
