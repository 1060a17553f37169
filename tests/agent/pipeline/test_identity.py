"""An upgrade with an unchanged config is never taken for a changed definition."""

from dataclasses import replace

from pairwatch_agent.pipeline.counts import Counts
from pairwatch_agent.pipeline.factory import MonitorFactory
from tests.support.driver import definitions

RELEASED = {
    **{"topic": "t", "x": ["v"], "y": [], "arm": None, "arms": None, "join": None},
    **{"join_field": None, "filter": [], "group_by": None, "categories": [], "reference": None},
    **{"statistic": "variance", "alpha": 0.05, "start": 400, "boundary": "gm", "regime": "auto"},
    **{"null": None, "limits": None, "bandwidth": "auto", "mode": "experiment", "block": "auto"},
    **{"weights": "data", "family": 1, "seed": 0},
}


def test_a_setting_that_the_config_leaves_open_keeps_its_former_default():
    (definition,) = definitions({})
    settings = replace(definition.settings, weights="joint")
    factory = MonitorFactory(replace(definition, settings=settings))
    assert factory.changes(RELEASED) == []
    assert factory.resumed(RELEASED).identity == RELEASED
    assert factory.resumed(RELEASED).empty.settings.weights == "data"
    assert factory.changes(RELEASED | {"weights": "polynomial"})
    assert MonitorFactory(*definitions({"weights": "joint"})).changes(RELEASED)


def test_a_setting_that_goes_back_to_its_default_is_a_change():
    keys = {"statistic": "mean", "y": "w"}
    old, new = (MonitorFactory(*definitions(keys | more)) for more in ({"relative": True}, {}))
    assert new.changes(old.identity) == ["relative was True and is now False"]


def test_a_reference_that_newer_rules_read_otherwise_resumes_with_a_doubt(tmp_path):
    (path := tmp_path / "r.csv").write_text("v\n" + "".join(f"{at}\n" for at in range(200)))
    factory = MonitorFactory(*definitions({"reference": str(path)}))
    stored = RELEASED | {"reference": "0" * 64}
    assert factory.changes(stored) == []
    assert factory.changes(factory.resumed(stored).identity) == []
    assert "reset" in factory.resumed(stored).reading(factory.empty, Counts()).warning
    assert factory.reading(factory.empty, Counts()).warning is None
    assert factory.changes(factory.identity | {"reference": "0" * 64})
