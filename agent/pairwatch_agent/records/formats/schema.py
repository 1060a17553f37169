"""One schema with all that it refers to, so that decoding needs no network."""

import re
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any

from confluent_kafka.schema_registry import Schema, SchemaRegistryClient
from confluent_kafka.schema_registry.error import SchemaRegistryError

# Apicurio says "subject not found" of an id that no subject holds any more.
_NOT_FOUND = (40403, 40401)
_STANDARD = re.compile(r"(google/(protobuf|type|api|rpc)|confluent(/types?)?)/[a-z_]+\.proto")
_CONTEXT = re.compile(r":\.[^:]+:")


class Absent(Exception):
    """The registry denies the schema, as Karapace also does to a user without rights."""


class Unusable(Exception):
    """The registry has the schema, but it cannot be compiled. The message says why."""


@dataclass(frozen=True, eq=False)
class Source:
    """A schema's text, and the schemas that it refers to by the names it uses."""

    text: str
    imports: dict[str, "Source"]


def installed_module(name: str) -> str | None:
    """The Python module of a standard `.proto` file, which a registry need not hold."""
    if not _STANDARD.fullmatch(name):
        return None
    module = name.removesuffix(".proto").replace("/", ".") + "_pb2"
    if module.startswith("confluent."):
        module = f"confluent_kafka.schema_registry.{module}"
    try:
        return module if find_spec(module) else None
    except ImportError:
        return None


@dataclass(frozen=True)
class Lookup:
    """Asks a registry for one schema. `name` is an id or a GUID, and `form` the API's `format`."""

    client: SchemaRegistryClient
    topic: str
    name: int | str
    form: str | None = None

    @property
    def subject(self) -> str:
        return f"{self.topic}-value"

    def root(self) -> Schema:
        try:
            if isinstance(self.name, str):
                return self.client.get_schema_by_guid(self.name, self.form)
            try:
                # The subject lets the registry find the id's context, and check this user's rights.
                return self.client.get_schema(self.name, self.subject, self.form)
            except SchemaRegistryError as error:
                if error.http_status_code not in (403, 404):
                    raise
            return self.client.get_schema(self.name, None, self.form)
        except SchemaRegistryError as error:
            # A registry that is older than GUIDs has no such route, and so no such schema.
            no_route = isinstance(self.name, str) and error.http_status_code == 404
            if no_route or error.error_code in _NOT_FOUND:
                raise Absent from None
            raise

    def source(self) -> Source:
        root = self.root()
        return self._with_imports(root, self._context() if root.references else "", {})

    def sees_subject(self) -> bool:
        """Whether this user can read the topic's own subject."""
        try:
            return bool(self.client.get_versions(self.subject))
        except Exception:  # Whatever the cause, it is not shown.
            return False

    def _context(self) -> str:
        """The prefix of the context that holds the schema, such as `:.staging:`."""
        if isinstance(self.name, str):
            return ""
        try:
            versions = self.client.get_schema_versions(self.name, self.subject, deleted=True)
        except SchemaRegistryError as error:
            if error.http_status_code not in (400, 403, 404, 405, 501):
                raise
            return ""
        found = (_CONTEXT.match(version.subject or "") for version in versions)
        return min((match[0] if match else "" for match in found), default="")

    def _with_imports(self, schema: Schema, context: str, seen: dict[Any, Source]) -> Source:
        """A reference that names no context lies in that of the schema that makes it."""
        imports = {}
        references: Any = schema.references or ()
        for reference in references:
            if installed_module(reference.name):
                continue
            own = _CONTEXT.match(reference.subject)
            key = reference.subject if own else context + reference.subject, reference.version
            if key not in seen:
                seen[key] = self._with_imports(
                    self._version(*key), own[0] if own else context, seen
                )
            imports[reference.name] = seen[key]
        return Source(schema.schema_str or "", imports)

    def _version(self, subject: str, version: int) -> Schema:
        try:
            return self.client.get_version(subject, version, True, self.form).schema
        except SchemaRegistryError as error:
            if error.error_code not in (*_NOT_FOUND, 40402):
                raise
            raise Unusable(
                f"it refers to version {version} of the subject {subject}, which the registry "
                "does not show; register it, let this user read it, or if it lies in a context, "
                "end [schema_registry] url with /contexts/NAME"
            ) from None
