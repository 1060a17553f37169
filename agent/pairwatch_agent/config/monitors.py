"""The `[[monitor]]` and `[family]` tables."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from pairwatch.errors import SettingError
from pairwatch.settings import Settings
from pairwatch_agent import paths
from pairwatch_agent.config.document import Table
from pairwatch_agent.errors import UserError

MAX_NAME = 128
_SETTINGS = tuple(setting.name for setting in fields(Settings))
MONITOR_KEYS = ("name", "topic", "x", "y", "categories", "reference", "stale_after", *_SETTINGS)
_TOPIC = re.compile(r"[A-Za-z0-9._-]{1,249}")


@dataclass(frozen=True)
class Definition:
    """One monitor of the config file."""

    name: str
    topic: str
    x: tuple[str, ...]
    y: tuple[str, ...]
    """Empty for one sample."""
    categories: tuple[str, ...]
    reference: Path | None
    stale_after: float
    settings: Settings
    folder: Path
    """Where a user's kernel is imported from."""

    @property
    def arms(self) -> tuple[str, ...]:
        """Display names, in the order of a histogram's `x` and `y`."""
        live = tuple(", ".join(arm) for arm in (self.x, self.y) if arm)
        return live if self.reference is None else ("reference", *live)


def parse_monitors(top: Table, folder: Path) -> tuple[Definition, ...]:
    tables = top.values.get("monitor")
    if not (tables and isinstance(tables, list) and all(isinstance(t, dict) for t in tables)):
        raise UserError("needs at least one monitor, each under a line [[monitor]]")
    shared = _family(top.table("family"), len(tables)) if "family" in top.values else {}
    monitors: dict[str, Definition] = {}
    for number, values in enumerate(tables, 1):
        label = values["name"] if isinstance(values.get("name"), str) else number
        table = Table(values, f"monitor {label!r}: ", MONITOR_KEYS)
        monitor = _monitor(table, shared, folder)
        if monitor.name in monitors:
            raise table.error("name", "is used twice")
        monitors[monitor.name] = monitor
    return tuple(monitors.values())


def _family(values: Mapping[str, Any], count: int) -> dict[str, Any]:
    table = Table(values, "[family] ", ("alpha", "size"))
    if "alpha" not in values:
        raise table.error("alpha", "is required")
    shared = {"alpha": values["alpha"], "family": values.get("size", count)}
    try:
        size = Settings.of({"statistic": "mmd", **shared}).family
    except SettingError as error:
        raise table.error("size" if error.key == "family" else error.key, error.problem) from None
    if size < count:
        raise table.error("size", f"must be at least the number of monitors, {count}")
    return shared


def _monitor(table: Table, shared: Mapping[str, Any], folder: Path) -> Definition:
    name, topic = table.text("name"), table.text("topic")
    if len(name) > MAX_NAME or "/" in name or not name.isprintable() or name != name.strip(" ."):
        raise table.error(
            "name",
            f"must be at most {MAX_NAME} printable characters, "
            "with no '/' and no space or dot at either end",
        )
    if not _TOPIC.fullmatch(topic):
        raise table.error("topic", "must be a Kafka topic's name: letters, digits, '.', '_', '-'")
    if "x" not in table.values:
        raise table.error("x", "is required")
    reference = None
    if "reference" in table.values:
        if "y" in table.values:
            raise table.error("y", "cannot go with reference, which is the other arm")
        reference = folder / table.text("reference")
    for key in shared:
        if key in table.values:
            raise table.error(key, "is set by [family]; remove it here")
    own = {key: table.values[key] for key in _SETTINGS if key in table.values}
    try:
        settings = Settings.of({**own, **shared})
    except SettingError as error:
        raise table.error(error.key, error.problem) from None
    x, y, categories = (_paths(table, key) for key in ("x", "y", "categories"))
    stale_after = table.seconds("stale_after", 300)
    return Definition(name, topic, x, y, categories, reference, stale_after, settings, folder)


def _paths(table: Table, key: str) -> tuple[str, ...]:
    texts = table.texts(key)
    for text in texts:
        try:
            paths.parse(text)
        except ValueError as error:
            raise table.error(key, f"is wrong: {error}") from None
    return texts
