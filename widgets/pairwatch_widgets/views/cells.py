"""Which notebook cell made each view, so that running the cell again closes it."""

from collections.abc import Hashable
from typing import Any
from weakref import WeakKeyDictionary

from IPython.core import getipython

from pairwatch_widgets.views.view import View

_owners: WeakKeyDictionary[View, Hashable] = WeakKeyDictionary()


def adopt(view: View, subject: Hashable) -> None:
    """Close the view that this one replaces: its cell's, or else the last of its subject."""
    if cell := _request().get("cellId"):
        shell: Any = getipython.get_ipython()
        if _before_cell not in shell.events.callbacks["pre_run_cell"]:
            shell.events.register("pre_run_cell", _before_cell)
    else:
        _close([subject])
    _owners[view] = cell or subject


def _before_cell(info: object) -> None:
    request = _request()
    _close([request.get("cellId"), *request.get("deletedCells", ())])


def _close(owners: list[Hashable]) -> None:
    for view in [view for view, owner in _owners.items() if owner in owners]:
        del _owners[view]
        view.close()


def _request() -> dict[str, Any]:
    """What the front end says about the cell that is running."""
    header = getattr(getipython.get_ipython(), "parent_header", None) or {}
    return header.get("metadata") or {}
