"""A monitor's definition made ready to run: kernel imported, reference read, shape checked."""

import hashlib
import inspect
import sys
from collections.abc import Mapping
from dataclasses import asdict, fields
from typing import Any

import msgspec

from pairwatch import InputError, Monitor, SettingError
from pairwatch.settings import STATISTICS, Settings
from pairwatch.statistics.statistic import look_up
from pairwatch_agent.config import Definition
from pairwatch_agent.errors import UserError
from pairwatch_agent.files.reference import read_reference
from pairwatch_agent.pipeline.feed import Feed, M
from pairwatch_agent.records import paths, projection
from pairwatch_agent.records.rejections import Fault
from pairwatch_agent.records.values import category
from pairwatch_agent.stored import newer

_DEFAULTS = {setting.name: setting.default for setting in fields(Settings)}
_FAMILY_HINT = " (a fixed family, or [family] size, lets monitors and max_groups change)"


class MonitorFactory:
    """Makes feeds for one definition, and tells whether stored state was made under it."""

    def __init__(self, definition: Definition) -> None:
        self.definition, self.name = definition, definition.name
        statistic = definition.settings.statistic
        self._kernel = None if statistic in STATISTICS else statistic
        if self._kernel and str(definition.folder) not in sys.path:
            sys.path.append(str(definition.folder))
        try:
            reference = self._reference()
            self.empty = Monitor(reference=reference, **asdict(definition.settings))
            self._check_kernel()
            self._check_shape()
            self._check_labels()
            self.new_feed(self.empty)
        except (InputError, SettingError, UserError) as error:
            raise UserError(f"monitor {definition.name!r}: {error}") from None
        join, grouping = definition.join, definition.grouping
        self.fields = projection.union(paths.parse(text).fields for text in definition.paths)
        identity = {
            "topic": definition.topic,
            "x": definition.x,
            "y": definition.y,
            "arm": join and join.arm,
            "arms": join and join.arms,
            "join": join and join.by,
            "join_field": join and join.join_field,
            "filter": [(c.path, c.test, sorted(c.values, key=str)) for c in definition.filter],
            "group_by": grouping and grouping.paths,
            "categories": sorted(definition.categories),
            "reference": None if reference is None else _digest(reference.tolist()),
            **asdict(definition.settings),
        }
        # Through JSON and back, so that it equals its stored copy.
        self.identity: dict[str, Any] = msgspec.json.decode(msgspec.json.encode(identity))

    def new_feed(self, monitor: M) -> Feed[M]:
        d = self.definition
        return Feed(monitor, list(d.x), list(d.y) or None, list(d.categories))

    def saved_monitor(self, data: bytes) -> Monitor:
        return Monitor.from_bytes(data, kernel=self._kernel)

    def changes(self, stored: Mapping[str, Any]) -> list[str]:
        """How this differs from a stored identity. A key added since then is at its default."""
        if unknown := [k for k, v in stored.items() if k not in self.identity and v is not None]:
            raise newer(f"unknown setting `{unknown[0]}`")
        found = []
        for key, new in self.identity.items():
            old = stored.get(key, _DEFAULTS.get(key))
            if old == new:
                continue
            if key == "reference":
                found.append("reference has other rows")
            else:
                hint = _FAMILY_HINT * (key == "family")
                found.append(f"{key} was {old!r} and is now {new!r}{hint}")
        return found

    def _reference(self) -> Any:
        d = self.definition
        if d.reference is None:
            return None
        try:
            return read_reference(d.reference, d.x, d.categories)
        except (InputError, UserError) as error:
            raise UserError(f"reference: {error}") from None

    def _check_kernel(self) -> None:
        if self._kernel is None or (kernel := look_up(self._kernel).kernel) is None:
            return
        try:
            signature = inspect.signature(kernel, follow_wrapped=False)
        except (TypeError, ValueError):  # Compiled functions may not tell.
            return
        try:
            signature.bind(None, None)
        except TypeError:
            raise UserError(f"statistic {self._kernel} must take two arrays, as h(a, b)") from None

    def _check_labels(self) -> None:
        if (join := self.definition.join) and join.arm:
            x, y = (category(label, "arms", True) for label in join.arms)
            if x == y or isinstance(x, Fault) or isinstance(y, Fault):
                raise UserError("arms must be two different labels of ordinary length")

    def _check_shape(self) -> None:
        """Refuse paths that cannot fit the statistic, whether they hold numbers or vectors."""
        x, y = len(self.definition.x), len(self.definition.y)
        self.empty.check_shape(None, None, two_arms=y > 0)
        if self.definition.reference is not None:
            return
        widest, errors = max(x, y), []
        for widths in ((x, y), (widest, widest), (widest + 1, widest + 1)):
            try:
                self.empty.check_shape(widths[0], widths[1] if y else None, two_arms=y > 0)
                return
            except InputError as error:
                errors.append(error)
        raise errors[0]


def _digest(rows: list[Any]) -> str:
    return hashlib.sha256(msgspec.json.encode(rows)).hexdigest()
