"""A changed config file, applied to a running agent."""

from dataclasses import fields
from pathlib import Path

from pairwatch_agent.config import Config, load
from pairwatch_agent.errors import UserError
from pairwatch_agent.logs import log
from pairwatch_agent.pipeline.factory import Blueprint
from pairwatch_agent.replicas.replica import Replica
from pairwatch_agent.standalone.agent import Agent
from pairwatch_agent.standalone.schema import StoreError

_REFUSED = "the config was not reloaded, and nothing has changed"


def reload(agent: Agent | Replica, path: Path, running: Config) -> None:
    """Take the file's monitors, all or none. Call it on the consumer's thread."""
    agent.reloaded = False
    try:
        config = load(path)
        added, removed = agent.replace([Blueprint(definition) for definition in config.monitors])
    except (UserError, StoreError) as error:
        log.error("%s: %s", _REFUSED, error)
        return
    except Exception:
        log.exception(_REFUSED)
        return
    agent.reloaded = True
    names = [field.name for field in fields(Config) if field.name != "monitors"]
    if stuck := [name for name in names if getattr(config, name) != getattr(running, name)]:
        log.warning("these changes need a restart, and were not applied: %s", ", ".join(stuck))
    log.info("reloaded the config; monitors added: %s; removed: %s", added, removed)
