"""The state topic, tailed by a thread of its own and written by any."""

import secrets
import threading
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from confluent_kafka import (
    OFFSET_BEGINNING,
    Consumer,
    KafkaError,
    KafkaException,
    Message,
    Producer,
    TopicPartition,
)

from pairwatch_agent.errors import RestartNeeded, UserError
from pairwatch_agent.kafka.clients import Clients
from pairwatch_agent.logs import Throttle
from pairwatch_agent.replicas.store import frames, topic
from pairwatch_agent.replicas.store.frames import Entry, Label
from pairwatch_agent.replicas.store.winners import Registers, Scope, Table
from pairwatch_agent.standalone.schema import StoreError, Unconfirmed

PATIENCE = 10.0
_DELIVERY_SECONDS = 30
_POLL_SECONDS = 0.05
_OUT_OF_RANGE = (KafkaError._AUTO_OFFSET_RESET, KafkaError.OFFSET_OUT_OF_RANGE)
_NOTHING: Scope = {}


@dataclass
class Proposal:
    """A write on its way. One that has `failed` may still arrive."""

    label: Label
    expires: float
    failed: bool = False
    offset: int | None = None

    @property
    def given_up(self) -> bool:
        return self.failed or time.monotonic() > self.expires

    def report(self, error: KafkaError | None, message: Message) -> None:
        self.failed |= error is not None
        self.offset = None if error else message.offset()


