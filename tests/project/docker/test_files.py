"""What can be checked of docker/ without Docker, Grafana or Kubernetes."""

import json
import re
import sys
import tomllib
from pathlib import Path

import pytest
import yaml

from pairwatch_agent.config import parse
from pairwatch_agent.demo import flights
from tests.project.docker.grafana import DASHBOARD, PANELS, RULES, interpolated, provisioned
from tests.support.tools import COMPOSE, DOCKER, ROOT, config_of, missing, mounted, run

SERVICES = COMPOSE["services"]
DOCKERFILE = (DOCKER / "Dockerfile").read_text("utf-8")
SCHEMA = Path(__file__).parent / "schema"
VERSION = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["version"]


def test_prometheus_accepts_its_config_and_the_rules_pass_their_tests():
    run("promtool", "check", "config", config_of("prometheus"))
    run("promtool", "test", "rules", DOCKER / "prometheus/rules.test.yml")


def test_every_alert_has_a_test_and_a_runbook_section():
    (group,) = yaml.safe_load((DOCKER / "prometheus/rules.yml").read_text("utf-8"))["groups"]
    alerts = {rule["alert"]: rule for rule in group["rules"] if "alert" in rule}
    tests = (DOCKER / "prometheus/rules.test.yml").read_text("utf-8")
    assert set(re.findall(r'alertname="(\w+)"', tests)) == set(alerts)
    runbook = (ROOT / "docs/runbook.md").read_text("utf-8")
    assert set(re.findall(r"^### (\w+)$", runbook, re.MULTILINE)) == set(alerts)
    for name, rule in alerts.items():
        assert rule["annotations"]["runbook_url"] == f"docs/runbook.md#{name.lower()}"
    routing = config_of("alertmanager").read_text("utf-8")
    assert set(re.findall(r"Pairwatch\w+", routing)) <= set(alerts)


@pytest.mark.parametrize(
    ("labels", "receiver"),
    [("severity=critical", "pager"), ("severity=info", "nobody"), ("source=grafana", "nobody")],
)
def test_alertmanager_routes(labels, receiver):
    config = f"--config.file={config_of('alertmanager')}"
    assert run("amtool", "config", "routes", "test", config, labels).split()[0] == receiver


def test_the_dashboard_fits_grafanas_schema(tmp_path):
    if not (SCHEMA / "node_modules").exists():
        missing("@grafana/schema", "npm install --prefix tests/project/docker/schema")
    wanted = json.loads((SCHEMA / "package.json").read_text())["devDependencies"]["@grafana/schema"]
    assert SERVICES["grafana"]["image"].endswith(f":{wanted}")
    types = SCHEMA / "node_modules/@grafana/schema/dist/types"
    lines = [
        f"import type {{ Plain }} from {json.dumps(str(SCHEMA / 'plain'))};",
        f"import type {{ Dashboard }} from {json.dumps(str(types))};",
        f"const dashboard: Plain<Dashboard> = {json.dumps(DASHBOARD, indent=1)};",
        "// @ts-expect-error: the check must be able to fail",
        "const wrong: Plain<Dashboard> = {schemaVersion: 1, panels: [{type: 'stat', titel: ''}]};",
    ]
    for panel in PANELS:
        (file,) = (types / "raw/composable" / panel["type"].replace("-", "")).rglob("*.d.ts")
        module = f"import({json.dumps(str(file).removesuffix('.d.ts'))})"
        custom = panel["fieldConfig"]["defaults"].get("custom")
        for kind, value in {"Options": panel["options"], "FieldConfig": custom}.items():
            if value:
                typed = f"{kind}{panel['id']}: Plain<Partial<{module}.{kind}>>"
                lines.append(f"const {typed} = {json.dumps(value)};")
    (tmp_path / "dashboard.ts").write_text("\n".join(lines), "utf-8")
    run(
        *("node", SCHEMA / "node_modules/typescript/bin/tsc", "dashboard.ts"),
        *("--strict", "--noEmit", "--skipLibCheck", "--lib", "es2020"),
        cwd=tmp_path,
    )


