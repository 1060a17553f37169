"""The services of compose as processes, on its own files, with the embedded broker for Kafka."""

import json
import re
import subprocess
import sys
import time
from contextlib import ExitStack, closing
from types import SimpleNamespace

import pytest

from pairwatch_agent.cli.client import Agent
from pairwatch_agent.demo import flights
from pairwatch_agent.logs import printable
from tests.project.docker.grafana import DASHBOARD, PANELS, RULES, VARIABLES, interpolated
from tests.support import tools
from tests.support.agent import TOKEN, RunningAgent, environment
from tests.support.broker import Broker
from tests.support.hook import Hook
from tests.support.streams import pairs
from tests.support.waiting import wait_until

pytestmark = pytest.mark.xdist_group("stack")

ODD = """é "a" 'b' \\d (c|.*) $x {{y}}"""
# What the demo's monitors lack, so that every panel has something to show.
MORE = """
[[monitor]]
name = "more"
topic = "more"
statistic = "mmd"
x = "x"
arm = "arm"
arms = ["old", "new"]
join_field = "id"
max_waiting = 100
group_by = "region"
filter = {{ env = "prod" }}

[[monitor]]
name = "split"
topic = "more"
statistic = "mean"
x = "x"
arm = "arm"
arms = ["old", "new"]
limits = [-100, 100]
split = [9, 1]

[[notify]]
type = "webhook"
url = "http://{refusing}"
"""


def script(service, *words):
    path = tools.COMPOSE["services"][service]["entrypoint"][1]
    return [sys.executable, tools.mounted(service, path), *words]


def feed_more(broker, first):
    """Pairs that differ, records with no partner, filtered ones and bad ones."""
    records = [
        {"id": first + at, "arm": arm, "x": pair[key], "region": ODD, "env": "prod"}
        for at, pair in enumerate(pairs(500, shift=2, seed=first))
        for arm, key in [("old", "x"), ("new", "y")]
    ]
    lonely = [record | {"id": -1 - record["id"]} for record in records[:400:2]]
    broker.send("more", [*records, *lonely, records[0] | {"env": "test"}, b"{"])


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stack")
    tools.tool("prometheus"), tools.tool("alertmanager")
    with ExitStack() as running:
        start = running.enter_context
        broker = start(closing(Broker()))
        broker.create(flights.TOPIC), broker.create(flights.RELEASES_TOPIC), broker.create("more")
        start(tools.started(script("producer", broker.address, "0"), folder / "producer.log"))
        places = {"kafka:9092": broker.address, "0.0.0.0:9469": "127.0.0.1:0"}
        places["/var/lib/pairwatch"] = str(folder)
        source = tools.mounted("pairwatch", "/etc/pairwatch/pairwatch.toml")
        config, hook = tools.localised(source, folder, places), start(Hook())
        hook.answer = lambda body: 503
        more = MORE.format(refusing=hook.url.removeprefix("http://"))
        config.write_text(config.read_text("utf-8") + more, "utf-8")
        agent = start(RunningAgent(config, {"PAIRWATCH_TOKEN": TOKEN}))
        pages, receiver = folder / "receiver.log", tools.free_address()
        start(tools.started(script("receiver", receiver), pages, receiver, ready=None))
        start(tools.alertmanager(folder, manager := tools.free_address(), receiver))
        targets = {"pairwatch:9469": agent.address, "alertmanager:9093": manager}
        start(tools.prometheus(folder, address := tools.free_address(), targets))

        def ask(query):
            return tools.get(address, "/api/v1/query", query=query)["data"]["result"]

        def paged(text):
            wait_until(lambda: text in pages.read_text("utf-8"), f"a page with {text!r}")
            return pages.read_text("utf-8")

        wait_until(lambda: ask("pairwatch_kafka_up"), "a first scrape")
        feed_more(broker, 0)
        agent.ready()
        Agent(agent.url, TOKEN).post("gates", "rollout", body={"release": "v2"})
        yield SimpleNamespace(
            agent=agent, broker=broker, address=address, ask=ask, paged=paged, hook=hook
        )


