"""What `pairwatch status` says of the agent itself."""

import time
from types import SimpleNamespace

import pytest

from pairwatch_agent.runtime.views import Snapshot
from pairwatch_agent.web.api import Api
from pairwatch_agent.web.server import Server
from tests.support.driver import TaskDriver


class Silent:
    def collect(self):
        return []

    def look(self):
        pass


@pytest.mark.parametrize("up", [True, False])
def test_an_outage_comes_first(cli, up):
    lag = {("t", 0): 1000, ("t", 1): 234}
    snapshot = Snapshot(TaskDriver().task.views(), lag, up, True, 0, 0, time.monotonic())
    api = Api(SimpleNamespace(snapshot=snapshot), Silent(), None, False)
    with Server(("127.0.0.1", 0), None) as server, server.serving(api):
        for name in ([], ["m"]):
            first = cli("status", *name, "--url", server.url)[1].splitlines()[0]
            assert ("cannot reach Kafka" in first and "1,234" in first) != up


@pytest.mark.parametrize("command", [["status"], ["reset", "m"]])
def test_a_password_in_the_address_is_not_echoed(cli, command):
    status, out, said = cli(*command, "--url", "http://bob:hunter22@127.0.0.1:x")
    assert (status, "hunter22" in out + said, "no user or password" in said) == (2, False, True)
