import os

import pytest

import pairwatch_widgets
from tests.support.fixtures import broker, topic
from tests.widgets.support import Stage, serving

__all__ = ["broker", "topic"]


@pytest.fixture(autouse=True)
def plain_environment(monkeypatch):
    for name in list(os.environ):
        if name.startswith("PAIRWATCH_") or name.lower().endswith("_proxy"):
            monkeypatch.delenv(name)


@pytest.fixture
def stage():
    with serving(Stage()) as server:
        yield server


@pytest.fixture
def attach():
    """`attach`, quick to redraw, with its views closed after the test."""
    views = []

    def quick(*arguments, **options):
        views.append(pairwatch_widgets.attach(*arguments, **{"interval": 0.1, **options}))
        return views[-1]

    yield quick
    for view in views:
        view.close()
