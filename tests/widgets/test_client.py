import math
import ssl
import subprocess
import sys
import threading

import pytest

from pairwatch_widgets import Client
from pairwatch_widgets import client as module
from tests.widgets.support import Stage, fed, serving


def test_names_are_quoted_and_unknown_fields_ignored(stage):
    name = "latency/eu?a=1#ü %"
    stage.monitors = [stage.template | {"name": name, "novelty": [1], "arm_counts": {"a": 2}}]
    report = Client(stage.url).monitor(name)
    assert (report.name, report.n, report.arm_counts) == (name, 900, {"a": 2})
    assert stage.requests[0][1] == "/api/v1/monitors/latency%2Feu%3Fa%3D1%23%C3%BC%20%25"


@pytest.mark.parametrize("form", ["http://{}/", " {}\n", "{}/metrics", "{}/api/v1/monitors/"])
def test_addresses_as_people_paste_them(stage, form):
    assert Client(form.format(stage.url.removeprefix("http://"))).url == stage.url


@pytest.mark.parametrize("url", ["ftp://a.invalid", "http://", "a.invalid:x", "u:secret@a.invalid"])
def test_a_bad_address_is_refused(url):
    with pytest.raises(ValueError, match="the address") as caught:
        Client(url)
    assert "secret" not in str(caught.value)


def test_the_environment_gives_address_and_token_for_reads_too(stage, monkeypatch):
    monkeypatch.setenv("PAIRWATCH_URL", stage.url)
    monkeypatch.setenv("PAIRWATCH_TOKEN", "secret\n")
    Client().monitors()
    assert stage.requests == [("GET", "/api/v1/monitors", "Bearer secret")]
    assert "secret" not in repr(Client())


def test_open_ends_are_infinite_again_after_json():
    monitor = fed((400, 0), statistic="quantile", q=0.99, limits=(-math.inf, 5))
    with serving(Stage(monitor)) as stage:
        for document in (stage.template, stage.parts["history"]["points"][-1]):
            document.update(low=1.5, high=math.inf, estimate=None)
        client = Client(stage.url)
        report, last = client.monitor("quiet"), client.history("quiet").to_frame().iloc[-1]
        assert (report.low, report.high) == (last.low, last.high) == (1.5, math.inf)
        assert (report.estimate, math.isnan(last.estimate)) == (None, True)
        assert client.details("quiet") == monitor.details()
        assert report.limits == (-math.inf, 5)


def test_an_older_agent_has_no_gates(stage):
    assert Client(stage.url).gates() == []
    with pytest.raises(LookupError, match="has no gates"):
        Client(stage.url).gate("checkout")
    stage.answer = 404, {}, b'{"error": "no such route"}'
    with pytest.raises(ConnectionError, match="without a route"):
        Client(stage.url).gates()


def test_redirects_are_not_followed(stage):
    with serving(Stage()) as other:
        stage.answer = 302, {"Location": f"{other.url}/api/v1/monitors"}, b""
        with pytest.raises(ConnectionError, match="redirects"):
            Client(stage.url, token="secret").monitors()
        assert not other.requests


def test_a_proxy_serves_other_hosts_but_never_loopback(stage, monkeypatch):
    with serving(Stage()) as proxy:
        monkeypatch.setenv("http_proxy", proxy.url)
        Client(stage.url).monitors()
        Client(stage.url.replace("127.0.0.1", "localhost")).monitors()
        assert (len(stage.requests), proxy.requests) == (2, [])
        Client("http://agent.invalid").monitors()
        assert proxy.requests[0][1] == "http://agent.invalid/api/v1/monitors"


@pytest.mark.parametrize(
    ("status", "body", "kind", "words"),
    [
        (200, b"<html>", ConnectionError, "not a pairwatch agent"),
        (200, b'{"monitors": [{"n": 1}]}', ConnectionError, "not a pairwatch agent"),
        (200, b" " * 2000, ConnectionError, "more than 1,000 bytes"),
        (502, b"Bad gateway", ConnectionError, "HTTP status 502"),
        (503, b'{"error": "busy"}', ConnectionError, "busy"),
        (401, b"", PermissionError, "PAIRWATCH_TOKEN"),
        (403, b'{"error": "resets are off"}', PermissionError, "resets are off"),
        (404, b'{"error": "no monitor is named"}', LookupError, "no monitor"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_failures_name_their_cause(stage, monkeypatch, status, body, kind, words):
    monkeypatch.setattr(module, "MAX_BYTES", 1000)
    stage.answer = status, {}, body
    with pytest.raises(kind, match=words):
        Client(stage.url).monitors()


def test_a_silent_server_times_out(stage):
    over = threading.Event()
    stage.answer = lambda: over.wait(60) and None
    with pytest.raises(ConnectionError, match="timed out"):
        Client(stage.url, timeout=0.05).monitors()
    over.set()


def test_tls_is_verified_against_the_given_authority(tmp_path):
    key, ca = tmp_path / "key.pem", tmp_path / "ca.pem"
    command = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2"
    names = ["-subj", "/CN=test", "-addext", "subjectAltName=IP:127.0.0.1"]
    files = ["-keyout", key, "-out", ca]
    subprocess.run([*command.split(), *names, *files], check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(ca, key)
    server = Stage()
    server.socket = context.wrap_socket(server.socket, server_side=True)
    url = server.url.replace("http", "https")
    with serving(server):
        assert Client(url, ca=ca).monitors()[0].n == 900
        with pytest.raises(ConnectionError, match="certificate verify failed"):
            Client(url).monitors()
    with pytest.raises(ValueError, match="PEM file"):
        Client(url, ca=key)


def test_the_client_works_without_the_notebook_extra(stage):
    script = (
        "import sys\n"
        "sys.modules.update(ipywidgets=None, bqplot=None, pandas=None, IPython=None)\n"
        "from pairwatch_widgets import Client, attach\n"
        "print(Client(sys.argv[1]).history('quiet').points[-1].n)\n"
        "attach(sys.argv[1])"
    )
    done = subprocess.run([sys.executable, "-c", script, stage.url], capture_output=True, text=True)
    assert done.stdout == "900\n"
    assert "pip install 'pairwatch[notebook]'" in done.stderr
