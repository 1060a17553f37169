"""Why a monitor has no records, or no recent ones, as clauses of a sentence."""

from pairwatch_agent.runtime.views import View


def why_empty(view: View, now: float) -> str:
    counts = view.counts
    if view.definition.join and any(counts.arm_records):
        cause = f", with {silent}" if (silent := _silent(view, now)) else " yet"
        return f"no {_row(view)} has formed{cause} ({_arm_counts(view)})"
    if not counts.rejected:
        if counts.filtered:
            return f"every record was filtered out ({counts.filtered:,} so far)"
        return "no record has arrived yet"
    reason = max(counts.rejected, key=counts.rejected.__getitem__)
    total = sum(counts.rejected.values())
    return f"every record was rejected ({total:,} so far, most often as {reason})"


def why_stale(view: View, now: float) -> str:
    silence = span(view.silence(now))
    if now - view.rate.time < view.definition.stale_after < view.silence(now):
        return f"its newest record {silence} old by its timestamp"
    if view.definition.join is None:
        return f"no record accepted for {silence}"
    return f"{_silent(view, now) or f'no {_row(view)} formed for {silence}'} ({_arm_counts(view)})"


def span(seconds: float) -> str:
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds // size:.0f} {unit}"
    return f"{seconds:.0f} s"


def _row(view: View) -> str:
    return "pair" if view.definition.records_per_row == 2 else "row"


def _silent(view: View, now: float) -> str:
    return " and ".join(f"{arm} silent for {span(s)}" for arm, s in view.silent_arms(now).items())


def _arm_counts(view: View) -> str:
    arms = zip(view.definition.arms, view.counts.arm_records, strict=True)
    return "records: " + ", ".join(f"{arm} {count:,}" for arm, count in arms)
