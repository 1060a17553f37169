"""The starting config as commented TOML."""

import json
import math
import re
import statistics
import textwrap
from collections.abc import Mapping, Sequence
from itertools import starmap
from typing import Any

from pairwatch_agent.cli.init.fields import Field
from pairwatch_agent.cli.init.proposal import Plan
from pairwatch_agent.config.agent import DEFAULT_LISTEN
from pairwatch_agent.logs import printable

_MOST_LISTED = 40
_TOP = f"""
listen = "{DEFAULT_LISTEN}"  # /metrics and the API
state = STATE
token = "${{PAIRWATCH_TOKEN:-}}"  # allows `pairwatch reset`; while it is empty, resets are off
# dead_letter_topic = "pairwatch-rejected"  # gets a copy of each record that is skipped
"""
_OPTIONS = """\
# alpha = 0.05  # the chance of any false alarm, ever
# mode = "watch"  # finds a late change and clears after it; the default tests once, and latches
"""
_GATE_OPTIONS = """\
# As a relative limit, 0.1 is 10% more. For a rate, 0.005 is half a percentage point.
# skip_first = 60  # seconds of a new release that are not judged
# min_duration = 300  # seconds before it may pass
"""
_REMARKS = {
    "arms": "the baseline first",
    "each": "a row for each element",
    "filter": "the records mix several metrics",
    "format": "a row for each OpenTelemetry span",
    "unit": "its values repeat within an arm, so their records are not independent",
}


def render(
    origin: str, plan: Plan, *, topic: str, state: str, tables: Mapping[str, Mapping[str, str]]
) -> str:
    """`tables` hold the user's own words, in which `${VAR}` is meant. All else is data."""
    rows = "rows" if plan.shape else "records"
    lines = _comment(f"A starting config, from {plan.rows:,} {rows} of {origin}. They hold:")
    lines += ["#", *_listing(plan.fields, plan.rows), _TOP.replace("STATE", _literal(state))]
    for name, table in tables.items():
        lines.append(f"[{name}]" + "  # passed to librdkafka" * (name == "kafka"))
        lines += [*(f"{_toml(key)} = {_toml(value)}" for key, value in table.items()), ""]
    if shape := plan.shape:
        key, value = ("format", shape.format) if shape.format else ("each", list(shape.each))
        lines += [f"[topics.{_key(topic)}]", _line(key, value), ""]
    for at, (question, keys, kind) in enumerate(plan.proposals):
        ordered = {"name": keys["name"], "topic": topic} | keys
        lines += [*_comment(question), f"[[{kind}]]", *starmap(_line, ordered.items())]
        lines.append(_GATE_OPTIONS if kind == "gate" else "" if at else _OPTIONS)
    if sum(proposal.table == "monitor" for proposal in plan.proposals) > 1:
        lines += _comment("Each monitor has its own alpha. To bound their false alarms together:")
        lines += ["# [family]", "# alpha = 0.05", ""]
    return "\n".join(lines)


def _listing(fields: Sequence[Field], count: int) -> list[str]:
    shown = [(printable(field.path[:80]), field) for field in fields[:_MOST_LISTED]]
    width = max(len(path) for path, _ in shown)
    lines = [f"#   {path:{width}}  {_describe(field, count)}" for path, field in shown]
    return lines + [f"#   and {len(fields) - len(shown):,} more"] * (len(fields) > len(shown))


def _describe(field: Field, count: int) -> str:
    """Text is never quoted, because it may be personal and configs are shared."""
    text: str = field.kind
    if field.kind == "number":
        text += f", median {statistics.median(field.numbers):.4g}"
    elif field.kind == "vector":
        text += f" of {statistics.mode(len(v) for v in field.values if isinstance(v, list))}"
    elif field.kind == "label":
        text += f", {len(field.labels)} distinct"
    absent = count - len(field.values)
    return text + f", missing in {absent:,}" * (absent > 0)


def _comment(text: str) -> list[str]:
    return textwrap.wrap(printable(text), 100, initial_indent="# ", subsequent_indent="# ")


def _line(key: str, value: Any) -> str:
    return f"{key} = {_literal(value)}" + (f"  # {_REMARKS[key]}" if key in _REMARKS else "")


def _key(text: str) -> str:
    return text if re.fullmatch(r"[A-Za-z0-9_-]+", text) else _toml(text)


def _literal(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_key(k)} = {_literal(v)}" for k, v in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(_literal, value)) + "]"
    if isinstance(value, float) and math.isinf(value):
        return str(value)
    return _toml(value).replace("${", "$${")


def _toml(value: Any) -> str:
    text = json.dumps(value, ensure_ascii=False)
    return "".join(c if c.isprintable() else f"\\U{ord(c):08x}" for c in text)
