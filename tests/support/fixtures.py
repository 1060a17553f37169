"""Fixtures for any folder of tests. Import the ones you need in its conftest.py."""

import os
from contextlib import closing

import pytest

from pairwatch_agent.cli import main
from tests.support.broker import Broker


@pytest.fixture(scope="session")
def broker():
    with closing(Broker()) as embedded:
        yield embedded


@pytest.fixture
def topic(broker):
    return broker.topic()


@pytest.fixture
def cli(capsys, monkeypatch):
    """Runs a command in this process, and gives its status, output and errors."""
    for name in [name for name in os.environ if name.startswith("PAIRWATCH_")]:
        monkeypatch.delenv(name)

    def run(*words):
        status = main([str(word) for word in words])
        return status, *capsys.readouterr()

    return run
