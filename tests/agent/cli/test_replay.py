import io
import json
import subprocess
import sys
from dataclasses import asdict, fields

import numpy as np
import pytest

from pairwatch import Monitor
from pairwatch.settings import Settings
from pairwatch_agent.cli import main
from pairwatch_agent.cli.replay import playback


def save(path, **columns):
    rows = zip(*(np.asarray(column).tolist() for column in columns.values()), strict=True)
    path.write_text("\n".join([",".join(columns), *(",".join(map(str, row)) for row in rows)]))
    return path


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def replay(capsys):
    def run(file, flags, status=0):
        assert main(["replay", str(file), *flags.split()]) == status
        out, err = capsys.readouterr()
        assert not (out if status else err)
        return json.loads(out) if "--json" in flags else out + err

    return run


@pytest.fixture
def spread(tmp_path, rng):
    return save(tmp_path / "spread.csv", a=rng.normal(size=1000), b=rng.normal(0, 2, 1000))


def test_replay_gives_the_reading_of_a_monitor(replay, spread):
    monitor = Monitor("gmd", alpha=0.01, start=100)
    monitor.update(*np.loadtxt(spread, delimiter=",", skiprows=1).T)
    spread.write_text(spread.read_text() + "\n1,\noops,2\n")
    result = replay(spread, "--statistic gmd --x a --y b --alpha 0.01 --start 100 --json")
    expected = asdict(monitor.reading())
    assert result["ranking"] == list(expected.pop("ranking"))
    assert result["doubts"] == list(expected.pop("doubts"))
    assert {key: result[key] for key in expected} == pytest.approx(expected)
    assert result["skipped"] == {"missing": 1, "wrong_type": 1}
    assert (result["status"], result["columns"]) == ("crossed", ["a"])


def test_the_text_gives_the_verdict_the_crossing_and_what_was_skipped(replay, spread):
    spread.write_text(spread.read_text() + "\n\x1b[2J,2\n")
    result = replay(spread, "--statistic mmd --x a --y b --json")
    text = replay(spread, "--statistic mmd --x a --y b")
    assert text.startswith(result["verdict"])
    assert f"crossed at n = {result['crossed_at']:,}" in text
    assert r"1 wrong_type (first at line 1,002: a is '\x1b[2J', not a number)" in text


@pytest.mark.parametrize("flag", ["--limits -1e1 10", "--limits=-10,10", "--limits -10,10"])
def test_negative_limits_are_easy_to_pass(replay, spread, flag):
    result = replay(spread, f"--statistic variance --x a --y b {flag} --json")
    assert (result["settings"]["limits"], result["status"]) == ([-10, 10], "within")


def test_an_open_limit_is_null_and_each_arm_has_its_figure(replay, tmp_path, rng):
    old, new = rng.lognormal(4, 0.5, (2, 5000))
    path = save(tmp_path / "ms.csv", old=old, new=new)
    flags = "--statistic quantile --q 0.9 --x old --y new --relative --limits -inf 0.2"
    result = replay(path, f"{flags} --json")
    assert (result["settings"]["limits"], result["status"]) == ([None, 0.2], "within")
    assert result["y_value"] == pytest.approx(np.quantile(new, 0.9), rel=0.02)
    assert "for new against" in result["verdict"]
    assert f"old: {result['x_value']:.6g}" in replay(path, flags)


def test_the_column_that_moved_is_named_first(replay, tmp_path, rng):
    columns = {f"{arm}{at}": rng.normal(size=3000) for arm in "ab" for at in range(5)}
    columns["b3"] += 1
    flags = "--statistic mmd --x a0,a1,a2,a3,a4 --y b0,b1,b2,b3,b4"
    assert "most moved  a3, " in replay(save(tmp_path / "wide.csv", **columns), flags)


def test_text_is_compared_as_categories(replay, tmp_path, rng):
    a, b = rng.choice(["eu", "us"], 2000), rng.choice(["eu", "us", "mars"], 2000)
    result = replay(save(tmp_path / "zones.csv", a=a, b=b), "--statistic mmd --x a --y b --json")
    assert (result["status"], result["categories"], result["n"]) == ("crossed", ["a", "b"], 2000)


