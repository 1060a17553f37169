"""The dashboard and the alert rules, from where Grafana's container finds them."""

import json
import re

import yaml

from tests.support.tools import mounted


def provisioned(kind):
    (path,) = mounted("grafana", f"/etc/grafana/provisioning/{kind}").iterdir()
    return yaml.safe_load(path.read_text("utf-8"))


_FOLDER = provisioned("dashboards")["providers"][0]["options"]["path"]
DASHBOARD = json.loads(mounted("grafana", f"{_FOLDER}/pairwatch.json").read_text("utf-8"))
PANELS = [panel for panel in DASHBOARD["panels"] if panel["type"] != "row"]
VARIABLES = {variable["name"]: variable for variable in DASHBOARD["templating"]["list"]}
RULES = provisioned("alerting")["groups"][0]["rules"]


def interpolated(query, monitors=None, job="pairwatch"):
    """As Grafana's `regex` format fills variables in. No monitors stands for All."""

    def regex(values):
        escaped = [re.sub(r"[\\^$*+?.()|[\]{}/]", r"\\\g<0>", value) for value in values]
        return escaped[0] if len(escaped) == 1 else f"({'|'.join(escaped)})"

    values = {
        "${monitor:regex}": regex(monitors) if monitors else VARIABLES["monitor"]["allValue"],
        "${job:regex}": regex([job]),
        "$__rate_interval": "1m",
    }
    return re.sub(r"\$\{[^}]*\}|\$\w+", lambda match: values[match[0]], query)
