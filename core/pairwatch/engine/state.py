"""A monitor's whole state as one immutable value, so that a failed update leaves no trace."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from pairwatch.detectors.detection import Run
from pairwatch.engine import calibration
from pairwatch.engine.chunks import Backlog, Stream
from pairwatch.rows.arrays import Floats
from pairwatch.rows.layout import Layout
from pairwatch.rows.view import Pieces
from pairwatch.statistics.model import Model
from pairwatch.statistics.plan import Plan
from pairwatch.summaries.summary import Summary

MAX_LABELS = 8192


@dataclass(frozen=True)
class State:
    """Everything but the rows that wait for their chunk to fill."""

    layout: Layout | None = None
    model: Model | None = None
    """With a reference this is there from the start, but gets its block length with `run`."""
    run: Run | None = None
    """`None` until the model is fixed."""
    stream: Stream = field(default_factory=Stream)
    labels: tuple[tuple[float, str], ...] = ()
    tally: Summary | None = None
    """In a shard, which has no `run`: the summary of all rows that have left the backlog."""

    def needs(self, plan: Plan) -> int:
        """How many rows must wait before there is work to do."""
        if self.run is None or self.model is None:
            return min(plan.settings.start, calibration.CALIBRATION_ROWS)
        return self.model.chunk(self.stream.carry.rows, self.run.judge.alert)

    def provisional_model(self, plan: Plan, rows: Floats) -> Model:
        """The model, or one fitted to these first rows."""
        assert self.layout is not None
        return self.model or calibration.fit(plan, self.layout, rows)

    def consuming(self, plan: Plan, rows: Pieces) -> tuple["State", Floats]:
        """The state after every whole chunk of `rows`, and a copy of the rows left over."""
        model, run, stream = self.model, self.run, self.stream
        if model is None or run is None:
            first = rows.split(self.needs(plan))[0].copied()
            model = calibration.with_blocks(self.provisional_model(plan, first), first)
            run = Run.begin(model)
        while len(rows) >= (size := model.chunk(stream.carry.rows, run.judge.alert)):
            taken, rows = rows.split(size)
            stream, chunk = stream.cut(model, taken)
            run = run.advance(model, chunk)
        return State(self.layout, model, run, stream, self.labels), rows.copied()

    @cached_property
    def labelled_codes(self) -> frozenset[float]:
        return frozenset(dict(self.labels))

    def labelled(self, labels: dict[float, str], backlog: Backlog | None = None) -> "State":
        """The state with these names of categories. Past a limit, only those in use are kept."""
        known = dict(self.labels) | labels
        if len(known) > MAX_LABELS and self.layout is not None:
            latest = self.stream.latest(backlog)
            shown = [] if latest is None else [latest[:, self.layout.text]]
            if self.model is not None and self.model.reference is not None:
                shown.append(self.model.reference.rows[:, self.layout.text])
            codes, counts = np.unique(np.concatenate(shown), return_counts=True)
            common = codes[np.argsort(-counts, kind="stable")[: MAX_LABELS // 2]].tolist()
            known = {code: known[code] for code in common if code in known}
        return replace(self, labels=tuple(known.items()))
