"""The `[topics.NAME]` setting that a rejected record seems to need."""

from collections.abc import Sequence
from dataclasses import replace

from confluent_kafka import Message

from pairwatch_agent.records import paths
from pairwatch_agent.records.batch import Batch
from pairwatch_agent.records.decoding import decode_one, opened
from pairwatch_agent.records.each import ITSELF
from pairwatch_agent.records.rejections import MISSING, WRONG_LENGTH
from pairwatch_agent.records.shapes import recognised


def advice(batch: Batch, at: int, reason: str, texts: Sequence[str]) -> str:
    """Words to end the detail with, or none. It is slow, so it is for the lines that are logged.

    `texts` are the monitor's paths, and the topic has no shape.
    """
    if reason not in (MISSING, WRONG_LENGTH):
        return ""
    table, message = f"[topics.{batch.topic}]", batch.messages[at] if batch.messages else None
    whole = opened(decode_one(message.value())) if isinstance(message, Message) else None
    if recognised(whole):
        return f'; the record holds OpenTelemetry spans, so set {table} format = "otlp"'
    found = (_array_on(paths.parse(text), batch, at, reason) for text in texts)
    arrays = [ITSELF] if type(whole) is list else list(dict.fromkeys(filter(None, found)))[:3]
    if not arrays or (type(whole) is list and reason != MISSING):
        return ""
    listed = repr(arrays[0] if len(arrays) == 1 else arrays)
    return f"; if each element of the array is an observation, set {table} each = {listed}"


def _array_on(path: paths.FieldPath, batch: Batch, at: int, reason: str) -> str | None:
    """The array that the path ends at, or for a missing value, the one that stops it."""
    steps = path.steps
    cuts = [cut for cut in range(1, len(steps)) if steps[cut].index is None]
    for cut in cuts if reason == MISSING else [len(steps)]:
        start = replace(path, steps=steps[:cut])
        if type(opened(start.pluck([batch.values[at]])[0])) is list:
            return "".join(step.written for step in start.steps)
    return None
