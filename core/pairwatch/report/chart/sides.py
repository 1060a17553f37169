"""The small charts: the arms' distributions, and the spectrum."""

from collections.abc import Sequence
from itertools import pairwise

from pairwatch.reading import Details, Histogram
from pairwatch.report.chart.captions import column, shorten
from pairwatch.report.chart.panel import Panel, Path, boxes_path
from pairwatch.report.chart.scale import Scale, percent, steady


def distributions(histogram: Histogram, columns: Sequence[str], arms: Sequence[str]) -> Panel:
    """The share of each arm's latest rows by bin, or by category in bars that lie flat."""
    names = ["reference", *arms] if histogram.y and len(arms) == 1 else arms
    counts = {"first": histogram.x, "second": histogram.y}
    shares = {role: [c / max(sum(arm), 1) for c in arm] for role, arm in counts.items() if arm}
    size = steady(0, 1.03 * max(map(max, shares.values())) or 1, 2)
    legend = {role: shorten(name, 28) for role, name in zip(shares, names, strict=False)}
    title = "Latest rows" + (f" of {column(columns, histogram.column)}" if columns[1:] else "")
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
    return Panel(title, x, size, x.ticks(0.17), size.ticks(0.2, percent), "value", series, legend)


def spectrum(details: Details) -> list[Panel]:
    """Under SAGE: the eigenvalues, and how alpha is shared over them."""
    values, shares, lead = details.eigenvalues, details.shares, len(details.shares)
    if not any(values):
        return []
    legend = {"first": "leading", "second": "pooled"}
    panels = []
    for title, heights, label in (
        ("Spectrum", values[: max(10, lead + 2)], None),
        ("Share of alpha", [*shares, max(1 - sum(shares), 0)], percent),
    ):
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


def _bars(heights: Sequence[float], x: Scale, y: Scale, start: float, width: float) -> Path:
    spans = ((x.place(start + k), x.place(start + k + width)) for k in range(len(heights)))
    return boxes_path(
        ((a, b, y.place(h)) for (a, b), h in zip(spans, heights, strict=True)), y.place(0)
    )
