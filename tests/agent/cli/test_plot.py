import json
import math
import sys
from xml.etree import ElementTree

import numpy as np
import pytest

from pairwatch import Monitor
from pairwatch_agent.cli import main
from pairwatch_agent.cli.replay import plot

NAME = "<b>$\\x$ 遅延"


@pytest.fixture
def replay(tmp_path, capsys):
    def run(target, *flags, rows=1200):
        data, values = tmp_path / "data.csv", np.random.default_rng(0).normal([0, 1], 1, (rows, 2))
        lines = [f"_old,{NAME}", *(f"{a},{b}" for a, b in values)]
        data.write_text("\n".join(lines), encoding="utf-8")
        words = ["--statistic", "mmd", "--x", "_old", "--y", NAME, "--plot", tmp_path / target]
        return main(["replay", str(data), *map(str, words), *flags]), *capsys.readouterr()

    return run


def test_the_picture_holds_the_run_and_names_stay_text(replay, tmp_path):
    status, out, err = replay("run.svg", "--json")
    assert (status, err) == (0, "")
    root = ElementTree.parse(tmp_path / "run.svg").getroot()
    assert {"band", "estimate", "threshold", "null", "crossing"} <= {
        e.get("id") for e in root.iter()
    }
    words = " ".join(" ".join(root.itertext()).split())
    for expected in (json.loads(out)["verdict"], NAME, "_old", "Spectrum", "Percentiles"):
        assert expected in words


def test_a_gate_is_drawn_as_its_checks_and_the_most_urgent_in_full(tmp_path):
    x, y = np.random.default_rng(0).lognormal(4, 0.5, (2, 2000))
    checks = []
    for name, factor in (("fine", 1), ("slow", 2)):
        monitor = Monitor("quantile", q=0.5, relative=True, limits=(-math.inf, 0.2))
        monitor.update(x, factor * y)
        checks.append(plot.Run(name, monitor, monitor.reading(), ["ms"], ["old", "new"]))
    plot.write_gate(str(tmp_path / "gate.svg"), NAME, "fail", "It is slow.", checks)
    root = ElementTree.parse(tmp_path / "gate.svg").getroot()
    assert {"allowed", "interval", "outside", "crossing"} <= {e.get("id") for e in root.iter()}
    words = " ".join(" ".join(root.itertext()).split())
    for expected in (
        f"fail gate {NAME} It is slow.",
        "fine: within",
        "crossed slow",
        "at most +20%",
    ):
        assert expected in words


@pytest.mark.parametrize(("name", "start"), [("a.PNG", b"\x89PNG"), ("a.pdf", b"%PDF")])
def test_the_suffix_picks_the_format_even_before_a_verdict(replay, tmp_path, name, start):
    assert replay(name, rows=5)[0] == 0
    assert (tmp_path / name).read_bytes().startswith(start)


@pytest.mark.parametrize(
    ("name", "words"),
    [("a.jpg", ".png, .svg or .pdf"), ("no/a.png", "no folder"), ("a.png", "pairwatch[plot]")],
)
def test_refusals_come_before_the_data_is_read(replay, monkeypatch, name, words):
    if "plot" in words:
        monkeypatch.setitem(sys.modules, "matplotlib", None)
    status, out, err = replay(name, rows=0)
    assert (status, out) == (2, "")
    assert words in err
