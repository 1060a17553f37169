"""Outside programs, and the files of docker/ as compose mounts them."""

import json
import os
import re
import shutil
import socket
import subprocess
import sys
from contextlib import closing, contextmanager
from http.client import HTTPConnection
from pathlib import Path
from urllib.parse import urlencode

import pytest
import yaml

from tests.support.waiting import wait_until

ROOT = Path(__file__).parents[2]
DOCKER = ROOT / "docker"
COMPOSE = yaml.safe_load((DOCKER / "compose.yaml").read_text("utf-8"))
_APT = "apt-get install --no-install-recommends"
_SOURCES = {
    "prometheus": f"{_APT} prometheus",
    "promtool": f"{_APT} prometheus",
    "alertmanager": f"{_APT} prometheus-alertmanager",
    "amtool": f"{_APT} prometheus-alertmanager",
    "systemd-analyze": f"{_APT} systemd",
    "openssl": f"{_APT} openssl",
    "node": f"{_APT} nodejs npm",
}


def missing(what, how):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{what} is missing; get it with: {how}")


def tool(name):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
    found = shutil.which(name, path=path) or shutil.which(f"prometheus-{name}", path=path)
    return found or missing(name, _SOURCES.get(name, "pip install -e '.[dev]'"))


def run(name, *words, **options):
    """The program's output, if it succeeds."""
    command = [tool(name), *map(str, words)]
    result = subprocess.run(command, capture_output=True, text=True, timeout=300, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout + result.stderr


def certificate(folder, name="tls"):
    """A self-signed certificate for 127.0.0.1, and its key."""
    paths = folder / f"{name}.crt", folder / f"{name}.key"
    run(
        *("openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-days", 2),
        *("-subj", f"/CN={name}", "-addext", "subjectAltName=IP:127.0.0.1"),
        *("-out", paths[0], "-keyout", paths[1]),
    )
    return paths


def mounted(service, path):
    """The file here that a service of compose sees at this path."""
    for volume in COMPOSE["services"][service]["volumes"]:
        source, target = volume.split(":")[:2]
        if source.startswith(".") and Path(path).is_relative_to(target):
            return DOCKER / source / Path(path).relative_to(target)
    raise AssertionError(f"{service} mounts nothing at {path}")


def config_of(service):
    flags = dict(flag.split("=", 1) for flag in COMPOSE["services"][service]["command"])
    return mounted(service, flags["--config.file"])


def localised(source, folder, addresses):
    """A copy with other addresses, and with intervals of a fraction of a second."""
    text = source.read_text("utf-8")
    for old, new in addresses.items():
        assert old in text, f"{source.name} no longer names {old}"
        text = text.replace(old, new)
    text = re.sub(r"((?:scrape|evaluation|group)_interval|group_wait): \w+", r"\1: 300ms", text)
    (folder / source.name).write_text(text, "utf-8")
    return folder / source.name


def free_address():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"127.0.0.1:{probe.getsockname()[1]}"


def get(address, path, **query):
    with closing(HTTPConnection(address, timeout=60)) as connection:
        connection.request("GET", f"{path}?{urlencode(query)}")
        response = connection.getresponse()
        body = response.read()
    assert response.status == 200, body
    return json.loads(body) if path.startswith("/api") else body


@contextmanager
def started(command, log, address=None, ready="/-/ready"):
    """A process, once it answers at `ready`, or only accepts connections if that is None."""

    def answers():
        assert process.poll() is None, log.read_text("utf-8")
        try:
            if ready:
                return get(address, ready)
            socket.create_connection(("127.0.0.1", int(address.split(":")[1]))).close()
        except (OSError, AssertionError):
            return False
        return True

    with log.open("ab") as output:
        process = subprocess.Popen(command, stdout=output, stderr=output)
    try:
        if address:
            wait_until(answers, f"{command[0]} to start")
        yield process
    finally:
        process.kill()
        process.wait()


def alertmanager(folder, address, receiver):
    config = localised(config_of("alertmanager"), folder, {"receiver:8080": receiver})
    command = [tool("alertmanager"), f"--config.file={config}", f"--storage.path={folder}/silences"]
    command += [f"--web.listen-address={address}", "--cluster.listen-address="]
    return started(command, folder / "alertmanager.log", address)


def prometheus(folder, address, addresses):
    source = config_of("prometheus")
    shutil.copy(source.with_name("rules.yml"), folder)
    command = [tool("prometheus"), f"--config.file={localised(source, folder, addresses)}"]
    command += [f"--web.listen-address={address}", f"--storage.tsdb.path={folder}/series"]
    return started(command, folder / "prometheus.log", address)
