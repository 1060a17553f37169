"""librdkafka's own broker, inside this process and on loopback."""

from confluent_kafka import Producer


class EmbeddedBroker:
    """A mock broker. It makes topics on demand with 4 partitions, of about 5 MiB each."""

    def __init__(self) -> None:
        self.producer = Producer({"test.mock.num.brokers": 1, "log_level": 3})
        (broker,) = self.producer.list_topics(timeout=30).brokers.values()
        self.address = f"{broker.host}:{broker.port}"

    def create(self, topic: str) -> None:
        self.producer.list_topics(topic, timeout=30)

    def close(self) -> None:
        """Stop the broker, which lives as long as the producer that hosts it."""
        del self.producer
