"""`pairwatch init`. Whatever it writes must pass `check`, and take the records it was made from."""

import gzip
import json
import math
import random
import tomllib

import pyarrow
import pyarrow.parquet
import pytest
from confluent_kafka import Consumer, TopicPartition

from tests.support.agent import catch_up
from tests.support.kafka import PASSWORD, USER
from tests.support.records import Service, otlp_json, otlp_proto
from tests.support.schemas import avro
from tests.support.streams import pairs

NOISE = [round(record["x"], 3) for record in pairs(60)]
real = pytest.mark.xdist_group("kafka")


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def init(cli, tmp_path):
    """Gives the monitors of a config that passed `check`."""

    def run(*words, output="pairwatch.toml"):
        for command in (["init", *words, "--output", output], ["check", output]):
            status, _, errors = cli(*command)
            assert status == 0, errors
        return tomllib.loads((tmp_path / output).read_text("utf-8"))["monitor"]

    return run


def jsonl(folder, records):
    path = folder / "sample.jsonl"
    path.write_text("".join(json.dumps(record) + "\n" for record in records))
    return path


def assert_takes(folder, count):
    config = folder / "pairwatch.toml"
    config.write_text(config.read_text("utf-8").replace(":9469", ":0"), "utf-8")
    monitors = [monitor["name"] for monitor in tomllib.loads(config.read_text("utf-8"))["monitor"]]
    views = map(catch_up(config).get, monitors)
    assert {(view.reading.n, *view.counts.rejected) for view in views} == {(count,)}


@pytest.mark.parametrize(
    ("shape", "expected"),
    [
        (
            lambda v: {"canary": {"ms": v, "v": [v, 1]}, "baseline": {"ms": v, "v": [1, v]}},
            [("baseline.ms", "canary.ms"), ("baseline.v", "canary.v")],
        ),
        (lambda v: {"scoreNew": v, "scoreOld": str(v), "size": v}, [("scoreOld", "scoreNew")]),
        (lambda v: {"v1": {"p": v}, "v2": {"p": v}}, [("v1.p", "v2.p")]),
        (
            lambda v: {f"{a}_{b}": v for b in ("ewr", "jfk") for a in ("temp", "wind", "rain")},
            [(f"{a}_ewr", f"{a}_jfk") for a in ("temp", "wind", "rain")],
        ),
        (lambda v: {"ms": v, "user_id": v, "sent": 1.7e12 + v, "note": "a"}, [("ms", None)]),
        (lambda v: [v, [v, v]], [("[0]", None), ("[1][0]", None)]),
    ],
)
def test_arms_are_found_by_their_names(init, tmp_path, shape, expected):
    monitors = init(jsonl(tmp_path, map(shape, NOISE)))
    assert [(monitor["x"], monitor.get("y")) for monitor in monitors] == expected


def test_a_label_names_the_arms(init, tmp_path):
    records = [{"ms": v, "pool": "canary" if v < 1 else "stable"} for v in NOISE]
    (monitor,) = init(jsonl(tmp_path, records))
    assert (monitor["x"], monitor["arm"], monitor["arms"]) == ("ms", "pool", ["stable", "canary"])


def requests(count=3000, users=200):
    """The canary is twice as slow, and each user stays in one arm."""
    rng = random.Random(0)
    for at in range(count):
        user = rng.randrange(users) if users else at
        track, slowdown = ("canary", 2) if user % 4 == 0 else ("stable", 1)
        ms = round(slowdown * rng.lognormvariate(4, 0.3), 1)
        status, item = 503 if rng.random() < 0.01 else 200, rng.randrange(100)
        yield {"item_id": item, "user": f"u{user}", "track": track, "status": status, "ms": ms}


@pytest.fixture
def gate(init, cli, tmp_path):
    """Gives the config that is proposed for a file, whose gate must fail that file."""

    def run(path):
        init(path)
        status, out, errors = cli("replay", path, "--config", "pairwatch.toml", "--gate", "release")
        assert (status, "Check p50 is outside" in out) == (1, True), out + errors
        return tomllib.loads((tmp_path / "pairwatch.toml").read_text("utf-8"))

    return run


