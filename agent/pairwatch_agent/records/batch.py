"""Decoded records of one topic with their offsets: what a source hands to tasks."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import Any

from confluent_kafka import Message

from pairwatch_agent.records.rejections import Fault

_FEW_PARTITIONS = 8


class Offsets(Sequence[int]):
    """The offsets of messages, read on demand: most batches need only their first and last."""

    def __init__(self, messages: Sequence[Any]) -> None:
        self._messages = messages

    def __len__(self) -> int:
        return len(self._messages)

    def __getitem__(self, at: Any) -> Any:
        return Offsets(self._messages[at]) if isinstance(at, slice) else self._messages[at].offset()

    def __iter__(self) -> Iterator[Any]:
        return map(Message.offset, self._messages)


@dataclass(frozen=True)
class Batch:
    """Records of one topic as parallel lists, in order within each partition."""

    topic: str
    partitions: Sequence[int]
    offsets: Sequence[int]
    values: Sequence[Any]
    faults: Mapping[int, Fault]
    messages: Sequence[Message] = ()
    """The records as Kafka gave them."""

    @cached_property
    def keys(self) -> list[bytes | None]:
        return [message.key() for message in self.messages]

    @cached_property
    def timestamps(self) -> list[int]:
        """Unix milliseconds, from the producer or the broker as the topic is set."""
        return [message.timestamp()[1] for message in self.messages]

    @cached_property
    def ends(self) -> dict[int, int]:
        """The offset after the last record, by partition."""
        partitions = self.partitions
        if partitions and partitions.count(partitions[0]) == len(partitions):
            return {partitions[0]: self.offsets[-1] + 1}
        if len(present := set(partitions)) <= _FEW_PARTITIONS:
            backwards = partitions[::-1]
            return {p: self.offsets[-1 - backwards.index(p)] + 1 for p in present}
        last = dict(zip(self.partitions, self.offsets, strict=True))
        return {partition: offset + 1 for partition, offset in last.items()}

    @cached_property
    def starts(self) -> dict[int, int]:
        """The first record's offset, by partition."""
        if len(self.ends) <= _FEW_PARTITIONS:
            return {p: self.offsets[self.partitions.index(p)] for p in self.ends}
        return dict(zip(self.partitions[::-1], self.offsets[::-1], strict=True))

    @cached_property
    def decoded(self) -> "Batch":
        """The records that have a value."""
        if not self.faults:
            return self
        return self._only([at for at in range(len(self.values)) if at not in self.faults])

    @cached_property
    def by_partition(self) -> dict[int, "Batch"]:
        """A new batch for each partition. Were one this batch, the cycle would keep it alive."""
        indices: dict[int, list[int]] = {}
        for partition, run in groupby(range(len(self.partitions)), self.partitions.__getitem__):
            indices.setdefault(partition, []).extend(run)
        return {partition: self._only(own) for partition, own in indices.items()}

    def unseen(self, positions: Mapping[int, int]) -> "Batch":
        """The records at or past a reader's position in their partition."""
        if all(start >= positions[partition] for partition, start in self.starts.items()):
            return self
        indices = enumerate(zip(self.partitions, self.offsets, strict=True))
        return self._only([at for at, (part, offset) in indices if offset >= positions[part]])

    def locate(self, at: int) -> str:
        return f"topic {self.topic} partition {self.partitions[at]} offset {self.offsets[at]}"

    def _only(self, kept: Sequence[int]) -> "Batch":
        return Batch(
            self.topic,
            [self.partitions[at] for at in kept],
            [self.offsets[at] for at in kept],
            [self.values[at] for at in kept],
            {new: self.faults[at] for new, at in enumerate(kept) if at in self.faults},
            self.messages and [self.messages[at] for at in kept],
        )