@pytest.mark.parametrize(("shift", "crossed"), [(0, False), (1, True)])
def test_a_file_is_compared_with_a_reference(replay, tmp_path, rng, shift, crossed):
    reference = save(tmp_path / "old.csv", A=[*rng.normal(size=1000), np.nan])
    live = save(tmp_path / "new.csv", a=rng.normal(shift, 1, 3000))
    result = replay(live, f"--statistic mmd --x a --reference {reference} --alpha 0.001 --json")
    assert (result["status"] == "crossed") == crossed
    assert result["reference"] == {"n": 1000, "skipped": {"missing": 1}}


def test_watch_mode_lists_the_crossing_and_the_clearing(replay, tmp_path, rng):
    a, b = rng.normal(size=(2, 40_000))
    b[4000:6000] += 1
    text = replay(save(tmp_path / "blip.csv", a=a, b=b), "--statistic mmd --x a --y b --mode watch")
    assert text.index("crossed at n = ") < text.index("cleared at n = ")


def test_dependence_is_named(replay, tmp_path, rng):
    walk = save(tmp_path / "walk.csv", a=rng.normal(size=3000).cumsum())
    assert "Warning: " in replay(walk, "--statistic variance --x a --block 1")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--x a", "--statistic"),
        ("--statistic mdd --x a --y b", "did you mean 'mmd'"),
        ("--statistic mmd --x a --y b --alpha 5", "--alpha must be"),
        ("--statistic gmd --x a --limits 1", "--limits must be two"),
        ("--statistic mmd --x aa --y b", "did you mean 'a'"),
        ("--statistic mmd --x a,b --y b", "column"),
        ("--statistic mmd --x a", "mmd"),
        ("--statistic mmd --x a, --y b", "name is empty"),
        ("--statistic mmd --x a --y b --reference r.csv", "not allowed with"),
        ("--statistic mmd --x a --reference absent.csv", "cannot read absent.csv"),
        ("--statistic gmd --x a --categories a", "--categories needs"),
        ("--statistic gmd --x a --separator ab", "one character"),
    ],
)
def test_bad_usage_exits_2_with_one_message(replay, spread, flags, message):
    (line,) = replay(spread, flags, status=2).splitlines()
    assert message in line


def test_a_file_with_no_usable_row_says_so(replay, tmp_path):
    path = save(tmp_path / "words.csv", a=["up", "down"])
    assert "no usable row" in replay(path, "--statistic variance --x a", status=2)


def test_the_wrong_column_of_a_long_file_is_refused_early(replay, tmp_path, monkeypatch):
    monkeypatch.setattr(playback, "PATIENCE", 100)
    path = save(tmp_path / "words.csv", a=["up" * 200] * 2000 + ["1"])
    assert "no usable row among its first" in replay(path, "--statistic gmd --x a", status=2)


def test_a_kernel_is_found_in_the_working_directory(replay, spread, monkeypatch):
    (spread.parent / "gaps.py").write_text("def gap(a, b): return abs(a - b).reshape(-1)")
    monkeypatch.chdir(spread.parent)
    monkeypatch.setattr(sys, "path", [entry for entry in sys.path if entry])
    own, gmd = (replay(spread, f"--statistic {name} --x a --json") for name in ("gaps:gap", "gmd"))
    assert own["estimate"] == pytest.approx(gmd["estimate"])


def test_every_setting_is_a_flag(capsys):
    with pytest.raises(SystemExit):
        main(["replay", "--help"])
    text = capsys.readouterr().out
    assert all(f"--{setting.name} " in text for setting in fields(Settings))


def test_a_terminal_gets_a_progress_bar(replay, spread, monkeypatch):
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", terminal)
    assert replay(spread, "--statistic variance --x a --json")["n"] == 1000
    assert "1,000 rows" in terminal.getvalue()


def test_a_pipe_reads_as_the_file_does(replay, spread):
    flags = "--statistic variance --x a --json"
    command = [sys.executable, "-m", "pairwatch_agent", "replay", "-", *flags.split()]
    piped = subprocess.run(command, input=spread.read_bytes(), capture_output=True, check=True)
    assert json.loads(piped.stdout) == replay(spread, flags)
