"""Run Apache Kafka on loopback until interrupted. Needs Java 17 or newer, and Maven."""

import argparse
import hashlib
import os
import random
import re
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

POM = Path(__file__).with_name("kafka-pom.xml")
_CLUSTER_ID = "cGFpcndhdGNoLWxvY2FsIQ"
_JAVA = ("java", "-Xmx384m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-XX:-UsePerfData")
_UNVERIFIED = ("-XX:+UnlockDiagnosticVMOptions", "-XX:-BytecodeVerificationRemote")
_MOST_BROKERS = 9
_START_SECONDS = 180
_LOG4J = """\
rootLogger = WARN, out
appender.out.type = Console
appender.out.name = out
appender.out.layout.type = PatternLayout
appender.out.layout.pattern = %d %p %m%n
logger.server.name = kafka.server.KafkaRaftServer
logger.server.level = INFO
"""
_SETTINGS = {
    "process.roles": "broker,controller",
    "controller.listener.names": "CONTROLLER",
    "inter.broker.listener.name": "PLAINTEXT",
    "offsets.topic.replication.factor": "1",
    "offsets.topic.num.partitions": "1",
    "transaction.state.log.replication.factor": "1",
    "transaction.state.log.min.isr": "1",
    "transaction.state.log.num.partitions": "1",
    "share.coordinator.state.topic.replication.factor": "1",
    "share.coordinator.state.topic.min.isr": "1",
    "group.initial.rebalance.delay.ms": "0",
    "log.cleaner.dedupe.buffer.size": str(16 * 2**20),
    # A killed node may register again only when its old session has run out.
    "broker.heartbeat.interval.ms": "500",
    "broker.session.timeout.ms": "6000",
}
_given_ports: set[int] = set()


class KafkaFailed(Exception):
    """The broker could not be fetched or started."""


def missing() -> str | None:
    """What this machine lacks to run the broker, if anything."""
    if not shutil.which("java"):
        return "Apache Kafka needs Java 17 or newer, and there is no `java` on PATH"
    banner = subprocess.run(["java", "-version"], capture_output=True, text=True).stderr
    version = re.search(r'version "(\d+)', banner)
    if not version or int(version[1]) < 17:
        return f"Apache Kafka needs Java 17 or newer; `java -version` says: {banner.strip()}"
    if not (_cache().is_dir() or shutil.which("mvn")):
        return "Apache Kafka is fetched with Maven, and there is no `mvn` on PATH"
    return None


def jars() -> Path:
    """The folder of Kafka's jars. It appears whole or not at all, whoever else is fetching."""
    cache = _cache()
    if cache.is_dir():
        return cache
    print(f"Fetching Apache Kafka into {cache}", file=sys.stderr)
    cache.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=cache.parent) as scratch:
        shutil.copy(POM, Path(scratch, "pom.xml"))
        goal = ["dependency:copy-dependencies", "-DincludeScope=runtime", "-DoutputDirectory=jars"]
        _run(["mvn", "--batch-mode", "--quiet", *goal], Path(scratch))
        try:
            Path(scratch, "jars").rename(cache)
        except OSError:
            if not cache.is_dir():
                raise
    return cache


def free_port() -> int:
    """A port below those that the system lends to clients, so that it is free at a restart too."""
    while True:
        port = random.SystemRandom().randrange(20_000, 32_000)
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            if port not in _given_ports:
                _given_ports.add(port)
                return port


