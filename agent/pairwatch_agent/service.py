"""The agent put together from a config: state, Kafka, notifier and HTTP, opened in order."""

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from typing import NamedTuple

from threadpoolctl import threadpool_limits

from pairwatch_agent.agent import Agent
from pairwatch_agent.blueprint import Blueprint
from pairwatch_agent.config import Config
from pairwatch_agent.kafka.source import Source
from pairwatch_agent.logs import log
from pairwatch_agent.notify.notifier import Notifier
from pairwatch_agent.restoring import restore
from pairwatch_agent.state.sqlite import open_store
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
        server = stack.enter_context(Server(config.listen, config.http.tls))
        stack.enter_context(threadpool_limits(1))
        source = stack.enter_context(closing(Source(config.kafka)))
        agent = Agent(trackers, source, store, config.checkpoint_interval)
        notifier = Notifier(config.notify, lambda: agent.snapshot.views, store.shelf)
        stack.enter_context(notifier.running())
        api = Api(agent, notifier, config.token, config.http.token_for_reads)
        stack.enter_context(server.serving(api))
        yield Service(agent, server.url)
