"""The starting config as commented TOML."""

import json
import statistics
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

from pairwatch_agent.cli.init.fields import Field
from pairwatch_agent.cli.init.proposal import Proposal
from pairwatch_agent.config.agent import DEFAULT_LISTEN
from pairwatch_agent.logs import printable
from pairwatch_agent.records.values import as_float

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


def render(
    origin: str,
    count: int,
    fields: Sequence[Field],
    proposals: Sequence[Proposal],
    *,
    topic: str,
    state: str,
    tables: Mapping[str, Mapping[str, str]],
) -> str:
    """`tables` hold the user's own words, in which `${VAR}` is meant. All else is data."""
    lines = _comment(f"A starting config, from {count:,} records of {origin}. They hold:")
    lines += ["#", *_listing(fields, count), _TOP.replace("STATE", _literal(state))]
    for name, table in tables.items():
        lines.append(f"[{name}]" + "  # passed to librdkafka" * (name == "kafka"))
        lines += [*(f"{_toml(key)} = {_toml(value)}" for key, value in table.items()), ""]
    for at, (question, keys) in enumerate(proposals):
        ordered = {"name": keys["name"], "topic": topic} | keys
        lines += [*_comment(question), "[[monitor]]"]
        lines += [f"{key} = {_literal(value)}" for key, value in ordered.items()]
        lines.append("" if at else _OPTIONS)
    if len(proposals) > 1:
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
        numbers = [number for number in map(as_float, field.values) if number is not None]
        text += f", median {statistics.median(numbers):.4g}"
    elif field.kind == "vector":
        text += f" of {statistics.mode(len(v) for v in field.values if isinstance(v, list))}"
    elif field.kind == "label":
        text += f", {len(field.labels)} distinct"
    absent = count - len(field.values)
    return text + f", missing in {absent:,}" * (absent > 0)


def _comment(text: str) -> list[str]:
    return textwrap.wrap(printable(text), 100, initial_indent="# ", subsequent_indent="# ")


def _literal(value: Any) -> str:
    return _toml(value).replace("${", "$${")


def _toml(value: Any) -> str:
    text = json.dumps(value, ensure_ascii=False)
    return "".join(c if c.isprintable() else f"\\U{ord(c):08x}" for c in text)
