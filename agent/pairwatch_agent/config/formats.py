"""The `[schema_registry]` and `[protobuf_classes]` tables."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pairwatch_agent.config.document import Table, flatten
from pairwatch_agent.errors import UserError
from pairwatch_agent.http_client import is_url
from pairwatch_agent.logs import redact
from pairwatch_agent.records.formats.credentials import SECRET_KEYS, secrets_of

_FILES = ("ssl.ca.location", "ssl.certificate.location", "ssl.key.location")
REGISTRY_KEYS = (
    *("url", "timeout", *_FILES, *SECRET_KEYS, "bearer.auth.credentials.source"),
    *("bearer.auth.client.id", "bearer.auth.scope", "bearer.auth.issuer.endpoint.url"),
    *("bearer.auth.logical.cluster", "bearer.auth.identity.pool.id"),
)


@dataclass(frozen=True)
class FormatConfig:
    """How to read records that are not plain JSON. Empty, it reads none."""

    registry: Mapping[str, Any] = field(default_factory=dict, repr=False)
    """The properties of confluent-kafka's registry client."""
    protobuf_classes: Mapping[str, str] = field(default_factory=dict)
    """`module:Class` by topic."""
    folder: Path = Path()
    """Where those modules are imported from."""

    @property
    def secrets(self) -> list[str]:
        return secrets_of(self.registry)


def parse_formats(top: Table, folder: Path) -> FormatConfig:
    named = dict(flatten(top.table("protobuf_classes")))
    classes = Table(named, "[protobuf_classes] ", named)
    config = FormatConfig(
        _registry(top.table("schema_registry"), folder) if "schema_registry" in top.values else {},
        {topic: classes.text(topic) for topic in named},
        folder,
    )
    if config.registry or config.protobuf_classes:
        from pairwatch_agent.records.formats.decoder import Formats

        try:
            Formats(config.registry, config.protobuf_classes, folder).close()
        except UserError as error:
            raise UserError(redact(str(error), config.secrets)) from None
    return config


def _registry(values: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    table = Table(dict(flatten(values)), "[schema_registry] ", REGISTRY_KEYS)
    urls = [url.strip() for text in table.texts("url") for url in text.split(",")]
    if not urls or not all(map(is_url, urls)):
        raise table.error("url", 'must be an address such as "http://localhost:8081"')
    if any("@" in url for url in urls):
        raise table.error("url", "must hold no password; put it in basic.auth.user.info")
    texts = {key: table.text(key) for key in table.values if key not in ("url", "timeout")}
    files = {key: str(folder / texts[key]) for key in _FILES if key in texts}
    for key, path in files.items():
        if not Path(path).exists():
            raise table.error(key, f"names {path}, which does not exist")
    return {**texts, **files, "url": ",".join(urls), "timeout": table.seconds("timeout", 10)}
