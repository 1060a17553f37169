"""From SQLite to Kafka."""

import numpy as np
import pytest

from tests.agent.replicas.fleet import pairs, shows
from tests.support.hook import Hook

pytestmark = pytest.mark.xdist_group("replicas")
JOINED = {"statistic": "variance", "x": "x", "arm": "g", "arms": ["a", "z"]}
MONITORS = (
    {"name": "spread", "statistic": "variance", "x": "x"},
    {"name": "shift", "statistic": "mmd", "x": "x", "y": "y"},
    {"name": "by", "statistic": "variance", "x": "x", "group_by": "g"},
    {"name": "apart", "join_field": "id", **JOINED},
    {"name": "keyed", "join_field": "id", "per_partition": True, **JOINED},
)
SAME = ("n", "status", "crossings", "crossed_at", "rejected", "run", "groups", "estimate")


def test_a_migration_keeps_verdicts_counts_offsets_and_notifications(fleet, cli):
    rng, file = np.random.default_rng(0), fleet.folder / "old.db"
    records = [
        {"g": "b" if at % 10 else "a", "id": at, **pair}
        for at, pair in enumerate(pairs(rng, 6000, shift=1))
    ]
    with Hook() as hook:
        fleet.configure(*MONITORS, state="old.db", hook=hook)
        (alone,) = fleet.start()
        fleet.send([b"bad", *records[:1500]])
        names = ("spread", "shift", "by", "by/a", "by/b")
        shows(alone, "spread", n=1500)
        before = {name: alone.monitor(name) for name in names}
        hook.wait(1)
        assert (before["shift"]["status"], before["by/a"]["status"]) == ("crossed", "warming")
        fleet.configure(*MONITORS, hook=hook)
        status, _, error = cli("migrate", fleet.config, "--from", file)
        assert status == 2
        assert "in use by another agent" in error
        assert alone.stop() == 0
        saved = file.read_bytes()
        status, said, _ = cli("migrate", fleet.config, "--from", file)
        assert status == 0
        assert "shift: moved at n = 1,500, crossed" in said
        assert "150 records that waited for a partner count as unpaired" in said
        first, second = fleet.start(2)
        for name in names:
            shows(first, name, **{key: before[name][key] for key in SAME})
        fleet.send([*records[1500:], {"g": "z", "id": 0, "x": 0.0, "y": 0.0}])
        x = np.array([record["x"] for record in records])
        for name, own in (("spread", np.append(x, 0)), ("by/a", x[::10])):
            assert shows(second, name, n=len(own))["estimate"] == pytest.approx(own.var(ddof=1))
        shows(second, "by", n=6001, rejected={"invalid_json": 1})
        shows(second, "apart", n=1, waiting=599)
        shows(second, "keyed", n=0, waiting=451, unpaired={"a": 150, "z": 0})
        status, said, _ = cli("migrate", fleet.config, "--from", file)
        assert (status, said.count("moved before")) == (0, len(MONITORS))
        shows(first, "shift", n=6001, crossings=1, crossed_at=before["shift"]["crossed_at"])
        assert first.reset("shift")[0] == 200
        assert [notice["kind"] for notice in hook.wait(2)] == ["crossed", "cleared"]
    assert file.read_bytes() == saved
    assert cli("reset", "spread", "--config", fleet.config)[0] == 0
    status, _, error = cli("migrate", fleet.config, "--from", file)
    assert status == 2
    assert "already has other state for 'spread'" in error
    shows(first, "spread", n=0, run=2)
