"""Polling, for tests that must hold on a loaded machine."""

import time

import pytest


def wait_until(probe, what="the condition", seconds=90):
    """The first true value of `probe()`. `what` may be a function, called only on failure."""
    deadline = time.monotonic() + seconds
    while not (value := probe()):
        if time.monotonic() > deadline:
            pytest.fail(f"waited {seconds} s for {what() if callable(what) else what}")
        time.sleep(0.02)
    return value
