"""Fetched messages that wait, and their decoding into batches."""

from collections import defaultdict, deque
from collections.abc import Collection
from typing import Any

from confluent_kafka import Message

from pairwatch_agent.kafka.topic_ids import weight
from pairwatch_agent.records.batch import Batch
from pairwatch_agent.records.formats.decoder import Formats

BATCH_RECORDS = 5000
CROWDED_BYTES = 8 * 2**20


def by_topic(messages: list[Message], possible: Collection[str]) -> dict[str, list[Message]]:
    """Split messages by topic. `possible` holds every topic that they can be of."""
    if len(possible) == 1 and messages:
        return dict.fromkeys(possible, messages)
    topics: list[Any] = list(map(Message.topic, messages))
    if len(set(topics)) == 1:
        return {topics[0]: messages}
    groups = defaultdict(list)
    for topic, message in zip(topics, messages, strict=True):
        groups[topic].append(message)
    return groups


class MessageBuffer:
    """Keeps a topic's messages, in order, while it is paused or a schema is being fetched.

    Nothing here blocks. The caller stops fetching a topic that is `crowded`.
    """

    def __init__(self, formats: Formats) -> None:
        self._formats = formats
        self._queues: dict[str, deque[list[Message]]] = {}
        self._stuck: dict[str, int] = {}
        """The bytes of each topic that the last `take` could not give."""
        self._awaited: dict[str, int] = {}

    @property
    def topics(self) -> Collection[str]:
        return self._queues.keys()

    @property
    def crowded(self) -> list[str]:
        return [topic for topic, size in self._stuck.items() if size > CROWDED_BYTES]

    def flowing(self, paused: Collection[str] = ()) -> bool:
        """Whether `take` has more to give without new messages."""
        return any(topic not in paused and topic not in self._stuck for topic in self._queues)

    def add(self, topic: str, messages: list[Message]) -> None:
        """Takes over the list, which holds from 1 to `BATCH_RECORDS` messages."""
        queue = self._queues.setdefault(topic, deque())
        if queue and len(queue[-1]) + len(messages) <= BATCH_RECORDS:
            queue[-1] += messages
        else:
            queue.append(messages)
        if topic in self._stuck:
            self._stuck[topic] += weight(messages)

    def drop(self, topic: str) -> None:
        for kept in (self._queues, self._stuck, self._awaited):
            kept.pop(topic, None)

    def take(self, paused: Collection[str] = ()) -> list[Batch]:
        """The next batch of each topic that is not paused and whose schemas are known."""
        batches = []
        for topic, queue in list(self._queues.items()):
            decoded = None if topic in paused else self._decode(topic, queue[0])
            if decoded is None:
                if topic not in self._stuck:
                    self._stuck[topic] = sum(map(weight, queue))
                continue
            batches.append(decoded[0])
            if rest := queue.popleft()[decoded[1] :]:
                queue.appendleft(rest)
            self._stuck.pop(topic, None)
            if not queue:
                self.drop(topic)
        return batches

    def _decode(self, topic: str, messages: list[Message]) -> tuple[Batch, int] | None:
        answers = self._formats.answers
        if self._awaited.get(topic) == answers:
            return None
        decoded = self._formats.batch(topic, messages)
        if decoded is None:
            self._awaited[topic] = answers
            return None
        self._awaited.pop(topic, None)
        return decoded
