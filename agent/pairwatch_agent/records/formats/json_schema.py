"""JSON Schema records. They are not validated again: the monitors check the fields they read."""

from typing import Any

from confluent_kafka.schema_registry.json_schema import JSONDeserializer

from pairwatch_agent.records.decoding import decode_one
from pairwatch_agent.records.formats.framing import Read
from pairwatch_agent.records.formats.schema import NO_SUBJECTS, Schemas


def reader(schemas: Schemas) -> Read:
    # JSON is read alike under any schema, so this one, which allows everything, serves for all.
    settings = {**NO_SUBJECTS, "validate": False}
    deserializer: Any = JSONDeserializer("true", conf=settings, json_decode=decode_one)
    read: Read = deserializer
    return read
