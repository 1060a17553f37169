"""The selected monitor: its verdict, its figures and its charts."""

import threading
from collections.abc import Iterator
from itertools import zip_longest

import ipywidgets as w

from pairwatch.reading import Details
from pairwatch.report import chart
from pairwatch_widgets.charts.canvas import Canvas
from pairwatch_widgets.charts.course import Course
from pairwatch_widgets.documents import History, Report
from pairwatch_widgets.html import markup
from pairwatch_widgets.html.markup import Html, join, show, styled, tag

_EVENTS = 4
_PERCENTILES = (("x", "y"), ("band", "null", "estimate"))


class Detail:
    """The part of a view that shows one monitor."""

    def __init__(self, lock: threading.RLock) -> None:
        self._lock = lock
        self._shown: tuple[Report, Details] | None = None
        self.title, self._summary, self._notes = styled(w.HTML(), "grow"), w.HTML(), w.HTML()
        self.course = Course(lock)
        self.column = w.Dropdown(description="Column")
        self.column.observe(lambda _: self._draw_arms(), "value")
        self.arms = Canvas(("first", "second", "level"), "side")
        self.percentiles = [Canvas(roles, "side") for roles in _PERCENTILES]
        self.spectrum = [Canvas(("first", "second"), "side") for _ in range(2)]
        styled(self.arms.widget, "arms")
        sides = [canvas.widget for canvas in (*self.percentiles, self.arms, *self.spectrum)]
        self.widget = w.VBox(
            [
                self._summary,
                self.course.widget,
                styled(w.HBox(sides), "sides"),
                styled(self.column, "column"),
                self._notes,
            ]
        )

    def draw(self, report: Report, history: History, details: Details) -> None:
        self.title.value = _title(report)
        self._summary.value = _summary(report, details)
        self._notes.value = tag("ul", "notes", *_notes(report, history, details))
        self.course.draw(report, history, details)
        labels = markup.labels(report)
        for canvas, panel in (
            *zip_longest(self.percentiles, chart.percentiles(details, labels)),
            *zip_longest(self.spectrum, chart.spectrum(details, labels)),
        ):
            canvas.draw(panel)
        self._offer_columns(report, details)
        self._shown = report, details
        self._draw_arms()

    def _offer_columns(self, report: Report, details: Details) -> None:
        """The most changed column, until the reader picks another."""
        before, self._shown = self._shown, None
        numbers = [histogram.column for histogram in details.histograms]
        named = [(markup.labels(report).column(number), number) for number in sorted(numbers)]
        options = (("Most changed" if report.ranking else "First", -1), *named)
        kept = before is not None and before[0].name == report.name and self.column.value in numbers
        choice = self.column.value if kept else -1
        if options != self.column.options:
            self.column.options = options
        self.column.value = choice
        show(self.column, len(numbers) > 1)

    def _draw_arms(self) -> None:
        with self._lock:
            if self._shown is None:
                return
            report, details = self._shown
            chosen = (h for h in details.histograms if self.column.value in (-1, h.column))
            histogram = None if report.is_rate else next(chosen, None)
            labels = markup.labels(report)
            self.arms.draw(chart.distributions(histogram, labels) if histogram else None)


def _title(report: Report) -> Html:
    about = [report.statistic] * (report.statistic != report.name)
    about += [
        f"{report.settings['mode']} mode",
        *([f"topic {report.topic}"] if report.topic else []),
    ]
    name = tag("span", "name", report.name)
    return tag("div", "title", name, markup.badges(report), tag("span", "muted", " · ".join(about)))


def _summary(report: Report, details: Details) -> Html:
    figures = list(chart.figures(markup.labels(report), details))
    if report.onset_time:
        figures.append(("began near", markup.clock(report.onset_time)))
    tiles = (tag("div", "", tag("div", "muted", label), tag("b", "", n)) for label, n in figures)
    doubts = (
        join(tag("b", "", finding), " ", advice) for finding, advice in chart.warnings(report)
    )
    return join(
        tag("p", "verdict", chart.without_warning(report.verdict, report)),
        *map(markup.notice, doubts),
        tag("div", "figures", *tiles),
    )


def _notes(report: Report, history: History, details: Details) -> Iterator[Html]:
    notes = []
    for event in reversed(history.events[-_EVENTS:]):
        onset = event.reading.onset
        text = f"{event.kind.capitalize()} at row {event.reading.n:,}"
        text += f" on {markup.clock(event.time)}" if report.topic else ""
        notes.append(text + ("." if onset is None else f", for a change near row {onset:,}."))
    if report.groups is not None:
        notes.append("Each group is a monitor in the list. Select one to see its chart.")
    elif report.crossings > sum(event.kind == "crossed" for event in history.events[-_EVENTS:]):
        notes.append(f"Crossings in all, earlier runs included: {report.crossings:,}.")
    notes += chart.notes(markup.labels(report), details)
    counts = [f"{n:,} of {arm}" for arm, n in (report.arm_counts or {}).items() if n != report.n]
    unused = {"waiting": report.waiting, "unpaired": sum(report.unpaired.values())}
    if counts := counts + [f"{n:,} {label}" for label, n in unused.items() if n]:
        notes.append(f"Records: {', '.join(counts)}.")
    if reasons := [f"{n:,} {reason}" for reason, n in sorted(report.rejected.items()) if n]:
        notes.append(f"Rejected records: {', '.join(reasons)}.")
    return (tag("li", "", note) for note in notes)
