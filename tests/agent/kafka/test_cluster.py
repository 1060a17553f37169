"""Three brokers, of which one and then two die, under a single agent and under replicas."""

from contextlib import ExitStack

import numpy as np
import pytest

from tests.support.agent import RunningAgent, write_config
from tests.support.kafka import RealCluster, require_kafka
from tests.support.streams import column, monitor, pairs
from tests.support.tap import Tap

pytestmark = pytest.mark.xdist_group("cluster")
STEP = 2000


@pytest.fixture
def cluster(tmp_path):
    require_kafka()
    three = RealCluster(tmp_path)
    try:
        three.start()
        yield three
    finally:
        three.kill()


def launch(stack, cluster, folder, topic, count, **top):
    folder.mkdir()
    monitors = [monitor("m", topic, "variance", y=None, block=1)]
    kafka = {"group.id": folder.name, "session.timeout.ms": 10_000}
    config = write_config(folder, cluster.address, monitors, kafka, checkpoint_interval=0.5, **top)
    agents = [RunningAgent(config) for _ in range(count)]
    for agent in agents:
        stack.callback(agent.kill)
    return agents


def test_counts_stay_exact_and_a_lost_majority_shows_as_a_stall(cluster, tmp_path):
    topic, records = cluster.topic(partitions=6), pairs(4 * STEP)
    producer = cluster.producer(topic_metadata_refresh_interval_ms=1000)

    def send(step):
        for at, record in enumerate(records[step * STEP : (step + 1) * STEP]):
            producer.produce(topic, b'{"x":%r}' % record["x"], partition=at % 6)

    def all_count(step):
        assert producer.flush(90) == 0
        for agent in agents:
            result, expected = agent.counted("m", (step + 1) * STEP), records[: (step + 1) * STEP]
            assert (result["n"], result["rejected"]) == (len(expected), {})
            assert result["estimate"] == pytest.approx(np.var(column(expected, "x"), ddof=1))

    with ExitStack() as stack:
        agents = launch(stack, cluster, tmp_path / "single", topic, 1)
        agents += launch(stack, cluster, tmp_path / "replicas", topic, 2, state="kafka")
        for agent in agents:
            agent.__enter__()
        for agent in agents:
            agent.ready()
        send(0)
        all_count(0)

        # It leads the state topic, and as every broker does, two partitions of the records.
        send(1)
        (first := cluster.leader("replicas-state")).kill()
        all_count(1)

        survivor, second = (node for node in cluster.nodes if node is not first)
        leaders = {p: about.leader for p, about in cluster.partitions(topic).items()}
        tap = stack.enter_context(Tap(cluster.address))
        quiet = cluster.topic_on(survivor, second)
        tap.add("quiet", quiet)
        tap.until(lambda: tap.source.fetching)
        second.kill()
        tap.until(lambda: tap.source.stalls)
        assert "lost its majority" in tap.source.stalls[quiet]
        assert second.id in leaders.values()
        for agent in agents:
            agent.wait(lambda a=agent: a.metric("pairwatch_topic_stalled", topic=topic) == 1)
            assert agent.request("/readyz")[0] == 503
        assert agents[0].metric("pairwatch_consumer_lag") > 0

        send(2)
        cluster.start()
        all_count(2)
        for agent in agents:
            agent.ready()
        tap.until(lambda: not tap.source.stalls)

        cluster.in_sync(topic, "replicas-state")
        send(3)
        cluster.leader(topic).stop()
        all_count(3)
