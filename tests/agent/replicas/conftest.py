from contextlib import ExitStack

import pytest

from tests.agent.replicas.fleet import Fleet


@pytest.fixture
def fleet(kafka, tmp_path):
    with ExitStack() as stack:
        yield Fleet(kafka, tmp_path, stack)
