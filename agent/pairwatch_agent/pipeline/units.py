"""Units, such as users: the ids that `unit` names, and Kafka keys that look like such ids."""

import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pairwatch.rows.arrays import Floats
from pairwatch_agent.records.batch import Batch
from pairwatch_agent.records.values import is_missing

_EXACT = 2**53
"""Whole numbers below this keep their value as floats, and so in stored JSON."""
_SAMPLE = 128
_FOLD_AT = 4096
_HASHES = 2**32
_NO_KEY = -1

Integers = NDArray[np.intp]


def codes(ids: Sequence[Any], batch: Batch, indices: Integers) -> Floats:
    """A whole number for each id, so that no id is stored. 7, 7.0 and "7" are one.

    A record without an id is a unit of its own, with a negative number.
    """
    kinds = set(map(type, ids))
    if kinds == {int} and 0 <= min(ids) <= max(ids) < _EXACT:
        return np.array(ids, float)
    # Spellings of "no value" are short, and decimal ids must equal their numbers.
    if kinds == {str} and min(map(len, ids)) > 9 and not any(map(str.isdecimal, ids)):
        return np.fromiter(map(zlib.crc32, map(str.encode, ids)), float, len(ids))
    if kinds <= {str, type(None)}:
        known = {each: _code(each) for each in set(ids)}
        found = np.fromiter(map(known.__getitem__, ids), float, len(ids))
    else:
        found = np.fromiter(map(_code, ids), float, len(ids))
    for at in np.flatnonzero(found < 0).tolist():
        found[at] -= zlib.crc32(batch.locate(int(indices[at])).encode())
    return found


def _code(unit: Any) -> int:
    if is_missing(unit):
        return -1
    if isinstance(unit, int) or (isinstance(unit, float) and unit.is_integer()):
        unit = str(int(unit)) if abs(unit) < 1e300 else "inf"
    text = unit if isinstance(unit, str) else str(unit)
    if text.isdecimal() and len(text) < 20 and int(text) < _EXACT:
        return int(text)
    return zlib.crc32(text.encode(errors="replace"))


def has_keys(batch: Batch) -> bool:
    """Whether a few records of the batch show a key. A topic without any then costs nothing."""
    messages = batch.messages
    return any(message.key() for message in messages[:: 1 + len(messages) // 8])


def marks(keys: Sequence[Any], is_y: Floats) -> Integers:
    """For each record, twice the hash of its Kafka key plus its arm; negative without a key."""
    try:
        sums = np.fromiter(map(zlib.crc32, keys), np.uint32, len(keys))
    except TypeError:
        sums = np.fromiter((zlib.crc32(key or b"") for key in keys), np.uint32, len(keys))
    # A checksum is linear, and would sample keys with a pattern unevenly.
    hashes = (sums * np.uint32(0x9E3779B1)).astype(np.intp)
    return np.where(sums, 2 * hashes + is_y.astype(np.intp), _NO_KEY)


class KeySample:
    """The records in each arm of the keys with the least hashes: a random sample of all keys."""

    def __init__(self, saved: Sequence[Sequence[int]] = ()) -> None:
        self._sample = np.array(saved, np.intp).reshape(-1, 3)
        """By rising hash: that, and the key's records in x and in y."""
        self._new: list[Integers] = []
        self._size = 0
        self._repeats: tuple[float, ...] | None = None

    def add(self, found: Integers) -> None:
        self._new.append(found.copy())
        self._size += len(found)
        if self._size >= _FOLD_AT:
            self._fold()

    def state(self) -> list[list[int]]:
        self._fold()
        return list(self._sample.tolist())

    def repeats(self) -> tuple[float, ...]:
        """About how many keys repeat; how many of the sample are in both arms; and how many would
        be, were each record given its arm at random. Those of several partitions add up.
        """
        self._fold()
        if self._repeats is None:
            self._repeats = self._measured() if len(self._sample) else ()
        return self._repeats

    def _measured(self) -> tuple[float, ...]:
        hashes, x, y = self._sample.T
        share = (hashes[-1] + 1) / _HASHES if len(hashes) == _SAMPLE else 1.0
        records, in_y = x + y, y.sum() / (x + y).sum()
        by_chance = (1 - in_y**records - (1 - in_y) ** records).sum()
        return float((records > 1).sum() / share), float((x * y > 0).sum()), float(by_chance)

    def _fold(self) -> None:
        if not self._new:
            return
        new, old = np.concatenate(self._new), self._sample
        self._new, self._size = [], 0
        highest = old[-1, 0] if len(old) == _SAMPLE else _HASHES
        if not len(new := new[(new >= 0) & (new <= 2 * highest + 1)]):
            return
        hashes, places = np.unique(np.concatenate((old[:, 0], new >> 1)), return_inverse=True)
        by_arm = (np.concatenate((old[:, 1 + arm], (new & 1) == arm)) for arm in (0, 1))
        counts = [np.bincount(places, records).astype(np.intp) for records in by_arm]
        self._sample, self._repeats = np.column_stack((hashes, *counts))[:_SAMPLE].copy(), None
