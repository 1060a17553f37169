"""State from an SQLite file into the state topic."""

from collections.abc import Iterator
from pathlib import Path

import msgspec

from pairwatch.shards.merger import ShardMerger
from pairwatch.shards.shard import Shard
from pairwatch_agent.config import Config
from pairwatch_agent.errors import UserError
from pairwatch_agent.kafka.cursor import Position
from pairwatch_agent.notify.outbox import blob_key
from pairwatch_agent.pipeline.branch import Branch
from pairwatch_agent.pipeline.factory import MonitorFactory
from pairwatch_agent.replicas import manifests, schema
from pairwatch_agent.replicas.aggregator import merged_state
from pairwatch_agent.replicas.monitor_state import MANIFEST, MonitorState
from pairwatch_agent.replicas.offline import restored_log
from pairwatch_agent.replicas.schema import GroupEntry, Manifest, SharedCalibration
from pairwatch_agent.replicas.store.blobs import KafkaBlobStore
from pairwatch_agent.replicas.store.state_log import StateLog
from pairwatch_agent.replicas.task import rows_alone, shard_checkpoint
from pairwatch_agent.runtime.restoring import restore_errors
from pairwatch_agent.standalone.restoring import restore
from pairwatch_agent.standalone.schema import CheckpointMeta
from pairwatch_agent.standalone.sqlite import open_store
from pairwatch_agent.standalone.task import StandaloneTask

_EPOCH = 0
"""Replicas begin at 1, so they never take up what an interrupted migration has left."""


def migrate(config: Config, path: Path) -> Iterator[str]:
    """Move each monitor whole or not at all, and tell what became of it."""
    if not path.is_file() or not path.stat().st_size:
        raise UserError(f"{path} is not a state file: it is missing or empty")
    factories = [MonitorFactory(definition) for definition in config.definitions]
    with open_store(path) as file:
        saved = file.load()
        tasks = restore(factories, saved)
        with restored_log(config) as store:
            blobs, refused = KafkaBlobStore(store), []
            if not any(store.namespace(name) for name in tasks):
                for key in map(blob_key, config.notify):
                    if (data := file.blobs.load(key)) and blobs.load(key) is None:
                        blobs.save(key, data)
            for name, task in tasks.items():
                with restore_errors(name):
                    state = MonitorState(task.factory, store)
                if name not in saved:
                    yield f"{name}: not in the file, so it will begin afresh"
                elif not state.exists and (outcome := _move(task, saved[name].meta, store)):
                    yield f"{name}: {outcome}"
                elif (state := state.latest()).exists and state.manifest.epoch == _EPOCH:
                    yield f"{name}: moved before, and left as it is"
                else:
                    refused.append(repr(name))
    for name in sorted({name.partition("/")[0] for name in saved} - tasks.keys()):
        yield f"{name}: not in the config, so it was not moved"
    if refused:
        raise UserError(
            f"topic {config.state} already has other state for {', '.join(refused)}, which "
            "was left as it is. To use the file's, migrate to a new state_topic"
        )


def _move(task: StandaloneTask, meta: CheckpointMeta, store: StateLog) -> str | None:
    """Write one monitor, with its manifest last. None if another writer came first."""
    factory, definition, views = task.factory, task.factory.definition, task.views()
    state = MonitorState(factory, store, manifest := _manifest(task, meta))
    if MANIFEST in state.namespace:
        return None
    records: dict[str, msgspec.Struct] = {}
    shards, counts, dropped = {}, meta.counts, 0
    for group, entry in manifest.groups.items():
        # The rows so far go to the merger, and the shard begins with none.
        own = factory.of(group)
        branch = Branch.of(definition, group, own.new_feed(Shard(own.empty)))
        branch.restore(task.group_checkpoint(group).branch)
        if definition.join and definition.per_partition:
            # A waiting record does not tell which partition it came from.
            dropped += branch.counts().waiting
            branch.abandon()
        shards[group] = shard_checkpoint(branch, entry, 1)
        if not definition.checks:
            counts += entry.inherited
        view, types = views[definition.name_of(group)], branch.feed.types
        if (merger := ShardMerger(view.monitor)).monitor.n:
            records[state.calibration_name(entry)] = SharedCalibration(types, merger.calibrate({}))
        merged = merged_state(task.runs[group], merger, types, view.counts, branch.last_record_at)
        records[state.merged_name(entry)] = merged
    positions = dict(manifest.starts)
    for topic, start in positions.items() if definition.per_partition else ():
        first = {p: offset for p, offset in (start.offsets or {}).items() if p == 0}
        positions[topic] = Position(first, start.topic_id)
    if len(positions) == len(definition.topics):
        records[state.checkpoint_name(0)] = schema.PartitionCheckpoint(
            run=meta.run,
            positions=positions,
            counts=counts,
            watermarks=meta.watermarks,
            shards=shards,
        )
    if definition.grouping:
        records[state.totals_name()] = schema.Totals(meta.run, task.view().counts)
    writes = [state.propose(key, record) for key, record in records.items()]
    if not all(map(store.won, writes)) or not store.won(state.propose(MANIFEST, manifest)):
        return None
    dropped //= len(definition.checks) or 1
    note = f"; {dropped:,} records that waited for a partner count as unpaired" * bool(dropped)
    if definition.checks:
        release = f"release {task.release.name!r}" if task.release else "no release"
        return f"moved with {release}{note}"
    return f"moved at n = {task.view().reading.n:,}, {task.view().reading.status}{note}"


def _manifest(task: StandaloneTask, meta: CheckpointMeta) -> Manifest:
    groups = {}
    for at, (group, run) in enumerate(task.runs.items()):
        rows = rows_alone(task.factory.definition, run.monitor.n)
        groups[group] = GroupEntry(id=at, run=run.number, started=run.started, inherited=rows)
    gone = meta.crossings - sum(run.crossings for run in task.runs.values())
    return msgspec.structs.replace(
        manifests.first(task.factory, _EPOCH, meta.run, gone),
        started=meta.started,
        starts={topic: at for topic, at in meta.positions.items() if at.offsets is not None},
        groups=groups,
        next_group_id=len(groups),
        release=meta.release,
    )
