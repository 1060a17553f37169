"""The main chart and its controls: rows or time, log axes, and zoom."""

import threading
import time
from dataclasses import replace
from typing import Any

import ipywidgets as w
import numpy as np
from bqplot.interacts import BrushIntervalSelector

from pairwatch.reading import Details
from pairwatch.report import chart
from pairwatch_widgets.charts.canvas import Canvas
from pairwatch_widgets.documents import History, Report
from pairwatch_widgets.html.markup import clock, labels, show, styled

_ROLES: tuple[str, ...] = ("band", "estimate", "threshold", "null", "limits")
_ROLES += ("crossed", "crossing", "clearing", "onset", "window")
_MINUTES = (1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720)
_DAYS = (1, 2, 7, 14, 28, 91, 182, 365, 3650)
_STEPS = (1, 2, 5, 10, 15, 30, *(60 * m for m in _MINUTES), *(86400 * d for d in _DAYS))


class Course:
    """The chart of a monitor's estimate over its run, with its controls."""

    def __init__(self, lock: threading.RLock) -> None:
        self._lock = lock
        self._shown: tuple[Report, History, Details] | None = None
        self._zoom: tuple[float, float] | None = None
        self.canvas = Canvas(_ROLES, "main")
        self.brush = BrushIntervalSelector(scale=self.canvas.scales["x"], color="#1f6fc5")
        self.canvas.figure.interaction = self.brush
        self.over = w.ToggleButtons(options=["rows", "time"])
        self.log_x = w.Checkbox(description="log x", indent=False)
        self.log_y = w.Checkbox(description="log y", indent=False)
        self.whole = w.Button(description="Zoom out")
        self._hint = styled(w.HTML("Drag over the chart to zoom"), "hint")
        controls = w.HBox([self.over, self.log_x, self.log_y, self._hint, self.whole])
        self.widget = w.VBox([self.canvas.widget, styled(controls, "bar", "controls")])
        self.over.observe(lambda _: self._zoom_to(None), "value")
        self.whole.on_click(lambda _: self._zoom_to(None))
        self.brush.observe(self._brushed, ["brushing", "selected"])
        for box in (self.log_x, self.log_y):
            box.observe(lambda _: self._redraw(), "value")

    def draw(self, report: Report, history: History, details: Details) -> None:
        before, self._shown = self._shown, None
        if before is None or before[0].name != report.name:
            self.log_x.value, self.log_y.value = chart.usual_logs(labels(report))
        if before is None or (before[0].name, before[1].run) != (report.name, history.run):
            self._zoom = None
        self._shown = report, history, details
        self._redraw()

    def _zoom_to(self, span: tuple[float, float] | None) -> None:
        with self._lock:
            self._zoom = span
            self._redraw()

    def _brushed(self, change: Any) -> None:
        ends, panel = self.brush.selected, self.canvas.panel
        if self.brush.brushing or ends is None or len(ends) != 2 or panel is None:
            return
        left, right = sorted(float(end) for end in ends)
        self.brush.selected = None
        self.brush.reset()
        if right - left > 0.01:
            self._zoom_to((panel.x.value(left), panel.x.value(right)))

    def _redraw(self) -> None:
        with self._lock:
            if self._shown is None:
                return
            report, history, details = self._shown
            timed = self.over.value == "time"
            rows = np.array([point.n for point in history.points])
            times = np.maximum.accumulate([point.time for point in history.points])
            panel = chart.course(
                history.points,
                history.events,
                labels(report),
                details,
                (self.log_x.value and not timed, self.log_y.value),
                self._zoom,
                (lambda n: float(np.interp(n, rows, times))) if timed else float,
            )
            self.canvas.draw(_over_time(panel) if panel and timed else panel)
            self.log_x.disabled = timed
            show(self.widget, panel)
            show(self.whole, self._zoom)
            show(self._hint, not self._zoom)


def _over_time(panel: chart.Panel) -> chart.Panel:
    """With ticks at round times of the kernel's time zone."""
    x = panel.x
    step = next((s for s in _STEPS if s >= (x.high - x.low) / 5), _STEPS[-1])
    form = "%H:%M:%S" if step < 60 else "%H:%M" if step < 21600 else "%a %H:%M"
    form = form if step < 86400 else "%b %d"
    offset = time.localtime(x.high).tm_gmtoff
    moments = range(int((x.low + offset) // step + 1) * step - offset, int(x.high) + 1, step)
    ticks = {x.place(moment): clock(moment, form) for moment in moments}
    return replace(panel, x_ticks=ticks, x_label=clock(x.high, "time (%Z), up to %b %d %Y"))
