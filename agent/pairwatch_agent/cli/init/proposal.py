"""Monitors that the names of the fields suggest. The measured values play no part in the choice."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from pairwatch_agent.cli.init.fields import Field, words
from pairwatch_agent.errors import UserError

_MOST_MONITORS = 5
_FIRST = (
    *("baseline", "base", "control", "stable", "champion", "old", "before", "reference", "ref"),
    *("expected", "scheduled", "sched", "primary", "prod", "blue", "left", "a", "x"),
)
_SECOND = (
    *("canary", "treatment", "candidate", "challenger", "new", "after", "actual", "shadow", "test"),
    *("variant", "experiment", "secondary", "predicted", "green", "right", "b", "y"),
)
_LABEL_NAMES = {"arm", "variant", "treatment", "group", "cohort", "version", "model", "track"}

Pairs = dict[str, list[Field]]
"""Two fields, by what their names share."""


class Proposal(NamedTuple):
    """The keys of one `[[monitor]]` but its topic, and the question that it asks."""

    question: str
    keys: dict[str, Any]


def propose(fields: Sequence[Field]) -> list[Proposal]:
    measures = [field for field in fields if field.kind in ("number", "vector")]
    if not measures:
        seen = ", ".join(f"{field.path} ({field.kind})" for field in fields[:12])
        raise UserError(f"no field holds numbers to monitor; the fields are: {seen or 'none'}")
    found = (
        _paired(_by_known_word(measures))
        or list(_labelled(measures, fields))
        or _paired(_by_parent(measures) or _by_recurring_word(measures))
    )
    named: dict[str, Proposal] = {}
    for question, keys in itertools.islice(found or _single(measures), _MOST_MONITORS):
        stem = "-".join(words(keys["name"]))[:100] or "monitor"
        name = f"{stem}-{len(named) + 1}" if stem in named else stem
        named[name] = Proposal(question, keys | {"name": name})
    return list(named.values())


def _paired(pairs: Pairs) -> list[Proposal]:
    return [
        Proposal(
            f"Does {y.path} differ from {x.path} in any way?",
            {"name": name or "difference", "statistic": "mmd", "x": x.path, "y": y.path},
        )
        for name, (x, y) in pairs.items()
        if x is not y and _width(x) == _width(y)
    ]


def _twins(measures: Sequence[Field]) -> dict[str, list[tuple[str, Field]]]:
    """Fields whose names differ in one word, each with that word, by the rest of the name."""
    twins = defaultdict(list)
    for field in measures:
        parts = words(field.path)
        for at, word in enumerate(parts):
            twins[" ".join(parts[:at] + parts[at + 1 :])].append((word, field))
    return twins


def _by_known_word(measures: Sequence[Field]) -> Pairs:
    """Such as `baseline.ms` and `canary.ms`."""
    pairs = {}
    for name, sides in _twins(measures).items():
        x, y = ([field for word, field in sides if word in arm] for arm in (_FIRST, _SECOND))
        if len(x) == len(y) == 1:
            pairs[name] = x + y
    return pairs


def _by_parent(measures: Sequence[Field]) -> Pairs:
    """Such as `v1.score` and `v2.score`."""
    children = defaultdict(list)
    for field in measures:
        children[field.path.partition(".")[2]].append(field)
    return {leaf: both for leaf, both in children.items() if leaf and len(both) == 2}


def _by_recurring_word(measures: Sequence[Field]) -> Pairs:
    """Such as `temp_ewr` and `temp_jfk`, where more names differ in those two words than in any."""
    found: defaultdict[tuple[str, ...], Pairs] = defaultdict(dict)
    for name, sides in _twins(measures).items():
        if name and len(sides) == 2:
            arms, both = zip(*sorted(sides, key=lambda side: side[0]), strict=True)
            found[arms][name] = list(both)
    ranked: list[Pairs] = [*sorted(found.values(), key=len, reverse=True), {}, {}]
    return ranked[0] if len(ranked[0]) > max(len(ranked[1]), 1) else {}


def _labelled(measures: Sequence[Field], fields: Sequence[Field]) -> Iterator[Proposal]:
    """Single records with a field that says which of two arms they are from."""
    for label in fields:
        arms = label.labels if label.kind in ("label", "number") else []
        known = {arm.lower() for arm in arms} & {*_FIRST, *_SECOND}
        if len(arms) == 2 and (len(known) == 2 or _LABEL_NAMES & set(words(label.path)[-1:])):
            arms.sort(key=lambda arm: (arm.lower() not in _FIRST, arm.lower() in _SECOND, arm))
            for x in (field.path for field in measures if field is not label):
                keys = {"name": x, "statistic": "mmd", "x": x, "arm": label.path, "arms": arms}
                yield Proposal(f"Does {x} differ between {arms[0]} and {arms[1]}?", keys)
            return


def _single(measures: Sequence[Field]) -> Iterator[Proposal]:
    for field in measures:
        path = field.path if field.kind == "number" else f"{field.path}[0]"
        yield Proposal(
            f"How far apart are two values of {path}, on average? No second arm was recognised, "
            "so this only estimates. To be alerted, add y, a reference file, or limits.",
            {"name": path, "statistic": "gmd", "x": path},
        )


def _width(field: Field) -> int:
    return max((len(v) for v in field.values if isinstance(v, list)), default=0)
