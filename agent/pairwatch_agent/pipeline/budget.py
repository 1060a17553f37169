"""One budget in bytes for the waiting records of all pipelines in the process."""

import gc
from collections.abc import Sequence
from threading import Lock
from weakref import WeakKeyDictionary

import numpy as np

MAX_BYTES = 256 * 2**20

_used: WeakKeyDictionary[object, int] = WeakKeyDictionary()
_lock = Lock()
"""One process may run several agents, each on its own thread."""


def note(owner: object, used: int) -> None:
    """Note the bytes that a pipeline holds. They are freed with it."""
    if used and owner not in _used and used + sum(_others(owner)) > MAX_BYTES:
        # The task that this one was restored from may linger in a cycle, with the same records.
        gc.collect()
    with _lock:
        _used[owner] = used


def allowance(owner: object) -> int:
    """What the others leave, and at least an equal share. They give way at their next tick."""
    others = _others(owner)
    return max(MAX_BYTES - sum(others), MAX_BYTES // (1 + len(others)))


def ceiling(sizes: Sequence[int], allowed: int) -> float:
    """The size to cut the largest of some queues down to, so that all of them fit.

    >>> ceiling([10, 50, 80], 100)
    45.0
    """
    rising = np.sort(sizes)
    left = allowed - np.cumsum(rising) + rising
    return float((left / np.arange(len(rising), 0, -1)).max())


def _others(owner: object) -> list[int]:
    with _lock:
        return [used for each, used in _used.items() if used and each is not owner]
