"""Watch mode: finds a change however late it comes, dates it, and clears after it ends."""

from dataclasses import field, replace
from operator import attrgetter

from pairwatch.detectors import restarts as ladder
from pairwatch.detectors.onset import Trail
from pairwatch.detectors.restarts import Rung
from pairwatch.detectors.sequential import estimate_of
from pairwatch.detectors.window import Window
from pairwatch.reading import Reading
from pairwatch.statistics.model import Model
from pairwatch.summaries.summary import Summary, total
from pairwatch.value import value

FIRST_SHARE = 0.45
"""Of alpha, for the run from the first row. The rungs share 0.5, and later runs the rest."""
PATIENCE = 8
LONG_PERIOD = 4000
"""Past this many rows, the period's subsample is folded up as it comes, to bound its memory."""
_NEAR, _P = attrgetter("near"), attrgetter("p_value")


@value
class Incident:
    """A crossing that has not cleared. Fresh tests, one after another, keep confirming it."""

    crossed_at: int
    onset: int
    proof: Window
    """The window that crossed last."""
    tests: int
    rows: float
    """How many tests have crossed, and the rows that they took."""
    independent: bool
    """The rows before the change showed no dependence, so what looks like it now is the change."""

    def patience(self, model: Model) -> float:
        """The quiet rows that clear it: several times what a test takes while the change lasts."""
        return max(PATIENCE * self.rows / self.tests, ladder.RATIO * ladder.period(model))


