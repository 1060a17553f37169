from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

from tests.widgets.lab import jupyter_environment

FOLDER = Path(__file__).parents[2] / "examples" / "notebooks"
PRINTS = {
    "demo": ["airports: ", "coin-flip: ", "rollout: "],
    "file": ["crossed at row 2", "cleared at row"],
}


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.ipynb")), ids=lambda path: path.stem)
def test_the_notebook_runs(path, tmp_path, monkeypatch):
    for name, value in jupyter_environment(tmp_path).items():
        monkeypatch.setenv(name, value)
    document = nbformat.read(path, as_version=4)
    NotebookClient(document, timeout=180, startup_timeout=180).execute(cwd=str(tmp_path))
    outputs = [output for cell in document.cells for output in cell.get("outputs", ())]
    printed = "".join(output.get("text", "") for output in outputs)
    assert all(words in printed for words in PRINTS[path.stem]), printed
    shown = [output.get("data", {}) for output in outputs]
    views = [data for data in shown if "application/vnd.jupyter.widget-view+json" in data]
    assert len(views) >= 2
    assert all(data["text/plain"].startswith("<pairwatch view> ") for data in views)
