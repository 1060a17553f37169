"""SASL over TLS against the real broker, and where secrets come from and do not go."""

import shutil

import pytest
from confluent_kafka.admin import ScramCredentialInfo, ScramMechanism, UserScramCredentialUpsertion

from pairwatch_agent.config import load
from tests.support.agent import RunningAgent, write_config
from tests.support.kafka import PASSWORD, USER
from tests.support.streams import NOWHERE, monitor, pairs
from tests.support.tap import Tap

pytestmark = pytest.mark.xdist_group("kafka")


def login(password, mechanism="PLAIN", **more):
    secure = {"security.protocol": "sasl_ssl", "sasl.mechanism": mechanism}
    return {**secure, "sasl.username": USER, "sasl.password": password, **more}


@pytest.mark.parametrize(
    ("mechanism", "password"), [("PLAIN", "${PASSWORD}"), ("SCRAM-SHA-512", "${file:password}")]
)
def test_it_reads_and_writes_and_the_password_shows_nowhere(kafka, tmp_path, mechanism, password):
    scram = ScramCredentialInfo(ScramMechanism.SCRAM_SHA_512, 4096)
    user = UserScramCredentialUpsertion(USER, scram, PASSWORD.encode())
    kafka.admin.alter_user_scram_credentials([user])[USER].result(60)
    topic, letters = kafka.topic(), kafka.topic()
    kafka.send(topic, [*pairs(20), b"{"])
    shutil.copy(kafka.certificate, tmp_path / "ca.pem")
    (tmp_path / "password").write_text(PASSWORD + "\n")
    settings = login(password, mechanism, debug="security,conf") | {"ssl.ca.location": "ca.pem"}
    config = write_config(
        tmp_path, kafka.secure_address, [monitor("m", topic)], settings, dead_letter_topic=letters
    )
    with RunningAgent(config, {"PASSWORD": PASSWORD} if mechanism == "PLAIN" else {}) as agent:
        assert agent.counted("m", 21)["n"] == 20
        served = str([agent.request(path) for path in ("/metrics", "/api/v1/monitors")])
        assert agent.stop() == 0
    assert "sasl.password" in agent.log
    assert PASSWORD not in served + agent.log + (tmp_path / "pairwatch.db").read_text("latin-1")
    assert len(kafka.read(letters)) == 1


def test_a_wrong_password_is_named(kafka):
    settings = login("not-the-password") | {"ssl.ca.location": str(kafka.certificate)}
    with Tap(kafka.secure_address, "t", kafka=settings) as tap:
        tap.until(lambda: "Invalid username or password" in tap.log)
        assert not tap.source.up


def test_an_untrusted_certificate_is_named(kafka):
    with Tap(kafka.secure_address, "t", kafka=login(PASSWORD)) as tap:
        tap.until(lambda: "certificate verify failed" in tap.log)
        assert not tap.source.up


@pytest.mark.parametrize("saved", [b"s3${X}", b"s3${X}\r\n", "s3${X}\r\n".encode("utf-16")])
def test_a_secret_file_is_read_as_people_save_it(tmp_path, saved):
    (tmp_path / "secret").write_bytes(saved)
    settings = login("${file:secret}") | {"client.id": "$${file:secret}"}
    config = load(write_config(tmp_path, NOWHERE, [monitor("m", "t")], settings))
    assert config.kafka.properties["sasl.password"] == "s3${X}"
    assert config.kafka.properties["client.id"] == "${file:secret}"
    assert "s3${X}" in config.secrets


@pytest.mark.parametrize(
    ("saved", "problem"),
    [(None, "cannot be read"), (b"\xff\xff", "is not text"), (b"?" * 2**21, "is larger")],
    ids=["missing", "binary", "huge"],
)
def test_a_bad_secret_file_is_named(cli, tmp_path, saved, problem):
    if saved:
        (tmp_path / "secret").write_bytes(saved)
    config = write_config(tmp_path, NOWHERE, [monitor("m", "t")], login("${file:secret}"))
    status, _, errors = cli("check", config)
    assert status == 2
    assert f"sasl.password uses the file {tmp_path / 'secret'}, which {problem}" in errors
