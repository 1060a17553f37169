"""Replicas as real processes on the real broker, with a topic and a group of their own."""

import json

from tests.support.agent import RunningAgent, write_config
from tests.support.waiting import wait_until

PARTITIONS = 4
QUICK = {"session.timeout.ms": 3000, "heartbeat.interval.ms": 300}


class Fleet:
    def __init__(self, kafka, folder, stack):
        self.kafka, self.folder, self._stack = kafka, folder, stack
        self.topic = kafka.topic(partitions=PARTITIONS)
        self.state_topic = f"{self.topic}-state"

    def configure(self, *monitors, kafka=None, hook=None, **top):
        monitors = [{"topic": self.topic, **monitor} for monitor in monitors]
        kafka = {"group.id": self.topic, **QUICK, **(kafka or {})}
        top = {"state": "kafka", "checkpoint_interval": 0.2, **top}
        self.config = write_config(self.folder, self.kafka.address, monitors, kafka, **top)
        if hook:
            target = f'\n[[notify]]\ntype = "webhook"\nurl = "{hook.url}"\n'
            self.config.write_text(self.config.read_text() + target)
        return self.config

    def launch(self):
        agent = RunningAgent(self.config)
        self._stack.callback(agent.kill)
        return agent

    def start(self, count=1):
        agents = [agent.__enter__() for agent in [self.launch() for _ in range(count)]]
        for agent in agents:
            agent.ready()
        return agents

    def send(self, records, partition=None):
        self.kafka.send(self.topic, list(records), partition)

    def send_keyed(self, pairs):
        producer = self.kafka.producer()
        for key, record in pairs:
            producer.produce(self.topic, json.dumps(record), key)
        assert producer.flush(60) == 0

    def held(self, agent):
        samples = agent.samples("pairwatch_consumer_lag", topic=self.topic)
        return [int(sample.labels["partition"]) for sample in samples]

    def shared(self, agents, partitions=PARTITIONS):
        """Wait until each has partitions, and each partition has one of them."""

        def probe():
            held = [self.held(agent) for agent in agents]
            return all(held) and sorted(p for own in held for p in own) == [*range(partitions)]

        wait_until(probe, lambda: "\n".join(agent.log for agent in agents))


def shows(agent, name, **wanted):
    """The monitor, once it has these values."""
    seen = {}

    def probe():
        seen.update(agent.request(f"/api/v1/monitors/{name}")[1])
        return wanted.items() <= seen.items()

    wait_until(probe, lambda: f"{wanted} in {seen}\n{agent.log}", seconds=60)
    return seen


def pairs(rng, count, shift=0.0):
    return [{"x": x, "y": y + shift} for x, y in rng.normal(size=(count, 2)).tolist()]
