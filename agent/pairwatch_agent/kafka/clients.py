"""librdkafka consumers whose own messages go, throttled, to the agent's log."""

import logging
import time
from typing import Any

from confluent_kafka import Consumer, KafkaException

from pairwatch_agent.config.kafka import KafkaConfig
from pairwatch_agent.errors import UserError
from pairwatch_agent.logs import Throttle, log, redact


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
        suffix = self._throttle.admit(message.partition(" ")[0], time.monotonic())
        if suffix is not None:
            log.log(min(record.levelno, logging.WARNING), "librdkafka: %s%s", message, suffix)


def consumers(config: KafkaConfig, count: int) -> list[Consumer]:
    properties: dict[str, Any] = {**config.properties, "logger": _Relay()}
    try:
        return [Consumer(properties) for _ in range(count)]
    except KafkaException as error:
        raise UserError(f"[kafka]: {redact(error.args[0].str(), config.secrets)}") from None
