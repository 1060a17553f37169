"""Copies of rejected records, delivered at least once to a topic of their own."""

from collections import deque
from functools import partial
from typing import Any, NamedTuple

from confluent_kafka import KafkaError, KafkaException, Message

from pairwatch_agent.kafka.clients import Clients
from pairwatch_agent.logs import Throttle
from pairwatch_agent.records.envelope import headers_of

MOST_BYTES = 64 * 2**20
_LONGEST_DETAIL = 1000
_FLUSH_SECONDS = 2.0
_FLUSH_SECONDS_WHILE_FAILING = 0.2
_TOO_LARGE = (KafkaError.MSG_SIZE_TOO_LARGE, KafkaError.RECORD_LIST_TOO_LARGE)
_PRODUCER: dict[str, Any] = {
    "acks": "all",
    "batch.size": 16384,  # The broker's size limit is on whole batches.
    "message.timeout.ms": 30_000,
    "partitioner": "murmur2_random",
}


class _Letter(NamedTuple):
    key: bytes | None
    value: bytes | None
    original_headers: list[Any]
    headers: list[Any]

    @property
    def weight(self) -> int:
        return len(self.key or b"") + len(self.value or b"") + 1000


class DeadLetters:
    """The producer of dead letters. Checkpoint only after `flush`, so that a crash loses none."""

    def __init__(self, clients: Clients, topic: str) -> None:
        self._topic, self._producer = topic, clients.producer(**_PRODUCER)
        self._unsent: deque[_Letter] = deque()
        self._last: Message | None = None
        self._told: set[str] = set()
        self._bytes = 0
        self._failing = False
        self._throttle = Throttle(burst=1, seconds=30)

    @property
    def full(self) -> bool:
        """Whether so many letters are undelivered that reading must wait."""
        return self._bytes > MOST_BYTES

    def send(self, message: Message, monitor: str, reason: str, detail: str) -> None:
        """Queue a copy, once for each monitor however many of the record's rows it rejects."""
        if message is not self._last:
            self._last, self._told = message, set()
        if monitor in self._told or message.topic() == self._topic:
            return
        self._told.add(monitor)
        notes = {
            "topic": message.topic(),
            "partition": message.partition(),
            "offset": message.offset(),
            "timestamp": message.timestamp()[1],
            "monitor": monitor,
            "reason": reason,
            "detail": detail[:_LONGEST_DETAIL],
        }
        headers = [(f"pairwatch.{k}", str(v).encode(errors="replace")) for k, v in notes.items()]
        letter = _Letter(message.key(), message.value(), headers_of(message), headers)
        self._unsent.append(letter)
        self._bytes += letter.weight

    def serve(self) -> None:
        """Hand letters to librdkafka, and take its reports. Never blocks."""
        self._producer.poll(0)
        for _ in range(len(self._unsent)):
            letter = self._unsent.popleft()
            try:
                self._producer.produce(
                    self._topic,
                    letter.value,
                    letter.key,
                    headers=letter.original_headers + letter.headers,
                    on_delivery=partial(self._report, letter),
                )
            except BufferError:
                self._unsent.appendleft(letter)
                return
            except KafkaException as error:
                self._report(letter, error.args[0])
                if error.args[0].code() not in _TOO_LARGE:
                    return

    def flush(self) -> bool:
        """Whether Kafka has every letter. Waits a few seconds at most."""
        for _ in range(3):  # A letter that was too large goes again in a shorter form.
            self.serve()
            seconds = _FLUSH_SECONDS_WHILE_FAILING if self._failing else _FLUSH_SECONDS
            if self._producer.flush(seconds) or not self._unsent:
                break
        self._failing = self._bytes > 0
        if self._failing:
            self._throttle.warn(
                "late", f"topic {self._topic} has not taken every dead letter; checkpoints wait"
            )
        return not self._failing

    def close(self) -> None:
        self._producer.purge()
        self._producer.poll(0)

    def _report(self, letter: _Letter, error: KafkaError | None, _: Any = None) -> None:
        self._bytes -= letter.weight
        if error is None:
            return
        if error.code() in _TOO_LARGE and any(letter[:3]):
            omitted = ("pairwatch.omitted", str(len(letter.value or b"")).encode())
            letter = _Letter(None, None, [], [*letter.headers, omitted])
        elif error.code() not in (KafkaError._PURGE_QUEUE, KafkaError._PURGE_INFLIGHT):
            self._throttle.warn("refused", f"dead letters to topic {self._topic}: {error.str()}")
        self._unsent.append(letter)
        self._bytes += letter.weight
