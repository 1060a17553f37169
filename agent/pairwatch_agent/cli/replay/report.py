"""What `replay` prints, for a person or for a program."""

import json
from collections.abc import Iterator
from dataclasses import asdict

import msgspec

from pairwatch.reading import Event, Reading
from pairwatch.report.verdict import verdict
from pairwatch_agent.cli.replay.playback import Outcome
from pairwatch_agent.files.table import DataFile
from pairwatch_agent.logs import printable

_LISTED_EVENTS = 10


def as_json(outcome: Outcome) -> str:
    """One object: the fields of the reading, and what was read."""
    feed, monitor = outcome.feed, outcome.feed.monitor
    reading = monitor.reading()
    reference = outcome.reference and {
        "n": outcome.reference_rows,
        "skipped": _sorted(outcome.reference.skipped),
    }
    document = msgspec.json.encode(
        {
            **asdict(reading),
            "verdict": verdict(reading, monitor.settings, feed.columns, outcome.arms),
            "statistic": monitor.settings.statistic,
            "settings": asdict(monitor.settings),
            "columns": feed.columns,
            "categories": feed.categories,
            "skipped": _sorted(outcome.table.skipped),
            "reference": reference,
            "crossings": monitor.crossings,
            "events": [asdict(event) for event in monitor.events()],
            "notes": list(_notes(outcome)),
        },
        enc_hook=float,
    )
    return json.dumps(json.loads(document))  # msgspec writes infinity as null, and json escapes.


def as_text(outcome: Outcome) -> str:
    """The verdict in a sentence, then the figures behind it."""
    feed, monitor = outcome.feed, outcome.feed.monitor
    reading = monitor.reading()
    lines = [verdict(reading, monitor.settings, feed.columns, outcome.arms), ""]
    facts = [*_figures(outcome, reading), *_events(monitor.events()), *_input(outcome)]
    for at, (label, text) in enumerate(facts):
        repeated = at > 0 and facts[at - 1][0] == label
        lines.append(f"  {'' if repeated else label:<12}{text}")
    remarks = [f"Warning: {doubt.finding}: {doubt.advice}." for doubt in reading.doubts]
    remarks += [f"Note: {note}" for note in _notes(outcome)]
    return "\n".join(map(printable, [*lines, "", *remarks] if remarks else lines))


def _figures(outcome: Outcome, reading: Reading) -> Iterator[tuple[str, str]]:
    settings, columns = outcome.feed.monitor.settings, outcome.feed.columns
    yield "status", reading.status
    yield "statistic", settings.statistic
    for label, arm, value in zip(
        "xy", outcome.arms, (reading.x_value, reading.y_value), strict=False
    ):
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


def _events(events: tuple[Event, ...]) -> Iterator[tuple[str, str]]:
    if len(events) > _LISTED_EVENTS:
        yield "events", f"{events[-1].number:,} crossings in all; the latest:"
    for event in events[-_LISTED_EVENTS:]:
        onset = event.reading.onset
        since = "" if onset is None else f", for a change near n = {onset:,}"
        yield "events", f"{event.kind} at n = {event.reading.n:,}{since}"


def _input(outcome: Outcome) -> Iterator[tuple[str, str]]:
    yield "rows used", f"{outcome.feed.monitor.n:,}"
    yield from (("skipped", text) for text in _skipped(outcome.table))
    if outcome.feed.categories:
        yield "categories", _short(", ".join(outcome.feed.categories))
    if outcome.reference:
        yield "reference", f"{outcome.reference_rows:,} rows of {outcome.reference.name}"
        yield from (("reference", f"skipped {text}") for text in _skipped(outcome.reference))


def _skipped(table: DataFile) -> Iterator[str]:
    for reason, count in _sorted(table.skipped).items():
        example = f" (first at {table.examples[reason]})" if reason in table.examples else ""
        yield f"{count:,} {reason}{example}"


def _notes(outcome: Outcome) -> Iterator[str]:
    for table in filter(None, (outcome.table, outcome.reference)):
        yield from (f"{table.name}: {note}" for note in table.notes)


def _sorted(counts: dict[str, int]) -> dict[str, int]:
    return dict(sorted(counts.items()))


def _short(text: str) -> str:
    return text if len(text) <= 60 else text[:57] + "..."
