"""What warm-up fixes for good, and with it the step from rows to a summary."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pairwatch.boundaries.sage import Spectrum
from pairwatch.rows.arrays import Floats
from pairwatch.rows.layout import Layout
from pairwatch.rows.view import Pieces
from pairwatch.statistics.estimators.features import Features, Psi, TwoSample
from pairwatch.statistics.estimators.incomplete import Lagged
from pairwatch.statistics.estimators.linear import LinearFit
from pairwatch.statistics.estimators.quadratic import Quadratic
from pairwatch.statistics.estimators.scaling import Scaling
from pairwatch.statistics.plan import Plan
from pairwatch.summaries.columns import ColumnSums
from pairwatch.summaries.dependence import MIN_BLOCKS
from pairwatch.summaries.features import Cloud, subsample_size
from pairwatch.summaries.moments import Moments, block_means
from pairwatch.summaries.quadratic import QuadraticMoments
from pairwatch.summaries.summary import GOLDEN, Summary
from pairwatch.value import value

CHUNK_CELLS = 128_000
WATCH_CHUNK, ALERT_CHUNK = 800, 100

# glibc gives free memory back to the system past twice the largest block that it has ever freed. A
# chunk's scratch arrays would then be faulted in anew each time, which can halve the speed. To
# free one large block, never touched, raises that mark.
np.empty(2**24, np.uint8)


@value
class Carry:
    """What one stream's next rows need of its earlier ones."""

    rows: int = 0
    linear: Floats | None = None
    features: Floats | None = None


@dataclass(frozen=True)
class Reference:
    """A fixed sample, reduced to its value and its own sampling error."""

    fit: LinearFit | None
    cloud: Cloud | None
    spectrum: Spectrum | None
    columns: ColumnSums | None
    inflation: float
    """By how much dependence between its rows raises the variance of their mean."""
    rows: Floats
    """Some of the rows, for histograms."""
    size: int

    @property
    def warning(self) -> str | None:
        if self.inflation < 5 or self.size > 100 * self.inflation:
            return None
        return (
            f"The reference's rows are sorted or depend on each other, so they count as about "
            f"{self.size / self.inflation:.0f} and changes are found late. If their order means "
            "nothing, shuffle them."
        )


