"""Schemas from a Schema Registry, fetched by a thread that waits out any outage."""

import importlib
import math
import threading
import time
import uuid
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from confluent_kafka.schema_registry import SchemaRegistryClient
from confluent_kafka.schema_registry.error import SchemaRegistryError

from pairwatch_agent.errors import UserError
from pairwatch_agent.logs import Throttle, log, redact
from pairwatch_agent.records.decoding import decode_one
from pairwatch_agent.records.formats.credentials import secrets_of
from pairwatch_agent.records.formats.framing import Read
from pairwatch_agent.records.formats.schema import Absent, Lookup, Unusable
from pairwatch_agent.records.rejections import UNKNOWN_SCHEMA, Fault

_LARGEST_ID = 2**31 - 1
_RETRY_SECONDS = 1.0
_FORGOTTEN_AFTER = 10.0
_REFUSAL_BELIEVED_AFTER = 2.0  # A registry's followers lag behind its leader.
REFUSAL_BELIEVED_FOR = 300.0

_Key = tuple[str, bytes]
"""A topic, and the tag at the front of its records."""
_Answer = tuple[Read, float]
"""A reader, and the time until which it holds."""


@dataclass
class _Request:
    """A schema that records wait for."""

    name: int | str
    asked_at: float = field(default_factory=time.monotonic)
    refused_at: float = math.inf
    subject_seen: bool = False
    problem: str | None = None


