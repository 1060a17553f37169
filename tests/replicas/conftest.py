from contextlib import ExitStack

import pytest

from tests.replicas.fleet import Fleet
from tests.support.fixtures import broker, cli, kafka

__all__ = ["broker", "cli", "kafka"]


@pytest.fixture
def fleet(kafka, tmp_path):
    with ExitStack() as stack:
        yield Fleet(kafka, tmp_path, stack)