class Node:
    """A KRaft node whose data and log are in `folder`. It can be stopped and started again.

    `listeners` gives the port of each security protocol besides PLAINTEXT. `voters` has the
    controller's port of each node of a cluster, by node id.
    """

    def __init__(
        self,
        folder: Path,
        port: int,
        listeners: Mapping[str, int] | None = None,
        settings: Mapping[str, str] | None = None,
        node_id: int = 1,
        voters: Mapping[int, int] | None = None,
    ) -> None:
        voters = voters or {node_id: free_port()}
        self.id = node_id
        self.folder, self.log = folder, folder / "kafka.log"
        self.address = f"127.0.0.1:{port}"
        self.process: subprocess.Popen[bytes] | None = None
        ports = {"PLAINTEXT": port, **(listeners or {}), "CONTROLLER": voters[node_id]}
        addresses = ",".join(f"{name}://127.0.0.1:{number}" for name, number in ports.items())
        protocols = (f"{name}:{name.replace('CONTROLLER', 'PLAINTEXT')}" for name in ports)
        properties = {
            **_SETTINGS,
            "log.dirs": "data",
            "listeners": addresses,
            "advertised.listeners": addresses,
            "listener.security.protocol.map": ",".join(protocols),
            "node.id": node_id,
            "controller.quorum.voters": ",".join(f"{n}@127.0.0.1:{p}" for n, p in voters.items()),
            **(settings or {}),
        }
        lines = (f"{key}={value}\n" for key, value in properties.items())
        (folder / "server.properties").write_text("".join(lines))
        (folder / "log4j2.properties").write_text(_LOG4J)

    @property
    def running(self) -> bool:
        return self.process is not None and self.process.poll() is None

    def start(self) -> None:
        """Return once it serves clients, which takes a majority of its cluster."""
        logging = "-Dlog4j2.configurationFile=log4j2.properties"
        java = [*_JAVA, *_UNVERIFIED, logging, "-cp", f"{jars()}/*"]
        if not (self.folder / "data").exists():
            formatting = ["format", "-t", _CLUSTER_ID, "-c", "server.properties"]
            _run([*java, "kafka.tools.StorageTool", *formatting], self.folder)
        with self.log.open("wb") as log:
            command = [*java, "kafka.Kafka", "server.properties"]
            self.process = subprocess.Popen(command, cwd=self.folder, stdout=log, stderr=log)
        deadline = time.monotonic() + _START_SECONDS
        while b"Kafka Server started" not in self.log.read_bytes():
            if self.process.poll() is not None or time.monotonic() > deadline:
                self.kill()
                raise KafkaFailed(f"Kafka did not start:\n{self.log.read_text()[-3000:]}")
            time.sleep(0.05)

    def stop(self) -> None:
        """Shut down in good order."""
        if self.process:
            self.process.terminate()
            self.process.wait(_START_SECONDS)

    def kill(self) -> None:
        if self.process:
            self.process.kill()
            self.process.wait()

    def signal(self, number: int) -> None:
        if self.process:
            self.process.send_signal(number)

    def restart(self) -> None:
        self.stop()
        self.start()


class Cluster:
    """One node for each port, each a broker and a controller. Topics get up to three replicas."""

    def __init__(
        self, folder: Path, ports: Iterable[int], settings: Mapping[str, str] | None = None
    ) -> None:
        numbered = dict(enumerate(ports, 1))
        voters, copies = {number: free_port() for number in numbered}, min(len(numbered), 3)
        own = {
            "default.replication.factor": str(copies),
            "offsets.topic.replication.factor": str(copies),
            "transaction.state.log.replication.factor": str(copies),
            "min.insync.replicas": str(copies // 2 + 1),
            **(settings or {}),
        }
        self.nodes = []
        for number, port in numbered.items():
            (home := folder / f"node-{number}").mkdir()
            self.nodes.append(Node(home, port, None, own, number, voters))
        self.address = ",".join(node.address for node in self.nodes)

    def start(self) -> None:
        """Start the nodes that are down, together, since each waits for a majority."""
        jars()
        with ThreadPoolExecutor(len(self.nodes)) as pool:
            list(pool.map(Node.start, [node for node in self.nodes if not node.running]))

    def kill(self) -> None:
        for node in self.nodes:
            node.kill()


def _cache() -> Path:
    home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache").absolute()
    return home / "pairwatch" / f"kafka-{hashlib.sha256(POM.read_bytes()).hexdigest()[:12]}"


def _run(command: list[str], folder: Path) -> None:
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    if done.returncode:
        raise KafkaFailed(f"{command[0]} failed:\n{(done.stdout + done.stderr)[-3000:]}")


def _serve(ports: range) -> None:
    if problem := missing():
        raise KafkaFailed(problem)
    for port in ports:
        try:
            socket.create_server(("127.0.0.1", port)).close()
        except (OSError, OverflowError) as error:
            raise KafkaFailed(f"cannot listen on port {port}: {error}") from None
    with tempfile.TemporaryDirectory(prefix="pairwatch-kafka-") as folder:
        cluster = Cluster(Path(folder), ports)
        try:
            cluster.start()
            print(f"Kafka is ready on {cluster.address}")
            for node in cluster.nodes:
                pid = node.process and node.process.pid
                print(f"Broker {node.id} is process {pid}, and logs to {node.log}")
            print("Ctrl-C stops it and deletes its topics.", flush=True)
            # The others go on when one is killed, which is what several are for.
            statuses = [node.process and node.process.wait() for node in cluster.nodes]
            if all(statuses):
                raise KafkaFailed(f"Kafka ended:\n{cluster.nodes[-1].log.read_text()[-3000:]}")
        finally:
            cluster.kill()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--port", type=int, default=19092, help="the first; default: %(default)s")
    parser.add_argument("--brokers", type=int, default=1, choices=range(1, _MOST_BROKERS + 1))
    args = parser.parse_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        _serve(range(args.port, args.port + args.brokers))
    except KafkaFailed as error:
        sys.exit(str(error))
    except KeyboardInterrupt:
        pass