class Registry:
    """A cache of schema readers.

    Records are given up only if their schema is absent or unusable while the topic is otherwise
    readable. If nothing of it is, the fault is more likely in the config, and the topic waits.
    """

    def __init__(self, properties: Mapping[str, Any]) -> None:
        try:
            # Two, because a client's cache does not tell a schema's forms apart.
            self._client, self._compiling = (
                SchemaRegistryClient({**properties, "max.retries": 0}) for _ in range(2)
            )
        except (OSError, TypeError, ValueError) as error:
            raise UserError(f"[schema_registry]: {error}") from None
        self._secrets = secrets_of(properties)
        self.readable: set[str] = set()
        """The topics of which some record could be read."""
        self._answers = 0
        self._known: dict[_Key, _Answer] = {}
        self._wanted: dict[_Key, _Request] = {}
        self._lock, self._wake = threading.Lock(), threading.Event()
        self._closed = False
        self._throttle = Throttle(burst=2, seconds=30)
        threading.Thread(target=self._run, name="registry", daemon=True).start()

    @property
    def answers(self) -> int:
        """It grows every second too: records that still wait thus keep their requests alive."""
        return self._answers + int(time.monotonic())

    def readers(self, topic: str, tags: Collection[bytes]) -> dict[bytes, Read] | None:
        """A reader for each tag, or None until all are known. Never blocks."""
        with self._lock:
            if not (lacking := [tag for tag in tags if (topic, tag) not in self._known]):
                return {tag: self._known[topic, tag][0] for tag in tags}
            for tag in lacking:
                if (topic, tag) not in self._wanted:
                    self._wanted[topic, tag] = _Request(_name(tag))
                    self._wake.set()
                self._wanted[topic, tag].asked_at = time.monotonic()
        return None

    def waiting(self, topic: str) -> str | None:
        with self._lock:
            own = [request for key, request in self._wanted.items() if key[0] == topic]
        return _sentence("it", max(own, key=lambda request: bool(request.problem))) if own else None

    def close(self) -> None:
        self._closed = True
        self._wake.set()

    def _run(self) -> None:
        while not self._closed:
            self._wake.wait(_RETRY_SECONDS)
            self._wake.clear()
            with self._lock:
                now = time.monotonic()
                self._wanted = {
                    key: request
                    for key, request in self._wanted.items()
                    if now - request.asked_at < _FORGOTTEN_AFTER
                }
                if not (wanted := list(self._wanted.items())):
                    self._known = {key: kept for key, kept in self._known.items() if kept[1] > now}
            for key, request in wanted:
                if not self._closed and (answer := self._try(key[0], request)):
                    with self._lock:
                        self._known[key] = answer
                        del self._wanted[key]
                        self._answers += 1

    def _try(self, topic: str, request: _Request) -> _Answer | None:
        lookup = Lookup(self._client, topic, name := request.name)
        if isinstance(name, int) and name > _LARGEST_ID:
            return _rejecting(f"it begins like a Schema Registry header, but {name} is no id")
        try:
            read = self._reader(lookup)
        except (Absent, Unusable) as error:
            return self._refused(lookup, request, error)
        except Exception as error:  # Whatever it is, the records may be sound, so they wait.
            request.refused_at = math.inf
            self._report(topic, request, _cause(error))
            return None
        if request.problem:
            log.info("the registry gave schema %s of topic %s", name, topic)
        self.readable.add(topic)
        return read, math.inf

    def _refused(self, lookup: Lookup, request: _Request, error: Exception) -> _Answer | None:
        request.refused_at = min(request.refused_at, now := time.monotonic())
        if now - request.refused_at < _REFUSAL_BELIEVED_AFTER:
            return None
        readable = lookup.topic in self.readable
        if isinstance(error, Unusable):
            if readable:
                return _rejecting(f"schema {request.name} cannot be used: {error}")
            problem = str(error)
        elif readable or request.subject_seen:
            return _rejecting(
                f"the registry has no schema {request.name}; it was deleted, or its producer "
                "uses another registry"
            )
        elif lookup.sees_subject():
            # The rights may have come since the refusal, so only a later one is believed.
            request.subject_seen, request.refused_at = True, math.inf
            return None
        else:
            problem = (
                "it shows neither that schema nor any other of the topic; check [schema_registry] "
                f"url and this user's right to read the subject {lookup.subject}, or if the schema "
                "is gone for good, run pairwatch reset --from-end on its monitors"
            )
        self._report(lookup.topic, request, problem)
        return None

    def _report(self, topic: str, request: _Request, problem: str) -> None:
        request.problem = redact(problem, self._secrets)[:500]
        self._throttle.warn(topic, _sentence(f"topic {topic}", request))

    def _reader(self, lookup: Lookup) -> Read:
        kind = (lookup.root().schema_type or "AVRO").lower()
        if kind == "json":  # JSON is read alike under any schema.
            return decode_one
        if kind not in ("avro", "protobuf"):
            raise Unusable(f"its type is {kind}; pairwatch reads Avro, Protobuf and JSON Schema")
        try:
            module = importlib.import_module(f"{__package__}.{kind}")
        except ImportError:
            raise UserError(f"it needs: pip install 'pairwatch[{kind}]'") from None
        if kind == "protobuf":  # A registry may fail if another type is asked for in this form.
            lookup = replace(lookup, client=self._compiling, form="serialized")
        source = lookup.source()
        try:
            read: Read = module.reader(source)
        except UserError:
            raise
        except Exception as error:  # The libraries raise many kinds.
            cause = f"{type(error).__name__}: {str(error)[:200]}"
            fix = ", or name the topic's class under [protobuf_classes]" * (kind == "protobuf")
            raise Unusable(f"it does not compile ({cause}); correct it{fix}") from None
        return read


def _name(tag: bytes) -> int | str:
    return int.from_bytes(tag[1:]) if tag[0] == 0 else str(uuid.UUID(bytes=tag[1:]))


def _sentence(subject: str, request: _Request) -> str:
    problem = request.problem or "it has not come yet"
    return f"{subject} waits for schema {request.name} from the registry: {problem}"


def _cause(error: Exception) -> str:
    cause = str(error)[:300] or type(error).__name__
    if isinstance(error, UserError):
        return cause
    if isinstance(error, SchemaRegistryError) and error.http_status_code in (401, 403):
        return f"{cause}; check the login under [schema_registry], and that user's rights"
    return f"{cause}; check that the registry is up at [schema_registry] url"


def _rejecting(detail: str) -> _Answer:
    fault = Fault(UNKNOWN_SCHEMA, detail)
    return (lambda _: fault), time.monotonic() + REFUSAL_BELIEVED_FOR
