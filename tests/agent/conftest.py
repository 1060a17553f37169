from tests.support.fixtures import broker, cli, hook, kafka, registry, topic

__all__ = ["broker", "cli", "hook", "kafka", "registry", "topic"]
