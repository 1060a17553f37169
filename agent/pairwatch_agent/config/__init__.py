"""The agent's config file, read and checked. Nothing here imports NumPy or reaches Kafka."""

from pairwatch_agent.config.agent import DEFAULT_LISTEN, Config, load, parse, parse_listen
from pairwatch_agent.config.monitors import Definition

__all__ = ["DEFAULT_LISTEN", "Config", "Definition", "load", "parse", "parse_listen"]
