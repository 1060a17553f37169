"""The commands of the first page and of the guide to logs, typed as they stand but for ports."""

import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from pairwatch_agent.config.agent import parse
from tests.support.agent import RunningAgent, environment
from tests.support.hook import Hook

ROOT = Path(__file__).parents[2]
PATH = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
NUMBER = re.compile(r"\d+(?:,\d{3}\b)*(?:\.\d+)?(?:e[+-]\d+)?")


def numbers(text):
    return [float(number.replace(",", "")) for number in NUMBER.findall(text)]


def test_from_a_topic_to_an_alert_and_a_reset(broker, tmp_path):
    for folder in ("examples", "agent"):
        (tmp_path / folder).symlink_to(ROOT / folder)
    page = (ROOT / "docs/getting-started.md").read_text("utf-8")
    page = page.replace("127.0.0.1:19092", broker.address)
    produce, init, run, change, reset, replay = re.findall(r"```sh\n(.*?)```", page, re.S)
    target, with_units = re.findall(r"```toml\n(.*?)```", page, re.S)

    def shell(lines, **more):
        options = {"cwd": tmp_path, "env": environment(PATH=PATH, **more), "timeout": 120}
        return subprocess.check_output(["sh", "-ec", lines], text=True, **options)

    broker.create("requests")
    assert "is valid" in shell(produce + init)
    token, name = re.fullmatch(r"export PAIRWATCH_TOKEN=(\S+)\npairwatch run (\S+)\n", run).groups()
    config = tmp_path / name
    with Hook() as hook:
        text = config.read_text("utf-8") + target.replace("http://127.0.0.1:8080", hook.url)
        config.write_text(text.replace(":9469", ":0"), "utf-8")
        with RunningAgent(config, {"PAIRWATCH_TOKEN": token}) as agent:
            agent.counted("ms", 5000)
            shell(change, PAIRWATCH_URL=agent.url)
            hook.wait(1)
            assert agent.metric("pairwatch_crossed", monitor="ms") == 1
            shell(reset, PAIRWATCH_URL=agent.url)
            hook.wait(2)
    assert [message["kind"] for message in hook.taken[:2]] == ["crossed", "cleared"]
    assert "canary.ms is higher than baseline.ms" in str(hook.taken[0])
    assert shell(replay).startswith("arr_delay is lower than dep_delay")
    assert parse(tomllib.loads(text + with_units), tmp_path).monitors[-1].unit == "user"


def test_the_guide_to_logs_shows_what_its_commands_print(tmp_path):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    blocks = re.findall(r"```console\n(.*?)```", (ROOT / "docs/replay.md").read_text("utf-8"), re.S)
    steps = re.findall(r"^\$ ((?:.*\\\n)*.*)\n((?:(?!\$ ).*\n)*)", "".join(blocks), re.M)
    assert len(steps) > len(blocks) > 0
    for command, shown in steps:
        printed = subprocess.check_output(
            ["sh", "-c", command], text=True, cwd=tmp_path, env=environment(PATH=PATH), timeout=120
        )
        assert NUMBER.sub("#", printed) == NUMBER.sub("#", shown)
        assert numbers(printed) == pytest.approx(numbers(shown), rel=0.01), printed
