"""`start_at`: where in its topics a new monitor begins."""

from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, date, datetime

from pairwatch.errors import suggestion
from pairwatch.rows.durations import milliseconds
from pairwatch_agent.config.document import MAX_SECONDS, Table

_KEY = "start_at"


@dataclass(frozen=True)
class Start:
    """A time, a span back from the moment of starting, or with neither an end of the topic."""

    latest: bool = False
    time: float | None = None
    """Unix seconds."""
    span: float | None = None

    def moment(self, now: float) -> float | None:
        """The time of the oldest record that is wanted, unless this is an end of the topic."""
        return self.time if self.span is None else now - self.span


_ENDS = {"earliest": Start(), "latest": Start(latest=True)}


def parse_start(table: Table) -> Start | None:
    """The table's `start_at`, or None if `auto.offset.reset` is to decide."""
    if (value := table.values.get(_KEY)) is None:
        return None
    if isinstance(value, str):
        if end := _ENDS.get(value.strip().lower()):
            return end
        if (span := milliseconds(value.strip().removesuffix(" ago").removeprefix("-"))) is not None:
            if not 0 < span <= 1000 * MAX_SECONDS:
                raise table.error(_KEY, "must be a span above 0, and of at most 30 years")
            return Start(span=span / 1000)
        for kind in (date, datetime):
            with suppress(ValueError, TypeError):
                value = kind.fromisoformat(value)  # type: ignore[arg-type]
    if isinstance(value, datetime) and value.tzinfo is None:
        raise table.error(_KEY, "needs a time zone, such as 2026-03-01T09:00:00Z or ...+01:00")
    if isinstance(value, datetime):
        return Start(time=value.timestamp())
    if isinstance(value, date):
        return Start(time=datetime(value.year, value.month, value.day, tzinfo=UTC).timestamp())
    hint = suggestion(value, _ENDS) if isinstance(value, str) else ""
    forms = '"earliest", "latest", a span back such as "1h", or a time such as 2026-03-01T09:00:00Z'
    raise table.error(_KEY, f"must be {forms}{hint}")
