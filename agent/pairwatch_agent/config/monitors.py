"""The `[[monitor]]` and `[family]` tables."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from pairwatch.errors import SettingError
from pairwatch.settings import Settings
from pairwatch_agent.config import routing
from pairwatch_agent.config.document import Table
from pairwatch_agent.config.kafka import TOPIC
from pairwatch_agent.config.routing import ROUTING_KEYS, Condition, Grouping, Join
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
    join: Join | None = None
    """None where each record holds a whole row."""
    filter: tuple[Condition, ...] = ()
    grouping: Grouping | None = None

    @property
    def topic(self) -> str:
        """The topics as one string, for display."""
        return ",".join(self.topics)

    @property
    def paths(self) -> list[str]:
        """Every path that is read in a record. The rest of it may never be decoded."""
        paths = [*self.x, *self.y, *(condition.path for condition in self.filter)]
        if self.join:
            paths += filter(None, (self.join.arm, *self.join.join_field))
        return paths + list(self.grouping.paths if self.grouping else ())

    @property
    def per_partition(self) -> bool:
        """Whether replicas can each take some of its partitions."""
        return self.join is None or self.join.per_partition

    @property
    def live_arms(self) -> tuple[str, ...]:
        """Display names of the arms that are read from Kafka."""
        if self.join:
            return self.join.arms
        return tuple(", ".join(arm) for arm in (self.x, self.y) if arm)

    @property
    def arms(self) -> tuple[str, ...]:
        """Display names, in the order of a histogram's `x` and `y`."""
        return self.live_arms if self.reference is None else ("reference", *self.live_arms)

    def name_of(self, group: str) -> str:
        return f"{self.name}/{group}" if group else self.name


def split_name(name: str) -> tuple[str, str | None]:
    """The monitor and the group, if any, in `monitor/group`. No monitor's name has a slash."""
    monitor, slash, group = name.partition("/")
    return monitor, group if slash else None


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
    grouping = routing.parse_grouping(table)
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
    join, reference = routing.parse_join(table, topics), None
    if "reference" in table.values:
        if "y" in table.values:
            raise table.error("y", "cannot go with reference, which is the other arm")
        if join:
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
    x, y, categories = (routing.parse_paths(table, key) for key in ("x", "y", "categories"))
    return Definition(
        name=name,
        topics=topics,
        x=x,
        y=y or (x if join else ()),
        categories=categories,
        reference=reference,
        stale_after=table.seconds("stale_after", 300),
        settings=settings,
        folder=folder,
        join=join,
        filter=routing.parse_filter(table),
        grouping=routing.parse_grouping(table),
    )
