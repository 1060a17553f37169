"""Fixtures for any folder of tests. Import the ones you need in its conftest.py."""

import atexit
import functools
import os
from contextlib import closing

import pytest

from pairwatch_agent.cli import main
from tests.support.broker import Broker
from tests.support.hook import Hook
from tests.support.kafka import RealKafka, require_kafka
from tests.support.registry import MockRegistry


@pytest.fixture(scope="session")
def broker():
    with closing(Broker()) as embedded:
        yield embedded


@pytest.fixture
def topic(broker):
    return broker.topic()


@pytest.fixture
def hook():
    with Hook() as listening:
        yield listening


@pytest.fixture
def registry():
    with MockRegistry() as mock:
        yield mock


@pytest.fixture
def cli(capsys, monkeypatch):
    """Runs a command in this process, and gives its status, output and errors."""
    for name in [name for name in os.environ if name.startswith("PAIRWATCH_")]:
        monkeypatch.delenv(name)

    def run(*words):
        status = main([str(word) for word in words])
        return status, *capsys.readouterr()

    return run


@functools.cache
def _process_kafka(base):
    """Not a session fixture, of which each conftest.py that imports it would get its own."""
    require_kafka()
    (base / "kafka").mkdir()
    node = RealKafka(base / "kafka")
    atexit.register(node.kill)
    return node


@pytest.fixture
def kafka(tmp_path_factory):
    """The real broker, running. Mark its tests `xdist_group("kafka")`, so that they share one."""
    node = _process_kafka(tmp_path_factory.getbasetemp())
    if not node.running:
        node.start()
    return node