def test_a_latency_and_a_status_get_a_gate_in_their_own_units(gate, tmp_path):
    records = [r | {"bought": r["item_id"] < 5, "score": r["ms"] % 1} for r in requests()]
    config = gate(jsonl(tmp_path, records))
    statistics = {monitor["name"]: monitor["statistic"] for monitor in config["monitor"]}
    assert statistics == {"ms": "quantile", "status": "mean", "bought": "mean", "score": "mmd"}
    assert not any("limits" in monitor for monitor in config["monitor"])
    (found,) = config["gate"]
    assert (found["arms"], found["unit"]) == (["stable", "canary"], "user")
    assert found["check"]["p99"]["limits"] == [-math.inf, 0.2]
    assert found["check"]["errors"]["x"] == {"field": "status", "min": 500}


def test_ids_that_are_distinct_or_in_both_arms_are_no_unit(gate, tmp_path):
    assert "unit" not in gate(jsonl(tmp_path, requests(users=None)))["gate"][0]


def test_a_long_file_sorted_by_arm_shows_both(init, tmp_path):
    path = jsonl(tmp_path, sorted(requests(30_000), key=lambda r: r["track"], reverse=True))
    assert init(path)[0]["arms"] == ["stable", "canary"]


SHAPES = {
    "durations": lambda rows: [r | {"ms": None, "wait": f"{r['ms']}ms"} for r in rows],
    "in a string": lambda rows: [{"payload": {"after": json.dumps(r)}} for r in rows],
    "encoded twice": lambda rows: [json.dumps(r) for r in rows],
    "arrays": lambda rows: [{"events": rows[at : at + 3]} for at in range(0, len(rows), 3)],
    "side by side": lambda rows: [
        {key: [r["ms"] * slow for r in rows[at : at + at % 7]] for key, slow in SIDES}
        for at in range(0, len(rows), 5)
    ],
    "metrics": lambda rows: [
        {"metric": name, "data": {"value": r[key], "tags": {"track": r["track"]}}}
        for r in rows
        for name, key in (("data_sent", "item_id"), ("http_req_duration", "ms"))
    ],
}
SIDES = ("old_ms", 1), ("new_ms", 2)


@pytest.mark.parametrize("shape", SHAPES.values(), ids=SHAPES)
def test_the_shape_of_records_is_recognised(gate, tmp_path, shape):
    config = gate(jsonl(tmp_path, shape(list(requests(users=None)))))
    metrics = [monitor["filter"]["metric"] for monitor in config["monitor"] if "filter" in monitor]
    assert metrics == ["http_req_duration", "data_sent"] * (shape is SHAPES["metrics"])


def spans(count):
    services = {"stable": Service("1.9.0"), "canary": Service("1.10.0")}
    made = [services[r["track"]].span(r["ms"], r["status"] > 200) for r in requests(count, None)]
    return [made[at : at + 20] for at in range(0, count, 20)]


def test_spans_in_a_file(gate, tmp_path):
    (tmp_path / "spans.json").write_bytes(b"\n".join(map(otlp_json, spans(1600))))
    (found,) = gate("spans.json")["gate"]
    assert (found["arms"], found["check"]["errors"]["x"]) == (["1.9.0", "1.10.0"], "error")


def test_spans_in_protobuf(init, tmp_path, broker, topic):
    broker.send(topic, list(map(otlp_proto, spans(200))))
    assert init("--topic", topic, "--brokers", broker.address)[0]["x"] == "duration_ms"
    assert 'format = "otlp"' in (tmp_path / "pairwatch.toml").read_text("utf-8")


def test_the_arm_may_be_a_header_and_the_unit_the_key(init, broker, topic):
    for r in requests(600):
        value, headers = json.dumps({"ms": r["ms"]}), {"ce_endpoint": r["track"]}
        broker.producer.produce(topic, value, r["user"], partition=0, headers=headers)
    assert broker.producer.flush(60) == 0
    (monitor,) = init("--topic", topic, "--brokers", broker.address)
    assert (monitor["arm"], monitor["unit"]) == ("@headers.ce_endpoint", "@key")


