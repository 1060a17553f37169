"""A judge together with its record: the verdict on a sequence of summaries, whoever made them."""

from pairwatch.detectors.experiment import Experiment
from pairwatch.detectors.history import Record
from pairwatch.detectors.watch import Watch
from pairwatch.detectors.window import Window
from pairwatch.statistics.model import Model
from pairwatch.summaries.summary import Summary
from pairwatch.value import value


@value
class Run:
    judge: Experiment | Watch
    record: Record
    rows: int = 0

    @classmethod
    def begin(cls, model: Model) -> "Run":
        return cls(
            Watch() if model.plan.settings.mode == "watch" else Experiment(Window()), Record()
        )

    def advance(self, model: Model, chunk: Summary) -> "Run":
        """The run after one more chunk, and one more look at the boundary."""
        judge, record, rows = self.judge.advance(model, chunk), self.record, self.rows + chunk.rows
        changed = judge.crossed_at != self.judge.crossed_at
        incident = isinstance(judge, Watch) and judge.incident is not None
        if changed or (rows >= model.start and record.due(rows, judge.alert or incident)):
            record = record.after(judge.reading(model, None), changed)
        return Run(judge, record, rows)
