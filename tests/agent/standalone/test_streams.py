"""What comes of each kind of stream. One agent reads them all, each from its own topic."""

import json
import math
import re
from dataclasses import asdict

import numpy as np
import pytest

from pairwatch import Monitor
from tests.support.agent import RunningAgent, write_config
from tests.support.streams import column, monitor, pairs

KERNEL = "import numpy as np\n\ndef gap(a, b):\n    return np.abs(a - b).reshape(len(a))\n"
SPREAD = pairs(3000, scale=3, seed=1)


def streams():
    rng = np.random.default_rng(2)
    rain = np.where(rng.random((6000, 2)) < 0.07, rng.exponential(size=(6000, 2)), 0)
    rain[2000:, 1] += rng.exponential(size=4000)
    errors = [{"x": 0, "y": count} for count in (0, 1, 2, 1, 0, 0)]
    vectors = (rng.normal(size=(2000, 2, 3)) + np.array([[0, 0, 0], [0, 2, 0]])).tolist()
    return {
        "broken": [b'{"x":1,"y":2}', b'{"x":', None, b'{"x":3,"y":4}'],
        "holes": [
            *(b'{"x":1,"y":%s}' % y for y in (b'""', b"NaN", b"null", b"1e308", b"{}")),
            *(b"[]", b"7", b"null"),
            *pairs(500),
        ],
        "avro": [b"\0\0\0\0\x07\x02"] * 200,
        "rain": [{"x": x, "y": y} for x, y in rain.tolist()],
        "constant": [{"x": 5, "y": 5}] * 1000 + [{"x": 5, "y": 5 + p["y"]} for p in pairs(3000)],
        "spread": SPREAD,
        "few-errors": errors,
        "errors": errors * 1000,
        "nested": [{"old": {"v": x}, "new": [{"v": y}]} for x, y in vectors],
    }


@pytest.fixture(scope="module")
def agent(broker, tmp_path_factory):
    folder = tmp_path_factory.mktemp("records")
    (folder / "my_kernels.py").write_text(KERNEL)
    (folder / "base.csv").write_text("y\n" + "\n".join(str(p["y"]) for p in pairs(1000, seed=9)))
    topics = {}
    for name, records in streams().items():
        topics[name] = broker.topic()
        broker.send(topics[name], records)
    spread, holes = topics["spread"], topics["holes"]
    monitors = [
        *(monitor(name, topic) for name, topic in topics.items() if name != "nested"),
        monitor("nested", topics["nested"], x="old.v", y="new[0].v"),
        monitor("x-alone", holes, "gmd", y=None),
        monitor("absent", holes, y="z"),
        monitor("variance", spread, "variance"),
        monitor("gmd", spread, "gmd"),
        monitor("own", spread, "my_kernels:gap"),
        monitor("reference", spread, x="y", y=None, reference="base.csv"),
        monitor("error-limits", topics["few-errors"], "gmd", limits=[-1, 1]),
    ]
    with RunningAgent(write_config(folder, broker.address, monitors)) as running:
        yield running


def test_broken_records_are_counted_and_passed(agent):
    result = agent.counted("broken", 4)
    assert (result["n"], result["rejected"]) == (2, {"invalid_json": 1, "tombstone": 1})
    assert agent.metric("pairwatch_rejected_records_total", monitor="broken") == 2
    assert f"topic {result['topic']} partition 0 offset 1: invalid_json" in agent.log
    agent.wait(lambda: agent.metric("pairwatch_consumer_lag", topic=result["topic"]) == 0)


def test_a_hole_costs_only_the_monitors_that_read_it(agent):
    result = agent.counted("holes", 508)
    assert (result["n"], sum(result["rejected"].values())) == (500, 8)
    assert agent.counted("x-alone", 508)["n"] == 505
    assert math.isfinite(agent.monitor("x-alone")["estimate"])
    absent = agent.counted("absent", 508)
    assert (absent["n"], absent["status"], absent["last_observation"]) == (0, "warming", None)
    assert re.match("No data.*508.*missing", absent["verdict"])


def test_a_registry_header_is_named_without_flooding_the_log(agent):
    assert agent.counted("avro", 200)["rejected"] == {"schema_registry": 200}
    assert 1 <= agent.log.count("Schema Registry header (schema id 7)") <= 6


@pytest.mark.parametrize(
    ("name", "rows", "change"), [("rain", 6000, 2000), ("constant", 4000, 1000)]
)
def test_a_late_change_in_a_flat_column_is_found(agent, name, rows, change):
    result = agent.counted(name, rows)
    assert result["status"] == "crossed"
    assert result["crossed_at"] > change


@pytest.mark.parametrize("name", ["spread", "variance", "gmd", "own", "reference"])
def test_a_wider_arm_crosses(agent, name):
    assert agent.counted(name, 3000)["status"] == "crossed"
    assert agent.metric("pairwatch_crossed", monitor=name) == 1


def test_the_agent_reads_as_the_library_does(agent):
    library = Monitor("gmd")
    library.update(column(SPREAD, "x"), column(SPREAD, "y"))
    expected = json.loads(json.dumps(asdict(library.reading())))
    result = agent.counted("gmd", 3000)
    for key, value in expected.items():
        assert result[key] == (pytest.approx(value) if isinstance(value, float) else value)


def test_a_few_rows_give_no_verdict_and_no_samples(agent):
    for name in ("few-errors", "error-limits"):
        result = agent.counted(name, 6)
        assert (result["status"], result["low"], result["high"]) == ("warming", None, None)
        assert agent.metric("pairwatch_lower_bound", monitor=name) is None
        assert agent.metric("pairwatch_crossed", monitor=name) == 0
    errors = agent.counted("errors", 6000)
    assert errors["status"] == "crossed"
    assert errors["low"] >= 0


def test_nested_vectors_name_the_column_that_moved(agent):
    result = agent.counted("nested", 2000)
    assert result["columns"] == ["old.v[0]", "old.v[1]", "old.v[2]"]
    assert result["arms"] == ["old.v", "new[0].v"]
    assert agent.metric("pairwatch_top_column_info", monitor="nested", column="old.v[1]") == 1
    assert agent.monitor("nested", "details")["histograms"][0]["column"] == 1