class StateLog:
    """`table` is replaced only at the head of the log, since compaction leaves no earlier state."""

    def __init__(self, clients: Clients, name: str) -> None:
        self.topic, self._clients = name, clients
        self.table: Table = {}
        self.restored = False
        self._registers, self._turn = Registers(), threading.Condition()
        self._producer: Producer | None = None
        self._pending: dict[tuple[str, str], Proposal] = {}
        self._swept: dict[bytes, float] = {}
        self._limit = self.position = self._head = 0
        self._error: Exception | None = None
        self._throttle = Throttle(burst=1, seconds=30)
        self._stop = threading.Event()
        clients_of_thread = clients.admin(), clients.consumer(**{"check.crcs": "true"})
        self._thread = threading.Thread(
            target=self._run, args=clients_of_thread, name="state", daemon=True
        )
        self._thread.start()

    def close(self) -> None:
        self._stop.set()
        self._thread.join(2.0)

    def check(self) -> None:
        """Raise what has ended the thread."""
        if isinstance(self._error, UserError):
            raise type(self._error)(f"the state topic {self.topic} cannot be used: {self._error}")
        if self._error:
            raise RuntimeError("the thread that reads the state topic has died") from self._error

    def scope(self, scope: str) -> Scope:
        return self.table.get(scope, _NOTHING)

    def propose(self, scope: str, name: str, after: int, value: bytes) -> Proposal:
        """Offer the successor of the value with serial `after`, or with 0 a first. Never blocks."""
        proposal = _proposal(Label(scope, name, after + 1, secrets.token_hex(8)))
        self._pending[scope, name] = proposal
        for key, piece in frames.split(proposal.label, value, self._limit // 2):
            self._send(key, piece, proposal)
        return proposal

    def winner(self, proposal: Proposal) -> Entry | None:
        """What has taken the proposal's serial or a later one, if anything has yet."""
        entry = self.scope(proposal.label.scope).get(proposal.label.name)
        return entry if entry and entry.label.serial >= proposal.label.serial else None

    def is_open(self, proposal: Proposal | None) -> bool:
        return proposal is not None and not (self.winner(proposal) or proposal.given_up)

    def busy(self, scope: str, name: str) -> bool:
        """Whether this process awaits the outcome of a write under that name."""
        return self.is_open(self._pending.get((scope, name)))

    def wait(self, done: Callable[[], object], seconds: float = PATIENCE) -> bool:
        with self._turn:
            self._turn.wait_for(lambda: self._error or done(), seconds)
        self.check()
        return bool(done())

    def won(self, proposal: Proposal) -> bool:
        """Wait for the outcome."""
        self.wait(lambda: not self.is_open(proposal))
        if (entry := self.winner(proposal)) is None:
            raise Unconfirmed(f"topic {self.topic} has not confirmed the write")
        return entry.label == proposal.label

    def sync(self, seconds: float = PATIENCE) -> None:
        """Wait until `table` holds every write that was confirmed before the call."""
        marker = self._mark()
        self.wait(lambda: marker.failed or self._passed(marker), seconds)
        if not self._passed(marker):
            raise StoreError(f"topic {self.topic} does not answer")

    def sweep(self, dead: Iterable[Label] = ()) -> None:
        """Delete what has lost, and these winners, which nobody may ever need again."""
        now = time.monotonic()
        with self._turn:
            for label in dead:
                self._registers.condemn(label)
            self._swept = {key: self._swept.get(key, now) for key in self._registers.garbage}
        for key in [key for key, due in self._swept.items() if due <= now]:
            self._swept[key] = now + _DELIVERY_SECONDS
            self._send(key, None, _proposal())

    def _mark(self) -> Proposal:
        self._send(frames.MARKER, None, marker := _proposal())
        return marker

    def _passed(self, marker: Proposal) -> bool:
        return marker.offset is not None and self._head > marker.offset

    def _send(self, key: bytes, value: bytes | None, proposal: Proposal) -> None:
        def report(error: KafkaError | None, message: Message) -> None:
            proposal.report(error, message)
            if error:
                self._warn(error.str())

        if (producer := self._producer) is None:
            proposal.failed = True
            return
        try:
            producer.produce(self.topic, value, key, partition=0, on_delivery=report)
        except (BufferError, KafkaException, SystemError) as error:
            proposal.failed = True
            self._warn(str(error))

    def _warn(self, problem: str) -> None:
        self._throttle.warn(problem[:20], f"state topic {self.topic}: {problem}")

    def _run(self, admin: Any, consumer: Consumer) -> None:
        try:
            while not self._limit and not self._stop.is_set():
                try:
                    self._limit = topic.prepare(admin, self.topic)
                except KafkaException as error:
                    self._warn(error.args[0].str())
                    self._stop.wait(0.5)
                admin.poll(0)
            if self._limit:
                self._tail(consumer)
        except Exception as error:
            with self._turn:
                self._error = error
                self._turn.notify_all()
        finally:
            if self._producer is not None:
                self._producer.purge()
                self._producer.poll(0)
            consumer.close()

    def _connect(self) -> Producer:
        fixed: dict[str, Any] = {
            "linger.ms": 1,
            "batch.size": self._limit // 2,
            "message.max.bytes": max(self._limit, 1000),
            "message.timeout.ms": 1000 * _DELIVERY_SECONDS,
        }
        # A retry that left a second copy would, once compacted, move a value back in the order.
        self._producer = self._clients.ordered_producer(**fixed)
        return self._producer

    def _tail(self, consumer: Consumer) -> None:
        producer, place = self._connect(), TopicPartition(self.topic, 0, OFFSET_BEGINNING)
        marker, assigned = self._mark(), False
        while not self._stop.is_set():
            try:
                producer.poll(0 if assigned else _POLL_SECONDS)
            except (KafkaException, SystemError) as error:
                self._warn(str(error))
                producer = self._connect()
            if marker.given_up and marker.offset is None:
                marker = self._mark()
            if not assigned and (assigned := marker.offset is not None):
                consumer.assign([place])
            first = consumer.poll(_POLL_SECONDS if assigned else 0)
            messages = [] if first is None else [first, *consumer.consume(1000, 0)]
            with suppress(KafkaException, SystemError):
                producer.poll(0)
            with self._turn:
                for message in messages:
                    self._apply(message)
                fresh = self.position > self._head
                if fresh and self.position >= consumer.get_watermark_offsets(place, cached=True)[1]:
                    self._publish()
                self.restored |= self._passed(marker)
                self._turn.notify_all()

    def _apply(self, message: Message) -> None:
        error, offset = message.error(), message.offset() or 0
        if error and error.code() not in _OUT_OF_RANGE:
            self._warn(error.str())
        elif error or offset < self.position:
            raise RestartNeeded("it has lost records, or was made again. Start this replica again")
        else:
            self._registers.apply(message.key() or b"", message.value())
            self.position = offset + 1

    def _publish(self) -> None:
        table = self._registers.table()
        if self._registers.foreign and not table:
            raise UserError("it holds another program's records. Set state_topic to another name")
        self.table, self._head = table, self.position
        for place, proposal in list(self._pending.items()):
            if not self.is_open(proposal) and self._pending.get(place) is proposal:
                del self._pending[place]


def _proposal(label: Label | None = None) -> Proposal:
    return Proposal(label or Label("", "", 0, ""), time.monotonic() + 2 * _DELIVERY_SECONDS)
