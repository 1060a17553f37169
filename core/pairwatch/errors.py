"""The errors that pairwatch raises. All are `ValueError`s."""

import difflib
from collections.abc import Iterable


class SettingError(ValueError):
    """A setting is unknown, out of range, or at odds with another. `key` names it."""

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(key, problem)
        self.key = key
        self.problem = problem

    def __str__(self) -> str:
        return f"{self.key} {self.problem}"


class InputError(ValueError):
    """A batch was refused as a whole. The monitor is as it was before the call."""


class StateError(ValueError):
    """Saved state is damaged, is not pairwatch's, or comes from a newer release."""


class NewerStateError(StateError):
    """Saved state is sound, but holds what only a newer release knows."""


def suggestion(word: object, known: Iterable[str]) -> str:
    """A clause that offers the nearest known word, or nothing if none is near.

    >>> suggestion("aplha", ["alpha", "start"])
    "; did you mean 'alpha'?"
    """
    near = difflib.get_close_matches(str(word).lower(), list(known), n=1)
    return f"; did you mean {near[0]!r}?" if near else ""
