"""SIGTERM and SIGINT as a request to stop, and SIGHUP as one to reload."""

import signal
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager


@contextmanager
def stop_request() -> Iterator[Callable[[], bool]]:
    """Yields a function that says whether a signal came."""
    with _receiving("SIGINT", "SIGTERM") as received:
        yield lambda: bool(received)


@contextmanager
def reload_request() -> Iterator[Callable[[], bool]]:
    """Yields a function that says whether SIGHUP came since it was last called."""
    with _receiving("SIGHUP") as received:
        yield lambda: bool([received.pop() for _ in range(len(received))])


@contextmanager
def _receiving(*names: str) -> Iterator[list[int]]:
    received: list[int] = []
    with ExitStack() as stack:
        for number in (getattr(signal, name) for name in names if hasattr(signal, name)):
            previous = signal.signal(number, lambda got, frame: received.append(got))
            stack.callback(signal.signal, number, previous)
        yield received
