"""Watch mode: finds a change however late it comes, dates it, and clears after it ends."""

from dataclasses import field, replace
from operator import attrgetter

from pairwatch.detectors import restarts
from pairwatch.detectors.onset import OnsetEstimator
from pairwatch.detectors.restarts import RestartedTest
from pairwatch.detectors.window import Window
from pairwatch.reading import Reading
from pairwatch.rows.arrays import Floats
from pairwatch.statistics.model import Model
from pairwatch.summaries.summary import Summary, total
from pairwatch.value import stored, value

FIRST_SHARE = 0.45
"""Of alpha, for the first main window. Restarted tests share 0.5, later main windows the rest."""
QUIET_TESTS = 8
LONG_PERIOD = 4000
"""Past this many rows, the period's subsample is compacted as it comes, to bound its memory."""
_NEAR, _P = attrgetter("near"), attrgetter("p_value")


@stored("Incident", window="proof")
@value
class Incident:
    """A crossing that has not cleared. Fresh tests, one after another, keep confirming it."""

    crossed_at: int
    onset: int
    window: Window
    """The window that crossed last."""
    tests: int
    rows: float
    """How many tests have crossed, and the rows that they took."""
    independent: bool
    """The rows before the change showed no dependence, so what looks like it now is the change."""

    def rows_to_clear(self, model: Model) -> float:
        """The quiet rows that clear it: several times what a test takes while the change lasts."""
        return max(QUIET_TESTS * self.rows / self.tests, restarts.RATIO * restarts.period(model))