def test_no_panel_doubles_with_a_second_replica(tmp_path):
    """promtool runs every query on one replica and on two that agree, and compares."""
    queries = [
        interpolated(target["expr"])
        for panel in PANELS
        for target in panel["targets"]
        # These two count replicas, or what each replica does for itself.
        if not re.search("build_info|failures_total", target["expr"])
    ] + [re.sub(r"(pairwatch_\w+\b)(?!{)", r"\1{}", r["data"][0]["model"]["expr"]) for r in RULES]
    names = set(re.findall(r"\b(?:pairwatch|process)_\w+", " ".join(queries)))
    own = {
        "pairwatch_status": ['monitor="m",status="undecided"'],
        "pairwatch_check_info": ['monitor="g.c"'],
        "pairwatch_gate_decision": ['decision="fail"'],
        "pairwatch_arm_value": ['monitor="m",side="x"', 'monitor="m",side="y"'],
        "pairwatch_limit": ['monitor="g.c",side="low"', 'monitor="g.c",side="high"'],
    }
    series = [
        {
            "series": f'{name}{{job="pairwatch",gate="g",{labels},instance="{replica}"}}',
            "values": "1x10" if "gate" in name else "1+1x10",
        }
        for name in names
        for labels in own.get(name, ['monitor="m"'])
        for replica in "ab"
    ]
    alone = [query.replace("{", '{instance="a",').replace(",}", "}") for query in queries]
    checks = [
        {
            "expr": f"count(({both}) == ({one})) == bool count({both})",
            "eval_time": "100s",
            "exp_samples": [{"labels": "{}", "value": 1}],
        }
        for both, one in zip(queries, alone, strict=True)
    ]
    case = {"interval": "10s", "input_series": series, "promql_expr_test": checks}
    (tmp_path / "test.yml").write_text(json.dumps({"tests": [case]}))
    run("promtool", "test", "rules", tmp_path / "test.yml")


def test_grafana_pages_for_a_failed_gate_and_not_for_its_check(tmp_path):
    series = [
        'pairwatch_crossed{monitor="m"}',
        'pairwatch_crossed{monitor="g.c"}',
        'pairwatch_check_info{monitor="g.c",gate="g"}',
        'pairwatch_gate_decision{gate="g",decision="fail"}',
        'pairwatch_gate_info{gate="g",release="v2"}',
    ]
    checks = [
        {
            "expr": f"({rule['data'][0]['model']['expr']}) > 0",
            "eval_time": moment,
            "exp_samples": [{"labels": labels, "value": 1}],
        }
        for rule, labels in zip(RULES, ('{monitor="m"}', '{gate="g",release="v2"}'), strict=True)
        for moment in ("1m", "150s")  # the second is during a restart
    ]
    inputs = [{"series": each, "values": "1 1 stale"} for each in series]
    case = {"interval": "1m", "input_series": inputs, "promql_expr_test": checks}
    (tmp_path / "test.yml").write_text(json.dumps({"tests": [case]}))
    run("promtool", "test", "rules", tmp_path / "test.yml")


def test_grafanas_provisioning_hangs_together():
    (source,), alerting = provisioned("datasources")["datasources"], provisioned("alerting")
    titles = {panel["id"]: panel["title"] for panel in DASHBOARD["panels"]}
    assert len(titles) == len(DASHBOARD["panels"])
    for rule, title in zip(RULES, ("Crossings", "Gates"), strict=True):
        assert [query["datasourceUid"] for query in rule["data"]] == [source["uid"], "__expr__"]
        assert rule["condition"] == rule["data"][1]["refId"]
        assert rule["data"][1]["model"]["expression"] == rule["data"][0]["refId"]
        assert (rule["dashboardUid"], titles[rule["panelId"]]) == (DASHBOARD["uid"], title)
    assert RULES[0]["noDataState"] == RULES[0]["execErrState"] == "Alerting"
    (contact,) = alerting["contactPoints"]
    assert alerting["policies"][0]["receiver"] == contact["name"]
    for url in (source["url"], contact["receivers"][0]["settings"]["url"]):
        host, port = url.removeprefix("http://").split(":")
        assert SERVICES[host]["ports"][0].endswith(f":{port}")


