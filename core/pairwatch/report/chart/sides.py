"""The small charts: the arms' distributions and percentiles, and the spectrum."""

import math
from collections.abc import Sequence
from itertools import pairwise

from pairwatch.reading import Details, Histogram
from pairwatch.report.chart.labels import Labels, is_known, number, shorten
from pairwatch.report.chart.panel import Panel, Path, apart, boxes_path
from pairwatch.report.chart.scale import Scale, around, percent, steady, tick

_MARKED = (0.01, 0.1, 0.5, 0.9, 0.99, 0.999)


def distributions(histogram: Histogram, labels: Labels) -> Panel:
    """The share of each arm's latest rows by bin, or by category in bars that lie flat."""
    counts = {"first": histogram.x, "second": histogram.y}
    shares = {role: [c / max(sum(arm), 1) for c in arm] for role, arm in counts.items() if arm}
    size = steady(0, 1.03 * max(map(max, shares.values())) or 1, 2)
    legend = dict(zip(shares, (labels.x, labels.y), strict=False))
    column = labels.column(histogram.column) if labels.columns[1:] else labels.subject
    title = "Latest rows" + (f" of {column}" if column else "")
    if histogram.labels:
        y, slots = Scale(len(histogram.labels) - 0.4, -0.6), {"first": -0.36, "second": 0.03}
        flat = {role: _bars(arm, y, size, slots[role], 0.33) for role, arm in shares.items()}
        series = {role: [(b, a) for a, b in path] for role, path in flat.items()}
        ticks = {y.place(k): shorten(label, 16) for k, label in enumerate(histogram.labels)}
        return Panel(title, size, y, size.ticks(0.2, percent), ticks, "share", series, legend)
    x = steady(histogram.edges[0], histogram.edges[-1], 3)
    bins = list(pairwise(map(x.place, histogram.edges)))
    series = {}
    for role, arm in shares.items():
        steps = [(a, size.place(v)) for edges, v in zip(bins, arm, strict=True) for a in edges]
        series[role] = [(bins[0][0], 0), *steps, (bins[-1][1], 0)]
    change = labels.reading.change
    if change and change.column == histogram.column and isinstance(change.level, float):
        place = x.place(change.level)
        if 0 <= place <= 1:
            series["level"] = [(place, 0), (place, 1)]
            legend["level"] = f"{change.measure} {number(change.level)}"
    x_ticks, y_ticks = x.ticks(0.17), size.ticks(0.2, percent)
    return Panel(title, x, size, x_ticks, y_ticks, column or "value", series, legend)


def percentiles(details: Details, labels: Labels) -> list[Panel]:
    """Both arms percentile by percentile, and their difference with its band."""
    table = details.percentiles
    if table is None or len(table.q) < 2 or labels.reading.is_rate:
        return []
    # On the scale of the log odds, the tails get the room that their interest deserves.
    x = Scale(_log_odds(table.q[0]), _log_odds(table.q[-1]))
    xs = [x.place(_log_odds(q)) for q in table.q]
    marked = [q for q in _MARKED if table.q[0] <= q <= table.q[-1]]
    ticks = {x.place(_log_odds(q)): f"p{100 * q:g}" for q in marked}

    def line(y: Scale, values: Sequence[float]) -> Path:
        return list(zip(xs, map(y.place, values), strict=True))

    least, most = min(table.x + table.y), max(table.x + table.y)
    y = around(least, most, least / 10 if 0 < 30 * least < most else None)
    series = {"x": line(y, table.x), "y": line(y, table.y)}
    title = "Percentiles" + (f" of {labels.subject}" if labels.subject else "")
    legend = {"x": labels.x, "y": labels.y}
    arms = Panel(title, x, y, ticks, y.ticks(0.17), "percentile", series, legend)

    gaps = [new - old for old, new in zip(table.x, table.y, strict=True)]
    low = [-math.inf if end is None else end for end in table.low]
    high = [math.inf if end is None else end for end in table.high]
    # The band of the far tails would flatten the rest, so it may run off the chart.
    body = [
        v for q, *ends in zip(table.q, low, high, strict=True) for v in ends if 0.05 <= q <= 0.95
    ]
    shown = [0, *gaps, *filter(is_known, body)]
    y = around(min(shown), max(shown))
    series = {
        "band": line(y, low) + line(y, high)[::-1],
        "null": apart([[(0, y.place(0)), (1, y.place(0))]]),
        "estimate": line(y, gaps),
    }
    signed = y.ticks(0.17, lambda value: "+" * (value > 0) + tick(value))
    title, legend = f"{labels.y} minus {labels.x}", {"band": "band"}
    return [arms, Panel(title, x, y, ticks, signed, "percentile", series, legend)]


def spectrum(details: Details, labels: Labels) -> list[Panel]:
    """Under SAGE: the eigenvalues and, unless they have one joint level, their shares of alpha."""
    values, shares, lead = details.eigenvalues, details.shares, len(details.shares)
    if not any(values):
        return []
    legend = {"first": "leading", "second": "pooled"}
    charts = [
        ("Spectrum", values[: max(10, lead + 2)], None),
        ("Share of alpha", (*shares, max(1 - sum(shares), 0)), percent),
    ]
    if labels.settings.get("weights") == "joint":
        charts, legend, lead = charts[:1], {"first": "under one joint level"}, len(charts[0][1])
    panels = []
    for title, heights, label in charts:
        x = Scale(-0.6, len(heights) - 0.4)
        y = steady(1.03 * min(0, *heights), 1.03 * max(0, *heights), 2)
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


def _log_odds(q: float) -> float:
    return math.log(q / (1 - q))


def _bars(heights: Sequence[float], x: Scale, y: Scale, start: float, width: float) -> Path:
    spans = ((x.place(start + k), x.place(start + k + width)) for k in range(len(heights)))
    return boxes_path(
        ((a, b, y.place(h)) for (a, b), h in zip(spans, heights, strict=True)), y.place(0)
    )
