"""Feeding a file to a monitor."""

import sys
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass

from pairwatch import Monitor
from pairwatch.settings import STATISTICS, Settings
from pairwatch_agent.files.nested import to_path
from pairwatch_agent.files.reference import read_rows
from pairwatch_agent.files.request import Dialect, RowBatch
from pairwatch_agent.files.table import DataFile
from pairwatch_agent.pipeline.feed import Feed
from pairwatch_agent.records.rejections import MISSING

PATIENCE = 100_000


@dataclass(frozen=True)
class Outcome:
    """A monitor at the end of a file, and what was read to get there."""

    feed: Feed[Monitor]
    table: DataFile
    reference: DataFile | None
    reference_rows: int
    arms: list[str]
    """The names of x, and of y if there is one."""


def play(
    file: str,
    settings: Settings,
    *,
    x: Sequence[str],
    y: Sequence[str] | None,
    reference: str | None,
    categories: Sequence[str],
    dialect: Dialect,
) -> Outcome:
    """Read the whole file into a new monitor. Raises UserError if no row of it can be used."""
    source = None if reference is None else DataFile(reference, x, categories, dialect)
    rows = None if source is None else read_rows(source)
    if settings.statistic not in STATISTICS and "" not in sys.path:
        sys.path.append("")  # The user's kernel may be in the working directory.
    monitor = Monitor(**asdict(settings), reference=rows)
    monitor.check_shape(None, None, two_arms=y is not None)
    feed = Feed(monitor, [*map(to_path, x)], [*map(to_path, y)] if y else None, categories)
    table = DataFile(file, [*x, *(y or ())], feed.categories, dialect)
    for batch in _with_progress(table, feed) if sys.stderr.isatty() else table:
        for index, reason, detail in feed.push_cells(batch.cells):
            table.skip(batch.lines[index], reason, detail)
        if feed.monitor.n == 0 and _never_usable(feed):
            raise table.unusable(f" among its first {sum(table.skipped.values()):,}")
    table.skipped |= feed.rejected  # It also counts the rows of a warm-up that began again.
    if feed.monitor.n == 0:
        raise table.unusable()
    arms = [", ".join(arm) for arm in (x, y) if arm]
    arms = arms if rows is None else ["the reference", *arms]
    return Outcome(feed, table, source, 0 if rows is None else len(rows), arms)


def _never_usable(feed: Feed[Monitor]) -> bool:
    """A column may be blank for long and then begin. One that is unfit for long never will."""
    return sum(feed.rejected.values()) - feed.rejected.get(MISSING, 0) > PATIENCE


def _with_progress(table: DataFile, feed: Feed[Monitor]) -> Iterator[RowBatch]:
    from rich import progress
    from rich.console import Console

    with progress.Progress(
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TextColumn("{task.description}"),
        progress.TimeRemainingColumn(),
        console=Console(stderr=True),
        transient=True,
    ) as bar:
        task = bar.add_task("reading", total=None)
        for batch in table:
            yield batch
            words = f"{feed.monitor.n:,} rows"
            total = None if table.done is None else 1
            bar.update(task, completed=table.done, total=total, description=words)
