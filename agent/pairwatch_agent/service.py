"""The agent put together from a config: state, Kafka and HTTP, opened and closed in order."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from typing import NamedTuple

from threadpoolctl import threadpool_limits

from pairwatch.errors import suggestion
from pairwatch_agent.agent import Agent
from pairwatch_agent.blueprint import Blueprint
from pairwatch_agent.config import Config
from pairwatch_agent.errors import UserError
from pairwatch_agent.kafka.source import Source
from pairwatch_agent.logs import log
from pairwatch_agent.state.checkpoint import Checkpoint, StoreError
from pairwatch_agent.state.sqlite import open_store
from pairwatch_agent.tracker import Tracker
from pairwatch_agent.web.api import Api
from pairwatch_agent.web.server import Server


class Service(NamedTuple):
    agent: Agent
    url: str


@contextmanager
def serve(config: Config) -> Iterator[Service]:
    """An agent whose HTTP server is answering. The caller runs its loop."""
    blueprints = [Blueprint(definition) for definition in config.monitors]
    with ExitStack() as stack:
        store = stack.enter_context(open_store(config.state))
        saved = store.load()
        trackers = restore(blueprints, saved)
        if dormant := sorted(saved.keys() - trackers.keys()):
            log.info("keeping the state of monitors that are not in the config: %s", dormant)
        server = stack.enter_context(Server(config.listen))
        stack.enter_context(threadpool_limits(1))
        topics = {definition.topic for definition in config.monitors}
        source = stack.enter_context(closing(Source(config.kafka, topics)))
        agent = Agent(trackers, source, store, config.checkpoint_interval)
        stack.enter_context(server.serving(Api(agent, config.token)))
        yield Service(agent, server.url)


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
