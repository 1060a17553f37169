"""A reading in one plain sentence. This module imports no NumPy."""

from collections.abc import Sequence

from pairwatch.reading import Reading
from pairwatch.registry import REGISTRY, entry
from pairwatch.settings import Settings


def verdict(reading: Reading, settings: Settings, columns: Sequence[str] = ()) -> str:
    """What a reading means. `columns` names the columns of its ranking.

    >>> verdict(Reading(n=5), Settings("mmd"))
    'No verdict yet: still warming up, with 5 of 400 rows.'
    """
    if reading.n == 0:
        return "No verdict: no usable data has arrived."
    if reading.low is None or reading.high is None:
        if reading.n >= settings.start or (reading.block or 1) > 1:
            return (
                f"No verdict yet: still warming up after {reading.n:,} rows, "
                f"which are averaged in blocks of {reading.block}."
            )
        return f"No verdict yet: still warming up, with {reading.n:,} of {settings.start:,} rows."
    name = entry(settings.statistic).title
    subject = f"the change in {name}" if reading.difference else f"the {name}"
    extent = f"{subject} lies between {_span(reading.low, reading.high)}"
    if reading.low == 0 < reading.high and not reading.difference:
        # The test of a distance is sharper than its interval, and can cross while that holds 0.
        extent = f"{subject} is at most {_number(reading.high, 3)}"
    if reading.status == "crossed":
        text = f"{_finding(settings, name)}, as found at row {reading.crossed_at:,}"
        if reading.onset is not None:
            text += f" (it began near row {reading.onset:,})"
        if reading.ranking and reading.ranking[0] < len(columns):
            text += f", most of all in {columns[reading.ranking[0]]}"
        text += f"; {extent}"
    elif reading.status == "within":
        text = f"Within the limits after {reading.n:,} rows: {extent}"
    elif reading.p_value is None:
        text = f"After {reading.n:,} rows, {extent}"
    else:
        text = f"{_no_finding(settings)} after {reading.n:,} rows: {extent}"
    if reading.warning:
        text += ", but the rows depend on each other, so trust this less"
    return text + "."


def _finding(settings: Settings, name: str) -> str:
    kind = entry(settings.statistic).kind
    if settings.limits is not None:
        outside = f"Outside the limits of {settings.limits[0]:g} to {settings.limits[1]:g}"
        return outside if settings.null is None else f"{outside} or away from {settings.null:g}"
    if settings.null is not None and (settings.null or kind != "distance"):
        return f"A value of {settings.null:g} is ruled out"
    if kind == "dependence":
        return "x and y depend on each other"
    if kind == "distance":
        return "The two distributions differ"
    return f"The two sides differ in {name}" if settings.statistic in REGISTRY else "0 is ruled out"


def _no_finding(settings: Settings) -> str:
    if settings.limits is not None:
        return "Neither within nor outside the limits yet"
    if settings.null:
        return f"A value of {settings.null:g} is not ruled out"
    dependence = entry(settings.statistic).kind == "dependence"
    return "No dependence found" if dependence else "No difference found"


def _span(low: float, high: float) -> str:
    """Both ends, with as many digits as tell them apart."""
    digits = next((d for d in range(3, 15) if f"{low:.{d - 1}g}" != f"{high:.{d - 1}g}"), 3)
    return f"{_number(low, digits)} and {_number(high, digits)}"


def _number(value: float, digits: int) -> str:
    return f"{value:,.0f}" if 1e3 <= abs(value) < 1e12 and digits < 5 else f"{value:.{digits}g}"
