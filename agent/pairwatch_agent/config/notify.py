"""The `[[notify]]` tables. No error here repeats an address or a header, which may be secret."""

import base64
import re
import ssl
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from pathlib import Path
from urllib.parse import SplitResult, unquote_to_bytes, urlsplit

from pairwatch.errors import suggestion
from pairwatch_agent.config.document import Table, expand
from pairwatch_agent.config.http import secret
from pairwatch_agent.config.monitors import Definition
from pairwatch_agent.errors import UserError
from pairwatch_agent.http_client import is_url

TYPES = ("webhook", "alertmanager", "pagerduty", "teams", "discord")
_ONLY_FOR = {
    **dict.fromkeys(("hold", "resend_interval"), "alertmanager"),
    **dict.fromkeys(("routing_key", "routing_key_file"), "pagerduty"),
}
_PAGERDUTY_URL = "https://events.pagerduty.com/v2/enqueue"
_PAGERDUTY_SEVERITIES = ("critical", "error", "warning", "info")
NOTIFY_KEYS = (
    *("type", "name", "url", "url_file", "token", "token_file", "headers", "ca", "timeout"),
    *("monitors", "labels", *_ONLY_FOR),
)
MAX_RESEND_SECONDS = 900
_NAME = re.compile(r"[A-Za-z0-9._-]{1,64}")
_HEADER = re.compile(r"(?!(?i:content-length|transfer-encoding)$)[A-Za-z0-9_-]+")
_LABEL = re.compile(r"(?!monitor$|__)[A-Za-z_][A-Za-z0-9_]*")


@dataclass(frozen=True)
class Target:
    """Where to send crossings. Only its name is ever logged, served or stored."""

    name: str
    type: str
    url: str = field(repr=False)
    headers: Mapping[str, str] = field(repr=False)
    ca: Path | None
    timeout: float
    monitors: tuple[str, ...]
    labels: Mapping[str, str]
    hold: float
    resend_interval: float
    routing_key: str = field(default="", repr=False)

    @property
    def secrets(self) -> list[str]:
        return [self.url, self.routing_key, *self.headers.values()]

    def wants(self, monitor: str, gate: str | None = None) -> bool:
        """Whether it is told of a monitor. A group goes with its monitor, a check with its gate."""
        names = {monitor, monitor.partition("/")[0], gate or monitor}
        return any(n == p or fnmatchcase(n, p) for p in self.monitors for n in names)


def parse_notify(top: Table, folder: Path, monitors: tuple[Definition, ...]) -> tuple[Target, ...]:
    tables = top.values.get("notify", [])
    if not (isinstance(tables, list) and all(isinstance(table, dict) for table in tables)):
        raise UserError("notify must be a list of tables, each under a line [[notify]]")
    gates = [expand(gate["name"], "name") for gate in top.values.get("gate", [])]
    targets: dict[str, Target] = {}
    for number, values in enumerate(tables, 1):
        table = Table(values, f"[[notify]] {number}: ", NOTIFY_KEYS)
        target = _target(table, folder)
        _check_patterns(table, [monitor.name for monitor in monitors] + gates)
        if target.name in targets:
            raise table.error("name", f"{target.name!r} is used twice; give each target its own")
        targets[target.name] = target
    return tuple(targets.values())


def _target(table: Table, folder: Path) -> Target:
    kind = table.text("type")
    if kind not in TYPES:
        kinds = ", ".join(map(repr, TYPES))
        raise table.error("type", f"must be one of {kinds}{suggestion(kind, TYPES)}")
    for key, own in _ONLY_FOR.items():
        if key in table.values and kind != own:
            raise table.error(key, f"is only for type = {own!r}")
    name = table.text("name", kind)
    if not _NAME.fullmatch(name):
        raise table.error("name", "must be at most 64 letters, digits, '.', '_' or '-'")
    resend_interval = table.seconds("resend_interval", 30)
    if resend_interval > MAX_RESEND_SECONDS:
        raise table.error("resend_interval", f"must be at most {MAX_RESEND_SECONDS} seconds")
    address, labels = _address(table, folder, kind), _strings(table, "labels", _LABEL)
    return Target(
        name=name,
        type=kind,
        url=address._replace(netloc=address.netloc.rpartition("@")[2], fragment="").geturl(),
        headers=_headers(table, folder, address),
        ca=_authorities(table, folder),
        timeout=table.seconds("timeout", 10),
        monitors=table.texts("monitors") or ("*",),
        labels=labels,
        hold=table.seconds("hold", 60),
        resend_interval=resend_interval,
        routing_key=_routing_key(table, folder, labels) if kind == "pagerduty" else "",
    )


def _routing_key(table: Table, folder: Path, labels: Mapping[str, str]) -> str:
    if labels.get("severity", "critical") not in _PAGERDUTY_SEVERITIES:
        raise table.error("labels.severity", f"must be one of {', '.join(_PAGERDUTY_SEVERITIES)}")
    if not (key := secret(table, "routing_key", folder)):
        raise table.error("routing_key", "or routing_key_file is required: the integration's key")
    return key


def _address(table: Table, folder: Path, kind: str) -> SplitResult:
    usual = kind == "pagerduty" and not {"url", "url_file"} & table.values.keys()
    if not (url := _PAGERDUTY_URL if usual else secret(table, "url", folder)):
        raise table.error("url", "or url_file is required")
    if is_url(url) and " " not in url:
        with suppress(ValueError):
            (urlsplit(url).hostname or "").encode("idna")
            return urlsplit(url)
    raise table.error("url", "must look like https://HOST[:PORT][/PATH], with no spaces")


def _headers(table: Table, folder: Path, address: SplitResult) -> dict[str, str]:
    headers = {k.title(): v.strip() for k, v in _strings(table, "headers", _HEADER).items()}
    for name, value in headers.items():
        if not (value.isascii() and value.isprintable()):
            raise table.error(f"headers.{name}", "must be printable ASCII, on one line")
    ways = [headers["Authorization"]] if "Authorization" in headers else []
    if token := secret(table, "token", folder):
        ways.append(f"Bearer {token}")
    if address.username is not None:
        login = unquote_to_bytes(f"{address.username}:{address.password or ''}")
        ways.append(f"Basic {base64.b64encode(login).decode()}")
    if len(ways) > 1:
        raise table.error("token,", "a user in url and an Authorization header exclude each other")
    return headers | {"Authorization": ways[0]} if ways else headers


def _strings(table: Table, key: str, allowed: re.Pattern[str]) -> dict[str, str]:
    values = table.values.get(key, {})
    if not (isinstance(values, dict) and all(isinstance(v, str) for v in values.values())):
        raise table.error(key, 'must be a table of quoted strings, such as { name = "value" }')
    for name in values:
        if not allowed.fullmatch(name):
            raise table.error(key, f"cannot have the name {name!r}")
    return {name: expand(value, f"{table.where}{key}.{name}") for name, value in values.items()}


def _authorities(table: Table, folder: Path) -> Path | None:
    if "ca" not in table.values:
        return None
    path = folder / table.text("ca")
    try:
        ssl.create_default_context(cafile=path)
    except OSError as error:
        raise table.error("ca", f"{path} is no readable PEM file: {error.strerror}") from None
    return path


def _check_patterns(table: Table, names: list[str]) -> None:
    """A misspelt name would page nobody, and nobody would know."""
    for pattern in table.texts("monitors"):
        head = pattern.partition("/")[0]
        if not any(name == head or fnmatchcase(name, head) for name in names):
            problem = f"has {pattern!r}, which matches no monitor{suggestion(head, names)}"
            raise table.error("monitors", problem)
