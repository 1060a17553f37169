"""The widget that `attach` returns."""

import threading
import time
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import ipywidgets as w
import traitlets

from pairwatch.errors import suggestion
from pairwatch.reading import Details
from pairwatch.report import chart
from pairwatch_widgets.client import Client
from pairwatch_widgets.documents import Gate, History, Report
from pairwatch_widgets.html import markup
from pairwatch_widgets.html.gate import gate_markup
from pairwatch_widgets.html.markup import show, styled
from pairwatch_widgets.local import Local
from pairwatch_widgets.views.detail import Detail
from pairwatch_widgets.views.overview import Overview, urgency
from pairwatch_widgets.views.poller import Poller
from pairwatch_widgets.views.reset import Reset

if TYPE_CHECKING:
    import pandas as pd

_Shown = tuple[Report, History, Details]


class View(w.VBox):  # type: ignore[misc]
    """Monitors and gates, live. Set `selected` to a name, or `paused` to hold the picture."""

    selected = traitlets.Unicode(None, allow_none=True)
    paused = traitlets.Bool(False)

    def __init__(self, source: Client | Local, name: str | None, interval: float) -> None:
        self._poller = Poller(self._step, interval)
        self._source, self._lock, self._fetching = source, threading.RLock(), threading.Lock()
        self._shown: _Shown | None = None
        self._wanted, self._problem = False, ""
        self._answered: float | None = None
        self._notice, self.pause_button = w.HTML(), w.Button(description="Pause")
        self._gate = w.HTML()
        self._drawn: str | None = None
        self.detail = Detail(self._lock)
        self.overview: Overview | None = None
        self.reset_control: Reset | None = None
        head, above, below = [self.detail.title, self.pause_button], [], []
        if isinstance(source, Client):
            self.overview = Overview(self._lock, lambda name: self.set_trait("selected", name))
            self.reset_control = Reset(source, self._lock, self._request)
            head.append(self.reset_control.button)
            above, below = [self.overview.widget], [self.reset_control.widget]
        heading = styled(w.HBox(head), "bar", "heading")
        self._body = styled(
            w.VBox([*above, self._gate, heading, *below, self.detail.widget]), "body"
        )
        sheet = styled(w.HTML(markup.stylesheet()), "sheet")
        super().__init__([sheet, self._notice, self._body], selected=name)
        styled(self, "view")
        show(self._body, False)
        self.pause_button.on_click(lambda _: self.set_trait("paused", not self.paused))
        self.observe(self._on_select, "selected")
        self.observe(self._on_pause, "paused")
        self._step()
        self._poller.start()

    def history(self, name: str | None = None) -> "pd.DataFrame":
        """The history of a monitor, by default the one on show, as it is now."""
        with self._fetching:
            report = _find(self._source.monitors(), name or self.selected)
            return self._source.history(report.name).to_frame()

    def close(self) -> None:
        """Stop the thread, and free every widget of the view."""
        if self._poller.stopped:
            return
        self._poller.stop()
        with self._lock:
            for part in set(_parts(self)) - {self}:
                part.close()
            super().close()

    def __repr__(self) -> str:
        """This is also what a saved notebook shows where widgets cannot run."""
        return "<pairwatch view>" + (f" {self._shown[0].verdict}" if self._shown else "")

    def _request(self) -> None:
        """Have the thread fetch at once, even while paused."""
        self._wanted = True
        self._poller.wake()

    def _on_select(self, change: object) -> None:
        if not self._shown or self._drawn != self.selected:
            self._request()

    def _on_pause(self, change: object) -> None:
        with self._lock:
            self.pause_button.description = "Resume" if self.paused else "Pause"
            self._announce()
        self._poller.wake()

    def _step(self) -> None:
        wanted, self._wanted = self._wanted, False
        if self.paused and not wanted:
            return
        try:
            if self.reset_control:
                self.reset_control.send()
            self._refresh(wanted)
        except Exception as error:  # The thread must outlive any fault, and show it.
            known = isinstance(error, OSError | LookupError)
            with self._lock:
                self._problem = str(error) if known else f"the view failed with {error!r}"
                self._announce()

    def _refresh(self, wanted: bool) -> None:
        name, problem = self.selected, ""
        with self._fetching:
            reports, gates = self._list()
            try:
                shown = self._fetch(_find(reports, name)) if reports else None
            except LookupError as error:
                shown, problem = None, str(error)
        with self._lock:
            if self._poller.stopped or name != self.selected or (self.paused and not wanted):
                return
            self._shown = shown
            gate = next((g for g in gates if shown and g.name == shown[0].gate), None)
            self._gate.value = gate_markup(gate, shown[0].name) if shown and gate else ""
            if shown:
                self.selected = self._drawn = name or shown[0].gate or shown[0].name
                self.detail.draw(*shown)
            else:
                self.detail.title.value = ""
            if self.overview and self.reset_control:
                self.overview.draw(reports, gates, self.selected)
                self.reset_control.offer(shown[0] if shown and not gate else None)
                show(self.reset_control.button, not gate)
            self._answered, self._problem = time.time(), ""
            show(self.detail.widget, shown)
            show(self._body, True)
            self._announce(problem)

    def _list(self) -> tuple[list[Report], list[Gate]]:
        """A check is taken from its gate's answer, so that it agrees with the decision."""
        source, reports = self._source, self._source.monitors()
        gated = any(report.gate for report in reports)
        gates = source.gates() if gated and isinstance(source, Client) else []
        checks = {check.name: check for gate in gates for check in gate.checks}
        return [checks.get(report.name, report) for report in reports], gates

    def _fetch(self, report: Report) -> _Shown:
        """Details cost the agent milliseconds, so they are asked for only after new rows."""
        if self._shown and not self._problem:
            old, history, details = self._shown
            if (old.name, old.run, old.n) == (report.name, report.run, report.n):
                return report, history, details
        return report, self._source.history(report.name), self._source.details(report.name)

    def _announce(self, remark: str = "") -> None:
        """Old figures must never pass for current ones."""
        since = markup.clock(self._answered) if self._answered else ""
        old = f" What you see is from {since}." if since else ""
        if self.paused:
            text = markup.notice(f"Paused; the monitors go on.{old}", "calm")
        elif self._problem:
            text = markup.notice(f"Not live: {self._problem}. Trying again.{old}", "alarm")
        else:
            text = markup.notice(remark[0].upper() + remark[1:]) if remark else markup.Html()
        self._notice.value = text
        (self.add_class if self._problem else self.remove_class)("pw-offline")


def _find(reports: list[Report], name: str | None) -> Report:
    """The monitor of that name, the most urgent check of that gate, or the most urgent of all."""
    by_name = {report.name: report for report in reports}
    if name is None and reports:
        return min(reports, key=lambda report: (report.groups is not None, urgency(report)))
    if name in by_name:
        return by_name[name]
    if checks := [report for report in reports if report.gate == name]:
        return min(checks, key=chart.urgency)
    names = [*by_name, *(report.gate for report in reports if report.gate)]
    raise LookupError(f"no monitor is named {name!r}{suggestion(name, names)}")


def _parts(value: Any) -> Iterator[Any]:
    """Every widget within one. Closing a box closes neither its children nor its layout."""
    if isinstance(value, w.Widget):
        yield value
        value = [getattr(value, key) for key in value.keys]
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list | tuple):
        for item in value:
            yield from _parts(item)
