"""Tasks from stored checkpoints, and resetting or deleting one while no agent runs."""

from collections.abc import Mapping
from pathlib import Path

from pairwatch_agent.errors import StoreError, UserError
from pairwatch_agent.pipeline.factory import MonitorFactory
from pairwatch_agent.runtime.ends import Positions
from pairwatch_agent.runtime.restoring import check_unchanged, restore_errors
from pairwatch_agent.standalone.schema import Checkpoint
from pairwatch_agent.standalone.sqlite import open_store
from pairwatch_agent.standalone.task import StandaloneTask


def restore(
    factories: list[MonitorFactory], saved: Mapping[str, Checkpoint]
) -> dict[str, StandaloneTask]:
    """A task for each monitor, or one UserError that names all whose state does not fit."""
    tasks, problems = {}, []
    for factory in factories:
        name = factory.definition.name
        try:
            tasks[name] = _resume(factory, saved) if name in saved else StandaloneTask(factory)
        except UserError as error:
            problems.append(str(error))
    if problems:
        raise UserError("\n".join(problems))
    return tasks


def reset_offline(
    path: Path, factory: MonitorFactory, group: str | None, starts: Positions | None = None
) -> None:
    """Begin the next run of a monitor, under its present definition, or of one of its groups.

    A gate is left without a release, since only a running agent can tell where its topic ends.
    """
    if not path.exists():
        raise UserError(f"there is nothing to reset: {path} does not exist")
    monitor, name = factory.definition.name, factory.definition.name_of(group or "")
    with open_store(path) as store:
        saved = store.load()
        if monitor not in saved or (group is not None and group not in saved[monitor].meta.row_ids):
            raise UserError(f"there is nothing to reset: {path} has no monitor {name!r}")
        if group is not None:
            task = _resume(factory, saved).after_reset(group)
        else:
            task = StandaloneTask(factory, saved[monitor].meta, starts)
        try:
            store.save(task.checkpoints())
        except StoreError as error:
            raise UserError(str(error)) from None


def forget(path: Path, name: str) -> set[str]:
    """Delete a monitor with its groups, and give the names of all that the file held."""
    if not path.exists():
        return set()
    with open_store(path) as store:
        owners = {row: row.partition("/")[0] for row in store.load()}
        try:
            store.delete(row for row in owners if owners[row] == name)
        except StoreError as error:
            raise UserError(str(error)) from None
    return set(owners.values())


def _resume(factory: MonitorFactory, saved: Mapping[str, Checkpoint]) -> StandaloneTask:
    with restore_errors(factory.name):
        identity = saved[factory.name].meta.definition
        check_unchanged({factory.name: factory.changes(identity, but_limits=True)})
        return StandaloneTask.resumed(factory.resumed(identity), saved)
