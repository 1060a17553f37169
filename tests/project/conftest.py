from tests.support.fixtures import broker, cli, hook, topic

__all__ = ["broker", "cli", "hook", "topic"]
