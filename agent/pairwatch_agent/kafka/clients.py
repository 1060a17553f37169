"""librdkafka clients whose own messages go, throttled, to the agent's log."""

import logging
import time
from collections.abc import Callable
from typing import Any, TypeVar

from confluent_kafka import Consumer, KafkaException, Producer
from confluent_kafka.admin import AdminClient

from pairwatch_agent.config.kafka import KafkaConfig
from pairwatch_agent.errors import UserError
from pairwatch_agent.logs import Throttle, log, redact

_Client = TypeVar("_Client")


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

    def consumer(self, **more: Any) -> Consumer:
        return self._make(Consumer, dict(self._config.properties) | more)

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

    def _make(self, kind: Callable[[Any], _Client], properties: dict[str, Any]) -> _Client:
        try:
            return kind(properties | {"logger": self._relay})
        except KafkaException as error:
            problem = redact(error.args[0].str(), self._config.secrets)
            raise UserError(f"[kafka]: {problem}") from None