@value
class Watch:
    run: Window = field(default_factory=lambda: Window(share=FIRST_SHARE))
    """The rows since the start or the last clearing; in an incident, since it was confirmed."""
    rungs: tuple[Rung, ...] = ()
    elder: Rung | None = None
    """The lowest rung's last window. Its boundary holds for ever, so it may run a second period."""
    fresh: Summary | None = None
    """The rows of this period. Windows absorb them only when it ends, which saves work."""
    folds: int = 0
    checked: int = 0
    run_p_value: float = 1.0
    p_value: float = 1.0
    trail: Trail = field(default_factory=Trail)
    incident: Incident | None = None
    clearings: int = 0

    @property
    def crossed_at(self) -> int | None:
        return self.incident.crossed_at if self.incident else None

    @property
    def alert(self) -> bool:
        """Whether a late window is nearing its boundary."""
        return any(map(_NEAR, self.rungs)) or (self.elder is not None and self.elder.near)

    def advance(self, model: Model, chunk: Summary) -> "Watch":
        if self.incident is not None:
            return self._confirming(model, chunk, self.incident)
        fresh = chunk if self.fresh is None else self.fresh + chunk
        if self.fresh is not None and self.fresh.rows > LONG_PERIOD:
            fresh = self.fresh.absorb(chunk, thin=False)
        run, elder, checked, run_p_value = self.run, self.elder, self.checked, self.run_p_value
        rows = fresh.rows + (run.summary.rows if run.summary else 0)
        n, folds = run.start + rows, self.folds
        if rows >= model.start and rows + chunk.rows > 1.01 * checked:
            summary = run.including(fresh)
            run = run.refreshed(model, summary)
            checked, run_p_value = rows, run.evidence(model, summary).p_value(1.0)
        rungs = ladder.checked(self.rungs, model, fresh, run, n)
        if elder is not None and elder.due(model, n):
            assert elder.window.summary is not None
            elder = elder.looked_at(model, (fresh, elder.window.summary), run)
        p_value = min(self.p_value, run_p_value, elder.p_value if elder else 1.0, *map(_P, rungs))
        crossed = p_value <= model.plan.settings.alpha
        ended = not crossed and fresh.rows >= ladder.period(model)
        if ended:
            run, folds = run.absorbing(model, fresh, thin=True), folds + 1
            elder = rungs[0].holding(fresh) if rungs else None
            rungs = ladder.climbed(rungs, model, fresh, folds, n)
        trail = self.trail.after(model, chunk)
        state = (folds, checked, run_p_value, p_value, trail, None, self.clearings)
        watch = Watch(run, rungs, elder, None if ended else fresh, *state)
        return watch._crossing(model, n) if crossed else watch

    def shown(self, model: Model, extra: Summary | None) -> tuple[Window, Summary | None]:
        """The window that matters now, and the rows to add to it.

        In an incident that is the last one to cross, until fresh data has been quiet for clearly
        longer. Otherwise it is the run, unless a later window holds stronger evidence, or shows
        that the run's estimate is out of date.
        """
        if self.incident is not None:
            quiet = self.run.summary.rows if self.run.summary else 0
            recovering = quiet >= self.incident.patience(model) / 2
            return (self.run, extra) if recovering else (self.incident.proof, None)
        fresh, p_values = total(self.fresh, extra), [rung.p_value for rung in self.rungs]
        least, level = min(p_values, default=1.0), None
        if self.elder is not None and self.elder.p_value < min(least, self.run_p_value):
            return self.elder.window, fresh
        if least < self.run_p_value:
            level = p_values.index(least)
        elif self.run_p_value == 1 and self.run.summary and any(rung.span for rung in self.rungs):
            level = ladder.current(self.rungs, estimate_of(model, self.run.summary))
        if level is None:
            return self.run, fresh
        return self.rungs[level].window, ladder.after(self.rungs, level, fresh)

    def reading(self, model: Model, extra: Summary | None) -> Reading:
        window, added = self.shown(model, extra)
        reading, incident = window.reading(model, added), self.incident
        if reading.status == "warming" or (model.null is None and not model.plan.settings.limits):
            return reading
        if incident is None:
            return replace(reading, p_value=self.p_value)
        assert incident.proof.summary is not None
        return replace(
            reading,
            n=self.run.start + sum(part.rows for part in (self.run.summary, extra) if part),
            status="crossed",
            p_value=self.p_value,
            crossed_at=incident.crossed_at,
            onset=incident.onset,
            warning=None if incident.independent else reading.warning,
            ranking=model.ranking(incident.proof.summary),
        )

    def _crossing(self, model: Model, n: int) -> "Watch":
        window, rest = self.shown(model, None)
        assert rest is not None
        proof = window.absorbing(model, rest, thin=False)
        summary = proof.summary
        assert summary is not None
        proof = proof.refreshed(model, summary)
        age = self.trail.age_of_change(model, proof.evidence(model, summary).crossed_target())
        # A confirming test has all of alpha, so it needs about half the rows that detection did.
        incident = Incident(n, n - age, proof, 1, age / 2, self.run.seems_independent(model))
        rungs = ladder.emptied(self.rungs)
        return Watch(
            Window(n),
            rungs,
            folds=self.folds,
            p_value=self.p_value,
            incident=incident,
            clearings=self.clearings,
        )

    def _confirming(self, model: Model, chunk: Summary, incident: Incident) -> "Watch":
        run = self.run.absorbing(model, chunk, thin=True)
        summary = run.summary
        assert summary is not None
        n = run.start + summary.rows
        if summary.rows < model.start:
            return replace(self, run=run)
        run = run.refreshed(model, summary)
        if run.evidence(model, summary).margin(model.plan.settings.alpha) > 0:
            tests, rows = incident.tests + 1, incident.rows + summary.rows
            confirmed = replace(incident, proof=run, tests=tests, rows=rows)
            return replace(self, run=Window(n), incident=confirmed)
        if summary.rows < incident.patience(model):
            return replace(self, run=run)
        # The quiet stretch becomes the new run, so that a reading is there at once.
        clearings = self.clearings + 1
        share = (0.5 - FIRST_SHARE) / (clearings * (clearings + 1))
        rungs = ladder.restarted(self.rungs, model, run, n)
        return Watch(replace(run, share=share), rungs, folds=self.folds, clearings=clearings)
