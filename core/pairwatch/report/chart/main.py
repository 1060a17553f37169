"""The main chart: the estimate, its band and its threshold over the run."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import groupby, pairwise

from pairwatch.reading import Details, Event, Point, Reading
from pairwatch.report.chart.captions import by_tails
from pairwatch.report.chart.labels import Labels, is_known
from pairwatch.report.chart.panel import Panel, Path, apart, boxes_path
from pairwatch.report.chart.scale import Scale, around

_BRIDGE = 8


def usual_logs(labels: Labels) -> tuple[bool, bool]:
    """Whether x and y read best on a log axis: a distance's threshold falls like 1/n."""
    distance = labels.is_distance or labels.settings["regime"] == "degenerate"
    return labels.settings["mode"] != "watch", distance


def course(
    points: Sequence[Point],
    events: Sequence[Event],
    labels: Labels,
    details: Details,
    logs: tuple[bool, bool],
    zoom: tuple[float, float] | None = None,
    at: Callable[[int], float] = float,
) -> Panel | None:
    """The estimate and its band so far, if there is one. `at` turns a row count into x."""
    known = [p for p in points if _anchor(p) is not None and p.status != "warming"]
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
    reading, null = labels.reading, [] if details.null is None else [details.null]
    limits = [end for end in details.limits or () if is_known(end)]
    # Without SAGE, the estimate passes its threshold just as the band leaves the null or limits.
    sage = bool(details.eigenvalues) and details.null == 0
    thresholds = [p.threshold for p in shown if is_known(p.threshold)] * (sage or logs[1])
    y = _vertical(shown, [*null, *limits], thresholds, logs[1])
    centre = null[0] if null else sum(details.limits or ()) / 2
    rows = list(zip(xs, points, strict=True))
    onsets = [x.place(at(e.reading.onset)) for e in events if e.reading.onset is not None]
    window = [(x.place(at(reading.window_start)), 0.0), (xs[-1], 0.0)]
    series = {
        "estimate": [
            (a, y.place(p.estimate) if is_known(p.estimate) else math.nan) for a, p in rows
        ],
        "band": _band(rows, y),
        "threshold": _threshold(rows, y, centre) if thresholds else [],
        "null": apart([(0, y.place(v)), (1, y.place(v))] for v in null),
        "limits": apart([(0, y.place(v)), (1, y.place(v))] for v in limits),
        "crossed": boxes_path((a, b, 1) for a, b in _crossed(rows)),
        "crossing": _marks(events, "crossed", x, y, at),
        "clearing": _marks(events, "cleared", x, y, at),
        "onset": apart([(a, 0), (a, 1)] for a in onsets if 0 <= a <= 1),
        "window": window if reading.window_start else [],
    }
    crossings = [event.reading for event in events if event.kind == "crossed"]
    words = {
        "band": f"{labels.level} band",
        "threshold": "SAGE threshold" if sage else "threshold",
        "null": "no difference"
        if reading.difference and centre == 0
        else f"null = {labels.value(centre)}",
        "limits": f"limits: {labels.extent(*details.limits)}" if details.limits else "",
        "crossing": "crossing" + ", by the tails" * all(map(by_tails, crossings)),
    }
    series = {role: path for role, path in series.items() if path}
    legend = {role: words.get(role, role) for role in series}
    ticks = x.ticks(0.13), y.ticks(0.11, labels.tick)
    return Panel(labels.title, x, y, *ticks, "rows", series, legend)


def _anchor(point: Point | Reading) -> float | None:
    """The estimate or, where there is none, an end of the band."""
    return next((v for v in (point.estimate, point.low, point.high) if is_known(v)), None)


def _vertical(
    points: Sequence[Point], targets: list[float], thresholds: list[float], log: bool
) -> Scale:
    """A range for the bands, and for thresholds and targets unless they would flatten them."""
    values = [v for p in points for v in (p.estimate, p.low, p.high) if is_known(v)] or [0.0]
    low, high = min(values), max(values)
    reach = 8 * (high - low) if high > low and not log else math.inf
    values += [v for v in (*targets, *thresholds) if low - reach <= v <= high + reach]
    sizes = [abs(v) for v in (*thresholds, *(p.high for p in points)) if is_known(v) and v]
    knee = max(min(sizes) / 2, 1e-9 * max(sizes)) if log and sizes else None
    return around(min(values), max(values), knee)


def _band(rows: list[tuple[float, Point]], y: Scale) -> Path:
    """Each stretch closes to no height at its ends, so that nothing shows across a gap."""
    edges = [(a, _ends(point)) for a, point in rows]
    lower: Path = []
    upper: Path = []
    for _, group in groupby(edges, lambda edge: edge[1] is None):
        if run := [(a, y.place(ends[0]), y.place(ends[1])) for a, ends in group if ends]:
            lower += [(a, low) for a, low, _ in (run[0], *run, run[-1])]
            upper += [run[0][:2], *((a, high) for a, _, high in run), run[-1][:2]]
    return lower + upper[::-1]


def _ends(point: Point) -> tuple[float, float] | None:
    """A band with at least one end. An open end is placed far off the chart."""
    low, high = point.low, point.high
    if low is None or high is None or (math.isinf(low) and math.isinf(high)):
        return None
    return low, high


def _threshold(rows: list[tuple[float, Point]], y: Scale, centre: float) -> Path:
    """A line for each side, as a reading gives the nearer one only. Short absences are bridged."""
    runs: list[Path] = []
    latest: dict[bool, tuple[int, Path]] = {}
    for k, (a, point) in enumerate(rows):
        if not is_known(point.threshold):
            latest.clear()
            continue
        side = point.threshold >= centre
        seen, run = latest.get(side, (-_BRIDGE - 1, []))
        if k - seen > _BRIDGE:
            runs.append(run := [])
        run.append((a, y.place(point.threshold)))
        latest[side] = k, run
    return apart(runs)


def _crossed(rows: list[tuple[float, Point]]) -> Iterator[tuple[float, float]]:
    for crossed, group in groupby(pairwise(rows), lambda pair: pair[0][1].status == "crossed"):
        if crossed and (steps := list(group)):
            yield steps[0][0][0], steps[-1][1][0]


def _marks(
    events: Sequence[Event], kind: str, x: Scale, y: Scale, at: Callable[[int], float]
) -> Path:
    readings = (event.reading for event in events if event.kind == kind)
    marks = ((x.place(at(r.n)), y.place(_anchor(r) or 0)) for r in readings)
    return [(a, min(max(b, 0), 1)) for a, b in marks if 0 <= a <= 1]
