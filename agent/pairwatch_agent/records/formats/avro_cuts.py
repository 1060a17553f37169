"""The bytes of some top-level fields, cut out of many Avro payloads at once.

fastavro skips a field no faster than it reads one. Here NumPy steps over it in all payloads
together, and fastavro is left only the fields in use.
"""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pairwatch_agent.records.formats.avro_bounds import WIDTHS, children, resolved

_Numbers = NDArray[np.int64]
_BYTES_PER_STEP = 16
"""A step costs about what fastavro takes for this many bytes, so more steps would not pay."""


class _TooManySteps(Exception):
    pass


def cut(
    payloads: Sequence[bytes], schema: Any, named: dict[str, Any], wanted: Collection[str]
) -> tuple[bytes, NDArray[np.bool_]]:
    """The wanted fields of the sound payloads, end to end, and which payloads those are.

    The others must be read one by one: they are damaged, or only unusual.
    """
    walk = _Walk(payloads, named)
    every, bounds = np.arange(len(payloads)), [walk.at.copy()]
    try:
        for field in schema["fields"]:
            walk.skip(field["type"], every)
            bounds.append(walk.at.copy())
    except _TooManySteps:
        return b"", np.zeros(len(payloads), bool)
    sound = walk.at <= walk.ends
    sizes = np.diff(np.minimum([*bounds, walk.ends], walk.ends), axis=0).T
    kept = np.outer(sound, [*(field["name"] in wanted for field in schema["fields"]), False])
    return walk.data[:-1][np.repeat(kept.ravel(), sizes.ravel())].tobytes(), sound


class _Walk:
    """A position in each payload. It only moves on, so one that passes its end stays past it."""

    def __init__(self, payloads: Sequence[bytes], named: dict[str, Any]) -> None:
        # The last byte is what any position past the end reads, and zero ends every loop.
        self.data = np.frombuffer(b"".join([*payloads, b"\0"]), np.uint8)
        sizes = np.fromiter(map(len, payloads), np.int64, len(payloads))
        self.ends = np.cumsum(sizes)
        self.at = self.ends - sizes
        self._named, self._steps = named, len(self.data) // _BYTES_PER_STEP

    def skip(self, schema: Any, own: _Numbers) -> None:
        """Move the payloads with these indices past one value."""
        self._steps -= 1
        if self._steps < 0:
            raise _TooManySteps
        kind, schema = resolved(schema, self._named)
        if kind in WIDTHS or kind == "fixed":
            self.at[own] += schema["size"] if kind == "fixed" else WIDTHS[kind]
        elif kind in ("string", "bytes"):
            sizes = self._count(own, len(self.data))
            self.at[own] += sizes
        elif kind == "enum":
            self._count(own, len(schema["symbols"]))
        elif kind == "union":
            branches = self._count(own, len(schema))
            for branch in np.flatnonzero(np.bincount(branches)):
                self.skip(schema[branch], own[branches == branch])
        elif kind in ("array", "map"):
            self._blocks(["string"] * (kind == "map") + children(kind, schema), own)
        elif kind in ("record", "error"):
            for child in children(kind, schema):
                self.skip(child, own)
        else:
            self._varint(own)

    def _blocks(self, item: list[Any], own: _Numbers) -> None:
        width = WIDTHS.get(resolved(item[0], self._named)[0])
        while len(own):
            self.skip("null", own)  # A step, so that endless blocks are given up.
            counts = self._count(own, len(self.data))
            own, counts = own[counts > 0], counts[counts > 0]
            if width is not None:
                self.at[own] += width * counts
                continue
            for number in range(counts.max(initial=0)):
                left = own[(counts > number) & (self.at[own] <= self.ends[own])]
                if not len(left):
                    break
                for part in item:
                    self.skip(part, left)

    def _count(self, own: _Numbers, limit: int) -> _Numbers:
        """A number from 0 to under `limit`. A payload with another is given up, and has 0."""
        zigzag = self._varint(own)
        wrong = (zigzag < 0) | (zigzag & 1 == 1) | (zigzag >= 2 * limit)
        self.at[own[wrong]] += len(self.data)
        return np.where(wrong, 0, zigzag >> 1)

    def _varint(self, own: _Numbers) -> _Numbers:
        values, going = np.zeros(len(own), np.int64), np.arange(len(own))
        for shift in range(0, 64, 7):
            at = self.at[own]
            byte = self.data.take(at, mode="clip").astype(np.int64)
            self.at[own] = at + 1
            values[going] |= (byte & 0x7F) << shift
            if not (more := byte >= 0x80).any():
                return values
            own, going = own[more], going[more]
        self.at[own] += len(self.data)
        return values
