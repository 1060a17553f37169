import pytest

from tests.support.fixtures import broker, cli, kafka, topic
from tests.support.registry import MockRegistry

__all__ = ["broker", "cli", "kafka", "topic"]


@pytest.fixture
def registry():
    with MockRegistry() as mock:
        yield mock
