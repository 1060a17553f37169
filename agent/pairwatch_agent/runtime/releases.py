"""A gate's present release, which is stored with the evidence on it."""

from pairwatch_agent.records.batch import Batch
from pairwatch_agent.stored import Stored

MAX_NAME = 256
REMEMBERED = 100
PROTECTED_SECONDS = 120
"""For this long, no earlier release can displace the present one."""


class Release(Stored, frozen=True, kw_only=True):
    """What a gate is judging. Times are Unix seconds."""

    name: str
    started: float
    skip_first: float = 0.0
    earlier: tuple[str, ...] = ()
    """The latest releases before it, oldest first."""

    def blocks(self, name: str, now: float) -> float:
        """Seconds until a release of this name may follow. A late caller is not yet a revert."""
        return max(self.started + PROTECTED_SECONDS - now, 0) if name in self.earlier else 0


def following(present: Release | None, name: str, skip_first: float, now: float) -> Release:
    """The release after the present one, which may be the same one begun again."""
    names = (*present.earlier, present.name) if present else ()
    earlier = tuple(other for other in names if other != name)[-REMEMBERED:]
    return Release(name=name, started=now, skip_first=skip_first, earlier=earlier)


def judged(release: Release | None, batch: Batch, now: float) -> Batch:
    """The records that a gate judges: none before a release, nor those of its first seconds.

    Their timestamps tell, so that reading them late, as after a restart, changes nothing.
    """
    if release and not release.skip_first:
        return batch
    if release is None or now < (first := release.started + release.skip_first):
        return batch.only([])
    if min(stamps := batch.timestamps) >= 1000 * first:
        return batch
    return batch.only([at for at, stamp in enumerate(stamps) if not 0 <= stamp < 1000 * first])
