"""Tests that restart at every scale, so that one always began shortly before a late change."""

import math
from dataclasses import replace
from functools import partial, reduce
from operator import attrgetter

from scipy.special import zeta

from pairwatch.detectors.sequential import Evidence
from pairwatch.detectors.window import Window
from pairwatch.statistics import screen
from pairwatch.statistics.model import Model
from pairwatch.summaries.summary import Summary, total
from pairwatch.value import Deferred, value

RATIO = 4
DECAY = 1.2
ZETA = float(zeta(DECAY))
_ROWS = attrgetter("rows")


def period(model: Model) -> int:
    """The rows between restarts on the lowest rung: 1,600 by default."""
    return RATIO * max(model.start, 400)


@value
class Rung:
    """The current window of one scale. It holds only the rows that no lower rung holds."""

    window: Window
    number: int
    """How many windows this scale has had before; it sets the share of alpha."""
    checked: int = 0
    p_value: float = 1.0
    """At the last check, and not a running minimum."""
    span: tuple[float, float, float] | Deferred | None = None
    """The low end, estimate and high end at that check."""
    near: bool = False

    @classmethod
    def opened(cls, level: int, number: int, start: int, floor: float) -> "Rung":
        """The shares of all windows of all levels sum to a half."""
        share = 0.5 / ((level + 1) * (level + 2)) * (number + 1) ** -DECAY / ZETA
        return cls(Window(start, share, floor), number)

    def holding(self, summary: Summary) -> "Rung":
        old = self.window
        return self.on(Window(old.start, old.share, old.floor, summary, old.spectrum))

    def on(self, window: Window) -> "Rung":
        return Rung(window, self.number, self.checked, self.p_value, self.span, self.near)

    def due(self, model: Model, n: int) -> bool:
        """Whether it has grown by 30% since the last look, or by 1% if it was near."""
        rows = n - self.window.start
        return rows >= (1.01 if self.near else 1.3) * self.checked and rows >= model.start

    def looked_at(self, model: Model, stretches: tuple[Summary, ...], guide: Window) -> "Rung":
        """The rung after a look at its window, which holds these stretches, the latest first.

        Most windows would not cross even at a far larger share, and with a borrowed variance or
        spectrum. To look no closer saves most of the work, and can cause no false alarm.
        """
        window = self.window
        generous = model.plan.settings.alpha**0.5, window.share**0.5
        if model.features is None:
            band = screen.narrowest(model, stretches, window.floor)
            if not screen.could_cross(model, band, *generous):
                span = Deferred(partial(_span, model, window, stretches))
                return Rung(window, self.number, sum(map(_ROWS, stretches)), 1.0, span)
        summary = _sum(stretches)
        spectrum = window.spectrum or guide.spectrum
        evidence = Evidence(model, summary, spectrum, window.share, window.floor)
        near = evidence.margin(*generous) > 0
        if near and not model.martingale:
            window = window.refreshed(model, summary)
            evidence = window.evidence(model, summary)
        p_value = evidence.p_value(1.0) if near else 1.0
        return Rung(window, self.number, summary.rows, p_value, evidence.span(), near)


def checked(
    rungs: tuple[Rung, ...], model: Model, fresh: Summary, guide: Window, n: int
) -> tuple[Rung, ...]:
    """The rungs after a look at each that is due."""
    result, stretches = list(rungs), [fresh]
    # While it is young, a window of the level below holds the very same rows.
    young, below = 0, period(model)
    for level, rung in enumerate(rungs):
        if (own := rung.window.summary) is not None:
            stretches.append(own)
        if n - rung.window.start > young and rung.due(model, n):
            result[level] = rung.looked_at(model, tuple(stretches), guide)
        young, below = below if level else 2 * below, RATIO * below
    return tuple(result)


def current(rungs: tuple[Rung, ...], run_estimate: float | None) -> int | None:
    """The level of the longest window whose estimate lies in the intervals of all shorter ones.

    `None` if that is the whole run. This is Lepski's rule, and it only chooses what to show.
    """
    level, least, most = None, -math.inf, math.inf
    for candidate, rung in enumerate(rungs):
        if rung.span is not None:
            low, estimate, high = rung.span
            if not least <= estimate <= most:
                return level
            level, least, most = candidate, max(least, min(low, estimate)), min(most, high)
    return None if run_estimate is None or least <= run_estimate <= most else level


def after(rungs: tuple[Rung, ...], level: int, fresh: Summary | None) -> Summary | None:
    """The rows of a level's window that the levels below it, and `fresh`, still hold."""
    return total(*(rung.window.summary for rung in reversed(rungs[:level])), fresh)


def climbed(
    rungs: tuple[Rung, ...], model: Model, fresh: Summary, folds: int, n: int
) -> tuple[Rung, ...]:
    """The rungs after period number `folds`, whose rows `fresh` holds, has ended at row `n`.

    Windows that end hand their rows to the level above, as a counter carries a digit.
    """
    result, carried = list(rungs), fresh
    for level, rung in enumerate(rungs):
        window = rung.window
        if folds % RATIO**level:
            result[level] = rung.on(window.absorbing(model, carried, thin=True))
            return tuple(result)
        carried = window.including(carried)
        result[level] = Rung.opened(level, rung.number + 1, n, _variance(model, carried))
    if folds % RATIO ** len(rungs) == 0:
        result.append(Rung.opened(len(rungs), 0, n, _variance(model, carried)))
    return tuple(result)


def restarted(rungs: tuple[Rung, ...], model: Model, quiet: Window, n: int) -> tuple[Rung, ...]:
    """Empty rungs from row `n`, each with the next share of its level."""
    floor = _variance(model, quiet.summary)
    return tuple(Rung.opened(level, rung.number + 1, n, floor) for level, rung in enumerate(rungs))


def emptied(rungs: tuple[Rung, ...]) -> tuple[Rung, ...]:
    """The rungs without their rows, which an incident has made stale."""
    return tuple(Rung(replace(r.window, summary=None, spectrum=None), r.number) for r in rungs)


def _span(model: Model, window: Window, stretches: tuple[Summary, ...]) -> tuple[float, ...]:
    return window.evidence(model, _sum(stretches)).interval()


def _sum(latest_first: tuple[Summary, ...]) -> Summary:
    return reduce(lambda later, earlier: earlier + later, latest_first)


def _variance(model: Model, summary: Summary | None) -> float:
    if model.linear is None or summary is None or summary.linear is None:
        return 0.0
    return model.linear.read(summary.linear).variance
