"""A detector together with its history."""

from pairwatch.detectors.experiment import Experiment
from pairwatch.detectors.history import History
from pairwatch.detectors.watch import Watch
from pairwatch.detectors.window import Window
from pairwatch.statistics.model import Model
from pairwatch.summaries.summary import Summary
from pairwatch.value import stored, value


@stored("Run", detector="judge", history="record")
@value
class Detection:
    """The verdict on a sequence of summaries, whoever made them, and its past."""

    detector: Experiment | Watch
    history: History
    rows: int = 0

    @classmethod
    def begin(cls, model: Model) -> "Detection":
        return cls(
            Watch() if model.plan.settings.mode == "watch" else Experiment(Window()), History()
        )

    @property
    def near_boundary(self) -> bool:
        return self.detector.near_boundary

    def advance(self, model: Model, chunk: Summary) -> "Detection":
        """The detection after one more chunk, and one more look at the boundary."""
        detector, history, rows = (
            self.detector.advance(model, chunk),
            self.history,
            self.rows + chunk.rows,
        )
        changed = detector.crossed_at != self.detector.crossed_at
        if changed or (rows >= model.start and history.due(rows, detector.eventful)):
            history = history.after(detector.reading(model, None), changed)
        return Detection(detector, history, rows)
