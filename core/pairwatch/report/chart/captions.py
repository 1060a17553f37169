"""The figures, warnings and notes beside a chart."""

from collections.abc import Iterator

from pairwatch.reading import Details, Reading
from pairwatch.report.chart.labels import Labels, is_known, number

SYMBOLS = {"crossed": "▲", "undecided": "●", "within": "✓", "warming": "○"}
SYMBOLS |= {"fail": "✕", "wait": "●", "pass": "✓"}
"""For a monitor's status and for a gate's decision."""


def urgency(reading: Reading) -> int:
    """Sorts crossed readings first, and those that are within their limits last."""
    return ("crossed", "undecided", "warming", "within").index(reading.status)


def figures(labels: Labels, details: Details) -> Iterator[tuple[str, str]]:
    """The numbers of a reading that are known, each with its label, the data's own units first."""
    reading = labels.reading
    what, pair = labels.name, labels.arm_values()
    if reading.change:
        what, pair = labels.change(reading.change)
    yield from ((f"{what}, {arm}", text) for arm, text in pair)
    if estimate := labels.estimate():
        yield "difference" if reading.difference else labels.name, estimate
    if interval := labels.interval():
        yield f"{labels.level} interval", interval
    if details.limits:
        yield "limits", labels.extent(*details.limits)
    elif reading.threshold is not None and labels.is_distance:
        yield "threshold", labels.value(reading.threshold, labels.width)
    if reading.p_value is not None:
        yield "p-value", "< 1e-12" if reading.p_value < 1e-12 else number(reading.p_value)
    yield "rows", f"{reading.n:,}"
    if reading.onset is not None:
        yield "onset near row", f"{reading.onset:,}"


def warnings(reading: Reading) -> list[tuple[str, str]]:
    """Each doubt's finding and its advice. The first release gave them as one text."""
    if not reading.doubts and reading.warning:
        return [("", reading.warning)]
    return [(f"{doubt.finding}.", f"{doubt.advice}.") for doubt in reading.doubts]


def without_warning(verdict: str, reading: Reading) -> str:
    """A verdict that is shown above its `warnings`, and so need not repeat the first."""
    return verdict.removesuffix(f" Warning: {reading.doubts[0].finding}." if reading.doubts else "")


def notes(labels: Labels, details: Details) -> Iterator[str]:
    """What a reader needs to know so as not to misread the chart."""
    reading, settings = labels.reading, labels.settings
    low, high, null = reading.low, reading.high, details.null
    if reading.ranking and len(labels.columns) > 1:
        names = ", ".join(map(labels.column, reading.ranking[:5]))
        yield f"Columns that moved most (a hint, not a test): {names}."
    if reading.window_start:
        yield f"The figures describe the rows after {reading.window_start:,}."
    if is_known(low) != is_known(high):
        diluted = reading.crossed_at and settings["mode"] == "watch"
        yield f"The band is open {'above' if is_known(low) else 'below'}: " + (
            "rows from before the change may dilute it, so only its least size is known."
            if diluted
            else "there are too few rows to bound that side yet."
        )
    if (reading.block or 1) > 1:
        yield f"Rows are averaged in blocks of {reading.block:,}, against serial dependence."
    if settings["boundary"] == "martingale" and reading.threshold is None:
        yield f"The martingale test has no threshold: it crosses at p ≤ {settings['alpha']:g}."
    holds_null = is_known(low) and is_known(high) and is_known(null) and low <= null <= high
    if by_tails(reading):
        yield "It is the test of the tails that crossed: a few extreme rows barely move the line."
    elif reading.crossed_at and holds_null:
        yield "The band still holds the null: the test can be sharper, and a crossing is kept."
    elif reading.crossed_at and _reaches(reading, details.limits):
        yield "The band reaches back inside the limits now, but a crossing is kept."
    if labels.is_distance and (reading.estimate or 0) < 0:
        yield "The estimate is unbiased, so it can fall below 0."
    if details.percentiles and not reading.is_rate:
        dependent = (reading.block or 1) > 1 or reading.warning
        yield (
            f"The percentiles describe the latest {details.percentiles.rows:,} rows and are no "
            "test: the band holds for each percentile by itself"
            + (", and may be too narrow for these rows." if dependent else ".")
        )


def _reaches(reading: Reading, limits: tuple[float, float] | None) -> bool:
    if limits is None or reading.low is None or reading.high is None:
        return False
    return reading.low <= limits[1] and reading.high >= limits[0]


def by_tails(reading: Reading) -> bool:
    """Whether the test of the tails has crossed, and the estimate has not passed its threshold."""
    estimate, threshold = reading.estimate, reading.threshold
    passed = is_known(estimate) and is_known(threshold) and estimate > threshold
    return reading.change is not None and reading.change.tested and not passed
