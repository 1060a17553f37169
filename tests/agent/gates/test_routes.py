"""The gates' routes, Flagger's hooks and the commands, with reads behind the token."""

import json
import signal
import socket
import subprocess
import sys

import pytest
from confluent_kafka import Producer

from pairwatch_agent.runtime.releases import MAX_NAME
from tests.agent.gates.canary import GATE_TOKEN, PAIRED, add_gate, decided, get, paired, post, start
from tests.support.agent import TOKEN, RunningAgent, write_config
from tests.support.broker import send

AUTH = {"Authorization": f"Bearer {TOKEN}"}


@pytest.fixture(scope="module")
def topics(broker):
    return {name: broker.topic() for name in ("checkout", "flagged", "scripted")}


@pytest.fixture(scope="module")
def agent(broker, topics, tmp_path_factory):
    config = write_config(tmp_path_factory.mktemp("gates"), broker.address, [])
    config.write_text(config.read_text() + "[http]\ntoken_for_reads = true\n")
    for name, topic in topics.items():
        token = GATE_TOKEN if name == "checkout" else f"token-of-{name}"
        add_gate(config, PAIRED, name=name, topic=topic, token=token)
    with RunningAgent(config) as running:
        running.ready()
        start(running, "present")
        yield running


@pytest.mark.parametrize(
    ("body", "more", "status", "says"),
    [
        ({"release": "a"}, {"token": None}, 401, "the gate's token"),
        ({"release": "a"}, {"token": "token-of-flagged"}, 401, "the gate's token"),
        ({"release": "a"}, {"name": "chekout"}, 404, "checkout"),
        ({"release": "a"}, {"name": "chekout", "token": GATE_TOKEN}, 401, "needs its token"),
        ({"release": "a"}, {"part": "/other"}, 404, "flagger/promote"),
        ({}, {"part": "/reset", "token": GATE_TOKEN}, 401, "token"),
        (b"", {}, 400, "it is empty"),
        (b"release=a", {}, 400, "must be JSON"),
        (b'{"release": "\xff"}', {}, 400, "must be JSON"),
        (b"[" * 5000, {}, 400, "must be JSON"),
        ({}, {}, 400, "release"),
        ({"release": 7}, {}, 400, "str"),
        ({"release": "a", "relase": "b"}, {}, 400, "relase"),
        ({"release": ""}, {}, 400, "printable"),
        ({"release": "a\n"}, {}, 400, "printable"),
        ({"release": "a" * (MAX_NAME + 1)}, {}, 400, str(MAX_NAME)),
        ({"checksum": "a"}, {"part": "/flagger/promote", "token": None}, 401, "metadata"),
        (
            {"checksum": "a", "metadata": {"token": 7}},
            {"part": "/flagger/rollback", "token": None},
            401,
            "metadata",
        ),
        ({"metadata": {"token": GATE_TOKEN}}, {"part": "/flagger/rollback"}, 400, "checksum"),
        ({"checksum": ""}, {"part": "/flagger/promote"}, 400, "checksum"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_bad_request_is_refused_and_changes_nothing(agent, body, more, status, says):
    before = get(agent)
    found, answer = post(agent, body, **more)
    assert (found, says in answer["error"]) == (status, True), answer
    assert [get(agent)[key] for key in ("release", "started")] == ["present", before["started"]]


def test_a_gates_token_serves_for_its_releases_alone(agent):
    assert post(agent, {"release": "present"}, token=GATE_TOKEN)[0] == 200
    headers = {"Authorization": f"Bearer {GATE_TOKEN}"}
    for path in ("/metrics", "/api/v1/gates", "/api/v1/gates/checkout", "/api/v1/monitors"):
        assert agent.request(path, headers=headers)[0] == 401
    assert agent.reset("checkout.ms", GATE_TOKEN)[0] == 401
    assert agent.reset("checkout.ms")[0] == 409
    foreign = AUTH | {"Origin": "http://example.invalid"}
    assert agent.request("/api/v1/gates/checkout", "POST", foreign, '{"release": "a"}')[0] == 403
    assert GATE_TOKEN not in agent.log


def test_flagger_is_told_to_promote_only_on_pass_and_to_roll_back_only_on_fail(
    agent, broker, topics
):
    def hooks(checksum):
        body = {"name": "app", "phase": "Progressing", "checksum": checksum}
        body["metadata"] = {"token": "token-of-flagged"}
        answers = [
            post(agent, body, f"/flagger/{h}", None, "flagged") for h in ("promote", "rollback")
        ]
        assert all(answer["reason"] for _, answer in answers)
        return [status for status, _ in answers]

    assert hooks("good") == [409, 409]
    broker.send(topics["flagged"], paired(1000))
    decided(agent, "good", "flagged")
    assert hooks("good") == [200, 409]
    assert hooks("bad") == [409, 409]
    broker.send(topics["flagged"], paired(1000, slower=30))
    decided(agent, "bad", "flagged")
    assert hooks("bad") == [409, 200]
    assert hooks("good") == [409, 409]


def test_the_commands_and_what_they_show(agent, broker, topics, cli):
    def gate(release, timeout, token="token-of-scripted"):
        words = "--release", release, "--timeout", timeout, "--url", agent.url, "--token", token
        return cli("gate", "scripted", *words)

    where, odd = ("--url", agent.url, "--token", TOKEN), 'v1 "<b>" é/\\'
    status, out, _ = gate(odd, 0)
    assert (status, "no record has arrived yet" in out) == (3, True)
    broker.send(topics["scripted"], paired(1000, slower=30))
    status, out, _ = gate(odd, 60)
    assert (status, "for new against" in out) == (1, True), out
    assert gate(odd, 60, "wrong")[0] == 2
    assert f"scripted: fail release={odd} | Check ms" in cli("status", *where)[1]
    assert "scripted.ms: crossed" in cli("status", "scripted", *where)[1]
    metrics = agent.request("/metrics", headers=AUTH)[1]
    assert 'pairwatch_gate_decision{decision="fail",gate="scripted"} 1.0' in metrics
    assert 'pairwatch_limit{monitor="scripted.ms",side="high"} 10.0' in metrics
    assert 'pairwatch_arm_value{arm="new",monitor="scripted.ms",side="y"} 1' in metrics
    assert "Inf" not in metrics

    assert "judges release" in cli("reset", "scripted", *where)[1]
    broker.send(topics["scripted"], paired(1000))
    assert gate(odd, 60)[0] == 0
    (check,) = get(agent, name="scripted")["checks"]
    assert (check["name"], check["n"], check["limits"]) == ("scripted.ms", 1000, [None, 10])
    for path in (
        "gates",
        "monitors",
        "monitors/scripted.ms/history",
        "monitors/scripted.ms/details",
    ):
        # Python's parser takes Infinity and NaN, and its writer can be made to refuse them.
        json.dumps(agent.request(f"/api/v1/{path}", headers=AUTH)[1], allow_nan=False)


def test_the_command_never_passes_without_an_agent(cli):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        words = "gate", "g", "--release", "a", "--url", f"127.0.0.1:{unused.getsockname()[1]}"
        assert [cli(*words)[0], cli(*words, "--timeout", 0.1)[0]] == [2, 3]


def test_nothing_passes_or_starts_while_kafka_is_away(tmp_path):
    command = [sys.executable, "-m", "tests.support.broker"]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as host:
        try:
            address = host.stdout.readline().strip()
            send(producer := Producer({"bootstrap.servers": address, "log_level": 0}), "t", [{}])
            with RunningAgent(add_gate(write_config(tmp_path, address, []), PAIRED)) as agent:
                start(agent, "good")
                send(producer, "t", paired(1000))
                assert decided(agent, "good")["decision"] == "pass"
                host.send_signal(signal.SIGSTOP)
                gate = get(agent)
                assert (gate["decision"], "Kafka" in gate["reason"]) == ("wait", True)
                status, gate = post(agent, {"release": "next"})
                assert (status, gate["decision"], gate["release"]) == (503, "wait", "good")
        finally:
            host.kill()
