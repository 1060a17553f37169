"""Everything that a monitor remembers of a stretch of rows."""

from functools import reduce
from typing import Any, overload

from pairwatch.rows.arrays import Floats
from pairwatch.summaries.columns import ColumnSums
from pairwatch.summaries.features import FeatureMoments, subsample_size
from pairwatch.summaries.marginals import MarginalSums
from pairwatch.value import stored, value

GOLDEN = 0.6180339887498949


@stored("Summary", "marginals", "buckets", features="cloud")
@value
class Summary:
    """Sums over a stretch of rows. The parts that the statistic does not need are `None`."""

    rows: int
    linear: Any
    """The sums of a nondegenerate estimator. They add and subtract; only it can read them."""
    features: FeatureMoments | None = None
    columns: ColumnSums | None = None
    marginals: MarginalSums | None = None
    buckets: Floats | None = None
    """With units: the features summed by bucket."""

    def __add__(self, later: "Summary") -> "Summary":
        return Summary(
            self.rows + later.rows,
            _add(self.linear, later.linear),
            _add(self.features, later.features),
            _add(self.columns, later.columns),
            _add(self.marginals, later.marginals),
            _add(self.buckets, later.buckets),
        )

    def __sub__(self, earlier: "Summary") -> "Summary":
        """What has been added since `earlier`, which must be at least one row."""
        return Summary(
            self.rows - earlier.rows,
            _less(self.linear, earlier.linear),
            _less(self.features, earlier.features),
            _less(self.columns, earlier.columns),
            _less(self.marginals, earlier.marginals),
            _less(self.buckets, earlier.buckets),
        )

    def absorb(self, later: "Summary", thin: bool) -> "Summary":
        """The sum, in bounded memory. `thin` takes only the subsample that this age calls for."""
        if self.features is None or later.features is None:
            return self + later
        features = later.features
        if thin:
            seen = self.features.count
            features = features.thinned(subsample_size(features.count, seen), seen * GOLDEN % 1)
        return Summary(
            self.rows + later.rows,
            _add(self.linear, later.linear),
            (self.features + features).compact(),
            _add(self.columns, later.columns),
            _add(self.marginals, later.marginals),
            _add(self.buckets, later.buckets),
        )


EMPTY = Summary(0, None)


@overload
def total(first: Summary | None, last: Summary, /) -> Summary: ...
@overload
def total(*summaries: Summary) -> Summary: ...
@overload
def total(*summaries: Summary | None) -> Summary | None: ...
def total(*summaries: Summary | None) -> Summary | None:
    """The sum of consecutive stretches, some of which may be empty."""
    result: Summary | None = reduce(_add, summaries, None)
    return result


def _less(whole: Any, earlier: Any) -> Any:
    return whole if whole is None or earlier is None else whole - earlier


def _add(earlier: Any, later: Any) -> Any:
    if earlier is None or later is None:
        return later if earlier is None else earlier
    return earlier + later
