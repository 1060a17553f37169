"""CPU time for each record: Avro against JSON, and OTLP against a bare loop. Needs Java and Linux.

The contestants are stopped processes that take short turns, so that all meet the same machine.
"""

import argparse
import io
import json
import multiprocessing
import os
import re
import signal
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import cycle, islice
from pathlib import Path
from typing import Any

import fastavro
import numpy as np
from confluent_kafka import OFFSET_BEGINNING, Consumer, TopicPartition
from opentelemetry.proto.trace.v1.trace_pb2 import TracesData

from benchmarks import report
from pairwatch_agent.cli.run import tune_gc
from pairwatch_agent.records import paths, projection
from pairwatch_agent.records.formats.decoder import Formats
from pairwatch_agent.records.shapes import Shape
from tests.support.agent import RunningAgent, write_config
from tests.support.kafka import RealKafka
from tests.support.records import Service, otlp_proto
from tests.support.registry import MockRegistry
from tests.support.schemas import record_type

PARTITIONS, SPANS_IN_A_RECORD, TURN = 4, 200, 0.25
RNG = np.random.default_rng(0)
PAIRED = {"statistic": "mmd", "x": "x", "y": "y"}
OTHERS = {f"id{at}": "long" for at in range(5)} | {
    f"tag{at}": ["null", "string"] for at in range(5)
}
ON_SPANS = {"statistic": "mean", "x": "duration_ms"}
ON_SPANS |= {"arm": "resource.service.version", "arms": ["1", "2"]}
ROUTE = "attributes.http.route"
OF_ONE_ROUTE = f'filter = {{ "{ROUTE}" = "/cart" }}'

Runner = tuple[int, Callable[[], float]]
"""A process's id, and a function that says how many records it has read."""


