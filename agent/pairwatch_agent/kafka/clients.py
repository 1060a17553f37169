"""librdkafka clients whose own messages go, throttled, to the agent's log."""

import logging
import threading
import time
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

from confluent_kafka import Consumer, KafkaException, Producer
from confluent_kafka.admin import AdminClient

from pairwatch_agent.config.kafka import KafkaConfig
from pairwatch_agent.errors import UserError
from pairwatch_agent.kafka import budget
from pairwatch_agent.logs import Throttle, log, redact

_Client = TypeVar("_Client", Consumer, Producer, AdminClient)
_UNLESS_SET: list[dict[str, Any]] = [
    # librdkafka's own five minutes are how long it would go on asking a dead leader.
    {"topic.metadata.refresh.interval.ms": 2000, "metadata.max.age.ms": 900_000},
    # A broker whose host is cut off closes no connection, so only this ends a request to it.
    {"socket.timeout.ms": 6000},
    {"reconnect.backoff.ms": 100, "reconnect.backoff.max.ms": 2000},
]
"""Properties that depend on each other, so a user who sets one gets none of its group."""
_FETCH_SIZES = ("fetch.max.bytes", "max.partition.fetch.bytes")
_MOST_LEARNT = 20


def close_later(*closers: Callable[[], object]) -> threading.Thread:
    """Close clients on a thread of their own, since each may wait for a broker that is away."""

    def close() -> None:
        for closer in closers:
            closer()

    (thread := threading.Thread(target=close, name="closing", daemon=True)).start()
    return thread


class _Relay(logging.Logger):
    """librdkafka reports a refused connection up to twenty times a second."""

    def __init__(self) -> None:
        super().__init__("librdkafka")
        self._throttle = Throttle(burst=2, seconds=60)

    def handle(self, record: logging.LogRecord) -> None:
        if record.levelno <= logging.DEBUG:  # only sent when the config sets `debug`
            log.info("librdkafka: %s", record.getMessage())
            return
        message = record.getMessage()
        if " property and will be ignored by this " in message:  # one table serves every client
            return
        # A refused password must not be lost among the reports of closed connections.
        kind = message.partition(" ")[0], "SASL auth" in message, "SSL handshake" in message
        if (suffix := self._throttle.admit(kind, time.monotonic())) is not None:
            log.log(min(record.levelno, logging.WARNING), "librdkafka: %s%s", message, suffix)


class Clients:
    """Makes clients from one config. Each must be polled, or its log lines pile up unseen."""

    def __init__(self, config: KafkaConfig) -> None:
        self._config, self._relay = config, _Relay()
        self._learnt: list[str] = []
        self._fetch_bytes = budget.FETCH_BYTES
        self.reads_committed = config.properties["isolation.level"].lower() == "read_committed"

    def learn(self, brokers: Iterable[tuple[str, int]]) -> None:
        """Let later clients begin with these too, in case those of the config are the dead ones."""
        addresses = [
            f"[{host}]:{port}" if ":" in host else f"{host}:{port}" for host, port in brokers
        ]
        self._learnt = addresses[:_MOST_LEARNT]

    def consumer(self, **more: Any) -> Consumer:
        return self._make(Consumer, dict(self._config.properties) | more)

    def reading_consumer(self) -> Consumer:
        """A consumer whose buffers keep to the budget, unless the user has sized them."""
        queue = {"queued.max.messages.kbytes": budget.QUEUE_BYTES // 1024}
        own = self._unless_set([queue, dict.fromkeys(_FETCH_SIZES, self._fetch_bytes)])
        if "fetch.max.bytes" in own:
            # It limits only what is sent, but librdkafka wants it no larger than a fetch.
            own["message.max.bytes"] = self._fetch_bytes
        else:
            own |= self._unless_set([{"socket.timeout.ms": 60_000}])  # The user's may be large.
        return self.consumer(**own)

    def enlarge_fetches(self) -> bool:
        """Have later consumers fetch more at a time. False if that is settled already."""
        settled = any(key in self._config.properties for key in _FETCH_SIZES)
        if settled or self._fetch_bytes == budget.DISTANT_FETCH_BYTES:
            return False
        self._fetch_bytes = budget.DISTANT_FETCH_BYTES
        log.info("Kafka's answers are too slow for small fetches; asking for 1 MiB at a time")
        return True

    def admin(self) -> AdminClient:
        # It is a producer inside, and those make a topic by asking about it.
        more = {"allow.auto.create.topics": "false"}
        return self._make(AdminClient, dict(self._config.properties) | more)

    def producer(self, **defaults: Any) -> Producer:
        """A producer, whose `defaults` give way to what the user has set."""
        return self._make(Producer, defaults | dict(self._config.properties))

    def ordered_producer(self, **more: Any) -> Producer:
        """A producer that writes each record once and in order, whatever the user has set."""
        fixed = {"enable.idempotence": "true", "acks": "all"}
        return self._make(Producer, dict(self._config.properties) | more | fixed)

    def _unless_set(self, groups: list[dict[str, Any]]) -> dict[str, Any]:
        free = (group for group in groups if group.keys().isdisjoint(self._config.properties))
        return {key: value for group in free for key, value in group.items()}

    def _make(self, kind: Callable[[Any], _Client], properties: dict[str, Any]) -> _Client:
        properties = self._unless_set(_UNLESS_SET) | properties | {"logger": self._relay}
        if servers := properties.get("bootstrap.servers"):
            properties["bootstrap.servers"] = ",".join([servers, *self._learnt])
        if self._config.msk_region:
            from pairwatch_agent.kafka import msk

            properties["oauth_cb"] = msk.tokens(self._config.msk_region)
        try:
            client = kind(properties)
        except KafkaException as error:
            problem = redact(error.args[0].str(), self._config.secrets)
            raise UserError(f"[kafka]: {problem}") from None
        if "oauth_cb" in properties:
            client.poll(0)  # It gets its first token only in a poll.
        return client
