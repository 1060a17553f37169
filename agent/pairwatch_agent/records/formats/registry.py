"""Schemas from a Schema Registry, fetched by a thread that waits out any outage."""

import importlib
import threading
import time
import uuid
from collections.abc import Collection, Mapping
from typing import Any

from confluent_kafka.schema_registry import SchemaRegistryClient
from confluent_kafka.schema_registry.error import SchemaRegistryError

from pairwatch_agent.errors import UserError
from pairwatch_agent.logs import Throttle, log
from pairwatch_agent.records.formats.framing import Read
from pairwatch_agent.records.formats.schema import SCHEMA_NOT_FOUND, Schemas
from pairwatch_agent.records.rejections import UNKNOWN_SCHEMA, Fault

# The module of this package that reads each type of schema. With `-` for `_`, it names the extra.
_MODULES = {"AVRO": "avro", "JSON": "json_schema", "PROTOBUF": "protobuf"}
_LARGEST_ID = 2**31 - 1
_RETRY_SECONDS = 1.0
_ABSENCE_BELIEVED_AFTER = 2.0  # A registry's followers lag behind its leader.
ABSENCE_BELIEVED_FOR = 300.0

_Key = tuple[str, bytes]
"""A topic, and the tag at the front of its records."""


class Registry:
    """A cache of schema readers. It gives up on a schema only if the registry denies it."""

    def __init__(self, properties: Mapping[str, Any]) -> None:
        try:
            # Two, because a client's cache does not tell a schema's forms apart.
            self._client, self._compiling = (
                SchemaRegistryClient({**properties, "max.retries": 0}) for _ in range(2)
            )
        except (OSError, TypeError, ValueError) as error:
            raise UserError(f"[schema_registry]: {error}") from None
        self.answers = 0
        self.problems: dict[str, str] = {}
        """By topic, why it waits."""
        self._known: dict[_Key, tuple[Read, float]] = {}
        """Each with the time until which it holds."""
        self._wanted: set[_Key] = set()
        self._absent_since: dict[_Key, float] = {}
        self._lock, self._wake = threading.Lock(), threading.Event()
        self._closed = self._failing = False
        self._throttle = Throttle(burst=2, seconds=30)
        threading.Thread(target=self._run, name="registry", daemon=True).start()

    def readers(self, topic: str, tags: Collection[bytes]) -> dict[bytes, Read] | None:
        """A reader for each tag, or None until all are known. Never blocks."""
        with self._lock:
            lacking = {(topic, tag) for tag in tags if (topic, tag) not in self._known}
            if not lacking:
                return {tag: self._known[topic, tag][0] for tag in tags}
            if not lacking <= self._wanted:
                self._wanted |= lacking
                self._wake.set()
        return None

    def close(self) -> None:
        self._closed = True
        self._wake.set()

    def _run(self) -> None:
        while not self._closed:
            self._wake.wait(_RETRY_SECONDS)
            self._wake.clear()
            with self._lock:
                if not (wanted := list(self._wanted)):
                    now = time.monotonic()
                    self._known = {key: kept for key, kept in self._known.items() if kept[1] > now}
            for key in wanted:
                if not self._closed and (answer := self._try(key)):
                    self._absent_since.pop(key, None)
                    with self._lock:
                        self._known[key] = answer
                        self._wanted.remove(key)
                        self.answers += 1

    def _try(self, key: _Key) -> tuple[Read, float] | None:
        topic, tag = key
        name = int.from_bytes(tag[1:]) if tag[0] == 0 else str(uuid.UUID(bytes=tag[1:]))
        if isinstance(name, int) and name > _LARGEST_ID:
            return _unknown(name, time.monotonic())
        try:
            read = self._reader(topic, name)
        except Exception as error:  # Whatever it is, the records may be sound, so they wait.
            if isinstance(error, SchemaRegistryError) and error.error_code == SCHEMA_NOT_FOUND:
                return self._absent(key, name)
            self._failing = True
            problem = str(error)[:300] or type(error).__name__
            self.problems[topic] = (
                f"topic {topic} waits for schema {name} from the registry: {problem}"
            )
            self._throttle.warn(topic, self.problems[topic])
            return None
        self.problems.pop(topic, None)
        if self._failing:
            self._failing = False
            log.info("the registry gave schema %s of topic %s", name, topic)
        return read, float("inf")

    def _absent(self, key: _Key, name: int | str) -> tuple[Read, float] | None:
        now = time.monotonic()
        if now - self._absent_since.setdefault(key, now) < _ABSENCE_BELIEVED_AFTER:
            return None
        return _unknown(name, now)

    def _reader(self, topic: str, name: int | str) -> Read:
        schemas = Schemas.fetch(self._client, topic, name)
        kind = schemas.root.schema_type or "AVRO"
        if kind not in _MODULES:
            raise UserError(f"its type is {kind}, which pairwatch cannot read")
        if kind == "PROTOBUF":  # A registry may fail if another type is asked for in this form.
            schemas = Schemas.fetch(self._compiling, topic, name, "serialized")
        try:
            module = importlib.import_module(f"{__package__}.{_MODULES[kind]}")
        except ImportError:
            extra = _MODULES[kind].replace("_", "-")
            raise UserError(f"it needs: pip install 'pairwatch[{extra}]'") from None
        read: Read = module.reader(schemas)
        return read


def _unknown(name: int | str, now: float) -> tuple[Read, float]:
    fault = Fault(UNKNOWN_SCHEMA, f"the registry has no schema {name}")
    return (lambda _: fault), now + ABSENCE_BELIEVED_FOR
