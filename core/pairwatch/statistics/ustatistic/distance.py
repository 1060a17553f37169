"""The model of `mmd` and `energy`: a U-statistic, and beside it each column's marginals."""

import math
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial

import numpy as np

from pairwatch.boundaries import counts
from pairwatch.boundaries.sage import Spectrum
from pairwatch.reading import Change, Doubt, Reading
from pairwatch.rows.arrays import Floats
from pairwatch.rows.view import RowsView
from pairwatch.statistics.estimators.features import TwoSample
from pairwatch.statistics.estimators.marginals import Marginals
from pairwatch.statistics.model import Carry, KeptRows, NullTest, Reference
from pairwatch.statistics.units import unit_doubts, unit_size
from pairwatch.statistics.ustatistic.bands import allowance
from pairwatch.statistics.ustatistic.buckets import bucket_features, over_units, shares_of
from pairwatch.statistics.ustatistic.change import Comparison
from pairwatch.statistics.ustatistic.model import UStatistic
from pairwatch.statistics.ustatistic.null_tests import TAILS_SHARE, TailsBesideBall, WithTails
from pairwatch.statistics.ustatistic.scale import cap_doubts
from pairwatch.summaries.features import FeatureMoments
from pairwatch.summaries.marginals import MarginalSums
from pairwatch.summaries.summary import Summary
from pairwatch.value import stored

LATE_LEVEL = 24.0
"""About the Gaussian boundary's `c^2` in a late window of watch mode."""


@stored("DistanceReference")
@dataclass(frozen=True, kw_only=True)
class DistanceReference(Reference):
    """A reference with the sums of its marginals."""

    marginals: MarginalSums