def filled(kafka: RealKafka, values: Sequence[bytes], count: int) -> str:
    topic, producer = kafka.topic(partitions=PARTITIONS), kafka.producer(linger_ms=50)
    flush_every = min(50_000, 20_000_000 // len(values[0]))
    for at, value in enumerate(islice(cycle(values), count)):
        producer.produce(topic, value, partition=at // 2 % PARTITIONS)
        if at % flush_every == 0:
            producer.flush()
    producer.flush()
    return topic


@contextmanager
def agent(
    kafka: RealKafka, monitor: dict[str, Any], count: int, more: str = ""
) -> Iterator[Runner]:
    """`more` is TOML that follows the monitor's own keys."""
    with tempfile.TemporaryDirectory() as folder:
        config = write_config(folder, kafka.address, [{"name": "m", **monitor}])
        config.write_text(f"{config.read_text()}{more}\n")
        with RunningAgent(config) as running:

            def read() -> float:
                text = running.request("/metrics")[1]
                lags = re.findall(r"^pairwatch_consumer_lag{.*} (.*)", text, re.M)
                return count - sum(map(float, lags)) if len(lags) == PARTITIONS else 0

            running.process.send_signal(signal.SIGSTOP)
            yield running.process.pid, read


def by_hand(messages: list[Any], by_route: bool) -> None:
    """Parse with OpenTelemetry's class, and take the monitor's fields into lists."""
    durations, versions, routes = [], [], []
    for message in messages:
        for batch in TracesData.FromString(message.value()).resource_spans:
            version = text_of(batch.resource.attributes, "service.version")
            for scope in batch.scope_spans:
                for span in scope.spans:
                    durations.append((span.end_time_unix_nano - span.start_time_unix_nano) / 1e6)
                    versions.append(version)
                    if by_route:
                        routes.append(text_of(span.attributes, "http.route"))


def by_formats(messages: list[Any], by_route: bool) -> None:
    """The same lists, as the agent gets them."""
    wanted = [paths.parse(text) for text in (ON_SPANS["x"], ON_SPANS["arm"], *[ROUTE] * by_route)]
    formats = Formats({}, {}, Path())
    formats.fields["t"] = projection.union(path.fields for path in wanted)
    formats.shapes["t"] = Shape(format="otlp")
    while messages:
        batch, taken = formats.batch("t", messages)
        messages = messages[taken:]
        for path in wanted:
            path.pluck(batch.values)


def bare_loop(settings: dict[str, Any], topic: str, take: Callable[..., None], seen: Any) -> None:
    """Only consumes and calls `take`, until it is killed."""
    tune_gc()  # as the agent does
    consumer = Consumer(settings)
    consumer.assign([TopicPartition(topic, p, OFFSET_BEGINNING) for p in range(PARTITIONS)])
    while True:
        take(messages := consumer.consume(100, 0.1))
        seen.value += len(messages)


def text_of(attributes: Any, key: str) -> str | None:
    for pair in attributes:
        if pair.key == key:
            return pair.value.string_value
    return None


@contextmanager
def bare(kafka: RealKafka, topic: str, take: Callable[..., None]) -> Iterator[Runner]:
    spawn = multiprocessing.get_context("spawn")
    settings = kafka.properties(
        group_id="bare", fetch_queue_backoff_ms=10, enable_auto_commit=False
    )
    seen = spawn.RawValue("q")
    (process := spawn.Process(target=bare_loop, args=(settings, topic, take, seen))).start()
    try:
        os.kill(process.pid, signal.SIGSTOP)
        yield process.pid, lambda: seen.value
    finally:
        process.kill()
        process.join()


def cpu_seconds(pid: int) -> float:
    ticks = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK")


def race(runners: Sequence[Runner], count: int) -> list[float]:
    """Each one's microseconds of CPU for a record: a slope, without the topic's start and end.

    The one that is furthest behind takes the next turn, so all run from first to last.
    """
    samples: list[list[tuple[float, float]]] = [[(0, 0)] for _ in runners]
    while (behind := min(samples, key=lambda own: own[-1][0]))[-1][0] < count:
        pid, read = runners[[own is behind for own in samples].index(True)]
        os.kill(pid, signal.SIGCONT)
        time.sleep(TURN)
        behind.append((read(), cpu_seconds(pid)))
        os.kill(pid, signal.SIGSTOP)
    inner = [[sample for sample in own if 0.05 < sample[0] / count < 1] for own in samples]
    if min(len({read for read, _ in own}) for own in inner) < 4:
        raise SystemExit("too few turns for a slope; raise --records")
    return [1e6 * float(np.polyfit(*np.transpose(own), 1)[0]) for own in inner]


def avro(kafka: RealKafka, count: int) -> None:
    report.heading("Avro: CPU for each record, µs", "Record", "Avro", "JSON", "Ratio", "Target")
    pairs = RNG.normal(size=(20_000, 2)).round(6).tolist()
    pairs += [[y, x] for x, y in pairs]  # A true null, however often it is repeated.
    for name, others in (("Two numbers", {}), ("Two numbers among 12 fields", OTHERS)):
        schema = record_type(**others, x="double", y="double")
        rest = {key: 1_234_567 if kind == "long" else "eu-west-1" for key, kind in others.items()}
        records = [{**rest, "x": x, "y": y} for x, y in pairs]
        with MockRegistry() as registry, ExitStack() as stack:
            tag = b"\0" + registry.register("pairs", {"schema": json.dumps(schema)})["id"].to_bytes(
                4
            )
            parsed, framed = fastavro.parse_schema(schema), []
            for record in records:
                fastavro.schemaless_writer(file := io.BytesIO(), parsed, record)
                framed.append(tag + file.getvalue())
            runners = []
            for values, more in (
                (framed, f'[schema_registry]\nurl = "{registry.url}"'),
                ([json.dumps(record).encode() for record in records], ""),
            ):
                stack.callback(kafka.delete, topic := filled(kafka, values, count))
                runners.append(
                    stack.enter_context(agent(kafka, PAIRED | {"topic": topic}, count, more))
                )
            ours, plain = race(runners, count)
        report.row(name, f"{ours:.1f}", f"{plain:.1f}", report.at_most(ours / plain, 3))


def otlp(kafka: RealKafka, spans: int) -> None:
    report.heading(
        "OTLP in Protobuf: CPU for each span, µs", "What", "Ours", "Bare loop", "Speed", "Target"
    )
    tags = {"http.request.method": "GET", "url.scheme": "https", "url.path": "/cart/7"}
    tags |= {"http.route": "/cart", "http.response.status_code": 200, "server.port": 8443}
    services = Service("1"), Service("2")
    values = [
        otlp_proto([service.span(ms, attributes=tags) for ms in own])
        for own in RNG.lognormal(4.6, 0.5, (50, SPANS_IN_A_RECORD))
        for service in services
    ]
    count = spans // SPANS_IN_A_RECORD
    topic = filled(kafka, values, count)
    for name, filtering in (
        ("Duration and version", ""),
        ("And a filter on a route", OF_ONE_ROUTE),
    ):
        more = f'{filtering}\n[topics.{topic}]\nformat = "otlp"'
        with (
            agent(kafka, ON_SPANS | {"topic": topic}, count, more) as first,
            bare(kafka, topic, partial(by_formats, by_route=bool(filtering))) as second,
            bare(kafka, topic, partial(by_hand, by_route=bool(filtering))) as third,
        ):
            whole, taking, loop = np.divide(race([first, second, third], count), SPANS_IN_A_RECORD)
        for part, ours in (("parsing and taking the fields", taking), ("the whole agent", whole)):
            row = f"{ours:.1f}", f"{loop:.1f}", report.against(loop / ours, 0.5)
            report.row(f"{name}: {part}", *row)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--records", type=int, default=3_000_000, help="and as many spans")
    parser.add_argument("--only", choices=["avro", "otlp"])
    args = parser.parse_args()
    print(report.machine())
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        kafka = RealKafka(Path(folder))
        stack.callback(kafka.kill)
        kafka.start()
        for part in (avro, otlp):
            if args.only in (None, part.__name__):
                part(kafka, args.records)


if __name__ == "__main__":
    main()
