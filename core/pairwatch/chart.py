"""What the notebook and `replay --plot` draw, without a drawing library.

Series and ticks are placed in a unit square, so that a renderer needs only linear axes.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby, pairwise
from typing import Any, NamedTuple, TypeGuard

from pairwatch.reading import Details, Event, Histogram, Point, Reading
from pairwatch.verdict import NAMES

Ticks = dict[float, str]
Path = list[tuple[float, float]]
"""A y of NaN is a gap. The band is its lower edge followed by its upper edge in reverse."""


class Style(NamedTuple):
    colour: str
    width: float = 0
    dash: str = "solid"
    fill: float = 0
    marker: str | None = None


COLOURS = {"blue": "#1f6fc5", "amber": "#b86200", "red": "#cf2233", "grey": "#6b7480"}
STYLES = {
    "band": Style("blue", fill=0.2),
    "crossed": Style("red", fill=0.07),
    "window": Style("grey", 6),
    "null": Style("grey", 1.2),
    "limits": Style("grey", 1.5, "dash_dotted"),
    "onset": Style("red", 1.8, "dotted"),
    "threshold": Style("amber", 1.8, "dashed"),
    "estimate": Style("blue", 2),
    "crossing": Style("red", marker="diamond"),
    "clearing": Style("grey", marker="circle"),
    "first": Style("blue", fill=0.45),
    "second": Style("amber", 1.8),
}
"""In the order of drawing. No two differ by colour alone."""
SYMBOLS = {"crossed": "▲", "undecided": "●", "within": "✓", "warming": "○"}
DISTANCES = ("mmd", "energy", "independence")
_BRIDGE = 8


@dataclass(frozen=True)
class Scale:
    """An axis. With a `knee` it is logarithmic beyond that size, and linear through 0."""

    low: float
    high: float
    knee: float | None = None

    def place(self, value: float) -> float:
        low, high, at = map(self._bent, (self.low, self.high, value))
        return min(max((at - low) / (high - low), -1e3), 1e3)

    def value(self, place: float) -> float:
        at = self._bent(self.low) * (1 - place) + self._bent(self.high) * place
        return self.knee * math.sinh(at) if self.knee else at

    def ticks(self, gap: float = 0.14, label: Callable[[float], str] | None = None) -> Ticks:
        """Round values, at least about `gap` apart."""
        values = self._decades(gap)
        if len(values) < 3:
            least = gap * (self.high - self.low)
            unit = 10.0 ** math.floor(math.log10(least))
            step = next(unit * m for m in (1, 2, 5, 10, 20) if unit * m >= least)
            steps = range(math.ceil(self.low / step - 1e-9), math.floor(self.high / step) + 1)
            values = [step * k for k in steps]
        return {self.place(value): (label or _tick)(value) for value in values}

    def _decades(self, gap: float) -> list[float]:
        if not self.knee:
            return []
        first = math.floor(math.log10(self.knee))
        last = math.ceil(math.log10(max(-self.low, self.high)))
        for stride, heads in ((1, (1, 2, 5)), (1, (1, 3)), *((k, (1,)) for k in (1, 2, 3, 6, 30))):
            sizes = [h * 10.0**k for k in range(first, last + 1) if k % stride == 0 for h in heads]
            sizes = [v for v in sizes if self.place(v) - self.place(0) >= gap]
            values = [v for v in (*(-v for v in sizes[::-1]), 0, *sizes) if 0 <= self.place(v) <= 1]
            if all(self.place(b) - self.place(a) >= 0.7 * gap for a, b in pairwise(values)):
                return values
        return []

    def _bent(self, value: float) -> float:
        return math.asinh(value / self.knee) if self.knee else value


@dataclass(frozen=True)
class Panel:
    """One chart. `series` and `legend` are keyed as `STYLES` is."""

    title: str
    x: Scale
    y: Scale
    x_ticks: Ticks
    y_ticks: Ticks
    x_label: str
    series: dict[str, Path]
    legend: dict[str, str]


def usual_logs(settings: Mapping[str, Any]) -> tuple[bool, bool]:
    """Whether x and y read best on a log axis: a distance's threshold falls like 1/n."""
    distance = settings["statistic"] in DISTANCES or settings["regime"] == "degenerate"
    return settings["mode"] != "watch", distance


