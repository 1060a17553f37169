"""`%load_ext pairwatch_widgets` and the `%pairwatch` magic."""

from __future__ import annotations

import shlex
from typing import TYPE_CHECKING, Any

from pairwatch_widgets.attachment import attach

if TYPE_CHECKING:
    from pairwatch_widgets.views.view import View


def load_ipython_extension(shell: Any) -> None:
    """Register `%pairwatch`."""
    from IPython.core.error import UsageError

    def pairwatch(line: str) -> View:
        """%pairwatch [URL or variable] [NAME]

        Show an agent's monitors live, with NAME selected. A variable may hold a URL, a Client or
        a Monitor.
        """
        try:
            words = shlex.split(line)
            if len(words) > 2:
                raise ValueError("usage: %pairwatch [URL or variable] [NAME]")
            target, name = (*words, None, None)[:2]
            return attach(shell.user_ns.get(target, target), name)
        except (ImportError, TypeError, ValueError) as error:
            raise UsageError(str(error)) from None

    shell.register_magic_function(pairwatch, "line")
