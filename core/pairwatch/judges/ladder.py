"""Tests that restart at every scale, so that one always began shortly before a late change."""

from dataclasses import dataclass, replace

from scipy.special import zeta

from pairwatch.evidence.evidence import Evidence
from pairwatch.judges.window import Window
from pairwatch.model import Model
from pairwatch.summaries.summary import Summary, total

RATIO = 4
DECAY = 1.2
ZETA = float(zeta(DECAY))


def period(model: Model) -> int:
    """The rows between restarts on the lowest rung: 1,600 by default."""
    return RATIO * max(model.start, 400)


@dataclass(frozen=True)
class Rung:
    """The current window of one scale."""

    window: Window
    number: int
    """How many windows this scale has had before; it sets the share of alpha."""
    checked: int = 0
    p_value: float = 1.0
    """At the last check, and not a running minimum."""

    @classmethod
    def opened(cls, level: int, number: int, start: int, floor: float) -> "Rung":
        """The shares of all windows of all levels sum to a half."""
        share = 0.5 / ((level + 1) * (level + 2)) * (number + 1) ** -DECAY / ZETA
        return cls(Window(start, share, floor), number)

    def checking(self, model: Model, fresh: Summary, guide: Window) -> "Rung":
        """The rung after a look at its rows, if it has grown by an eighth since the last one."""
        window = self.window
        rows = fresh.rows + (window.summary.rows if window.summary else 0)
        if rows < model.start or 8 * (rows - self.checked) < self.checked:
            return self
        summary = total(window.summary, fresh)
        assert summary is not None
        # A decomposition is dear. Most windows are far from the boundary even at a far larger
        # share and with a borrowed spectrum; leaving them unchecked can cause no false alarm.
        spectrum = window.spectrum or guide.spectrum
        if model.subsamples and summary.cloud is not None:
            screen = Evidence(model, summary, spectrum, window.share**0.5, window.floor)
            if screen.margin(1.0) <= 0:
                return Rung(window, self.number, rows)
        if model.subsamples:
            window = window.refreshed(model, summary)
        return Rung(window, self.number, rows, window.evidence(model, summary).p_value(1.0))


def climbed(
    rungs: tuple[Rung, ...], model: Model, fresh: Summary, folds: int, n: int
) -> tuple[Rung, ...]:
    """The rungs after period number `folds`, whose rows `fresh` holds, has ended at row `n`."""
    result = []
    for level, rung in enumerate(rungs):
        if folds % RATIO**level:
            window = rung.window.absorbing(model, fresh, thin=True)
            result.append(Rung(window, rung.number, rung.checked, rung.p_value))
        else:
            floor = _variance(model, total(rung.window.summary, fresh))
            result.append(Rung.opened(level, rung.number + 1, n, floor))
    if folds >= RATIO ** len(rungs):
        floor = result[-1].window.floor if result else _variance(model, fresh)
        result.append(Rung.opened(len(rungs), 0, n, floor))
    return tuple(result)


def restarted(rungs: tuple[Rung, ...], model: Model, quiet: Window, n: int) -> tuple[Rung, ...]:
    """Empty rungs from row `n`, each with the next share of its level."""
    floor = _variance(model, quiet.summary)
    return tuple(Rung.opened(level, rung.number + 1, n, floor) for level, rung in enumerate(rungs))


def emptied(rungs: tuple[Rung, ...]) -> tuple[Rung, ...]:
    """The rungs without their rows, which an incident has made stale."""
    return tuple(Rung(replace(r.window, summary=None, spectrum=None), r.number) for r in rungs)


def _variance(model: Model, summary: Summary | None) -> float:
    if model.linear is None or summary is None or summary.linear is None:
        return 0.0
    return model.linear.read(summary.linear).variance
