"""What managed clusters ask of a client, against mocks on loopback. No real service is reached."""

import base64
import os
import socketserver
import struct
import threading
from concurrent.futures import Future
from types import SimpleNamespace
from urllib.parse import parse_qs, urlsplit

import pytest
from confluent_kafka import KafkaError, KafkaException

from pairwatch_agent.errors import UserError
from pairwatch_agent.kafka import msk
from pairwatch_agent.kafka.clients import Clients
from pairwatch_agent.logs import log
from pairwatch_agent.replicas.store import topic
from tests.support.agent import write_config
from tests.support.streams import NOWHERE, monitor
from tests.support.tap import Tap, kafka_config

IAM = {"sasl.mechanism": "AWS_MSK_IAM", "security.protocol": "sasl_plaintext"}
OAUTH = {"security.protocol": "sasl_ssl", "sasl.mechanism": "OAUTHBEARER"}


class _Recorder(socketserver.StreamRequestHandler):
    def handle(self):
        self.server.seen.append(self.rfile.readline())


class _SignIn(socketserver.StreamRequestHandler):
    """As much of a broker as it takes to be handed a token."""

    def handle(self):
        while size := self.rfile.read(4):
            request = self.rfile.read(int.from_bytes(size))
            key, version, correlation = struct.unpack_from(">hhi", request)
            if key == 18:  # ApiVersions, in its first form
                offered = [(3, 0, 4), (17, 0, 1), (18, 0, 0), (36, 0, 0)]
                body = struct.pack(">hi", 35 * (version > 0), len(offered))
                body += b"".join(struct.pack(">hhh", *api) for api in offered)
            elif key == 17:  # SaslHandshake
                body = struct.pack(">hih", 0, 1, 11) + b"OAUTHBEARER"
            else:
                self.server.seen.append(request.split(b"auth=Bearer ")[1].split(b"\x01")[0])
                return
            self.wfile.write(struct.pack(">ii", len(body) + 4, correlation) + body)


@pytest.fixture
def serve():
    servers = []

    def start(handler):
        servers.append(server := socketserver.ThreadingTCPServer(("127.0.0.1", 0), handler))
        server.daemon_threads, server.seen = True, []
        server.address = f"127.0.0.1:{server.server_address[1]}"
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        return server

    yield start
    for server in servers:
        server.shutdown()
        server.server_close()


@pytest.fixture(autouse=True)
def aws(monkeypatch, tmp_path, serve):
    """No credentials of the machine's own. Whatever would ask AWS asks this server instead."""
    stand_in = serve(_Recorder)
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    for name in ("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE", "BOTO_CONFIG"):
        monkeypatch.setenv(name, str(tmp_path / "absent"))
    for name in ("AWS_EC2_METADATA_SERVICE_ENDPOINT", "AWS_ENDPOINT_URL"):
        monkeypatch.setenv(name, f"http://{stand_in.address}")
    msk.tokens.cache_clear()
    yield stand_in
    assert stand_in.seen == []


def test_a_broker_is_handed_a_signed_token_for_msk(serve, monkeypatch):
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "MADEUPKEY")
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "made-up-secret")
    monkeypatch.setenv("AWS_REGION", "eu-west-1")
    broker = serve(_SignIn)
    with Tap(broker.address, "t", kafka=IAM) as tap:
        tap.until(lambda: broker.seen)
    url = urlsplit(base64.urlsafe_b64decode(broker.seen[0] + b"===").decode())
    query = {key: value for key, (value,) in parse_qs(url.query).items()}
    assert query["Action"] == "kafka-cluster:Connect"
    key, _, region, service, _ = query["X-Amz-Credential"].split("/")
    assert (key, region, service) == ("MADEUPKEY", "eu-west-1", "kafka-cluster")
    assert len(query["X-Amz-Signature"]) == 64


def test_without_credentials_it_says_so_and_asks_no_metadata_service(aws, monkeypatch):
    monkeypatch.setenv("AWS_REGION", "eu-west-1")
    with pytest.raises(UserError, match=r"no AWS credentials.*AWS_EC2_METADATA_DISABLED=false"):
        Clients(kafka_config(aws.address, kafka=IAM)).consumer()


def test_the_region_is_read_from_a_brokers_name():
    """Parsing makes no client that knows the name, so nothing looks it up."""
    name = "boot-abc.c2.kafka-serverless.us-east-2.amazonaws.com.invalid:9098"
    config = kafka_config(name, kafka={"sasl.mechanism": "AWS_MSK_IAM"})
    assert (config.msk_region, config.properties["security.protocol"]) == ("us-east-2", "sasl_ssl")


