"""SIGTERM and SIGINT as a request to stop, and SIGHUP as one to reload."""

import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def stop_request() -> Iterator[Callable[[], bool]]:
    """Yields a function that says whether a signal came."""
    received: list[int] = []

    def note(number: int, frame: object) -> None:
        received.append(number)

    previous = {number: signal.signal(number, note) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield lambda: bool(received)
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


@contextmanager
def reload_request() -> Iterator[Callable[[], bool]]:
    """Yields a function that says whether SIGHUP came since it was last called."""
    received: list[int] = []

    def asked() -> bool:
        count = len(received)
        del received[:count]
        return count > 0

    if not hasattr(signal, "SIGHUP"):
        yield asked
        return
    previous = signal.signal(signal.SIGHUP, lambda number, frame: received.append(number))
    try:
        yield asked
    finally:
        signal.signal(signal.SIGHUP, previous)
