"""The `[[monitor]]` and `[family]` tables."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from pairwatch.errors import SettingError
from pairwatch.settings import Settings
from pairwatch_agent.config.document import Table
from pairwatch_agent.config.kafka import TOPIC
from pairwatch_agent.config.routing import (
    ROUTING_KEYS,
    Condition,
    Grouping,
    Pairing,
    parse_filter,
    parse_grouping,
    parse_pairing,
    parse_paths,
)
from pairwatch_agent.errors import UserError

MAX_NAME = 128
_SETTINGS = tuple(setting.name for setting in fields(Settings))
_OWN = ("name", "topic", "x", "y", "categories", "reference", "stale_after")
MONITOR_KEYS = (*_OWN, *ROUTING_KEYS, *_SETTINGS)


@dataclass(frozen=True)
class Definition:
    """One monitor of the config file."""

    name: str
    topics: tuple[str, ...]
    """One, or one for each arm."""
    x: tuple[str, ...]
    y: tuple[str, ...]
    """Empty for one sample."""
    categories: tuple[str, ...]
    reference: Path | None
    stale_after: float
    settings: Settings
    folder: Path
    """Where a user's kernel is imported from."""
    pairing: Pairing | None = None
    """None where each record holds a whole row."""
    filter: tuple[Condition, ...] = ()
    grouping: Grouping | None = None

    @property
    def topic(self) -> str:
        """For display."""
        return ",".join(self.topics)

    @property
    def paths(self) -> list[str]:
        """Every path that is read in a record. The rest of it may never be decoded."""
        paths = [*self.x, *self.y, *(condition.path for condition in self.filter)]
        if self.pairing:
            paths += filter(None, (self.pairing.arm, *self.pairing.join_field))
        return paths + list(self.grouping.paths if self.grouping else ())

    @property
    def by_partition(self) -> bool:
        """Whether replicas can each take some of its partitions."""
        return self.pairing is None or self.pairing.per_partition

    @property
    def live_arms(self) -> tuple[str, ...]:
        """Display names of the arms that are read from Kafka."""
        if self.pairing:
            return self.pairing.arms
        return tuple(", ".join(arm) for arm in (self.x, self.y) if arm)

    @property
    def arms(self) -> tuple[str, ...]:
        """Display names, in the order of a histogram's `x` and `y`."""
        return self.live_arms if self.reference is None else ("reference", *self.live_arms)

    def name_of(self, group: str) -> str:
        return f"{self.name}/{group}" if group else self.name


def parse_monitors(top: Table, folder: Path) -> tuple[Definition, ...]:
    given = top.values.get("monitor")
    if not (given and isinstance(given, list) and all(isinstance(t, dict) for t in given)):
        raise UserError("needs at least one monitor, each under a line [[monitor]]")
    tables = []
    for number, values in enumerate(given, 1):
        label = values["name"] if isinstance(values.get("name"), str) else number
        tables.append(Table(values, f"monitor {label!r}: ", MONITOR_KEYS))
    count = sum(map(_most_tests, tables))
    shared = _family(top.table("family"), count) if "family" in top.values else {}
    monitors: dict[str, Definition] = {}
    for table in tables:
        monitor = _monitor(table, shared, folder)
        if monitor.name in monitors:
            raise table.error("name", "is used twice")
        monitors[monitor.name] = monitor
    return tuple(monitors.values())


def _most_tests(table: Table) -> int:
    grouping = parse_grouping(table)
    return grouping.max_groups if grouping else 1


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
    name, topics = table.text("name"), table.texts("topic") or (table.text("topic"),)
    if len(name) > MAX_NAME or "/" in name or not name.isprintable() or name != name.strip(" ."):
        raise table.error(
            "name",
            f"must be at most {MAX_NAME} printable characters, "
            "with no '/' and no space or dot at either end",
        )
    if len(topics) > 2 or len(set(topics)) < len(topics):
        raise table.error("topic", "must be one topic, or two that differ: one for each arm")
    if not all(map(TOPIC.fullmatch, topics)):
        raise table.error("topic", "must be a Kafka topic's name: letters, digits, '.', '_', '-'")
    if "x" not in table.values:
        raise table.error("x", "is required")
    pairing, reference = parse_pairing(table, topics), None
    if "reference" in table.values:
        if "y" in table.values:
            raise table.error("y", "cannot go with reference, which is the other arm")
        if pairing:
            raise table.error("reference", "cannot go with arm or two topics")
        reference = folder / table.text("reference")
    for key in shared:
        if key in table.values:
            raise table.error(key, "is set by [family]; remove it here")
    own = {key: table.values[key] for key in _SETTINGS if key in table.values}
    try:
        settings = Settings.of({"family": _most_tests(table), **own, **shared})
    except SettingError as error:
        raise table.error(error.key, error.problem) from None
    x, y, categories = (parse_paths(table, key) for key in ("x", "y", "categories"))
    return Definition(
        name=name,
        topics=topics,
        x=x,
        y=y or (x if pairing else ()),
        categories=categories,
        reference=reference,
        stale_after=table.seconds("stale_after", 300),
        settings=settings,
        folder=folder,
        pairing=pairing,
        filter=parse_filter(table),
        grouping=parse_grouping(table),
    )
