"""A detector together with its history."""

from dataclasses import replace

from pairwatch.detectors.drift import Drift
from pairwatch.detectors.experiment import Experiment
from pairwatch.detectors.history import History
from pairwatch.detectors.passing import ArmCounts, decided, with_counts
from pairwatch.detectors.watch import Watch
from pairwatch.detectors.window import Window
from pairwatch.reading import Doubt, Reading
from pairwatch.statistics.model import KeptRows, Model
from pairwatch.summaries.summary import Summary, total
from pairwatch.value import stored, value


@stored("Run", "drift", detector="judge", history="record")
@value
class Detection:
    """The verdict on a sequence of summaries, whoever made them, and its past."""

    detector: Experiment | Watch
    history: History
    rows: int = 0
    drift: Drift | None = None

    @classmethod
    def begin(cls, model: Model) -> "Detection":
        return cls(
            Watch() if model.plan.settings.mode == "watch" else Experiment(Window()), History()
        )

    @property
    def near_boundary(self) -> bool:
        return self.detector.near_boundary

    def advance(self, model: Model, chunk: Summary, kept: KeptRows) -> "Detection":
        """The detection after one more chunk, and one more look at the boundary."""
        signal, drift, rows = model.signal(chunk), self.drift or Drift(), self.rows + chunk.rows
        if signal is not None and (terms := model.drift_terms(chunk, signal))[0] > 0:
            drift = drift.after(*terms)
        detector, history = self.detector.advance(model, chunk, signal), self.history
        after = Detection(detector, history, rows, drift)
        changed = detector.crossed_at != self.detector.crossed_at
        if changed or (rows >= model.start and history.due(rows, detector.eventful)):
            history = history.after(after.reading(model, None, kept, not changed), changed)
            return Detection(detector, history, rows, drift)
        return after

    def retested(self, model: Model, kept: KeptRows) -> "Detection":
        """The detection under the model's new limits. A band holds for all limits at once."""
        after = replace(self, detector=self.detector.retested(model, self.rows))
        changed = after.detector.crossed_at != self.detector.crossed_at
        if not changed:
            return after
        return replace(after, history=self.history.after(after.reading(model, None, kept), changed))

    def reading(
        self, model: Model, extra: Summary | None, kept: KeptRows, brief: bool = False
    ) -> Reading:
        """The reading with all its doubts; if `brief`, only those that bear on its status."""
        detector, settings = self.detector, model.plan.settings
        reading = detector.reading(model, extra)
        if reading.status == "within" or (reading.status != "warming" and not brief):
            reading = model.reviewed(reading, kept)
        summary = self.summary(model, extra) if settings.split or model.layout.units else None
        doubts = [
            d for d in reading.doubts if not (detector.independent and d.kind == "dependence")
        ]
        if reading.status == "within" and (onset := detector.onset):
            if extra is not None and (signal := model.signal(extra)) is not None:
                onset = onset.after(extra.rows, signal)
            if age := onset.contradiction(model, reading):
                finding = f"The last {age:,} rows lie outside the limits, unlike those before them"
                doubts.insert(0, Doubt("recent", finding, "Wait, or reset to judge new rows alone"))
        if self.drift and not brief and reading.dependence is not None:
            incidents = self.history.crossings * (settings.mode == "watch")
            steps = max(2 * incidents - bool(reading.crossed_at), 1)
            doubts += self.drift.doubts(
                steps, self.rows, model.unit_inflation(summary) if summary else 1
            )
        reading = decided(reading, settings.limits, doubts)
        if settings.split and summary and (arms := model.counts(summary)):
            counts = ArmCounts(("x", "y"), arms, unit_size=model.unit_size(summary))
            return with_counts(reading, settings.limits, counts, settings.split)
        return reading

    def summary(self, model: Model, extra: Summary | None) -> Summary | None:
        """The rows that a reading describes."""
        window, added = self.detector.shown(model, extra)
        return total(window.summary, added)
