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
from pairwatch_agent.pipeline.factory import MonitorFactory
from pairwatch_agent.replicas.replica import Replica
from pairwatch_agent.replicas.store.kafka_log import KafkaStateLog
from pairwatch_agent.runtime.loop import Runtime
from pairwatch_agent.standalone.agent import StandaloneAgent
from pairwatch_agent.standalone.restoring import restore
from pairwatch_agent.standalone.sqlite import open_store
from pairwatch_agent.web.api import Api
from pairwatch_agent.web.server import Server


class Service(NamedTuple):
    agent: Runtime
    url: str


@contextmanager
def serve(config: Config) -> Iterator[Service]:
    """An agent whose HTTP server is answering. The caller runs its loop."""
    factories = [MonitorFactory(definition) for definition in config.definitions]
    with ExitStack() as stack:
        if isinstance(config.state, Path):
            store = stack.enter_context(open_store(config.state))
            tasks = restore(factories, saved := store.load())
            if dormant := sorted({name.partition("/")[0] for name in saved} - tasks.keys()):
                log.info("keeping the state of monitors that are not in the config: %s", dormant)
        server = stack.enter_context(Server(config.listen, config.http.tls))
        source = stack.enter_context(closing(Source(config.kafka)))
        if isinstance(config.state, Path):
            agent: Runtime = StandaloneAgent(config, tasks, source, store)
        else:
            topic = stack.enter_context(closing(KafkaStateLog(Clients(config.kafka), config.state)))
            agent = stack.enter_context(closing(Replica(config, factories, source, topic)))
        stack.enter_context(threadpool_limits(1))
        notifier = Notifier(config.notify, agent.views, agent.blobs, agent.notifies)
        stack.enter_context(notifier.running())
        api = Api(agent, notifier, config.token, config.http.token_for_reads)
        stack.enter_context(server.serving(api))
        yield Service(agent, server.url)
