"""Topic ids, which tell a topic from an earlier one of the same name."""

import time
from collections import defaultdict
from collections.abc import Collection, Mapping
from concurrent.futures import Future
from typing import Any

from confluent_kafka import KafkaError, KafkaException, Message, TopicCollection, Uuid
from confluent_kafka.admin import AdminClient

from pairwatch_agent.kafka.budget import weight

_NO_ID = str(Uuid(0, 0))
_TIMEOUT = 5.0
_SECONDS_BETWEEN_QUESTIONS = 0.05
_NO_ANSWER = (KafkaError._TIMED_OUT, KafkaError._TIMED_OUT_QUEUE, KafkaError._TRANSPORT)

Polls = list[list[Message]]
"""Messages in the lists that they came in."""


def ask_ids(admin: AdminClient, topics: Collection[str]) -> dict[str, Future[Any]]:
    if not topics:
        return {}
    return admin.describe_topics(TopicCollection(list(topics)), request_timeout=_TIMEOUT)


def read_id(answer: Future[Any]) -> str | None:
    """A topic's id, or None from a cluster older than Kafka 2.8. Raises KafkaException."""
    topic_id = str(answer.result().topic_id)
    return None if topic_id == _NO_ID else topic_id


class TopicIdCheck:
    """Keeps messages until Kafka, asked after they came, says that their topic has the same id.

    A message does not carry its topic's id, and librdkafka goes on at its old offset in a topic
    that was made again. Let through, such messages would be counted, and then counted again when
    the new topic is read from its start.
    """

    def __init__(self, admin: AdminClient) -> None:
        self._admin = admin
        self._waiting: defaultdict[str, Polls] = defaultdict(list)
        self._asked: dict[str, tuple[Future[Any], Polls]] = {}
        self._sizes: defaultdict[str, int] = defaultdict(int)
        self._next_question = 0.0

    @property
    def topics(self) -> set[str]:
        return self._waiting.keys() | self._asked.keys()

    @property
    def size(self) -> int:
        """The bytes of the messages that wait to be asked about."""
        return sum(self._sizes.values())

    def add(self, topic: str, messages: list[Message]) -> None:
        self._waiting[topic].append(messages)
        self._sizes[topic] += weight(messages)

    def drop(self, topic: str) -> None:
        self._waiting.pop(topic, None)
        self._asked.pop(topic, None)
        self._sizes.pop(topic, None)

    def passed(self, ids: Mapping[str, str], hurry: bool) -> dict[str, Polls | None]:
        """The messages that are now sure, by topic. None means: read the topic again."""
        outcome: dict[str, Polls | None] = {}
        for topic, (answer, messages) in list(self._asked.items()):
            if answer.done():
                del self._asked[topic]
                try:
                    outcome[topic] = messages if read_id(answer) == ids[topic] else None
                except KafkaException as error:
                    if error.args[0].code() in _NO_ANSWER:
                        self._waiting[topic][:0] = messages
                        self._sizes[topic] += sum(map(weight, messages))
                        hurry = False
                    else:
                        outcome[topic] = None
        now = time.monotonic()
        if self._waiting and not self._asked and (hurry or now >= self._next_question):
            for topic, answer in ask_ids(self._admin, self._waiting).items():
                self._asked[topic] = answer, self._waiting.pop(topic)
            self._sizes.clear()
            self._next_question = now + _SECONDS_BETWEEN_QUESTIONS
        return outcome
