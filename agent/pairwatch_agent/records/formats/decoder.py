"""The choice of a decoder for each record."""

from collections.abc import Mapping, Sequence
from itertools import accumulate, takewhile
from pathlib import Path
from typing import Any

from confluent_kafka import Message

from pairwatch_agent.errors import UserError
from pairwatch_agent.records import decoding, envelope
from pairwatch_agent.records.batch import Batch, Offsets
from pairwatch_agent.records.decoding import Decoded
from pairwatch_agent.records.formats.framing import Read, framed, tag_of
from pairwatch_agent.records.projection import Fields
from pairwatch_agent.records.rejections import INVALID_PAYLOAD, TOO_DEEP, Fault
from pairwatch_agent.records.shapes import Shape

_SHAPED_BYTES = 2 * 2**20


class Formats:
    """Decodes each topic's format without blocking: schemas are fetched by another thread."""

    def __init__(
        self, registry: Mapping[str, Any], classes: Mapping[str, str], folder: Path
    ) -> None:
        self.fields: dict[str, Fields] = {}
        """By topic, all that is read of its records."""
        self.shapes: dict[str, Shape | None] = {}
        self._registry = None
        self._classes: dict[str, Read] = {}
        try:
            if classes:
                from pairwatch_agent.records.formats.protobuf import class_reader

                for topic, name in classes.items():
                    self._classes[topic] = class_reader(topic, name, folder)
        except ImportError:
            raise UserError("[protobuf_classes] needs: pip install 'pairwatch[protobuf]'") from None
        try:
            if registry:
                from pairwatch_agent.records.formats.registry import Registry

                self._registry = Registry(registry)
        except ImportError:
            raise UserError(
                "[schema_registry] needs: pip install 'pairwatch[avro]', "
                "or [protobuf] or [json-schema], as your topics are written"
            ) from None

    @property
    def answers(self) -> int:
        """A number that changes when a batch that had to wait is worth another try."""
        return self._registry.answers if self._registry else 0

    def waiting(self, topic: str) -> str | None:
        """Why the topic's records cannot be decoded yet, once a try at their schema has failed."""
        return self._registry.problems.get(topic) if self._registry else None

    def batch(self, topic: str, messages: list[Message]) -> tuple[Batch, int] | None:
        """The rows of the first messages, and how many messages those are: at least one.

        None while a schema that they need is being fetched.
        """
        if shape := self.shapes.get(topic):
            return self._shaped(topic, messages, shape)
        if (decoded := self.decode(topic, messages)) is None:
            return None
        partitions: list[Any] = list(map(Message.partition, messages))
        return Batch(topic, partitions, Offsets(messages), *decoded, messages), len(messages)

    def decode(self, topic: str, messages: Sequence[Message]) -> Decoded | None:
        if decoded := self._decode(topic, messages, self.fields.get(topic)):
            envelope.attach(decoded.values, messages, self.fields.get(topic))
        return decoded

    def _shaped(
        self, topic: str, messages: list[Message], shape: Shape
    ) -> tuple[Batch, int] | None:
        # What is decoded and finds no room in this batch is decoded again, so take little.
        sizes = accumulate(len(message.value() or b"") for message in messages)
        messages = messages[: 1 + sum(1 for _ in takewhile(_SHAPED_BYTES.__gt__, sizes))]
        fields = self.fields.get(topic)
        if shape.format:
            rows = shape.rows(map(Message.value, messages), {}, fields)
        elif decoded := self._decode(topic, messages, None):
            rows = shape.rows(*decoded, fields)
        else:
            return None
        messages = messages[: rows.origins[-1] + 1]
        envelope.attach(rows.values, messages, fields, rows.origins)
        partitions, offsets, repeated = (
            list(map(column.__getitem__, rows.origins))
            for column in (
                list[Any](map(Message.partition, messages)),
                list[Any](map(Message.offset, messages)),
                list[Any](messages),
            )
        )
        batch = Batch(topic, partitions, offsets, rows.values, rows.faults, repeated, rows.empty)
        return batch, len(messages)

    def _decode(self, topic: str, messages: Sequence[Message], fields: Fields) -> Decoded | None:
        if read := self._classes.get(topic):
            records = list(map(framed, messages))
            return _decoded(records, [None if record is None else read for record in records])
        values = list(map(Message.value, messages))
        if self._registry is None:
            return decoding.decode(values, fields)
        if (values[0] or b"").startswith(b'{"'):
            plain = decoding.decode(values, fields)
            if not plain.faults:
                return plain
        records = list(map(framed, messages))
        tags = list(map(tag_of, records))
        readers = self._registry.readers(topic, set(filter(None, tags)))
        if readers is None:
            return None
        return _decoded(records, [readers[tag] if tag else None for tag in tags])

    def close(self) -> None:
        if self._registry:
            self._registry.close()


def _decoded(records: Sequence[Any], readers: Sequence[Read | None]) -> Decoded:
    values = list(map(_value, records, readers))
    return Decoded(values, {at: v for at, v in enumerate(values) if type(v) is Fault})


def _value(record: bytes, read: Read | None) -> Any:
    if read is None:
        return decoding.decode_one(record)
    if len(record) > decoding.MAX_RECORD_BYTES:
        return decoding.too_large(record)
    try:
        return read(record)
    except RecursionError:
        return Fault(TOO_DEEP, "it is nested too deeply")
    except Exception as error:  # The deserializers raise many kinds, and some quote the record.
        detail = f"it does not fit its schema ({type(error).__name__})"
        return Fault(INVALID_PAYLOAD, detail)
