"""Records from all over a file, or the latest records of a topic."""

import os
import time
from collections import Counter
from contextlib import closing
from typing import Any

from confluent_kafka import KafkaException

from pairwatch.errors import suggestion
from pairwatch_agent.config.kafka import KafkaConfig
from pairwatch_agent.errors import UserError
from pairwatch_agent.files.sample import sample
from pairwatch_agent.files.table import DataFile
from pairwatch_agent.kafka.clients import Clients
from pairwatch_agent.kafka.cursor import Cursor
from pairwatch_agent.kafka.metadata import MetadataPoller
from pairwatch_agent.kafka.source import Source
from pairwatch_agent.records import envelope
from pairwatch_agent.records.batch import Batch
from pairwatch_agent.records.projection import HEADERS, KEY
from pairwatch_agent.records.rejections import Fault
from pairwatch_agent.records.shapes import recognised

SIZE = 1000
FILE_SIZE = 10_000
_ENOUGH_SECONDS = 3.0


def of_file(name: str) -> list[Any]:
    if name != "-" and not os.path.lexists(name):
        raise UserError(
            f"cannot read {name}: there is no such file; to sample a topic, use --topic"
        )
    return sample(DataFile(name, []), FILE_SIZE)


def of_topic(config: KafkaConfig, topic: str, seconds: float) -> list[Any]:
    """Read through the agent's own source. No offset is committed and no group is joined."""
    deadline = time.monotonic() + seconds
    cursor = Cursor("init", topic)
    cursor.move(_starts(config, topic, deadline))
    by_topic = {topic: [cursor]}
    records: list[Any] = []
    faults: Counter[Fault] = Counter()
    with closing(Source(config)) as source:
        while len(records) < SIZE and time.monotonic() < deadline:
            source.follow(by_topic)
            for batch in source.poll():
                records += _whole(batch)
                faults.update(batch.faults.values())
                cursor.move(batch.ends)
                deadline = min(deadline, time.monotonic() + _ENOUGH_SECONDS)
            if (records or faults) and not any(source.lag(by_topic).values()):
                break
        waiting = any(source.lag(by_topic).values())
    if faults and not records:
        detail = faults.most_common(1)[0][0].detail
        detail = detail.replace("set [schema_registry] url", "give --schema-registry URL")
        raise UserError(f"no record of topic {topic} can be read: {detail}")
    if not records:
        why = "its records could not be fetched or decoded" if waiting else "it is empty"
        raise UserError(f"topic {topic} gave no record in {seconds:g} seconds: {why}")
    return records[:SIZE]


def _whole(batch: Batch) -> list[Any]:
    """Its records with their keys and headers. OTLP in Protobuf stays as bytes."""
    records: list[Any] = []
    for at, (value, message) in enumerate(zip(batch.values, batch.messages, strict=True)):
        if at in batch.faults:
            records += [raw] if recognised(raw := message.value()) else []
        elif type(value) is dict:
            parts: list[Any] = [{}]
            envelope.attach(parts, [message], frozenset((KEY, HEADERS)))
            records.append(value | {"@key": parts[0][KEY], "@headers": parts[0][HEADERS]} | value)
        else:
            records.append(value)
    return records


def _starts(config: KafkaConfig, topic: str, deadline: float) -> dict[int, int]:
    """Offsets that leave about `SIZE` records to read, shared among the partitions with any."""
    with closing(MetadataPoller(Clients(config), [topic])) as poller:
        while time.monotonic() < deadline:
            partitions = poller.latest.topics.get(topic) if poller.latest else None
            if partitions == {}:
                raise UserError(f"there is no topic {topic}{_near(config, topic)}")
            if partitions and any(partitions.values()):
                known = {p: bounds for p, bounds in partitions.items() if bounds}
                filled = sum(low < high for low, high in known.values())
                share = max(SIZE // max(filled, 1), 10)
                return {p: max(low, high - share) for p, (low, high) in known.items()}
            time.sleep(0.05)
    brokers = config.properties["bootstrap.servers"]
    raise UserError(f"Kafka at {brokers} did not tell of topic {topic}; check --brokers and -X")


def _near(config: KafkaConfig, topic: str) -> str:
    try:
        return suggestion(topic, Clients(config).admin().list_topics(timeout=5).topics)
    except KafkaException:
        return ""