@stored(
    "Watch",
    main="run",
    restarted="rungs",
    previous="elder",
    periods="folds",
    main_p_value="run_p_value",
    onset="trail",
)
@value
class Watch:
    """A detector that runs a main test, and beside it tests that restart at every scale."""

    main: Window = field(default_factory=lambda: Window(share=FIRST_SHARE))
    """The rows since the start or the last clearing; in an incident, since it was confirmed."""
    restarted: tuple[RestartedTest, ...] = ()
    previous: RestartedTest | None = None
    """The lowest level's last test. Its boundary holds for ever, so it may run a second period."""
    fresh: Summary | None = None
    """The rows of this period. Windows absorb them only when it ends, which saves work."""
    periods: int = 0
    checked: int = 0
    main_p_value: float = 1.0
    p_value: float = 1.0
    onset: OnsetEstimator = field(default_factory=OnsetEstimator)
    incident: Incident | None = None
    clearings: int = 0

    @property
    def crossed_at(self) -> int | None:
        return self.incident.crossed_at if self.incident else None

    @property
    def near_boundary(self) -> bool:
        """Whether a late window is nearing its boundary."""
        return any(map(_NEAR, self.restarted)) or (self.previous is not None and self.previous.near)

    @property
    def independent(self) -> bool:
        return self.incident is not None and self.incident.independent

    @property
    def eventful(self) -> bool:
        """Whether the history should keep more points than usual."""
        return self.incident is not None or self.near_boundary

    def advance(self, model: Model, chunk: Summary, signal: Floats | None) -> "Watch":
        if self.incident is not None:
            return self._confirming(model, chunk, self.incident)
        fresh = chunk if self.fresh is None else self.fresh + chunk
        if self.fresh is not None and self.fresh.rows > LONG_PERIOD:
            fresh = self.fresh.absorb(chunk, thin=False)
        main, previous = self.main, self.previous
        checked, main_p_value = self.checked, self.main_p_value
        rows = fresh.rows + (main.summary.rows if main.summary else 0)
        n, periods = main.start + rows, self.periods
        if rows >= model.start and rows + chunk.rows > 1.01 * checked:
            summary = total(main.summary, fresh)
            if model.progress(summary) >= 1:
                main = main.refreshed(model, summary)
                checked, main_p_value = rows, main.test(model, summary).p_value(1.0)
        restarted = restarts.checked(self.restarted, model, fresh, main, n)
        if previous is not None and previous.due(model, n):
            assert previous.window.summary is not None
            previous = previous.looked_at(model, (fresh, previous.window.summary), main)
        p_value = min(
            self.p_value, main_p_value, previous.p_value if previous else 1.0, *map(_P, restarted)
        )
        crossed = p_value <= model.plan.settings.alpha
        ended = not crossed and fresh.rows >= restarts.period(model)
        if ended:
            main, periods = main.absorbing(model, fresh, thin=True), periods + 1
            previous = restarted[0].holding(fresh) if restarted else None
            restarted = restarts.after_period(restarted, model, fresh, periods, n)
        onset = self.onset if signal is None else self.onset.after(chunk.rows, signal)
        state = (periods, checked, main_p_value, p_value, onset, None, self.clearings)
        watch = Watch(main, restarted, previous, None if ended else fresh, *state)
        return watch._crossing(model, n) if crossed else watch

    def retested(self, model: Model, n: int) -> "Watch":
        """The detector under the model's new limits. Its windows are tested as they next grow."""
        if self.incident is not None:
            holds = self.incident.window.p_value(model) <= model.plan.settings.alpha
            return self if holds else self._cleared(model, self.main, n)
        tests = tuple(replace(test, p_value=1.0) for test in self.restarted)
        previous = self.previous and replace(self.previous, p_value=1.0)
        watch = replace(self, restarted=tests, previous=previous)
        return replace(watch, checked=0, main_p_value=1.0, p_value=1.0)

    def shown(self, model: Model, extra: Summary | None) -> tuple[Window, Summary | None]:
        """The window that matters now, and the rows to add to it.

        In an incident that is the last one to cross, until fresh data has been quiet for clearly
        longer. Otherwise it is the main one, unless a later window holds stronger evidence,
        or shows that the main estimate is out of date.
        """
        if self.incident is not None:
            quiet, half = self.main.summary, self.incident.rows_to_clear(model) / 2
            recovering = quiet and quiet.rows >= half and model.progress(quiet) >= 1
            return (self.main, extra) if recovering else (self.incident.window, None)
        fresh, p_values = total(self.fresh, extra), [test.p_value for test in self.restarted]
        least, level = min(p_values, default=1.0), None
        if self.previous is not None and self.previous.p_value < min(least, self.main_p_value):
            return self.previous.window, fresh
        if least < self.main_p_value:
            level = p_values.index(least)
        elif self.main_p_value == 1 and self.main.summary:
            level = restarts.current(self.restarted, model.estimate(self.main.summary))
        if level is None:
            return self.main, fresh
        return self.restarted[level].window, restarts.after(self.restarted, level, fresh)

    def reading(self, model: Model, extra: Summary | None) -> Reading:
        window, added = self.shown(model, extra)
        reading, incident = window.reading(model, added), self.incident
        if reading.status == "warming" or (model.null is None and not model.plan.settings.limits):
            return reading
        reading = replace(reading, p_value=self.p_value)
        if incident is None:
            return (
                window.explained(model, reading, added) if reading.status == "within" else reading
            )
        n = self.main.start + sum(part.rows for part in (self.main.summary, extra) if part)
        reading = replace(
            reading, n=n, status="crossed", crossed_at=incident.crossed_at, onset=incident.onset
        )
        if window is incident.window and incident.tests == 1 and (window.start or incident.onset):
            reading = window.diluted(model, reading)
        return incident.window.explained(model, reading, None)

    def _crossing(self, model: Model, n: int) -> "Watch":
        window, rest = self.shown(model, None)
        assert rest is not None
        window = window.absorbing(model, rest, thin=False)
        summary = window.summary
        assert summary is not None
        window = window.refreshed(model, summary)
        age = self.onset.age_of_change(model, window.test(model, summary).crossed_target())
        # A confirming test has all of alpha, so it needs about half the rows that detection did.
        incident = Incident(n, n - age, window, 1, age / 2, self.main.seems_independent(model))
        tests = restarts.emptied(self.restarted)
        watch = Watch(Window(n), tests, periods=self.periods, clearings=self.clearings)
        return replace(watch, p_value=self.p_value, incident=incident)

    def _confirming(self, model: Model, chunk: Summary, incident: Incident) -> "Watch":
        main = self.main.absorbing(model, chunk, thin=True)
        summary = main.summary
        assert summary is not None
        n = main.start + summary.rows
        if model.progress(summary) < 1:
            return replace(self, main=main)
        main = main.refreshed(model, summary)
        if main.test(model, summary).margin(model.plan.settings.alpha) > 0:
            tests, rows = incident.tests + 1, incident.rows + summary.rows
            confirmed = replace(incident, window=main, tests=tests, rows=rows)
            return replace(self, main=Window(n), incident=confirmed)
        if summary.rows < incident.rows_to_clear(model):
            return replace(self, main=main)
        return self._cleared(model, main, n)

    def _cleared(self, model: Model, main: Window, n: int) -> "Watch":
        # The quiet stretch becomes the new main window, so that a reading is there at once.
        clearings = self.clearings + 1
        share = (0.5 - FIRST_SHARE) / (clearings * (clearings + 1))
        anew = restarts.restarted(self.restarted, model, main, n)
        return Watch(replace(main, share=share), anew, periods=self.periods, clearings=clearings)
