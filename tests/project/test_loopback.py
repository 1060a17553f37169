"""The agent and the widgets may not import each other, so each has the rule for loopback."""

import pytest

from pairwatch_agent import http_client
from pairwatch_widgets import client

LOCAL = ["localhost", "localhost.", "a.localhost", "127.0.0.1", "127.8.9.1", "::1", "0.0.0.0", "::"]
REMOTE = ["", "notlocalhost", "localhost.example", "127.0.0.1.example", "192.0.2.1", "2001:db8::1"]


@pytest.mark.parametrize("is_loopback", [http_client.is_loopback, client.is_loopback])
def test_both_packages_agree_on_what_is_loopback(is_loopback):
    assert [host for host in LOCAL + REMOTE if is_loopback(host)] == LOCAL
