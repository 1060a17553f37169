"""A wheel and a git URL each install outside the checkout, and run the demo."""

import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from tests.support.agent import environment
from tests.support.waiting import wait_until

ROOT = Path(__file__).parents[2]
PACKAGES = ("core/pairwatch", "agent/pairwatch_agent", "widgets/pairwatch_widgets")
PIP = ("-m", "pip", "--quiet", "--disable-pip-version-check")

pytestmark = pytest.mark.xdist_group("install")


@pytest.fixture(autouse=True)
def _without_the_checkout(monkeypatch):
    monkeypatch.delenv("PYTHONPATH", raising=False)


def run(*command, **options):
    result = subprocess.run(command, capture_output=True, text=True, timeout=600, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    run(sys.executable, *PIP, "wheel", "--no-deps", "--wheel-dir", folder, ROOT)
    return next(folder.glob("*.whl"))


@pytest.fixture(scope="module")
def scripts(tmp_path_factory):
    folder = tmp_path_factory.mktemp("environment")
    run(sys.executable, "-m", "venv", folder)
    return folder / "bin"


def test_the_wheel_holds_every_file_of_the_packages(wheel):
    files = {
        path.relative_to((ROOT / package).parent).as_posix()
        for package in PACKAGES
        for path in (ROOT / package).rglob("*")
        if path.is_file() and "__pycache__" not in path.parts
    }
    assert {f"{Path(package).name}/py.typed" for package in PACKAGES} <= files
    assert files <= set(zipfile.ZipFile(wheel).namelist())


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_install_runs_the_demo(source, wheel, scripts, tmp_path):
    if source == "git" and not (ROOT / ".git").exists():
        pytest.skip("this is not a git checkout")
    python, output = scripts / "python", tmp_path / "output"
    run(python, *PIP, "uninstall", "--yes", "pairwatch")
    what = wheel if source == "wheel" else f"git+{ROOT.as_uri()}"
    run(python, *PIP, "install", "--no-compile", "-c", ROOT / "constraints.txt", what)
    where = "import pairwatch, pairwatch_widgets as w; print(pairwatch.__file__, w.Client)"
    assert run(python, "-c", where, cwd=tmp_path).startswith(str(scripts.parent))
    version = run(python, "-c", "import pairwatch; print(pairwatch.__version__)", cwd=tmp_path)
    assert run(scripts / "pairwatch", "--version") == f"pairwatch {version}"
    with output.open("w") as file:
        command = [scripts / "pairwatch", "demo", "--listen", "127.0.0.1:0"]
        demo = subprocess.Popen(command, stdout=file, stderr=file, cwd=tmp_path, env=environment())
    try:
        wait_until(lambda: "airports: crossed" in output.read_text(), output.read_text)
        demo.terminate()
        assert demo.wait(30) == 0
    finally:
        demo.kill()
