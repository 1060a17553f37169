"""The messages for a monitor whose stored state cannot be used."""

from collections.abc import Iterator
from contextlib import contextmanager

from pairwatch.errors import NewerStateError, StateError
from pairwatch_agent.errors import UserError
from pairwatch_agent.stored import upgrade_needed

_RESET = "`pairwatch reset {} --config CONFIG` with the agent stopped"


@contextmanager
def restore_errors(name: str) -> Iterator[None]:
    """Turn a StateError into a message that says whose state it is, and what to do."""
    try:
        yield
    except NewerStateError as error:
        raise upgrade_needed(f"the state of monitor {name!r}", error) from None
    except StateError as error:
        raise UserError(
            f"monitor {name!r} cannot be restored: {error}. "
            f"The state was left untouched. To discard it, run {_RESET.format(name)}"
        ) from None


def check_unchanged(changes: dict[str, list[str]]) -> None:
    """Refuse the monitors whose definitions have changed, all in one UserError."""
    if problems := [
        f"monitor {name!r} has changed since its state was saved: "
        f"{'; '.join(own)}. The state was left untouched. Undo the change, give the "
        f"monitor a new name, or discard its evidence by running {_RESET.format(name)}"
        for name, own in changes.items()
        if own
    ]:
        raise UserError("\n".join(problems))
