import pytest

from tests.alerts.hook import Hook
from tests.support.fixtures import broker, cli, topic

__all__ = ["broker", "cli", "hook", "topic"]


@pytest.fixture
def hook():
    with Hook() as listening:
        yield listening
