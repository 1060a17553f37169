"""`attach`: from an address or a monitor to a live view."""

from __future__ import annotations

import math
from importlib.util import find_spec
from typing import TYPE_CHECKING

from pairwatch_widgets.client import Client

if TYPE_CHECKING:
    from pairwatch.monitor import Monitor
    from pairwatch_widgets.views.view import View

MIN_INTERVAL = 0.1


def attach(
    target: str | Client | Monitor | None = None,
    name: str | None = None,
    *,
    token: str | None = None,
    interval: float = 1.0,
) -> View:
    """A widget that follows an agent, or a `Monitor` of this process, from a thread of its own.

    `target` is an agent's URL (by default that of `Client()`), a `Client` or a `Monitor`. `name`
    is the monitor or gate to select first, or the title of a `Monitor`. The view redraws at most
    every `interval` seconds, until `close()` or until the cell that made it is run again.
    """
    if missing := [package for package in ("ipywidgets", "bqplot") if not find_spec(package)]:
        raise ImportError(
            f"attach needs {' and '.join(missing)}: pip install 'pairwatch[notebook]', "
            "then restart Jupyter"
        )
    from pairwatch.monitor import Monitor
    from pairwatch_widgets.local import Local
    from pairwatch_widgets.views import cells
    from pairwatch_widgets.views.view import View

    if not MIN_INTERVAL <= interval < math.inf:
        raise ValueError(f"interval must be at least {MIN_INTERVAL} seconds, got {interval!r}")
    if target is None or isinstance(target, str):
        target = Client(target, token=token)
    elif token is not None:
        raise ValueError("token goes with a URL: a Client has its own, and a Monitor needs none")
    if isinstance(target, Client):
        view = View(target, name, interval)
        cells.adopt(view, (target.url, name))
    elif isinstance(target, Monitor):
        title = name or target.settings.statistic
        view = View(Local(target, title), title, interval)
        cells.adopt(view, (id(target), name))
    else:
        raise TypeError(f"attach takes a URL, a Client or a Monitor, got {type(target).__name__}")
    return view