def test_a_crossing_pages_once_and_a_reset_resolves_it(stack):
    name = f"more/{ODD}"
    firing = f"firing PairwatchCrossed: {printable(name)} crossed. "
    figures = re.search(
        rf"{re.escape(firing)}The squared MMD.* for new against old is "
        r"about (\S+), at least (\S+), at most (\S+), after (\d+) rows",
        stack.paged(firing),
    )
    estimate, low, high, n = map(float, figures.groups())
    assert (0 <= low <= estimate <= high, 400 <= n <= 500) == (True, True)
    assert stack.agent.reset(name)[0] == 200
    pages = stack.paged(f"resolved PairwatchCrossed: {printable(name)} crossed")
    assert pages.count("firing PairwatchCrossed: more") == 1
    assert "coin-flip" not in pages

    def notified():
        return {call.body["monitor"] for call in list(stack.hook.calls)}

    wait_until(lambda: name in notified(), "the agent's own notification")
    assert notified() <= {name, "airports", "rollout", "rollout.delay", "rollout.hour-late"}


def test_pages_give_minutes_and_a_failed_gate_pages_once(stack):
    stack.paged("The mean of minutes_late for Newark against LaGuardia is up, about +")
    pages = stack.paged("firing PairwatchGateFailed: Gate rollout failed release v2. rollout.")
    assert re.search(r"release v2.* canary against stable is up, .*; high limit \+[35]", pages)
    assert pages.count("rollout failed") == 1
    assert "PairwatchCrossed: rollout" not in pages


def test_every_query_of_grafana_finds_data(stack):
    """It feeds as it goes, since some panels show only what is growing."""
    name, firsts = f"more/{ODD}", iter(range(1000, 10**9, 1000))
    queries = [target["expr"] for panel in PANELS for target in panel["targets"]]
    waiting = {*map(interpolated, queries), *(rule["data"][0]["model"]["expr"] for rule in RULES)}

    def all_found():
        feed_more(stack.broker, next(firsts))
        time.sleep(0.3)
        waiting.difference_update([query for query in waiting if stack.ask(query)])
        return not waiting

    wait_until(all_found, lambda: f"data for {waiting}")
    wait_until(lambda: stack.ask(f"pairwatch_estimate{{monitor={json.dumps(name)}}}"), "a reading")

    def offered(variable):
        series, label = re.fullmatch(
            r"label_values\((.*), (\w+)\)", interpolated(VARIABLES[variable]["query"])
        ).groups()
        return tools.get(stack.address, f"/api/v1/label/{label}/values", **{"match[]": series})

    assert offered("job")["data"] == ["pairwatch"]
    others = {"coin-flip", "airports", "rollout.delay", "rollout.hour-late", "split", "more"}
    assert set(offered("monitor")["data"]) == {*others, name}
    (band,) = (panel for panel in PANELS if panel["title"].startswith("Estimate"))
    for chosen in ([name], [name, "airports"]):
        for target in band["targets"][:4]:  # The fifth is for limits.
            query = interpolated(target["expr"], chosen)
            found = wait_until(
                lambda q=query, c=chosen: len(r := stack.ask(q)) == len(c) and r, query
            )
            assert {series["metric"]["monitor"] for series in found} == set(chosen)


def test_rules_are_healthy_and_name_only_metrics_that_exist(stack):
    exposed = stack.agent.request("/metrics")[1]
    tools.run("promtool", "check", "metrics", input=exposed)
    rules = (tools.DOCKER / "prometheus/rules.yml").read_text("utf-8")
    used = set(re.findall(r"(?<!:)\bpairwatch_\w+", rules + json.dumps([DASHBOARD, RULES])))
    assert used <= set(re.findall(r"# TYPE (\w+)", exposed))
    for reason in re.findall(r'reason[=!~]+"(.*?)"', rules):
        assert [r for r in reason.split("|") if f'reason="{r}"' not in exposed] == []

    def health():
        (group,) = tools.get(stack.address, "/api/v1/rules")["data"]["groups"]
        return {rule["health"] for rule in group["rules"]}

    wait_until(lambda: health() == {"ok"}, health)


def test_the_images_health_check(stack):
    dockerfile = (tools.DOCKER / "Dockerfile").read_text("utf-8")
    _, *words = json.loads(re.search(r"^HEALTHCHECK .*\n +CMD (.*)", dockerfile, re.MULTILINE)[1])
    for url, status in [(stack.agent.url, 0), (f"{stack.agent.url}/nothing", 1)]:
        command, env = [sys.executable, *words], environment(PAIRWATCH_URL=url)
        assert subprocess.run(command, env=env, capture_output=True).returncode == status
