"""What `replay` prints, for a person or for a program."""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict
from typing import Any

import msgspec

from pairwatch.reading import Event
from pairwatch.report.verdict import verdict
from pairwatch_agent.cli.replay.playback import Outcome, Result
from pairwatch_agent.logs import printable
from pairwatch_agent.pipeline.counts import Counts

_LISTED_EVENTS = 10
_URGENCY = ("crossed", "undecided", "within", "warming")

Fact = tuple[str, str]


def as_json(outcomes: Sequence[Outcome], failures: Mapping[str, str] | None) -> str:
    """One object. A whole config has `failures`: why each of its other monitors did not run."""
    document = _outcome(outcomes[0])
    if failures is not None:
        named = [{"name": outcome.job.factory.name} | _outcome(outcome) for outcome in outcomes]
        document = {
            "monitors": [each for each in named if "checks" not in each],
            "gates": [each for each in named if "checks" in each],
            "not_run": failures,
        }
    # msgspec writes infinity as null, and json escapes what a terminal may not show.
    return json.dumps(json.loads(msgspec.json.encode(document, enc_hook=float)))


def as_text(outcomes: Sequence[Outcome], failures: Mapping[str, str] | None) -> str:
    """Each verdict in a sentence, then the figures behind it."""
    parts = [list(_lines(outcome, named=failures is not None)) for outcome in outcomes]
    parts += [[f"{name} was not run: {why}"] for name, why in (failures or {}).items()]
    return "\n\n".join("\n".join(map(printable, lines)) for lines in parts)


def _outcome(outcome: Outcome) -> dict[str, Any]:
    reference = outcome.job.reference
    shared = _counts(outcome.counts) | {
        "reference": reference and {"n": len(reference.rows), "skipped": reference.table.skipped},
        "notes": list(_notes(outcome)),
    }
    if _is_single(outcome):
        return _result(outcome.results[0]) | shared
    parts = [{"name": result.group} | _result(result) for result in _in_order(outcome)]
    if outcome.decision is None:
        return {"groups": parts} | shared
    return {
        "name": outcome.job.factory.name,
        **outcome.decision._asdict(),
        "checks": parts,
    } | shared


def _result(result: Result) -> dict[str, Any]:
    monitor = result.monitor
    return {
        **asdict(result.reading),
        "verdict": _verdict(result),
        "statistic": monitor.settings.statistic,
        "settings": asdict(monitor.settings),
        "columns": result.columns,
        "arms": result.arms,
        "categories": result.categories,
        **_counts(result.counts),
        "crossings": monitor.crossings,
        "events": [asdict(event) for event in monitor.events()],
    }


def _counts(counts: Counts) -> dict[str, Any]:
    return {
        "arm_records": counts.arm_records,
        "skipped": dict(sorted(counts.rejected.items())),
        "filtered": counts.filtered,
        "unpaired": counts.unpaired,
    }


def _lines(outcome: Outcome, named: bool) -> Iterator[str]:
    definition, results = outcome.job.factory.definition, _in_order(outcome)
    facts = list(_input(outcome))
    if _is_single(outcome):
        yield f"{definition.name}: " * named + _verdict(results[0])
        facts = [*_figures(results[0]), *_events(results[0].monitor.events()), *facts]
    else:
        if outcome.decision:
            yield "{}: {}. {}".format(definition.name, *outcome.decision)
        else:
            crossed = sum(result.reading.status == "crossed" for result in results)
            yield (
                f"{definition.name}: " * named + f"{crossed:,} of {len(results):,} groups crossed."
            )
            family = f"shared among {definition.settings.family:,} groups"
            facts.insert(0, ("alpha", f"{definition.settings.alpha:g}, {family}"))
        yield ""
        width = max(len(result.group) for result in results)
        for result in results:
            yield f"  {result.group:{width}}  {result.reading.status:9}  {_verdict(result)}"
    yield ""
    for at, (label, text) in enumerate(facts):
        repeated = at > 0 and facts[at - 1][0] == label
        yield f"  {'' if repeated else label:<12}{text}"
    remarks = [*_warnings(results), *(f"Note: {note}" for note in _notes(outcome))]
    yield from ["", *remarks] if remarks else []


