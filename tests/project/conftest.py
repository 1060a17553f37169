from tests.support.fixtures import broker, cli, topic

__all__ = ["broker", "cli", "topic"]
