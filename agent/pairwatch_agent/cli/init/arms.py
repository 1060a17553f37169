"""Recognising two arms by name: in the names of two fields, or in the values of one."""

import re
from collections import defaultdict
from collections.abc import Sequence

from pairwatch_agent.cli.init.fields import Field, words

_FIRST = (
    *("baseline", "base", "control", "stable", "champion", "old", "before", "reference", "ref"),
    *("expected", "scheduled", "sched", "primary", "prod", "blue", "left", "a", "x"),
    *("default", "random", "holdout"),
)
_SECOND = (
    *("canary", "treatment", "candidate", "challenger", "new", "after", "actual", "shadow", "test"),
    *("variant", "experiment", "secondary", "predicted", "green", "right", "b", "y"),
)
_LABEL_NAMES = {"arm", "variant", "treatment", "group", "cohort", "version", "model", "track"}
_LABEL_NAMES |= {"release", "revision", "variation", "scenario", "endpoint"}

Pairs = dict[str, list[Field]]
"""Two fields, by what their names share."""


def _twins(numeric: Sequence[Field]) -> dict[str, list[tuple[str, Field]]]:
    """Fields whose names differ in one word, each with that word, by the rest of the name."""
    twins = defaultdict(list)
    for field in numeric:
        parts = words(field.path)
        for at, word in enumerate(parts):
            twins[" ".join(parts[:at] + parts[at + 1 :])].append((word, field))
    return twins


def by_known_word(numeric: Sequence[Field]) -> Pairs:
    """Such as `baseline.ms` and `canary.ms`."""
    pairs = {}
    for name, sides in _twins(numeric).items():
        x, y = ([field for word, field in sides if word in arm] for arm in (_FIRST, _SECOND))
        if len(x) == len(y) == 1:
            pairs[name] = x + y
    return pairs


def by_parent(numeric: Sequence[Field]) -> Pairs:
    """Such as `v1.score` and `v2.score`."""
    children = defaultdict(list)
    for field in numeric:
        children[field.path.partition(".")[2]].append(field)
    return {leaf: both for leaf, both in children.items() if leaf and len(both) == 2}


def by_recurring_word(numeric: Sequence[Field]) -> Pairs:
    """Such as `temp_ewr` and `temp_jfk`, where more names differ in those two words than in any."""
    found: defaultdict[tuple[str, ...], Pairs] = defaultdict(dict)
    for name, sides in _twins(numeric).items():
        if name and len(sides) == 2:
            arms, both = zip(*sorted(sides, key=lambda side: side[0]), strict=True)
            found[arms][name] = list(both)
    ranked: list[Pairs] = [*sorted(found.values(), key=len, reverse=True), {}, {}]
    return ranked[0] if len(ranked[0]) > max(len(ranked[1]), 1) else {}


def by_label(fields: Sequence[Field]) -> tuple[str, list[str]] | None:
    """The field that says which of two arms a record is from, and its labels for x and y."""
    labels = [(field.path, field.labels) for field in fields if field.kind in ("label", "number")]
    for path, own in labels:
        if known := _known_arms(own):
            return path, known
    for path, own in labels:
        if len(own) == 2 and _LABEL_NAMES & set(words(path)[-1:]):
            return path, sorted(own, key=_baseline_first)
    return None


def _known_arms(labels: list[str]) -> list[str]:
    """Such as stable and canary, with perhaps one other label beside them."""
    x, y = ([own for own in labels if own.lower() in known] for known in (_FIRST, _SECOND))
    if len(labels) == 2 and len(x + y) == 2:
        return sorted(labels, key=_baseline_first)
    return x + y if len(labels) == 3 and len(x) == len(y) == 1 and len(x[0]) > 1 else []


def _baseline_first(label: str) -> tuple[bool, bool, str]:
    """Known words decide, and otherwise the lower version is the baseline: v9 before v10."""
    padded = re.sub(r"\d+", lambda digits: digits[0].zfill(20), label)
    return label.lower() not in _FIRST, label.lower() in _SECOND, padded
