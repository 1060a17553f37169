"""Work on the state topic from the command line, without joining the group."""

import time
from collections.abc import Iterator
from contextlib import closing, contextmanager

from pairwatch import StateError
from pairwatch_agent.config import Config
from pairwatch_agent.errors import UserError
from pairwatch_agent.kafka.clients import Clients
from pairwatch_agent.kafka.metadata import Surveyor
from pairwatch_agent.pipeline.factory import Blueprint
from pairwatch_agent.replicas import manifests
from pairwatch_agent.replicas.monitor_state import CHARTER, Dossier
from pairwatch_agent.replicas.schema import Charter
from pairwatch_agent.replicas.store.state_log import StateLog
from pairwatch_agent.standalone.restoring import changed
from pairwatch_agent.standalone.schema import StoreError

_SILENCE_SECONDS = 30


@contextmanager
def restored_log(config: Config) -> Iterator[StateLog]:
    with closing(StateLog(Clients(config.kafka), str(config.state))) as state:
        read = state.position
        while not state.wait(lambda: state.restored, _SILENCE_SECONDS):
            if read == (read := state.position):
                raise UserError(f"Kafka has not given topic {state.topic} for {_SILENCE_SECONDS} s")
        try:
            yield state
        except StoreError as error:
            raise UserError(str(error)) from None


def reset(config: Config, blueprint: Blueprint, group: str | None) -> None:
    """Begin the next run of a monitor, under its present definition, or of one of its groups."""
    definition = blueprint.definition
    with (
        restored_log(config) as state,
        closing(Surveyor(Clients(config.kafka), definition.topics)) as surveyor,
    ):
        survey = surveyor.since(time.monotonic())

        def next_run(dossier: Dossier) -> Charter:
            if not dossier.exists or group not in (None, *filter(None, dossier.charter.seats)):
                name = definition.name_of(group or "")
                raise UserError(f"there is nothing to reset: {state.topic} has no monitor {name!r}")
            if group is None:
                return manifests.next_era(dossier, survey)
            if dossier.changes:
                raise changed(dossier.name, dossier.changes)
            return manifests.after_reset(dossier, group, survey)

        try:
            dossier = Dossier(blueprint, state)
        except StateError:
            _replace_charter(blueprint, state)
        else:
            manifests.amend(dossier, next_run)


def _replace_charter(blueprint: Blueprint, state: StateLog) -> None:
    """With the charter damaged, only the names of the other values tell of the past."""
    names = [name for name in state.scope(blueprint.definition.name) if name != CHARTER]
    era = 1 + max((int(name.partition("/")[0]) for name in names), default=0)
    charter = manifests.first(blueprint, era)
    if not state.won(Dossier(blueprint, state, charter).propose(CHARTER, charter)):
        raise UserError("the monitor was changed meanwhile; try again")
