"""The figures and notes beside a chart."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeGuard

from pairwatch.reading import Details, Reading
from pairwatch.registry import REGISTRY
from pairwatch.report.chart.scale import percent

SYMBOLS = {"crossed": "▲", "undecided": "●", "within": "✓", "warming": "○"}
DISTANCES = tuple(
    name for name, entry in REGISTRY.items() if entry.kind in ("distance", "dependence")
)


def figures(reading: Reading, settings: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """The numbers of a reading that are known, each with its label."""
    yield "rows", f"{reading.n:,}"
    low, high = reading.low, reading.high
    width = high - low if low is not None and high is not None else 0
    if reading.estimate is not None:
        yield "estimate", number(reading.estimate, width)
    if low is not None and high is not None:
        yield f"{level(settings)} band", f"{number(low, width)} to {number(high, width)}"
    if reading.threshold is not None:
        yield "threshold", number(reading.threshold, width)
    if reading.p_value is not None:
        yield "p-value", "< 1e-12" if reading.p_value < 1e-12 else number(reading.p_value)
    if reading.onset is not None:
        yield "onset near row", f"{reading.onset:,}"


def notes(
    reading: Reading, details: Details, settings: Mapping[str, Any], columns: Sequence[str]
) -> Iterator[str]:
    """What a reader needs to know so as not to misread the chart."""
    low, high, null = reading.low, reading.high, details.null
    if reading.ranking and len(columns) > 1:
        names = ", ".join(column(columns, k) for k in reading.ranking[:5])
        yield f"Columns that moved most (a hint, not a test): {names}."
    if reading.window_start:
        yield f"The figures describe the rows after {reading.window_start:,}."
    if (reading.block or 1) > 1:
        yield f"Rows are averaged in blocks of {reading.block:,}, against serial dependence."
    if settings["boundary"] == "martingale" and reading.threshold is None:
        yield f"The martingale test has no threshold: it crosses at p ≤ {settings['alpha']:g}."
    if (
        reading.crossed_at
        and is_known(low)
        and is_known(high)
        and is_known(null)
        and low <= null <= high
    ):
        yield "The band still holds the null: the test can be sharper, and a crossing is kept."
    if settings["statistic"] in DISTANCES and (reading.estimate or 0) < 0:
        yield "The estimate is unbiased, so it can fall below 0."


def column(columns: Sequence[str], index: int) -> str:
    return shorten(columns[index], 40) if index < len(columns) else f"column {index}"


def shorten(text: str, length: int) -> str:
    """One line of printable text."""
    text = "".join(c if c.isprintable() else " " for c in text)
    return text if len(text) <= length else text[: length - 1] + "…"


def number(value: float, width: float = 0) -> str:
    """Three digits, or as many as resolve a band of this width."""
    ratio = abs(value) / width if width > 0 else 0
    digits = min(3 + int(math.log10(ratio)), 15) if 1 <= ratio < math.inf else 3
    whole = 10 ** (digits - 1) <= abs(value) < 1e13
    return f"{value:,.0f}" if whole else f"{value:,.{digits}g}".replace("e-0", "e-")


def level(settings: Mapping[str, Any]) -> str:
    return percent(1 - settings["alpha"] / settings["family"])


def is_known(value: float | None) -> TypeGuard[float]:
    return value is not None and math.isfinite(value)
