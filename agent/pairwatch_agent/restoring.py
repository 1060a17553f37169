"""Trackers from stored checkpoints, and the reset of one while no agent runs."""

from collections.abc import Mapping

from pairwatch.errors import suggestion
from pairwatch_agent.blueprint import Blueprint
from pairwatch_agent.config import Config
from pairwatch_agent.errors import UserError
from pairwatch_agent.state.checkpoint import Checkpoint, StoreError
from pairwatch_agent.state.sqlite import open_store
from pairwatch_agent.tracker import Tracker


def restore(blueprints: list[Blueprint], saved: Mapping[str, Checkpoint]) -> dict[str, Tracker]:
    """A tracker for each monitor, or one UserError that names all whose state does not fit."""
    trackers, problems = {}, []
    for blueprint in blueprints:
        name = blueprint.definition.name
        try:
            known = name in saved
            trackers[name] = (
                Tracker.resumed(blueprint, saved[name]) if known else Tracker(blueprint)
            )
        except UserError as error:
            problems.append(str(error))
    if problems:
        raise UserError("\n".join(problems))
    return trackers


def reset_offline(config: Config, name: str) -> None:
    """Begin a monitor's next run, under its present definition, while no agent runs."""
    definitions = {definition.name: definition for definition in config.monitors}
    if name not in definitions:
        raise UserError(f"the config has no monitor {name!r}{suggestion(name, definitions)}")
    blueprint = Blueprint(definitions[name])
    if not config.state.exists():
        raise UserError(f"there is nothing to reset: {config.state} does not exist")
    with open_store(config.state) as store:
        saved = store.load().get(name)
        if saved is None:
            raise UserError(f"there is nothing to reset: {config.state} has no monitor {name!r}")
        try:
            store.save([Tracker.following(blueprint, saved.ledger).checkpoint()])
        except StoreError as error:
            raise UserError(str(error)) from None