def course(
    points: Sequence[Point],
    events: Sequence[Event],
    reading: Reading,
    details: Details,
    settings: Mapping[str, Any],
    logs: tuple[bool, bool],
    zoom: tuple[float, float] | None = None,
    at: Callable[[int], float] = float,
) -> Panel | None:
    """The estimate and its band so far, if there is one. `at` turns a row count into x."""
    known = [p for p in points if _known(p.estimate) and p.status != "warming"]
    if not known:
        return None
    points = [p for p in points if p.n >= known[0].n]
    left, right = zoom or (at(points[0].n), at(points[-1].n))
    right = max(right, left + 5)
    x = Scale(left, right, 1e-3 if logs[0] else None)
    x = x if zoom else replace(x, high=x.value(1.015))
    xs = [x.place(at(p.n)) for p in points]
    # The first bands dwarf the later ones, so a linear axis lets them run off the chart.
    first = 0 if logs[1] or zoom else 0.08
    shown = [p for p, place in zip(points, xs, strict=True) if first <= place <= 1] or known
    null = [] if details.null is None else [details.null]
    y = _vertical(shown, [*null, *(details.limits or ())], logs[1])
    centre = null[0] if null else sum(details.limits or ()) / 2
    rows = list(zip(xs, points, strict=True))
    onsets = [x.place(at(e.reading.onset)) for e in events if e.reading.onset is not None]
    window = [(x.place(at(reading.window_start)), 0.0), (xs[-1], 0.0)]
    series = {
        "estimate": [(a, y.place(p.estimate) if _known(p.estimate) else math.nan) for a, p in rows],
        "band": _band(rows, y),
        "threshold": _threshold(rows, y, centre),
        "null": _apart([(0, y.place(v)), (1, y.place(v))] for v in null),
        "limits": _apart([(0, y.place(v)), (1, y.place(v))] for v in details.limits or ()),
        "crossed": _boxes((a, b, 1) for a, b in _crossed(rows)),
        "crossing": _marks(events, "crossed", x, y, at),
        "clearing": _marks(events, "cleared", x, y, at),
        "onset": _apart([(a, 0), (a, 1)] for a in onsets if 0 <= a <= 1),
        "window": window if reading.window_start else [],
    }
    sage = details.eigenvalues and details.null == 0
    words = {
        "band": f"{_level(settings)} band",
        "threshold": "SAGE threshold" if sage else "threshold",
        "null": f"null = {number(centre)}",
        "limits": "limits " + " to ".join(map(number, details.limits or ())),
    }
    series = {role: path for role, path in series.items() if path}
    name = NAMES.get(settings["statistic"], "kernel mean")
    title = f"Change in {name}" if reading.difference else name[0].upper() + name[1:]
    legend = {role: words.get(role, role) for role in series}
    return Panel(title, x, y, x.ticks(0.13), y.ticks(0.11), "rows", series, legend)


def distributions(histogram: Histogram, columns: Sequence[str], arms: Sequence[str]) -> Panel:
    """The share of each arm's latest rows by bin, or by category in bars that lie flat."""
    names = ["reference", *arms] if histogram.y and len(arms) == 1 else arms
    counts = {"first": histogram.x, "second": histogram.y}
    shares = {role: [c / max(sum(arm), 1) for c in arm] for role, arm in counts.items() if arm}
    size = _steady(0, 1.03 * max(map(max, shares.values())) or 1, 2)
    legend = {role: shorten(name, 28) for role, name in zip(shares, names, strict=False)}
    title = "Latest rows" + (f" of {column(columns, histogram.column)}" if columns[1:] else "")
    if histogram.labels:
        y, slots = Scale(len(histogram.labels) - 0.4, -0.6), {"first": -0.36, "second": 0.03}
        flat = {role: _bars(arm, y, size, slots[role], 0.33) for role, arm in shares.items()}
        series = {role: [(b, a) for a, b in path] for role, path in flat.items()}
        ticks = {y.place(k): shorten(label, 16) for k, label in enumerate(histogram.labels)}
        return Panel(title, size, y, size.ticks(0.2, _percent), ticks, "share", series, legend)
    x = _steady(histogram.edges[0], histogram.edges[-1], 3)
    bins = list(pairwise(map(x.place, histogram.edges)))
    series = {}
    for role, arm in shares.items():
        steps = [(a, size.place(v)) for edges, v in zip(bins, arm, strict=True) for a in edges]
        series[role] = [(bins[0][0], 0), *steps, (bins[-1][1], 0)]
    return Panel(title, x, size, x.ticks(0.17), size.ticks(0.2, _percent), "value", series, legend)


def spectrum(details: Details) -> list[Panel]:
    """Under SAGE: the eigenvalues, and how alpha is shared over them."""
    values, shares, lead = details.eigenvalues, details.shares, len(details.shares)
    if not any(values):
        return []
    legend = {"first": "leading", "second": "pooled"}
    panels = []
    for title, heights, label in (
        ("Spectrum", values[: max(10, lead + 2)], None),
        ("Share of alpha", [*shares, max(1 - sum(shares), 0)], _percent),
    ):
        x = Scale(-0.6, len(heights) - 0.4)
        y = _steady(1.03 * min(0, *heights), 1.03 * max(0, *heights), 2)
        series = {
            "first": _bars(heights[:lead], x, y, -0.34, 0.68),
            "second": _bars(heights[lead:], x, y, lead - 0.34, 0.68),
        }
        stride = len(heights) // 7 + 1
        count = lead - stride + 1 if label else len(heights)
        ticks = {x.place(k): str(k + 1) for k in range(0, count, stride)}
        ticks |= {x.place(lead): "rest"} if label else {}
        panels.append(Panel(title, x, y, ticks, y.ticks(0.2, label), "eigenvalue", series, legend))
    return panels


