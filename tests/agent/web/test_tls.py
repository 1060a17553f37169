"""An agent that serves TLS and wants its token for reads, and the commands against it."""

import socket
import ssl
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from http.client import HTTPSConnection
from types import SimpleNamespace

import pytest

from pairwatch_agent.config import parse
from pairwatch_agent.service import serve
from pairwatch_agent.web.server import MAX_CONNECTIONS
from tests.support.agent import TOKEN
from tests.support.streams import monitor
from tests.support.tools import certificate
from tests.support.waiting import wait_until


@pytest.fixture(scope="module")
def agent(broker, tmp_path_factory):
    folder, done = tmp_path_factory.mktemp("tls"), []
    authority, _ = certificate(folder)
    (folder / "token").write_text(TOKEN + "\n")
    values = {
        "listen": "127.0.0.1:0",
        "token_file": "token",
        "http": {"token_for_reads": True, "certificate": "tls.crt", "key": "tls.key"},
        "kafka": {"bootstrap.servers": broker.address},
        "monitor": [monitor("m", broker.topic())],
    }
    with serve(parse(values, folder)) as service, ThreadPoolExecutor(1) as pool:
        pool.submit(service.agent.run, lambda: bool(done))
        yield SimpleNamespace(url=service.url, port=int(service.url.split(":")[2]), ca=authority)
        done.append(True)


def status(agent, path, token=None, trusted=None):
    context = trusted or ssl.create_default_context(cafile=agent.ca)
    with closing(HTTPSConnection("127.0.0.1", agent.port, timeout=60, context=context)) as link:
        link.request("GET", path, headers={"Authorization": f"Bearer {token}"} if token else {})
        return link.getresponse().status


@pytest.mark.parametrize(
    "path", ["/", "/metrics", "/api/v1/monitors", "/api/v1/monitors/m/history"]
)
def test_reads_need_the_token(agent, path):
    assert [status(agent, path, token) for token in (None, "wrong", TOKEN)] == [401, 401, 200]


def test_probes_are_open_and_names_are_not_given_away(agent):
    assert status(agent, "/healthz") == 200
    wait_until(lambda: status(agent, "/readyz") == 200, "readiness")
    assert [status(agent, "/api/v1/monitors/n", token) for token in (None, TOKEN)] == [401, 404]


def test_the_commands_work_and_say_what_they_lack(agent, cli, monkeypatch):
    monkeypatch.setenv("PAIRWATCH_URL", agent.url)
    assert "write https://" in cli("status", "--url", f"127.0.0.1:{agent.port}")[2]
    assert "is not trusted" in cli("status")[2]
    monkeypatch.setenv("PAIRWATCH_CA", str(agent.ca.with_name("absent")))
    assert "no readable PEM file" in cli("status")[2]
    monkeypatch.setenv("PAIRWATCH_CA", str(agent.ca))
    assert "set PAIRWATCH_TOKEN" in cli("status")[2]
    assert "m: warming" in cli("status", "--token", TOKEN)[1]
    monkeypatch.setenv("PAIRWATCH_TOKEN", TOKEN)
    assert cli("reset", "m")[0] == 0
    assert '"run": 2' in cli("status", "m", "--json")[1]


def test_clients_that_never_shake_hands_hold_up_nobody(agent):
    context = ssl.create_default_context(cafile=agent.ca)
    with ExitStack() as stack:
        for _ in range(MAX_CONNECTIONS + 10):
            newest = stack.enter_context(socket.create_connection(("127.0.0.1", agent.port), 60))
        assert status(agent, "/metrics", TOKEN) == 200
        # The scrape did not wait for them to time out: the newest is still being served.
        assert stack.enter_context(
            context.wrap_socket(newest, server_hostname="127.0.0.1")
        ).cipher()


def test_a_renewed_certificate_is_served_once_both_files_are_there(agent):
    old = ssl.create_default_context(cafile=agent.ca)
    new_certificate, new_key = certificate(agent.ca.parent, "renewed")
    new_certificate.replace(agent.ca)
    assert status(agent, "/healthz", trusted=old) == 200
    new_key.replace(agent.ca.with_suffix(".key"))
    assert status(agent, "/healthz") == 200
    with pytest.raises(ssl.SSLCertVerificationError):
        status(agent, "/healthz", trusted=old)
