"""Bytes that only look like a schema's tag must not hold a topic up."""

from contextlib import closing

import pytest

from pairwatch_agent.records.formats.registry import Registry
from tests.support.waiting import wait_until


@pytest.mark.parametrize(("tag", "outage"), [(b"\1binary garbage, ", 404), (b"\0\x80abc", 500)])
def test_a_tag_that_the_registry_cannot_know_is_rejected(registry, tag, outage):
    registry.outage = outage
    with closing(Registry({"url": registry.url})) as schemas:
        wait_until(lambda: schemas.readers("t", [tag]))
        assert schemas.readers("t", [tag])[tag](tag).reason == "unknown_schema"
