"""The rows that one sequential test covers."""

import math
from dataclasses import replace

from pairwatch.boundaries.sage import Spectrum
from pairwatch.detectors.sequential import SequentialTest, warming
from pairwatch.reading import Reading
from pairwatch.statistics.model import Model
from pairwatch.summaries.summary import EMPTY, Summary, total
from pairwatch.value import stored, value


@stored("Window")
@value
class Window:
    """The summary of the rows after `start`, and their share of alpha.

    Methods take `extra`, a summary of later rows that the window has not absorbed.
    """

    start: int = 0
    share: float = 1.0
    floor: float = 0.0
    """The variance of the window before. A short window that has not met the tail of the data
    understates its own, which would cause false alarms at a tiny share of alpha."""
    summary: Summary | None = None
    spectrum: Spectrum | None = None

    def absorbing(self, model: Model, chunk: Summary, *, thin: bool) -> "Window":
        earlier = self.summary or EMPTY
        summary = earlier.absorb(chunk, thin and not model.martingale)
        return Window(self.start, self.share, self.floor, summary, self.spectrum)

    def refreshed(self, model: Model, summary: Summary) -> "Window":
        """The window with a spectrum that suits `summary`. It is renewed at every 25% of growth."""
        spectrum = model.spectrum(summary, self.spectrum)
        return self if spectrum is self.spectrum else replace(self, spectrum=spectrum)

    def test(self, model: Model, summary: Summary) -> SequentialTest:
        return SequentialTest(model, summary, self.spectrum, self.share, self.floor)

    def p_value(self, model: Model) -> float:
        """The smallest alpha at which the window crosses now."""
        if self.summary is None or model.progress(self.summary) < 1:
            return 1.0
        return self.refreshed(model, self.summary).test(model, self.summary).p_value(1.0)

    def explained(self, model: Model, reading: Reading, extra: Summary | None) -> Reading:
        summary = total(self.summary, extra)
        assert summary is not None
        return self.refreshed(model, summary).test(model, summary).explained(reading)

    def diluted(self, model: Model, reading: Reading) -> Reading:
        """The reading of a window that began before the change, which only bounds its size."""
        assert self.summary is not None
        _, upward = self.test(model, self.summary).crossed_target() or (0.0, True)
        reading = replace(reading, x_value=None, y_value=None)
        return replace(reading, high=math.inf) if upward else replace(reading, low=-math.inf)

    def rows_needed(self, model: Model, extra: Summary | None) -> float:
        """About how many more rows bring a first verdict, or settle the limits."""
        if (summary := total(self.summary, extra)) is None:
            return model.start
        if (progress := model.progress(summary)) < 1:
            return summary.rows * (1 / progress - 1) if progress > 1e-6 else math.inf
        return summary.rows * (self.refreshed(model, summary).test(model, summary).growth() - 1)

    def seems_independent(self, model: Model) -> bool:
        """Whether the window has enough observations to show dependence, and shows none."""
        if model.wanted_block == 0:  # The warm-up showed a step, and independent rows beside it.
            return True
        if self.summary is None or self.summary.rows < max(500 * model.block, model.start):
            return False
        return not model.dependence(self.summary).doubts(model.block, model.wanted_block)

    def reading(self, model: Model, extra: Summary | None) -> Reading:
        summary = total(self.summary, extra)
        if summary is None:
            return Reading(self.start, block=model.block)
        n = self.start + summary.rows
        if model.progress(summary) < 1:
            return warming(model, summary, n, model.block)
        return self.refreshed(model, summary).test(model, summary).reading(n, self.start)
