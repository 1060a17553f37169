import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from examples.paper import coverage, design, shortcuts, two_sample
from pairwatch import paper
from tests.core.paper import oracle

ROOT = Path(__file__).parents[3]


def command(*arguments):
    line = [sys.executable, "-m", "examples.paper", *map(str, arguments)]
    return subprocess.run(line, cwd=ROOT, capture_output=True, text=True, timeout=600)


@pytest.mark.parametrize("law", design.LAWS)
@pytest.mark.parametrize("statistic", coverage.STATISTICS)
def test_shortcuts_equal_algorithm_1_and_the_truth_is_right(statistic, law):
    sample, path = coverage.STATISTICS[statistic]
    rows, grid = sample(law, 2000, np.random.default_rng(17)), np.array([50, 51, 333, 2000])
    exact = list(paper.algorithm_1(rows, getattr(paper, statistic), start=50, at=grid, alpha=1e-3))
    estimate, sigma = path(rows, grid)
    assert estimate == pytest.approx([each.estimate for each in exact], rel=1e-8)
    assert sigma == pytest.approx([each.sigma for each in exact], rel=1e-8)
    assert exact[-1].low < design.truth(statistic, law) < exact[-1].high


def test_the_integral_for_gmd_matches_closed_forms():
    assert design.truth("gmd", "Gaussian") == pytest.approx(2 / np.sqrt(np.pi))
    assert design.truth("gmd", "Laplace") == pytest.approx(1.5 / np.sqrt(2))


@pytest.mark.parametrize(("law", "shift"), [("Gaussian", 0), ("t10", 0.3), ("Laplace", 0.45)])
def test_the_mmd_shortcut_equals_algorithm_2(law, shift):
    rows = design.draw(law, (2000, 2), np.random.default_rng(18)) + np.array([0, shift])
    grid = np.array([400, 404, 625])
    for boundary in design.BOUNDARIES:
        exact = paper.algorithm_2(rows, paper.mmd(1.0), at=grid, boundary=boundary)
        steps = shortcuts.mmd_steps(rows, grid)
        for bound, (n, estimate, spectrum) in zip(exact, steps, strict=True):
            assert estimate == pytest.approx(bound.estimate, abs=1e-9)
            assert spectrum.eigenvalues == pytest.approx(bound.spectrum.eigenvalues, abs=1e-8)
            assert two_sample.threshold(boundary, spectrum, n) == pytest.approx(bound.threshold)


def test_the_grid_spans_the_run_in_steps_of_one_percent():
    grid = design.Design().grid(400, 10_000)
    assert (grid[0], grid[-1]) == (400, 10_000)
    assert 1 < (grid[1:] / grid[:-1]).min() <= (grid[1:] / grid[:-1]).max() <= 1.01


def test_the_mmd_experiment_keeps_its_size_and_has_power():
    runs = 30
    result = two_sample.rejections(design.Design(replications=runs, growth=0.2), "Gaussian")
    for boundary in ("gm", "lil"):
        assert result.size[boundary][-1] * runs <= oracle.most_misses(runs, detects=0.35)
        assert result.power[boundary][-1] >= 0.9
        assert result.curve[boundary][0] < 0.2 < 0.9 < result.curve[boundary][-1]


def test_the_quick_command_writes_every_figure_and_table(tmp_path):
    done = command("--quick", "--out", tmp_path / "new folder")
    assert done.returncode == 0, done.stderr
    assert "100%" in done.stderr
    pictures = list((tmp_path / "new folder").glob("paper-*.png"))
    assert len(pictures) == 4 * 3 + 2
    assert all(each.read_bytes().startswith(b"\x89PNG") for each in pictures)
    text = (tmp_path / "new folder" / "results.md").read_text()
    assert text.count("### ") == 5
    assert "nan" not in text
    assert "spatial_kendall | Laplace" in text


def test_a_folder_that_cannot_be_written_is_refused_before_the_work(tmp_path):
    (tmp_path / "file").touch()
    done = command("--out", tmp_path / "file")
    assert done.returncode == 2
    assert "cannot write to" in done.stderr
