"""Experiment mode."""

from dataclasses import replace
from typing import ClassVar

from pairwatch.detectors.window import Window
from pairwatch.reading import Reading
from pairwatch.statistics.model import Model
from pairwatch.summaries.summary import Summary
from pairwatch.value import stored, value


@stored("Experiment")
@value
class Experiment:
    """A detector that runs one test from the first row, and stays crossed once it has crossed."""

    window: Window
    p_value: float = 1.0
    crossed_at: int | None = None
    independent: bool = False
    """The rows before the crossing showed no dependence: what looks like it now is the change."""

    near_boundary: ClassVar[bool] = False
    eventful: ClassVar[bool] = False

    def advance(self, model: Model, chunk: Summary) -> "Experiment":
        window = self.window.absorbing(model, chunk, thin=False)
        summary = window.summary
        assert summary is not None
        if summary.rows < model.start:
            return Experiment(window)
        window = window.refreshed(model, summary)
        p_value = window.test(model, summary).p_value(self.p_value)
        if self.crossed_at is None and p_value <= model.plan.settings.alpha:
            return Experiment(window, p_value, summary.rows, self.window.seems_independent(model))
        return Experiment(window, p_value, self.crossed_at, self.independent)

    def shown(self, model: Model, extra: Summary | None) -> tuple[Window, Summary | None]:
        """The window that readings describe, and the rows to add to it."""
        return self.window, extra

    def reading(self, model: Model, extra: Summary | None) -> Reading:
        reading = self.window.reading(model, extra)
        if reading.status == "warming" or (model.null is None and not model.plan.settings.limits):
            return reading
        if self.crossed_at:
            reading = self.window.explained(model, reading, extra)
        return replace(
            reading,
            status="crossed" if self.crossed_at else reading.status,
            p_value=self.p_value,
            crossed_at=self.crossed_at,
            warning=None if self.independent else reading.warning,
        )
