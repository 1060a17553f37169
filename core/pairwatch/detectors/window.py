"""The rows that one sequential test covers."""

from dataclasses import replace

from pairwatch.boundaries.sage import Spectrum
from pairwatch.detectors.sequential import SequentialTest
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

    def explained(self, model: Model, reading: Reading, extra: Summary | None) -> Reading:
        summary = total(self.summary, extra)
        assert summary is not None
        return self.refreshed(model, summary).test(model, summary).explained(reading)

    def seems_independent(self, model: Model) -> bool:
        """Whether the window has enough observations to show dependence, and shows none."""
        rows = self.summary.rows if self.summary else 0
        return rows >= max(500 * model.block, model.start) and not self.reading(model, None).warning

    def reading(self, model: Model, extra: Summary | None) -> Reading:
        summary = total(self.summary, extra)
        if summary is None:
            return Reading(self.start, block=model.block)
        n = self.start + summary.rows
        if summary.rows < model.start:
            estimate = model.estimate(summary)
            return Reading(n, estimate=estimate, difference=model.subtracts, block=model.block)
        return self.refreshed(model, summary).test(model, summary).reading(n, self.start)
