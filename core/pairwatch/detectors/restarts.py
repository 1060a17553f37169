"""Tests that restart at every scale, so that one always began shortly before a late change."""

import math
from dataclasses import replace
from functools import partial
from operator import attrgetter

from scipy.special import zeta

from pairwatch.detectors.sequential import SequentialTest, band_margin
from pairwatch.detectors.window import Window
from pairwatch.statistics.model import Model
from pairwatch.summaries.summary import Summary, total
from pairwatch.value import Deferred, stored, value

RATIO = 4
DECAY = 1.2
ZETA = float(zeta(DECAY))
_ROWS = attrgetter("rows")


def period(model: Model) -> int:
    """The rows between restarts at the lowest level: 1,600 by default."""
    return RATIO * max(model.start, 400)


@stored("Rung", interval="span")
@value
class RestartedTest:
    """The current test of one level. Its window holds only the rows that no lower level holds."""

    window: Window
    number: int
    """How many windows this level has had before; it sets the share of alpha."""
    checked: int = 0
    p_value: float = 1.0
    """At the last check, and not a running minimum."""
    interval: tuple[float, float, float] | Deferred | None = None
    """The low end, estimate and high end at that check."""
    near: bool = False

    @classmethod
    def opened(cls, level: int, number: int, start: int, floor: float) -> "RestartedTest":
        """A new test from row `start`. The shares of all tests of all levels sum to a half."""
        share = 0.5 / ((level + 1) * (level + 2)) * (number + 1) ** -DECAY / ZETA
        return cls(Window(start, share, floor), number)

    def holding(self, summary: Summary) -> "RestartedTest":
        old = self.window
        return self.on(Window(old.start, old.share, old.floor, summary, old.spectrum))

    def on(self, window: Window) -> "RestartedTest":
        return RestartedTest(
            window, self.number, self.checked, self.p_value, self.interval, self.near
        )

    def due(self, model: Model, n: int) -> bool:
        """Whether it has grown by 30% since the last look, or by 1% if it was near."""
        rows = n - self.window.start
        return rows >= (1.01 if self.near else 1.3) * self.checked and rows >= model.start

    def looked_at(
        self, model: Model, stretches: tuple[Summary, ...], guide: Window
    ) -> "RestartedTest":
        """The test after a look at its window, which holds these stretches, the latest first.

        Most windows would not cross even at a far larger share, and with a borrowed variance or
        spectrum. To look no closer saves most of the work, and can cause no false alarm.
        """
        window = self.window
        alpha, share = model.plan.settings.alpha**0.5, window.share**0.5
        band = model.narrowest(stretches, window.floor)
        if band and band_margin(model, band, alpha / model.plan.settings.family, share) <= 0:
            deferred = Deferred(partial(_interval, model, window, stretches))
            return RestartedTest(window, self.number, sum(map(_ROWS, stretches)), 1.0, deferred)
        summary = total(*stretches[::-1])
        spectrum = window.spectrum or guide.spectrum
        test = SequentialTest(model, summary, spectrum, window.share, window.floor)
        near = test.margin(alpha, share) > 0
        if near and not model.martingale:
            window = window.refreshed(model, summary)
            test = window.test(model, summary)
        p_value = test.p_value(1.0) if near else 1.0
        interval = test.tested_interval()
        return RestartedTest(window, self.number, summary.rows, p_value, interval, near)


def checked(
    tests: tuple[RestartedTest, ...], model: Model, fresh: Summary, guide: Window, n: int
) -> tuple[RestartedTest, ...]:
    """The tests after a look at each that is due."""
    result, stretches = list(tests), [fresh]
    # While it is young, a window of the level below holds the very same rows.
    young, below = 0, period(model)
    for level, each in enumerate(tests):
        if (own := each.window.summary) is not None:
            stretches.append(own)
        if n - each.window.start > young and each.due(model, n):
            result[level] = each.looked_at(model, tuple(stretches), guide)
        young, below = below if level else 2 * below, RATIO * below
    return tuple(result)


def current(tests: tuple[RestartedTest, ...], main_estimate: float | None) -> int | None:
    """The level of the longest window whose estimate lies in the intervals of all shorter ones.

    `None` if that is the main window. This is Lepski's rule, and it only chooses what to show.
    """
    level, least, most = None, -math.inf, math.inf
    for candidate, each in enumerate(tests):
        if each.interval is not None:
            low, estimate, high = each.interval
            if not least <= estimate <= most:
                return level
            level, least, most = candidate, max(least, min(low, estimate)), min(most, high)
    return None if main_estimate is None or least <= main_estimate <= most else level


def after(tests: tuple[RestartedTest, ...], level: int, fresh: Summary | None) -> Summary | None:
    """The rows of a level's window that the levels below it, and `fresh`, still hold."""
    return total(*(each.window.summary for each in reversed(tests[:level])), fresh)


def after_period(
    tests: tuple[RestartedTest, ...], model: Model, fresh: Summary, periods: int, n: int
) -> tuple[RestartedTest, ...]:
    """The tests after period number `periods`, whose rows `fresh` holds, has ended at row `n`.

    Windows that end hand their rows to the level above, as a counter carries a digit.
    """
    result, carried = list(tests), fresh
    for level, each in enumerate(tests):
        window = each.window
        if periods % RATIO**level:
            result[level] = each.on(window.absorbing(model, carried, thin=True))
            return tuple(result)
        carried = total(window.summary, carried)
        result[level] = RestartedTest.opened(level, each.number + 1, n, _variance(model, carried))
    if periods % RATIO ** len(tests) == 0:
        result.append(RestartedTest.opened(len(tests), 0, n, _variance(model, carried)))
    return tuple(result)


def restarted(
    tests: tuple[RestartedTest, ...], model: Model, quiet: Window, n: int
) -> tuple[RestartedTest, ...]:
    """Empty tests from row `n`, each with the next share of its level."""
    floor = _variance(model, quiet.summary)
    return tuple(
        RestartedTest.opened(level, each.number + 1, n, floor) for level, each in enumerate(tests)
    )


def emptied(tests: tuple[RestartedTest, ...]) -> tuple[RestartedTest, ...]:
    """The tests without their rows, which an incident has made stale."""
    return tuple(
        RestartedTest(replace(r.window, summary=None, spectrum=None), r.number) for r in tests
    )


def _interval(model: Model, window: Window, stretches: tuple[Summary, ...]) -> tuple[float, ...]:
    return window.test(model, total(*stretches[::-1])).interval()


def _variance(model: Model, summary: Summary | None) -> float:
    return model.variance(summary) if summary else 0.0
