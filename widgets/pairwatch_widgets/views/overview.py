"""The list of an agent's gates and monitors: filtered, the urgent ones first, a page at a time."""

import threading
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial

import ipywidgets as w

from pairwatch_widgets.documents import Gate, Report
from pairwatch_widgets.html import markup
from pairwatch_widgets.html.markup import Html, show, styled, tag

PAGE = 8
_STATES = ("fail", "crossed", "stale", "warned", "wait", "undecided", "pass", "within", "warming")
_HEADINGS = ("Name", "Status", "Statistic", "Interval", "Rows", "Rows/s", "Latest")

Entry = Gate | Report


def urgency(entry: Entry) -> tuple[bool, bool]:
    if isinstance(entry, Gate):
        return entry.decision != "fail", True
    return entry.status != "crossed", not entry.stale


def _in_order(reports: Sequence[Report], gates: Sequence[Gate]) -> list[Entry]:
    """The urgent ones first, and each gate's checks right under it."""
    checks = {check.name for gate in gates for check in gate.checks}
    tops: list[Entry] = [*gates, *(report for report in reports if report.name not in checks)]
    tops.sort(key=urgency)
    return [each for top in tops for each in (top, *(top.checks if isinstance(top, Gate) else ()))]


class Overview:
    """The list of monitors: a fixed number of rows, each text under a transparent button."""

    def __init__(self, lock: threading.RLock, select: Callable[[str], None]) -> None:
        self._lock, self._select = lock, select
        self._entries: Sequence[Entry] = ()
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

    def draw(self, reports: Sequence[Report], gates: Sequence[Gate], selected: str | None) -> None:
        self._entries, self._selected = _in_order(reports, gates), selected
        counts = Counter(state for entry in self._entries for state in _states(entry))
        self._tally.value = " · ".join(f"{counts[s]:,} {s}" for s in _STATES if counts[s])
        self._turn_to(self._page)

    def _turn_to(self, page: int) -> None:
        with self._lock:
            found = list(filter(self._matches, self._entries))
            self._page = max(min(page, (len(found) - 1) // PAGE), 0)
            first = self._page * PAGE
            listed = found[first : first + PAGE]
            self._listed = [entry.name for entry in listed]
            for at, row in enumerate(self._rows):
                show(row, at < len(listed))
            for entry, text, button in zip(listed, self._texts, self.buttons, strict=False):
                text.value = _row(entry, "selected" if entry.name == self._selected else "")
                button.description = entry.name
                button.tooltip = entry.reason if isinstance(entry, Gate) else entry.verdict
            nothing = "No monitor matches" if self._entries else "The agent has no monitors"
            place = f"{first + 1:,} to {first + len(listed):,} of {len(found):,}"
            self._place.value = place if found else nothing
            self.back.disabled, self.forward.disabled = first == 0, first + PAGE >= len(found)
            show(self._pager, not 0 < len(found) <= PAGE)

    def _matches(self, entry: Entry) -> bool:
        about = "gate" if isinstance(entry, Gate) else f"{entry.topic} {entry.statistic}"
        text = f"{entry.name} {about}".casefold()
        found = all(word in text for word in self.search.value.casefold().split())
        return found and self.state.value in ("", *_states(entry))

    def _clicked(self, at: int, button: object) -> None:
        for name in self._listed[at : at + 1]:
            self._select(name)


def _states(entry: Entry) -> list[str]:
    if isinstance(entry, Gate):
        return [entry.decision]
    return [entry.status, *["stale"] * entry.stale, *["warned"] * bool(entry.warning)]


def _row(entry: Entry, style: str) -> Html:
    if isinstance(entry, Gate):
        release = "no release yet" if entry.release is None else f"release {entry.release}"
        return _cells(style, entry.name, markup.badge(entry.decision), "gate", release)
    labels = markup.labels(entry)
    return _cells(
        style + " nested" * bool(entry.gate),
        entry.name,
        markup.badges(entry),
        labels.measure,
        labels.interval(),
        f"{entry.n:,}",
        markup.rate(entry.rate),
        markup.age(entry.last_observation),
    )


def _cells(style: str, *texts: str) -> Html:
    return tag("div", f"cells {style}", *(tag("span", "", text) for text in texts))
