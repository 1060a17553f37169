"""A definition's identity: what decides its readings, stored with its state and compared to it."""

import hashlib
from collections.abc import Mapping
from dataclasses import asdict, fields
from typing import Any

import msgspec

from pairwatch.settings import Settings
from pairwatch_agent.config import Definition
from pairwatch_agent.records.columns import Rows
from pairwatch_agent.stored import newer

Identity = Mapping[str, Any]

CHECKS = "checks"
"""A gate's only key, which holds the identity of each check."""
_DEFAULTS = {setting.name: setting.default for setting in fields(Settings)}
FORMER_DEFAULTS = {"weights": "data"}
_ADDED = ("q", "relative", "split", "unit", "topics")
"""Keys that are left out at their defaults, so that the releases before them can read the rest."""
_RULES, _PRESENT_RULES = "reference_rules", 2
"""Which rules read the reference. Under the first, durations and `200.0` were labels as spelt."""
_FAMILY_HINT = " (a fixed family, or [family] size, lets monitors and max_groups change)"


def of(definition: Definition, reference: Rows | None) -> dict[str, Any]:
    """The identity of a monitor or check, as it is after a way through JSON."""
    join, grouping = definition.join, definition.grouping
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
        "unit": definition.unit or None,
        "topics": {topic: shape.identity for topic, shape in definition.shapes.items()} or None,
        "reference": None,
        **asdict(definition.settings),
    }
    if reference is not None:
        digest = hashlib.sha256(msgspec.json.encode(reference.tolist())).hexdigest()
        identity |= {"reference": digest, _RULES: _PRESENT_RULES}
    kept = {k: v for k, v in identity.items() if k not in _ADDED or v != _DEFAULTS.get(k)}
    return dict(msgspec.json.decode(msgspec.json.encode(kept)))


def former_defaults(definition: Definition, stored: Identity) -> dict[str, Any]:
    """The settings that the config leaves open, and that the state holds at an earlier default."""
    return {
        key: value
        for key, value in FORMER_DEFAULTS.items()
        if key not in definition.named
        and stored.get(key) == value != getattr(definition.settings, key)
    }


def reference_reread(stored: Identity, new: Identity) -> bool:
    """Whether the reference gives other rows now, for which newer rules may be the only cause."""
    old, now = stored.get("reference"), new.get("reference")
    return bool(old and now) and old != now and _RULES not in stored


def with_reference_of(stored: Identity, new: Identity) -> dict[str, Any]:
    return {k: v for k, v in new.items() if k != _RULES} | {"reference": stored["reference"]}


def changes(stored: Identity, new: Identity, but_limits: bool) -> list[str]:
    """Each difference in words. An absent key is at its default."""
    if (CHECKS in stored) != (CHECKS in new):
        return ["it was a gate" if CHECKS in stored else "it was a monitor"]
    known = {*new, *_ADDED, _RULES}
    if unknown := [key for key, value in stored.items() if key not in known and value is not None]:
        raise newer(f"unknown setting `{unknown[0]}`")
    if CHECKS in new:
        return _of_checks(stored[CHECKS], new[CHECKS], but_limits)
    found = []
    for key in dict.fromkeys((*new, *_ADDED)):
        old, now = (each.get(key, _DEFAULTS.get(key)) for each in (stored, new))
        if old == now or key == _RULES or (key == "limits" and but_limits and old and now):
            continue
        if key == "reference":
            found.append("reference has other rows")
        else:
            found.append(f"{key} was {old!r} and is now {now!r}{_FAMILY_HINT * (key == 'family')}")
    return found


def _of_checks(stored: Identity, new: Identity, but_limits: bool) -> list[str]:
    if stored.keys() != new.keys():
        return [f"its checks were {', '.join(stored)} and are now {', '.join(new)}"]
    return [
        f"check.{name}: {change}"
        for name in new
        for change in changes(stored[name], new[name], but_limits)
    ]
