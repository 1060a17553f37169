import json
import os
import pty
import re
import signal
import socket
import subprocess
from importlib.resources import files
from itertools import islice

import numpy as np
import pandas as pd

from pairwatch import Monitor
from pairwatch_agent.cli import client
from pairwatch_agent.cli.demo import show
from pairwatch_agent.demo import flights
from tests.support.agent import PAIRWATCH, environment
from tests.support.waiting import wait_until

DEMO = (*PAIRWATCH, "demo", "--listen", "127.0.0.1:0")


def test_the_demo_concludes_can_be_reset_and_stops_cleanly(tmp_path, cli):
    output = tmp_path / "output"
    with output.open("w") as file:
        demo = subprocess.Popen(DEMO, stdout=file, stderr=file, cwd=tmp_path, env=environment())
    try:
        wait_until(lambda: "goes on serving" in output.read_text(), output.read_text)
        said = " ".join(output.read_text().split())
        assert re.search('passed release "good" .* stopped release "bad"', said)
        gap = re.search(r"Newark is worse.* between (\S+) and (\S+) minutes", said)
        table = pd.read_csv(files("pairwatch_agent.demo") / "flights.csv")
        means = table.groupby("origin").arr_delay.mean()
        assert 0 < float(gap[1]) < means["EWR"] - means["LGA"] < float(gap[2])
        url, token = re.search(r"--url (\S+) --token (\S+)", output.read_text()).groups()
        monitors = {
            monitor["name"]: monitor for monitor in client.Agent(url).get("monitors")["monitors"]
        }
        assert monitors["airports"]["crossed_at"] < 15 * show.RECORDS_PER_SECOND
        assert monitors["coin-flip"]["crossings"] == 0
        assert cli("reset", "airports", "--url", url, "--token", token)[0] == 0
        demo.send_signal(signal.SIGINT)
        assert demo.wait(30) == 0
    finally:
        demo.kill()
    assert not re.search("\x1b|Traceback|ERROR", output.read_text())
    assert list(tmp_path.iterdir()) == [output]


def test_a_terminal_gets_a_table():
    ours, theirs = pty.openpty()
    command, seen = [*DEMO, "--seconds", "1"], b""
    with subprocess.Popen(command, stdout=theirs, env=environment(TERM="xterm")) as demo:
        os.close(theirs)
        try:
            while chunk := os.read(ours, 65536):
                seen += chunk
        except OSError:  # Linux ends a terminal's output so
            pass
    os.close(ours)
    assert demo.returncode == 0
    assert re.search(rb"monitor.*status.*interval", seen)


def test_a_taken_default_port_gives_way_to_a_free_one(cli, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        monkeypatch.setattr(show, "DEFAULT_LISTEN", address)
        status, out, _ = cli("demo", "--seconds", 0.1)
        assert (status, f"{address}/" in out, "/metrics" in out) == (0, False, True)
        assert "cannot listen" in cli("demo", "--seconds", 0.1, "--listen", address)[2]


def test_the_null_stays_quiet_long_after_the_file_would_have_run_out():
    records = [json.loads(record) for record in islice(flights.records(), 100_000)]
    arms = [[r["minutes_late"] for r in records if r["coin"] == arm] for arm in ("heads", "tails")]
    null = Monitor("mmd")
    null.update(*(np.array(arm[:49_000]) for arm in arms))
    assert null.reading().status == "undecided"
