"""The first rows of a file, or the latest records of a topic."""

import contextlib
import dataclasses
import itertools
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from typing import Any

from confluent_kafka import KafkaException

from pairwatch.errors import suggestion
from pairwatch_agent.config.kafka import KafkaConfig
from pairwatch_agent.errors import UserError
from pairwatch_agent.files.decimal_mark import DecimalMark
from pairwatch_agent.files.delimited import read_delimited
from pairwatch_agent.files.header import find_header
from pairwatch_agent.files.jsonl import is_jsonl
from pairwatch_agent.files.parquet import open_parquet
from pairwatch_agent.files.request import Unreadable
from pairwatch_agent.files.stream import chunks
from pairwatch_agent.files.table import is_parquet, open_data
from pairwatch_agent.files.text import line_blocks
from pairwatch_agent.kafka.clients import Clients
from pairwatch_agent.kafka.cursor import Cursor
from pairwatch_agent.kafka.metadata import MetadataPoller
from pairwatch_agent.kafka.source import Source
from pairwatch_agent.records.decoding import decode_one
from pairwatch_agent.records.rejections import Fault
from pairwatch_agent.records.values import as_float

SIZE = 1000
_MOST_CHARACTERS = 16 * 2**20
_ENOUGH_SECONDS = 3.0


def of_file(name: str) -> list[Any]:
    """A table's row is a record with a key for each column."""
    with open_data(name, if_missing="; to sample a topic, use --topic") as file:
        if not is_parquet(file):
            return _text(line_blocks(chunks(file), None, [], []))
        with open_parquet(file) as table:
            rows = next(table.iter_batches(SIZE), None)
            return list(rows.to_pylist()) if rows else []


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
                records += batch.decoded.values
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


def _text(blocks: Iterator[list[str]]) -> list[Any]:
    lines: list[str] = []
    for block in blocks:
        lines += block
        if len(lines) > SIZE or sum(map(len, lines)) > _MOST_CHARACTERS:
            break
    if not lines:
        raise Unreadable("it is empty")
    if is_jsonl(lines):
        values = (decode_one(line.encode()) for line in lines[:SIZE])
        return [value for value in values if not isinstance(value, Fault)]
    header = find_header(lines, [], None)
    if all(as_float(name) is not None for name in header.names.names if name):
        raise Unreadable("the first row holds numbers, so add a header above it")
    names = [name for name, count in Counter(header.names.names).items() if name and count == 1]
    records: list[Any] = []
    for batch in read_delimited(itertools.chain([lines[header.end :]], blocks), header, names, []):
        for at, name in enumerate(names):
            column = dataclasses.replace(batch, cells=[batch.cells[at]])
            # A column whose numbers are in doubt stays text, and need not stop the others.
            with contextlib.suppress(Unreadable):
                DecimalMark([name], [], None, header.separator == ";").respell(column)
            batch.cells[at] = column.cells[0]
        records += [dict(zip(names, row, strict=True)) for row in zip(*batch.cells, strict=True)]
        if len(records) >= SIZE:
            break
    return records[:SIZE]
