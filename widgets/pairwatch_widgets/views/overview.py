"""The list of an agent's monitors: filtered, the urgent ones first, a page at a time."""

import threading
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial

import ipywidgets as w

from pairwatch_widgets.documents import Report
from pairwatch_widgets.html import markup
from pairwatch_widgets.html.markup import Html, show, styled, tag

PAGE = 8
_STATES = ("crossed", "stale", "dependent", "undecided", "within", "warming")
_HEADINGS = ("Monitor", "Status", "Statistic", "Rows", "Rows/s", "Latest")


def urgency(report: Report) -> tuple[bool, bool]:
    return report.status != "crossed", not report.stale


class Overview:
    """The list of monitors: a fixed number of rows, each text under a transparent button."""

    def __init__(self, lock: threading.RLock, select: Callable[[str], None]) -> None:
        self._lock, self._select = lock, select
        self._reports: Sequence[Report] = ()
        self._listed: list[str] = []
        self._selected: str | None = None
        self._page = 0
        self.search = styled(w.Text(placeholder="Filter by name, topic or statistic"), "search")
        self.state = w.Dropdown(options=[("any status", ""), *((s, s) for s in _STATES)])
        self._tally, self._place = styled(w.HTML(), "grow", "hint"), styled(w.HTML(), "hint")
        self.back, self.forward = w.Button(description="Previous"), w.Button(description="Next")
        self.buttons = [w.Button() for _ in range(PAGE)]
        self._texts = [w.HTML() for _ in range(PAGE)]
        self._rows = [
            styled(w.Box(pair), "row") for pair in zip(self._texts, self.buttons, strict=True)
        ]
        self._pager = styled(w.HBox([self._place, self.back, self.forward]), "bar", "pager")
        filters = styled(w.HBox([self.search, styled(self.state, "state"), self._tally]), "bar")
        head = w.HTML(_cells("head", *_HEADINGS))
        self.widget = styled(w.VBox([filters, head, *self._rows, self._pager]), "overview")
        for control in (self.search, self.state):
            control.observe(lambda _: self._turn_to(0), "value")
        self.back.on_click(lambda _: self._turn_to(self._page - 1))
        self.forward.on_click(lambda _: self._turn_to(self._page + 1))
        for at, button in enumerate(self.buttons):
            button.on_click(partial(self._clicked, at))

    def draw(self, reports: Sequence[Report], selected: str | None) -> None:
        self._reports, self._selected = reports, selected
        counts = Counter(state for report in reports for state in _states(report))
        self._tally.value = " · ".join(f"{counts[s]:,} {s}" for s in _STATES if counts[s])
        self._turn_to(self._page)

    def _turn_to(self, page: int) -> None:
        with self._lock:
            found = sorted(filter(self._matches, self._reports), key=urgency)
            self._page = max(min(page, (len(found) - 1) // PAGE), 0)
            first = self._page * PAGE
            listed = found[first : first + PAGE]
            self._listed = [report.name for report in listed]
            for at, row in enumerate(self._rows):
                show(row, at < len(listed))
            for report, text, button in zip(listed, self._texts, self.buttons, strict=False):
                text.value = _row(report, report.name == self._selected)
                button.description = button.tooltip = report.name
            nothing = "No monitor matches" if self._reports else "The agent has no monitors"
            place = f"{first + 1:,} to {first + len(listed):,} of {len(found):,}"
            self._place.value = place if found else nothing
            self.back.disabled, self.forward.disabled = first == 0, first + PAGE >= len(found)
            show(self._pager, not 0 < len(found) <= PAGE)

    def _matches(self, report: Report) -> bool:
        text = f"{report.name} {report.topic} {report.statistic}".casefold()
        found = all(word in text for word in self.search.value.casefold().split())
        return found and self.state.value in ("", *_states(report))

    def _clicked(self, at: int, button: object) -> None:
        for name in self._listed[at : at + 1]:
            self._select(name)


def _states(report: Report) -> list[str]:
    return [report.status, *["stale"] * report.stale, *["dependent"] * bool(report.warning)]


def _row(report: Report, selected: bool) -> Html:
    return _cells(
        "selected" if selected else "",
        report.name,
        markup.badges(report),
        report.statistic,
        f"{report.n:,}",
        markup.rate(report.rate),
        markup.age(report.last_observation),
    )


def _cells(style: str, *texts: str) -> Html:
    return tag("div", f"cells {style}", *(tag("span", "", text) for text in texts))