def _is_single(outcome: Outcome) -> bool:
    return not outcome.results[0].group


def _in_order(outcome: Outcome) -> list[Result]:
    """A gate's checks as the config has them; groups with the crossed ones first."""
    if outcome.decision:
        return outcome.results
    return sorted(outcome.results, key=lambda r: (_URGENCY.index(r.reading.status), r.group))


def _verdict(result: Result) -> str:
    return verdict(result.reading, result.monitor.settings, result.columns, result.arms)


def _warnings(results: Iterable[Result]) -> Iterator[str]:
    for result in results:
        where = f" ({result.group})" if result.group else ""
        yield from (f"Warning{where}: {d.finding}. {d.advice}." for d in result.reading.doubts)


def _figures(result: Result) -> Iterator[Fact]:
    settings, reading, columns = result.monitor.settings, result.reading, result.columns
    yield "status", reading.status
    yield "statistic", settings.statistic
    values = reading.x_value, reading.y_value
    for label, arm, value in zip("xy", result.arms, values, strict=False):
        yield label, _short(arm) + ("" if value is None else f": {value:.6g}")
    if reading.estimate is not None:
        window = f", over the rows after {reading.window_start:,}" if reading.window_start else ""
        yield "estimate", f"{reading.estimate:.6g}{window}"
    if reading.low is not None and reading.high is not None:
        level = f"{100 * (1 - settings.alpha / settings.family):.12g}%"
        yield "interval", f"{reading.low:.6g} to {reading.high:.6g} ({level}, at all times at once)"
    if reading.threshold is not None:
        yield "threshold", f"{reading.threshold:.6g}"
    if reading.p_value is not None:
        yield "p-value", f"{reading.p_value:.3g}"
    if reading.block is not None and reading.block > 1:
        yield "block", f"{reading.block:,} rows averaged into one, against dependence"
    if reading.ranking and len(columns) > 1:
        names = ", ".join(columns[column] for column in reading.ranking)
        yield "most moved", f"{names} (a hint, not a test)"


def _events(events: tuple[Event, ...]) -> Iterator[Fact]:
    if len(events) > _LISTED_EVENTS:
        yield "events", f"{events[-1].number:,} crossings in all; the latest:"
    for event in events[-_LISTED_EVENTS:]:
        onset = event.reading.onset
        since = "" if onset is None else f", for a change near n = {onset:,}"
        yield "events", f"{event.kind} at n = {event.reading.n:,}{since}"


def _input(outcome: Outcome) -> Iterator[Fact]:
    counts, join = outcome.counts, outcome.job.factory.definition.join
    yield "rows used", f"{counts.rows:,}"
    for label, numbers in (("records", counts.arm_records), ("unpaired", counts.unpaired)):
        if join and any(numbers):
            yield label, ", ".join(f"{n:,} of {a}" for n, a in zip(numbers, join.arms, strict=True))
    if counts.filtered:
        yield "filtered", f"{counts.filtered:,}"
    yield from (("skipped", text) for text in _skipped(counts.rejected, outcome.examples))
    for result in outcome.results if outcome.decision else ():
        if result.counts.rejected != counts.rejected:
            own = ", ".join(_skipped(result.counts.rejected, {})) or "none"
            yield "skipped", f"for {result.group}: {own}"
    if categories := dict.fromkeys(name for r in outcome.results for name in r.categories):
        yield "categories", _short(", ".join(categories))
    if reference := outcome.job.reference:
        table = reference.table
        yield "reference", f"{len(reference.rows):,} rows of {table.name}"
        yield from (("reference", f"skipped {t}") for t in _skipped(table.skipped, table.examples))


def _skipped(counts: Mapping[str, int], examples: Mapping[str, str]) -> Iterator[str]:
    for reason, count in sorted(counts.items()):
        example = f" (first at {examples[reason]})" if reason in examples else ""
        yield f"{count:,} {reason}{example}"


def _notes(outcome: Outcome) -> Iterator[str]:
    yield from outcome.notes
    if reference := outcome.job.reference:
        yield from (f"{reference.table.name}: {note}" for note in reference.table.notes)


def _short(text: str) -> str:
    return text if len(text) <= 60 else text[:57] + "..."
