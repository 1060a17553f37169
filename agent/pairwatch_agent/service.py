"""The agent put together from a config: state, Kafka, notifier and HTTP, opened in order."""

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import NamedTuple

from threadpoolctl import threadpool_limits

from pairwatch_agent.config import Config
from pairwatch_agent.kafka.clients import Clients
from pairwatch_agent.kafka.source import Source
from pairwatch_agent.logs import log
from pairwatch_agent.notify.notifier import Notifier
from pairwatch_agent.pipeline.factory import Blueprint
from pairwatch_agent.replicas.replica import Replica
from pairwatch_agent.replicas.store.blobs import KafkaShelf
from pairwatch_agent.replicas.store.state_log import StateLog
from pairwatch_agent.standalone.agent import Agent
from pairwatch_agent.standalone.restoring import restore
from pairwatch_agent.standalone.sqlite import open_store
from pairwatch_agent.web.api import Api
from pairwatch_agent.web.server import Server

_Parts = tuple[Agent | Replica, Notifier, Server]


class Service(NamedTuple):
    agent: Agent | Replica
    url: str


@contextmanager
def serve(config: Config) -> Iterator[Service]:
    """An agent whose HTTP server is answering. The caller runs its loop."""
    blueprints = [Blueprint(definition) for definition in config.monitors]
    with ExitStack() as stack:
        if isinstance(config.state, Path):
            agent, notifier, server = _alone(config, config.state, blueprints, stack)
        else:
            agent, notifier, server = _replica(config, config.state, blueprints, stack)
        stack.enter_context(threadpool_limits(1))
        stack.enter_context(notifier.running())
        api = Api(agent, notifier, config.token, config.http.token_for_reads)
        stack.enter_context(server.serving(api))
        yield Service(agent, server.url)


def _alone(config: Config, path: Path, blueprints: list[Blueprint], stack: ExitStack) -> _Parts:
    store = stack.enter_context(open_store(path))
    saved = store.load()
    trackers = restore(blueprints, saved)
    if dormant := sorted({name.partition("/")[0] for name in saved} - trackers.keys()):
        log.info("keeping the state of monitors that are not in the config: %s", dormant)
    server = stack.enter_context(Server(config.listen, config.http.tls))
    source = stack.enter_context(closing(Source(config.kafka)))
    agent = Agent(trackers, source, store, config.checkpoint_interval)
    return agent, Notifier(config.notify, lambda: agent.snapshot.views, store.shelf), server


def _replica(config: Config, topic: str, blueprints: list[Blueprint], stack: ExitStack) -> _Parts:
    server = stack.enter_context(Server(config.listen, config.http.tls))
    state = stack.enter_context(closing(StateLog(Clients(config.kafka), topic)))
    source = stack.enter_context(closing(Source(config.kafka)))
    replica = stack.enter_context(closing(Replica(blueprints, source, state, config)))
    notifier = Notifier(config.notify, replica.views, KafkaShelf(state), replica.notifies)
    return replica, notifier, server