def test_a_file_as_people_save_it_gives_the_config_of_the_clean_one(cli, tmp_path):
    rows = [("old ms", "new ms"), *((str(v), str(-v)) for v in NOISE)]
    clean = "".join(",".join(row) + "\n" for row in rows)
    european = "Export\r\n\r\n" + "".join(";".join(row).replace(".", ",") + "\r\n" for row in rows)
    table = pyarrow.table({"old ms": NOISE, "new ms": [-v for v in NOISE]})
    pyarrow.parquet.write_table(table, tmp_path / "t.parquet")
    lines = jsonl(tmp_path, table.to_pylist()).read_bytes()
    saved = [clean.encode(), european.encode("utf-16"), gzip.compress(lines)]
    outputs = set()
    for data in [*saved, (tmp_path / "t.parquet").read_bytes()]:
        (tmp_path / "data").write_bytes(data)
        outputs.add(cli("init", "data", "--output", "-"))
    ((status, text, _),) = outputs
    assert (status, 'x = "old ms"\ny = "new ms"' in text) == (0, True)


def test_odd_names_stay_text_and_are_read(init, tmp_path, broker, topic):
    names = ["time [ms]", "a.b", "${HOME}", 'x"\nstate = 1', "é\x7f\x1b"]
    records = [dict.fromkeys(names, v) | {"email": "someone@example.org"} for v in NOISE]
    broker.send(topic, records)
    assert len(init("--topic", topic, "--brokers", broker.address)) == 5
    text = (tmp_path / "pairwatch.toml").read_text("utf-8")
    assert (text.replace("\n", "").isprintable(), "someone" in text) == (True, False)
    assert_takes(tmp_path, 60)


def test_a_topic_in_avro(init, cli, tmp_path, broker, topic, registry):
    broker.send(topic, avro(registry, topic, pairs(30)), partition=None)
    where = "--topic", topic, "--brokers", broker.address
    status, _, errors = cli("init", *where)
    assert (status, "give --schema-registry URL" in errors) == (2, True)
    init(*where, "--schema-registry", registry.url)
    assert_takes(tmp_path, 30)


@real
def test_it_samples_the_latest_records_over_sasl_and_leaves_no_trace(init, kafka, tmp_path):
    topic = kafka.topic()
    kafka.send(topic, [{"retired": 1}] * 100 + pairs(1500))
    (tmp_path / "password").write_text(PASSWORD)
    (tmp_path / "etc").mkdir()
    given = ["security.protocol=sasl_ssl", "sasl.mechanism=PLAIN", f"sasl.username={USER}"]
    given += ["sasl.password=${file:password}", f"ssl.ca.location={kafka.certificate}"]
    flags = [word for pair in given for word in ("-X", pair)]
    init("--topic", topic, "--brokers", kafka.secure_address, *flags, output="etc/a.toml")
    text = (tmp_path / "etc/a.toml").read_text()
    assert ("1,000 records" in text, "retired" in text, PASSWORD in text) == (True, False, False)
    lag_tool = Consumer(kafka.properties(group_id="pairwatch"))
    assert lag_tool.committed([TopicPartition(topic, 0)], 60)[0].offset < 0
    lag_tool.close()


@real
def test_a_missing_or_empty_topic_is_named(cli, kafka):
    topic = kafka.topic()
    status, _, errors = cli("init", "--topic", f"{topic}x", "--brokers", kafka.address)
    assert (status, f"did you mean {topic!r}" in errors) == (2, True)
    status, _, errors = cli("init", "--topic", topic, "--brokers", kafka.address, "--timeout", 3)
    assert (status, "it is empty" in errors) == (2, True), errors


@pytest.mark.parametrize(
    ("words", "saved", "message"),
    [
        ([], "", "give --topic NAME or a FILE"),
        (["nothing.csv"], "", "cannot read nothing.csv"),
        (["data"], "", "it is empty"),
        (["data"], "x,y\n", "data has no usable row"),
        (["data"], "1,2\n3,4\n", "add a header"),
        (["data"], "name,id\nAda,1\n", "no field holds numbers"),
        (["data", "-X", "sasl.password=hunter2"], "x\n1\n", "would put a secret in the config"),
        (["data", "-X", "sasl.mechanisn=PLAIN"], "x\n1\n", "did you mean 'sasl.mechanism'"),
        (["data", "--output", "no/such.toml"], "x\n1\n", "cannot write no/such.toml"),
        (["data", "--output", "data"], "x\n1\n", "exists and was left untouched"),
    ],
)
def test_it_names_the_cause_and_writes_nothing(cli, tmp_path, words, saved, message):
    (tmp_path / "data").write_text(saved)
    status, _, errors = cli("init", *words)
    assert (status, message in errors, "hunter2" in errors) == (2, True, False), errors
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {"data": saved}
