"""Trackers from stored checkpoints, and the reset of one while no agent runs."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pairwatch.errors import StateError
from pairwatch_agent.errors import UserError
from pairwatch_agent.pipeline.factory import Blueprint
from pairwatch_agent.standalone.schema import Checkpoint, StoreError
from pairwatch_agent.standalone.sqlite import open_store
from pairwatch_agent.standalone.task import Tracker


def restore(blueprints: list[Blueprint], saved: Mapping[str, Checkpoint]) -> dict[str, Tracker]:
    """A tracker for each monitor, or one UserError that names all whose state does not fit."""
    trackers, problems = {}, []
    for blueprint in blueprints:
        name = blueprint.definition.name
        try:
            trackers[name] = _resume(blueprint, saved) if name in saved else Tracker(blueprint)
        except UserError as error:
            problems.append(str(error))
    if problems:
        raise UserError("\n".join(problems))
    return trackers


def check_unchanged(blueprint: Blueprint, stored: Mapping[str, Any]) -> None:
    if changes := blueprint.changes(stored):
        raise changed(blueprint.definition.name, changes)


def changed(name: str, changes: list[str]) -> UserError:
    return UserError(
        f"monitor {name!r} has changed since its state was saved: "
        f"{'; '.join(changes)}. The state was left untouched. Undo the change, give the "
        f"monitor a new name, or discard its evidence by running {_afresh(name)}"
    )


def unrestorable(name: str, error: StateError) -> UserError:
    return UserError(
        f"monitor {name!r} cannot be restored: {error}. "
        f"The state was left untouched. To discard it, run {_afresh(name)}"
    )


def reset_offline(path: Path, blueprint: Blueprint, group: str | None) -> None:
    """Begin the next run of a monitor, under its present definition, or of one of its groups."""
    if not path.exists():
        raise UserError(f"there is nothing to reset: {path} does not exist")
    monitor, name = blueprint.definition.name, blueprint.definition.name_of(group or "")
    with open_store(path) as store:
        saved = store.load()
        if monitor not in saved or (group is not None and group not in saved[monitor].ledger.slots):
            raise UserError(f"there is nothing to reset: {path} has no monitor {name!r}")
        if group is not None:
            tracker = _resume(blueprint, saved).after_reset(group)
        else:
            tracker = Tracker.following(blueprint, saved[monitor].ledger)
        try:
            store.save(tracker.checkpoints())
        except StoreError as error:
            raise UserError(str(error)) from None


def _resume(blueprint: Blueprint, saved: Mapping[str, Checkpoint]) -> Tracker:
    name = blueprint.definition.name
    check_unchanged(blueprint, saved[name].ledger.definition)
    try:
        return Tracker.resumed(blueprint, saved)
    except StateError as error:
        raise unrestorable(name, error) from None


def _afresh(name: str) -> str:
    return f"`pairwatch reset {name} --config CONFIG` with the agent stopped"