def figures(reading: Reading, settings: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """The numbers of a reading that are known, each with its label."""
    yield "rows", f"{reading.n:,}"
    low, high = reading.low, reading.high
    width = high - low if low is not None and high is not None else 0
    if reading.estimate is not None:
        yield "estimate", number(reading.estimate, width)
    if low is not None and high is not None:
        yield f"{_level(settings)} band", f"{number(low, width)} to {number(high, width)}"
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
    if reading.crossed_at and _known(low) and _known(high) and _known(null) and low <= null <= high:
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


def _tick(value: float) -> str:
    for suffix, unit in (("G", 1e9), ("M", 1e6), ("k", 1e3)):
        if unit <= abs(value) < 1e3 * unit and len(text := f"{value / unit:.14g}") < 6:
            return text + suffix
    return f"{value + 0.0:,.14g}".replace("e-0", "e-")


def _percent(share: float) -> str:
    return f"{100 * share:.12g}%"


def _level(settings: Mapping[str, Any]) -> str:
    return _percent(1 - settings["alpha"] / settings["family"])


def _known(value: float | None) -> TypeGuard[float]:
    return value is not None and math.isfinite(value)


def _steady(low: float, high: float, bits: int) -> Scale:
    """A range rounded outward, so that its ticks stay put from one redraw to the next."""
    step = 2.0 ** (math.floor(math.log2(high - low)) - bits)
    return Scale(step * math.floor(low / step), step * math.ceil(high / step))


def _vertical(points: Sequence[Point], targets: list[float], log: bool) -> Scale:
    """A range for the bands, and for thresholds and targets unless they would flatten them."""
    values = [v for p in points for v in (p.estimate, p.low, p.high) if _known(v)] or [0.0]
    thresholds = [p.threshold for p in points if _known(p.threshold)]
    low, high = min(values), max(values)
    reach = 8 * (high - low) if high > low and not log else math.inf
    values += [v for v in (*targets, *thresholds) if low - reach <= v <= high + reach]
    low, high = min(values), max(values)
    if high - low <= 1e-12 * max(abs(high), 1e-200):
        return Scale(low - (abs(low) / 10 or 1), high + (abs(high) / 10 or 1))
    sizes = [abs(v) for v in (*thresholds, *(p.high for p in points)) if _known(v) and v]
    knee = max(min(sizes) / 2, 1e-9 * max(sizes)) if log and sizes else None
    scale = Scale(low, high, knee)
    return Scale(scale.value(-0.06), scale.value(1.05), knee)


def _band(rows: list[tuple[float, Point]], y: Scale) -> Path:
    """Each stretch closes to no height at its ends, so that nothing shows across a gap."""
    edges = [(a, (p.low, p.high) if _known(p.low) and _known(p.high) else None) for a, p in rows]
    lower: Path = []
    upper: Path = []
    for _, group in groupby(edges, lambda edge: edge[1] is None):
        if run := [(a, y.place(ends[0]), y.place(ends[1])) for a, ends in group if ends]:
            lower += [(a, low) for a, low, _ in (run[0], *run, run[-1])]
            upper += [run[0][:2], *((a, high) for a, _, high in run), run[-1][:2]]
    return lower + upper[::-1]


def _threshold(rows: list[tuple[float, Point]], y: Scale, centre: float) -> Path:
    """A line for each side, as a reading gives the nearer one only. Short absences are bridged."""
    runs: list[Path] = []
    latest: dict[bool, tuple[int, Path]] = {}
    for k, (a, point) in enumerate(rows):
        if not _known(point.threshold):
            latest.clear()
            continue
        side = point.threshold >= centre
        seen, run = latest.get(side, (-_BRIDGE - 1, []))
        if k - seen > _BRIDGE:
            runs.append(run := [])
        run.append((a, y.place(point.threshold)))
        latest[side] = k, run
    return _apart(runs)


def _crossed(rows: list[tuple[float, Point]]) -> Iterator[tuple[float, float]]:
    for crossed, group in groupby(pairwise(rows), lambda pair: pair[0][1].status == "crossed"):
        if crossed and (steps := list(group)):
            yield steps[0][0][0], steps[-1][1][0]


def _marks(
    events: Sequence[Event], kind: str, x: Scale, y: Scale, at: Callable[[int], float]
) -> Path:
    readings = (event.reading for event in events if event.kind == kind)
    marks = ((x.place(at(r.n)), y.place(r.estimate or 0)) for r in readings)
    return [(a, min(max(b, 0), 1)) for a, b in marks if 0 <= a <= 1]


def _apart(runs: Iterable[Path]) -> Path:
    return [point for run in runs for point in (*run, (run[-1][0], math.nan))]


def _boxes(boxes: Iterable[tuple[float, float, float]], base: float = 0) -> Path:
    return [p for a, b, top in boxes for p in ((a, base), (a, top), (b, top), (b, base))]


def _bars(heights: Sequence[float], x: Scale, y: Scale, start: float, width: float) -> Path:
    spans = ((x.place(start + k), x.place(start + k + width)) for k in range(len(heights)))
    return _boxes(
        ((a, b, y.place(h)) for (a, b), h in zip(spans, heights, strict=True)), y.place(0)
    )
