"""Work on the state topic from the command line, without joining the group."""

import time
from collections.abc import Iterator
from contextlib import closing, contextmanager

import msgspec
from msgspec.structs import replace

from pairwatch import StateError
from pairwatch.errors import NewerStateError
from pairwatch_agent import stored
from pairwatch_agent.config import Config
from pairwatch_agent.errors import StoreError, UserError
from pairwatch_agent.kafka.clients import Clients
from pairwatch_agent.kafka.metadata import MetadataPoller
from pairwatch_agent.pipeline.factory import MonitorFactory
from pairwatch_agent.replicas import manifests
from pairwatch_agent.replicas.monitor_state import MANIFEST, MonitorState
from pairwatch_agent.replicas.schema import Manifest
from pairwatch_agent.replicas.store.kafka_log import KafkaStateLog
from pairwatch_agent.replicas.store.state_log import StateLog
from pairwatch_agent.runtime.ends import Positions
from pairwatch_agent.runtime.restoring import check_unchanged, restore_errors

_SILENCE_SECONDS = 30


@contextmanager
def restored_log(config: Config) -> Iterator[StateLog]:
    with closing(KafkaStateLog(Clients(config.kafka), str(config.state))) as store:
        read = store.position
        while not store.wait(lambda: store.restored, _SILENCE_SECONDS):
            if read == (read := store.position):
                raise UserError(f"Kafka has not given topic {store.topic} for {_SILENCE_SECONDS} s")
        try:
            yield store
        except StoreError as error:
            raise UserError(str(error)) from None


def reset(
    config: Config, factory: MonitorFactory, group: str | None, starts: Positions | None = None
) -> None:
    """Begin the next run of a monitor, under its present definition, or of one of its groups."""
    definition = factory.definition
    with (
        restore_errors(factory.name),
        restored_log(config) as store,
        closing(MetadataPoller(Clients(config.kafka), definition.topics)) as poller,
    ):
        metadata = poller.since(time.monotonic())

        def next_run(state: MonitorState) -> Manifest:
            if not state.exists or group not in (None, *filter(None, state.manifest.groups)):
                name = definition.name_of(group or "")
                raise UserError(f"there is nothing to reset: {store.topic} has no monitor {name!r}")
            if group is None:
                new = manifests.next_epoch(state, metadata)
                return replace(new, starts=dict(starts)) if starts else new
            check_unchanged({state.name: state.changes})
            return manifests.after_reset(state, group, metadata)

        try:
            state = MonitorState(factory, store)
        except NewerStateError:
            raise
        except StateError:
            _replace_manifest(factory, store)
        else:
            manifests.amend(state, next_run)


def forget(config: Config, name: str) -> set[str]:
    """Delete a monitor's values, and give the names of all monitors that the topic held."""
    with restore_errors(name), restored_log(config) as store:
        names = {own for own, values in store.entries.items() if own and values}
        if name in names:
            _delete(store, name)
        return names


def _delete(store: StateLog, name: str) -> None:
    """The manifest first leaves all else behind and then goes last, so any step can be cut off."""
    if entry := store.namespace(name).get(MANIFEST):
        try:
            manifest = stored.read(entry.value(), Manifest, msgspec.msgpack.decode)
        except NewerStateError:
            raise
        except StateError:
            pass  # Nothing can go on from a damaged one.
        else:
            value = msgspec.msgpack.encode(replace(manifest, epoch=manifest.epoch + 1))
            store.won(store.propose(name, MANIFEST, entry.id.version, value))
    for kept in (MANIFEST, None):
        store.collect_garbage([own.id for key, own in store.namespace(name).items() if key != kept])
        store.sync()
    if store.namespace(name):
        raise UserError(f"a replica still runs {name!r}: reload them all, and try again")


def _replace_manifest(factory: MonitorFactory, store: StateLog) -> None:
    """Write over a damaged manifest. Only the names of the other values tell of the past."""
    names = [name for name in store.namespace(factory.definition.name) if name != MANIFEST]
    epoch = 1 + max((int(name.partition("/")[0]) for name in names), default=0)
    manifest = manifests.first(factory, epoch)
    if not store.won(MonitorState(factory, store, manifest).propose(MANIFEST, manifest)):
        raise UserError("the monitor was changed meanwhile; try again")
