"""The public names. Programs rely on them, so `surface.txt` may gain lines and never lose one."""

import hashlib
import inspect
import re
import subprocess
import sys
from dataclasses import MISSING, fields, is_dataclass
from pathlib import Path

import pairwatch
import pairwatch_widgets
from pairwatch import paper, reading
from pairwatch.settings import STATISTICS, Settings
from pairwatch_agent import cli
from pairwatch_agent.config import agent, formats, gates, http, monitors, notify, topics
from pairwatch_agent.pipeline.identity import FORMER_DEFAULTS
from tests.support.agent import RunningAgent, write_config
from tests.support.streams import monitor, pairs

PINNED = Path(__file__).with_name("surface.txt")
RELEASED = Path(__file__).with_name("surface-0.1.0.txt")
RELEASED_SHA256 = "771f89a7b02e2403939a7e90f8708ab58eb1af67a7143e7390514b48a9c6e073"


def parameters(function):
    signature = inspect.signature(function)
    plain = [
        p.replace(annotation=p.empty, default=p.empty if p.default is p.empty else ...)
        for p in signature.parameters.values()
    ]
    return str(inspect.Signature(plain)).replace("Ellipsis", "...")


def members(name, thing):
    if not inspect.isclass(thing):
        yield name + parameters(thing)
        return
    yield name
    if is_dataclass(thing):
        yield from (f"{name}.{field.name}" for field in fields(thing))
    elif not issubclass(thing, Exception):
        for member, value in inspect.getmembers(thing):
            if member == "__init__" or not member.startswith("_"):
                yield f"{name}.{member}{parameters(value) if callable(value) else ''}"


def python_names():
    for module in (pairwatch, paper, pairwatch_widgets):
        for name in module.__all__:
            yield from members(f"{module.__name__}.{name}", getattr(module, name))
    for result in (
        reading.Event,
        reading.Point,
        reading.Details,
        reading.Histogram,
        reading.Change,
        reading.Doubt,
        reading.Percentiles,
    ):
        yield from members(result.__name__, result)
    yield from (f"statistic {name}" for name in STATISTICS)
    for field in fields(Settings):
        yield f"setting {field.name}" + (f" = {field.default}" * (field.default is not MISSING))


def flags():
    (commands,) = cli.make_parser()._subparsers._group_actions
    for name, command in commands.choices.items():
        for action in command._actions:
            yield f"pairwatch {name} {' '.join(action.option_strings) or action.dest.upper()}"


def config_keys():
    tables = {
        "": agent.KEYS,
        "monitor.": monitors.MONITOR_KEYS,
        "gate.": (*monitors.GATE_KEYS, *gates.RELEASE_KEYS),
        "topics.": topics.TOPIC_KEYS,
        "http.": http.HTTP_KEYS,
        "notify.": notify.NOTIFY_KEYS,
        "schema_registry.": formats.REGISTRY_KEYS,
    }
    return (f"config {table}{key}" for table, keys in tables.items() for key in keys)


def served(running):
    yield from re.findall(r"# (TYPE pairwatch_.*)", running.request("/metrics")[1])
    yield from (f"monitor field {key}" for key in running.monitor("m"))
    yield from (f"monitors field {key}" for key in running.request("/api/v1/monitors")[1])
    for part in ("history", "details"):
        yield from (f"{part} field {key}" for key in running.monitor("m", part))
    gate = running.request("/api/v1/gates/g")[1]
    yield from (f"gate field {key}" for key in gate)
    yield from (f"check field {key}" for key in gate["checks"][0])
    for route in ("/healthz", "/readyz", "/api/v1/monitors", "/api/v1/gates"):
        yield f"GET {route} {running.request(route)[0]}"
    yield f"POST /api/v1/monitors/NAME/reset {running.reset('m')[0]}"


def notified(hook):
    return [f"webhook field {key}" for key in hook.wait(1)[0]]


def test_the_public_surface_is_as_pinned(broker, topic, hook, tmp_path):
    config = write_config(tmp_path, broker.address, [monitor("m", topic)])
    config.write_text(f'{config.read_text()}\n[[notify]]\ntype = "webhook"\nurl = "{hook.url}"\n')
    check = 'check.c = { statistic = "mean", x = "x", y = "y", limits = [-inf, 1] }'
    config.write_text(f'{config.read_text()}[[gate]]\nname = "g"\ntopic = "{topic}"\n{check}\n')
    broker.send(topic, pairs(2000, shift=3))
    with RunningAgent(config) as running:
        running.ready()
        live = {*notified(hook), *served(running)}
    found = sorted({*python_names(), *flags(), *config_keys(), *live})
    (tmp_path / PINNED.name).write_text("\n".join(found) + "\n")
    assert found == PINNED.read_text().splitlines(), f"the surface now is in {tmp_path}"


def test_no_released_name_is_gone():
    released = RELEASED.read_bytes().replace(b"\r\n", b"\n")
    assert hashlib.sha256(released).hexdigest() == RELEASED_SHA256, "a released list never changes"
    pinned = set(PINNED.read_text().splitlines())
    # A default may move only where stored monitors go on under the former one.
    pinned |= {f"setting {key} = {old}" for key, old in FORMER_DEFAULTS.items()}
    lost = [line for line in released.decode().splitlines() if line not in pinned]
    assert [line for line in lost if not any(extends(new, line) for new in pinned)] == []


def extends(new, old):
    """Whether a signature is the old one with optional parameters added at its end."""
    added = new.removeprefix(old.removesuffix(")"))
    return added != new and bool(re.fullmatch(r"(, (\*|\w+=\.\.\.))+\)", added))


def test_only_optional_parameters_extend_a_signature():
    assert extends("f(x, y=..., *, z=...)", "f(x, y=...)")
    assert not any(extends(new, "f(x)") for new in ("f(x, y)", "f(xs)", "f(y=..., x)", "g(x)"))


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "pairwatch_agent", "--help"]
    imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert "pairwatch.settings" in imports
    assert not re.search(r"\b(numpy|scipy|confluent_kafka)\b", imports)
