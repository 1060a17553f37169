"""The reset button, and the question that stands between it and the agent."""

import threading
from collections.abc import Callable

import ipywidgets as w

from pairwatch_widgets.client import Client
from pairwatch_widgets.documents import Report
from pairwatch_widgets.html.markup import join, show, styled, tag


class Reset:
    """The reset button. The view's thread sends the request, so the kernel never waits."""

    def __init__(self, client: Client, lock: threading.RLock, wake: Callable[[], None]) -> None:
        self._client, self._lock, self._wake = client, lock, wake
        self._offered: str | None = None
        self._scope = ""
        self._asked: str | None = None
        self._filed: tuple[str, str] | None = None
        self.button = w.Button(description="Reset…", disabled=True)
        self._question = styled(w.HTML(), "question")
        self.token = styled(w.Password(placeholder="The agent's token"), "token")
        self.confirm = styled(w.Button(description="Reset"), "danger")
        self.cancel = w.Button(description="Cancel")
        parts = [self._question, self.token, self.confirm, self.cancel]
        self.widget = styled(w.HBox(parts), "bar", "confirm")
        self.button.on_click(lambda _: self._ask(self._offered))
        self.cancel.on_click(lambda _: self._ask(None))
        self.confirm.on_click(lambda _: self._file())
        self._ask(None)

    def offer(self, report: Report | None) -> None:
        """Name the monitor on show. A question about another one is withdrawn."""
        name = report.name if report else None
        self._scope = " and all its groups" if report and report.groups else ""
        self._offered, self.button.disabled = name, name is None
        if self._asked not in (None, name):
            self._ask(None)

    def send(self) -> None:
        filed, self._filed = self._filed, None
        if filed is None:
            return
        name, token = filed
        try:
            self._client.reset(name, token=token)
        except (OSError, LookupError, ValueError) as error:
            self._ask(name, str(error))
        else:
            self._ask(None)

    def _ask(self, name: str | None, problem: str = "") -> None:
        with self._lock:
            self._asked, self.token.value, self.confirm.disabled = name, "", False
            self._question.value = join(
                "Reset ",
                tag("b", "", name or ""),
                self._scope,
                "? Its evidence and history are discarded for everyone, and its alert resolves.",
                tag("div", "problem", f"The reset failed: {problem}.") if problem else "",
            )
            show(self.token, problem or not self._client._token)
            show(self.widget, name is not None)

    def _file(self) -> None:
        with self._lock:
            if self._asked is None or self.confirm.disabled:
                return
            # A widget's value can be saved with the notebook, so the token does not stay in it.
            self._filed, self.token.value = (self._asked, self.token.value), ""
            self.confirm.disabled = True
        self._wake()
