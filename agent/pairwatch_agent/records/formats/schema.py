"""One schema with all that it refers to, so that decoding needs no network."""

from dataclasses import dataclass
from typing import Any

from confluent_kafka.schema_registry import RegisteredSchema, Schema, SchemaRegistryClient
from confluent_kafka.schema_registry.error import SchemaRegistryError

SCHEMA_NOT_FOUND = 40403
_BUILT_IN = ("google/protobuf/", "google/type/", "confluent/")

NO_SUBJECTS: dict[str, Any] = {"subject.name.strategy": lambda *_: None}
"""The settings of a deserializer that reads each record by the schema it was written with."""


@dataclass(frozen=True)
class Schemas:
    """A schema and its references. In deserializers it stands in for the registry's client."""

    root: Schema
    references: dict[tuple[str, int], RegisteredSchema]

    @classmethod
    def fetch(
        cls, client: SchemaRegistryClient, topic: str, name: int | str, form: str | None = None
    ) -> "Schemas":
        """Ask the registry. `name` is an id or a GUID, and `form` the registry's `format`."""
        root = _root(client, topic, name, form)
        references: dict[tuple[str, int], RegisteredSchema] = {}
        pending = list(root.references or ())
        while pending:
            reference: Any = pending.pop()
            key = reference.subject, reference.version
            if key not in references and not reference.name.startswith(_BUILT_IN):
                references[key] = client.get_version(*key, True, form)
                pending += references[key].schema.references or ()
        return cls(root, references)

    def get_schema(self, *_: Any) -> Schema:
        return self.root

    get_schema_by_guid = get_schema

    def get_version(self, subject: str, version: int, *_: Any) -> RegisteredSchema:
        return self.references[subject, version]

    def config(self) -> dict[str, Any]:
        return {}


def _root(client: SchemaRegistryClient, topic: str, name: int | str, form: str | None) -> Schema:
    if isinstance(name, str):
        try:
            return client.get_schema_by_guid(name, form)
        except SchemaRegistryError as error:
            if error.http_status_code != 404:
                raise
            # A registry that is older than GUIDs has no such route, and so no such schema.
            raise SchemaRegistryError(404, SCHEMA_NOT_FOUND, "Schema not found") from None
    try:
        # The subject lets the registry find the id's context, and check this user's rights.
        return client.get_schema(name, f"{topic}-value", form)
    except SchemaRegistryError as error:
        if error.http_status_code not in (403, 404):
            raise
    return client.get_schema(name, None, form)