@stored("Distance", "warm_spread")
@dataclass(frozen=True, kw_only=True)
class Distance(UStatistic):
    """Says what moved, and with joint weights also tests the tails.

    A monitor that was stored before there were marginals keeps its plain `UStatistic`.
    """

    marginals: Marginals
    warm_spectrum: Spectrum | None = None
    """With tails in watch mode: the warm-up's, to weigh features against tails for an onset."""

    def summarise(self, rows: RowsView, carry: Carry) -> tuple[Summary, Carry]:
        if not self.layout.units:
            return self._summarised_values(rows, carry)
        values, units = np.hsplit(rows.joined(), [self.layout.width])
        summary, carry = self._summarised_values(RowsView(values), carry)
        assert isinstance(self.features, TwoSample)
        x, y = (
            self.features.fourier(arm) for arm in self._scaled(RowsView(values)) if arm is not None
        )
        return replace(summary, buckets=bucket_features(x, y, units)), carry

    def moments(self, summary: Summary) -> FeatureMoments | None:
        if summary.features is None or summary.buckets is None:
            return summary.features
        return over_units(summary.features, summary.buckets, self.plan.settings)

    def unit_size(self, summary: Summary) -> float:
        if summary.buckets is None:
            return 1.0
        return unit_size(shares_of(summary.buckets), (summary.rows, summary.rows))

    def unit_inflation(self, summary: Summary) -> float:
        plain, moments = summary.features, self.moments(summary)
        return moments.sum_sq / plain.sum_sq if moments and plain and plain.sum_sq > 0 else 1.0

    def doubts(self, summary: Summary) -> tuple[Doubt, ...]:
        few = () if summary.buckets is None else unit_doubts(shares_of(summary.buckets))
        return super().doubts(summary) + few

    def reviewed(self, reading: Reading, kept: KeptRows) -> Reading:
        reading, features = super().reviewed(reading, kept), self.features
        capped = isinstance(features, TwoSample) and features.fourier.amplitudes is not None
        if not capped or reading.status != "within" or (rows := kept.latest()) is None:
            return reading
        assert isinstance(features, TwoSample)
        assert self.x_scaling is not None
        x, y = self._scaled(RowsView(rows[:, : self.layout.width]))
        if y is None:
            assert self.reference is not None
            x, y = self.x_scaling(self.reference.rows), x
        cap = 1 / float(np.linalg.norm(features.fourier.frequencies, axis=0).min())
        unit = features.unit / features.fourier.unit / (4 if self.layout.y else 1)
        room = ((self.plan.settings.limits or (0, 0))[1] - (reading.high or 0)) / unit
        return replace(reading, doubts=cap_doubts(x, y, cap, room) + reading.doubts)

    def _summarised_values(self, rows: RowsView, carry: Carry) -> tuple[Summary, Carry]:
        assert self.x_scaling is not None
        scaling, size, (x, y) = self.x_scaling, len(rows), rows.sides(self.layout.x)
        arms, pieces = (2, (*x, *y)) if self.layout.y else (1, x)
        numbers, codes = scaling.parts(*pieces)
        sums = self.marginals.summarise(
            numbers.reshape(arms, size, -1),
            None if codes is None else codes.reshape(arms, size, -1),
            self.block,
        )
        if self.martingale and sums is not None and carry.rows < self.start:
            # Its guarantee lets rows depend on the past, so thresholds must precede what they test.
            sums = self.marginals.untested(sums)
        both = scaling.joined(numbers, codes)
        return self._summarised(rows, both[:size], both[size:] if arms == 2 else None, carry, sums)

    def null_test(self, summary: Summary, spectrum: Spectrum | None) -> NullTest | None:
        test = super().null_test(summary, spectrum)
        if not self.tests_tails or summary.marginals is None:
            return test
        if test is not None:
            return WithTails(test, counts.paired_mean(*self._paired(summary)))
        log_e_value = counts.log_mean(self._log_e_values(summary))
        return TailsBesideBall(self, partial(self.band, summary, spectrum, 0.0), log_e_value)

    def reference_of(self, summary: Summary, inflation: float, rows: Floats) -> Reference:
        assert summary.marginals is not None
        plain = super().reference_of(summary, inflation, rows)
        known = {each.name: getattr(plain, each.name) for each in fields(plain)}
        return DistanceReference(**known, marginals=summary.marginals)

    def signal(self, chunk: Summary) -> Floats | None:
        """To date tails too: the features' mean, its variance for one row, and the events' sums."""
        moments, sums = chunk.features, chunk.marginals
        if self.warm_spectrum is None or moments is None or sums is None:
            return super().signal(chunk)
        variance = moments.sum_sq / moments.count + float(moments.mean.dot(moments.mean))
        events = self.marginals.counts(sums, 2)[2:].ravel() if self.layout.y else self._tails(sums)
        parts = moments.mean, (variance * self.block,), events / sums.rows
        return np.concatenate(parts, dtype=np.float32)

    def drift_terms(self, chunk: Summary, signal: Floats) -> tuple[float, Floats]:
        return chunk.rows, signal if chunk.features is None else chunk.features.mean

    def departures(self, signals: Floats, target: float) -> Floats:
        """From the null it is the features' or the tails', scaled so that both cross alike."""
        if self.warm_spectrum is None:
            return super().departures(signals, target)
        size = signals.shape[1] - self._tested * (2 if self.layout.y else 1) - 1
        means, variances, events = np.split(signals.astype(np.float64), [size, size + 1], axis=1)
        lengths = super().departures(means, target)
        if target:
            return lengths
        variance = float(np.median(variances))
        if self._theirs is None:
            total, squares = np.hsplit(events, 2)
            # Rows without events would cost a stretch nothing, and the onset would come early. So
            # its variance is taken halfway to the highest of any shorter stretch.
            variances = np.sqrt(squares * np.maximum.accumulate(squares))
            tails = np.abs(total) / np.sqrt(np.maximum(variances, 1e-30))
        else:
            assert self.reference is not None
            assert self.reference.features is not None
            # The reference's own error is in every stretch, and would make the longest win.
            error = math.sqrt(self.reference.inflation / self._theirs.rows)
            trace = self.reference.features.trace
            lengths, variance = lengths - 2 * error * math.sqrt(trace), trace * self.block
            theirs = self._tails(self._theirs) / self._theirs.rows
            gap = np.abs(np.arcsin(np.sqrt(events.clip(0, 1))) - np.arcsin(np.sqrt(theirs)))
            tails = (2 * gap - 3 * error) / math.sqrt(self.block)
        features_need = variance * (1 + self.warm_spectrum.joint(LATE_LEVEL - 1))
        tails_need = LATE_LEVEL + 2 * math.log(self._tested)
        scaled: Floats = tails.max(axis=1) * math.sqrt(features_need / tails_need)
        return np.maximum(lengths, scaled)

    def explain(self, summary: Summary, alpha: float) -> tuple[tuple[int, ...], Change | None]:
        ranking, _ = super().explain(summary, alpha)
        if summary.marginals is None or self.x_scaling is None:
            return ranking, None
        comparison = Comparison(self.marginals, self.x_scaling, summary.marginals, self._theirs)
        logs = self._log_e_values(summary) if self.tests_tails else None
        needed = -math.log(alpha * (1 if self.reference else TAILS_SHARE))
        if logs is None or counts.log_mean(logs) <= needed:
            return ranking, comparison.described(ranking[0] if ranking else 0)
        change = comparison.tested(logs, needed + math.log(len(logs)))
        others = (column for column in ranking if column != change.column)
        return (change.column, *others)[: len(ranking)], change

    @cached_property
    def tests_tails(self) -> bool:
        """Tails only show that the laws differ, so they need a null of 0. They know no units."""
        joint = self.plan.settings.weights == "joint" and not self.layout.units
        return joint and self.features is not None and self.null == 0 and self._tested > 0

    @cached_property
    def _tested(self) -> int:
        """How many events are tested. A reference chose its own categories, which biases them."""
        marginals = self.marginals
        return marginals.thresholds.size if self.plan.has_reference else len(marginals.sides)

    @cached_property
    def _theirs(self) -> MarginalSums | None:
        return self.reference.marginals if isinstance(self.reference, DistanceReference) else None

    def _tails(self, sums: MarginalSums) -> Floats:
        """The tested counts of one arm."""
        return self.marginals.counts(sums, 1)[0, : self._tested]

    def _paired(self, summary: Summary) -> tuple[Floats, Floats, float]:
        """`S` and `V` of each event, and the allowance for dependence."""
        assert summary.marginals is not None
        assert summary.features is not None
        sums = self.marginals.counts(summary.marginals, 2)
        return sums[2], sums[3], 1.0 if self.martingale else allowance(self, summary.features)

    def _log_e_values(self, summary: Summary) -> Floats:
        if self._theirs is None or self.reference is None:
            return counts.paired(*self._paired(summary))
        ours, theirs, worth = summary.marginals, self._theirs, self.reference.inflation
        assert ours is not None
        # A block's share of events is a number from 0 to 1, so it may count as one row.
        x, y = self._tails(theirs) / worth, self._tails(ours) / self.block
        return counts.unpaired(x, theirs.rows / worth, y, ours.rows / self.block)
