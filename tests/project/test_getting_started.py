"""The commands of the first page, typed as they stand but for their ports."""

import os
import re
import subprocess
import sys
from pathlib import Path

from tests.support.agent import RunningAgent, environment
from tests.support.hook import Hook

ROOT = Path(__file__).parents[2]


def test_from_a_topic_to_an_alert_and_a_reset(broker, tmp_path):
    for folder in ("examples", "agent"):
        (tmp_path / folder).symlink_to(ROOT / folder)
    page = (ROOT / "docs/getting-started.md").read_text("utf-8")
    page = page.replace("127.0.0.1:19092", broker.address)
    produce, init, run, change, reset, replay = re.findall(r"```sh\n(.*?)```", page, re.S)
    (target,) = re.findall(r"```toml\n(.*?)```", page, re.S)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"

    def shell(lines, **more):
        options = {"cwd": tmp_path, "env": environment(PATH=path, **more), "timeout": 120}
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
    assert "distributions differ" in shell(replay)