@pytest.mark.parametrize(
    ("properties", "cause"),
    [
        (IAM, "set AWS_REGION"),
        (IAM | {"security.protocol": "ssl"}, "must be 'sasl_ssl'"),
        (IAM | {"sasl.oauthbearer.method": "oidc"}, "makes its own tokens"),
        (OAUTH, "no source of tokens"),
        (OAUTH | {"sasl.oauthbearer.method": "oidc"}, "is mandatory"),
        (OAUTH | {"sasl.mechanism": "scram-sha-512"}, "in capitals"),
        (OAUTH | {"sasl.mechanism": "PLAIN"}, "sasl.username and sasl.password must be set"),
        ({"group.protocol": "consumer", "session.timeout.ms": 9000}, "session.timeout.ms"),
        ({"security.protocol": "ssl", "ssl.ca.location": "absent.pem"}, "ssl.ca.location"),
        ({"fetch.max.bytes": 2000}, "message.max.bytes"),
    ],
)
def test_properties_that_do_not_go_together_are_refused_by_check(cli, tmp_path, properties, cause):
    config = write_config(tmp_path, NOWHERE, [monitor("m", "t")], properties)
    status, _, errors = cli("check", config)
    assert (status, cause in errors) == (2, True), errors


@pytest.mark.parametrize("named", [{}, {"sasl.mechanism": "GSSAPI"}])
def test_kerberos_is_refused_where_librdkafka_lacks_it(monkeypatch, named):
    lacking = lambda key, value: "unsupported" if value == "sasl_gssapi" else None  # noqa: E731
    monkeypatch.setattr("pairwatch_agent.config.kafka._refusal", lacking)
    with pytest.raises(UserError, match=r"built without Kerberos.*--no-binary"):
        kafka_config(NOWHERE, kafka={"security.protocol": "sasl_ssl", **named})


@pytest.mark.parametrize("source", ["none", "aws_iam"])
def test_a_source_of_tokens_is_accepted_among_its_fellows_and_is_not_asked(aws, source):
    oidc = {
        "method": "oidc",
        "metadata.authentication.type": source,
        "client.id": "me",
        "client.secret": "made-up-secret",
        "token.endpoint.url": f"http://{aws.address}/token",
    }
    kafka_config(NOWHERE, kafka=OAUTH | {f"sasl.oauthbearer.{k}": v for k, v in oidc.items()})


class ManagedAdmin:
    """A cluster that lets a new topic have only some settings."""

    def __init__(self, allowed, brokers=3, replicas=None):
        self.allowed, self.brokers, self.replicas, self.made = allowed, brokers, replicas, None

    def list_topics(self, name, timeout):
        error = None if self.replicas else KafkaError(KafkaError.UNKNOWN_TOPIC_OR_PART)
        about = SimpleNamespace(
            error=error, partitions={0: SimpleNamespace(replicas=self.replicas)}
        )
        return SimpleNamespace(cluster_id="c", brokers=range(self.brokers), topics={name: about})

    def create_topics(self, topics, request_timeout):
        (new,), answer = topics, Future()
        if new.config.keys() <= self.allowed:
            self.made = new
            answer.set_result(None)
        else:
            answer.set_exception(KafkaException(KafkaError(KafkaError.POLICY_VIOLATION, "fixed")))
        return {new.topic: answer}

    def describe_configs(self, resources, request_timeout):
        (answer := Future()).set_result({})
        return {resources[0]: answer}


@pytest.mark.parametrize(
    "allowed",
    [{*topic.SETTINGS}, {*topic.SETTINGS} - {"min.cleanable.dirty.ratio"}, {"cleanup.policy"}],
    ids=["Apache Kafka", "Confluent Cloud", "MSK Serverless"],
)
def test_the_state_topic_gets_the_settings_that_the_cluster_allows(allowed):
    topic.prepare(admin := ManagedAdmin(allowed, brokers=6), "state")
    assert (admin.made.config.keys(), admin.made.replication_factor) == (allowed, 3)


def test_a_cluster_that_compacts_nothing_is_refused():
    with pytest.raises(UserError, match=r"would not make it \(fixed\)"):
        topic.prepare(ManagedAdmin(set()), "state")


@pytest.mark.parametrize(
    ("brokers", "replicas", "warned"), [(3, [1], True), (3, [1, 2], False), (1, [1], False)]
)
def test_one_replica_on_a_larger_cluster_is_warned_of(monkeypatch, brokers, replicas, warned):
    lines = []
    monkeypatch.setattr(log, "warning", lambda text, *values: lines.append(text % values))
    topic.prepare(ManagedAdmin(set(), brokers, replicas), "state")
    assert any("has one replica on a cluster of 3" in line for line in lines) == warned