@dataclass(frozen=True)
class Model:
    """Scales, features and block length. Summaries add only if they share a model."""

    plan: Plan
    layout: Layout
    x_scaling: Scaling | None
    y_scaling: Scaling | None
    linear: Quadratic | Lagged | None
    features: Features | None
    gain: float = 1.0
    """Scaled rows are multiplied by this before the exact kernel of mmd or energy sees them."""
    block: int = 1
    wanted_block: int = 1
    reference: Reference | None = None

    @cached_property
    def start(self) -> int:
        """Rows before the first verdict: whole blocks, and enough to estimate their variance."""
        needed = 2 if self.block == 1 or self.martingale else MIN_BLOCKS
        return max(-(-self.plan.settings.start // self.block), needed) * self.block

    @cached_property
    def null(self) -> float | None:
        return self.plan.null(self.layout.y > 0)

    @cached_property
    def targets(self) -> tuple[tuple[float, float], ...]:
        """What an interval may leave: the limits if there are any, and then the null."""
        null = None if self.null is None else (self.null, self.null)
        return tuple(target for target in (self.plan.settings.limits, null) if target)

    @cached_property
    def bounds(self) -> tuple[float, float]:
        return self.plan.bounds(self.layout.y > 0)

    @cached_property
    def subtracts(self) -> bool:
        """Whether the statistic is taken on each of two sides, and the difference tracked."""
        return (self.layout.y > 0 or self.plan.has_reference) and not self.plan.statistic.features

    @cached_property
    def ranks(self) -> bool:
        """Whether there are several columns, each with a counterpart to compare it with."""
        compares = self.layout.y > 0 or self.plan.has_reference
        statistic = self.plan.statistic
        joint = statistic.features == "product" or statistic.columns is not None
        return compares and self.layout.x > 1 and not joint

    def chunk(self, seen: int, alert: bool) -> int:
        """How many rows to summarise next. The batches in which they came play no part.

        The boundary is checked after each chunk: at least at every 1% of growth, or every block.
        `alert` says that a window is nearing it, which is worth more frequent looks.
        """
        if not seen:
            # Lags need rows enough to wrap around in.
            least = MIN_BLOCKS * self.block if isinstance(self.linear, Lagged) else 0
            return min(self.start, max(self.longest_chunk, least))
        wanted = self.start - seen if seen < self.start else seen // 100
        if self.plan.settings.mode == "watch":
            wanted = min(wanted, ALERT_CHUNK if alert else WATCH_CHUNK)
        return min(max(wanted // self.block, 1) * self.block, self.longest_chunk)

    @cached_property
    def longest_chunk(self) -> int:
        rows = min(max(CHUNK_CELLS // (self.layout.x + self.layout.y), 125), 1000)
        return max(rows // self.block, 1) * self.block

    def scaled(self, rows: Pieces) -> tuple[Floats, Floats | None]:
        """The two arms, each through its scaling if there is one."""
        if self.x_scaling is None or self.y_scaling is None:
            whole = rows.joined()
            return whole[:, : self.layout.x], whole[:, self.layout.x :] if self.layout.y else None
        x, y = rows.sides(self.layout.x)
        if not self.layout.y:
            return self.x_scaling(*x), None
        if self.plan.statistic.features == "product":
            return self.x_scaling(*x), self.y_scaling(*y)
        # Equal values must stay equal, so arms on one scale get one precision.
        both = self.x_scaling(*x, *y)
        return both[: len(rows)], both[len(rows) :]

    def terms(self, rows: Floats) -> Floats:
        """What the statistic averages, row by row, to judge serial dependence by."""
        x, y = self.scaled(Pieces(rows))
        if self.linear is not None:
            return self.linear.influence(self._kernel_rows(Pieces(rows), x, y))
        assert self.features is not None
        return self.features.psi(x, y, None).vectors.reshape(len(rows), -1)

    def summarise(self, rows: Pieces, carry: Carry) -> tuple[Summary, Carry]:
        """The summary of the next rows of a stream, and what the rows after them will need."""
        x, y = self.scaled(rows)
        linear: Moments | QuadraticMoments | None = None
        cloud = columns = linear_carry = features_carry = None
        if self.linear is not None:
            inputs = self._kernel_rows(rows, x, y)
            linear, linear_carry = self.linear.summarise(inputs, carry.linear, self.block)
        if self.features is not None:
            arms = (rows.joined(), None) if self.plan.statistic.foreign else (x, y)
            psi = self.features.psi(*arms, carry.features)
            cloud, features_carry = self._cloud(psi, carry.rows // self.block), psi.carry
        if self.ranks:
            if self.subtracts and not self.plan.statistic.foreign:
                # A spread ignores where a column lies, and so do the steps between its rows.
                x, y = _steps(x), None if y is None else _steps(y)
            columns = ColumnSums.of(x, y, self.block)
        after = Carry(carry.rows + len(rows), linear_carry, features_carry)
        return Summary(len(rows), linear, cloud, columns), after

    @cached_property
    def martingale(self) -> bool:
        """That boundary needs the scatter of every row. SAGE needs only its shape: a subsample."""
        return self.plan.settings.boundary == "martingale"

    @property
    def martingale_unit(self) -> float:
        """Makes `psi` about 1 in size, whatever the units of the data."""
        assert isinstance(self.features, TwoSample)
        return 4 * self.features.fourier.unit

    def ranking(self, summary: Summary) -> tuple[int, ...]:
        """Column numbers, the most changed first."""
        if summary.columns is None or self.x_scaling is None:
            return ()
        return summary.columns.ranking(
            self.x_scaling.owners, self.reference.columns if self.reference else None
        )

    def _kernel_rows(self, rows: Pieces, x: Floats, y: Floats | None) -> Floats:
        if y is None or not self.plan.statistic.features:
            return rows.joined()
        return np.hstack((x, y), dtype=np.float64) * self.gain

    def _cloud(self, psi: Psi, seen: int) -> Cloud | None:
        blocks = block_means(psi.vectors, self.block)
        if not len(blocks):
            return None
        assert self.features is not None
        settings, keep = self.plan.settings, len(blocks)
        if not self.martingale:
            # A late, short window needs a spectrum too, so in watch mode the rate has a floor.
            floor = -(-keep // (10 if self.block == 1 else 1)) if settings.mode == "watch" else 0
            keep = max(subsample_size(keep, seen), floor)
        phase, null_spread = (seen + settings.seed) * GOLDEN % 1, psi.null_spread / self.block**2
        sizes = psi.sizes if self.block == 1 else None
        return Cloud.of(blocks, self.features.negative, keep, phase, null_spread, sizes)


def _steps(rows: Floats) -> Floats:
    return rows - np.roll(rows, 1, axis=0)