def test_compose_is_valid_pinned_and_on_loopback():
    schema = "--builtin-schema=vendor.compose-spec"
    run("check-jsonschema", schema, DOCKER / "compose.yaml")
    for service in SERVICES.values():
        if "build" in service:
            assert f" AS {service['build']['target']}\n" in DOCKERFILE
        else:
            assert re.search(r":v?\d+\.\d+\.\d+$", service["image"])
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))
        for source in (volume.split(":")[0] for volume in service["volumes"]):
            assert source in COMPOSE["volumes"] or (DOCKER / source).exists()


def test_the_image_gets_all_it_copies_and_keeps_its_state_on_the_volume():
    let_in = set(re.findall(r"^!(.*)", (ROOT / ".dockerignore").read_text(), re.MULTILINE))
    copies = re.findall(r"^COPY (?!--from)(?:--\S+ )?(.*) \S+$", DOCKERFILE, re.MULTILINE)
    assert {source for copy in copies for source in copy.split()} == let_in
    assert [source for source in let_in if not (ROOT / source).exists()] == []
    stage = DOCKERFILE.rpartition("\nFROM ")[2]
    assert re.search(r"^USER [1-9]", stage, re.MULTILINE)
    path = json.loads(re.search(r"^CMD (.*)", stage, re.MULTILINE)[1])[1]
    config = tomllib.loads(mounted("pairwatch", path).read_text("utf-8"))
    assert f"\nVOLUME {Path(config['state']).parent}\n" in stage
    assert (config["monitor"], config["gate"]) == ([*flights.MONITORS], [flights.GATE])


def test_systemd_accepts_the_unit(tmp_path):
    unit = (DOCKER / "systemd/pairwatch.service").read_text("utf-8")
    unit = unit.replace("/opt/pairwatch/bin", str(Path(sys.executable).parent))
    (tmp_path / "pairwatch.service").write_text(unit.replace("/bin/kill", sys.executable))
    said = run("systemd-analyze", "verify", "--man=no", tmp_path / "pairwatch.service")
    assert "pairwatch.service" not in said


def test_the_kubernetes_example(tmp_path, monkeypatch):
    folder = DOCKER / "kubernetes"
    said = run("kubernetes-validate", "--strict", folder / "agent.yaml")
    assert said.count("passed for resource") == 4
    deployment, *_ = yaml.safe_load_all((folder / "agent.yaml").read_text("utf-8"))
    (container,) = deployment["spec"]["template"]["spec"]["containers"]
    assert container["image"] == f"pairwatch:{VERSION}"
    for variable in container["env"]:
        monkeypatch.setenv(variable["name"], variable["value"])
    values = tomllib.loads((folder / "pairwatch.toml").read_text("utf-8"))
    mounts = {mount["name"]: Path(mount["mountPath"]) for mount in container["volumeMounts"]}
    assert Path(values["token_file"]).parent == mounts["secret"]
    assert Path(container["args"][1]) == mounts["config"] / "pairwatch.toml"
    (tmp_path / "token").write_text("s3cret")
    config = parse(values | {"token_file": "token"}, tmp_path)
    assert config.state == "pairwatch-state"
    assert config.listen[1] == container["ports"][0]["containerPort"]


def test_the_unit_restarts_after_any_failure():
    """A taken port and a locked state file exit 2, and pass."""
    lines = (DOCKER / "systemd/pairwatch.service").read_text("utf-8").splitlines()
    restarts = [line for line in lines if line.startswith("Restart")]
    assert restarts == ["Restart=on-failure", "RestartSec=5"]
