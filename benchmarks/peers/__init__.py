"""Other drift detectors, run in an environment of their own, since they pin an older NumPy."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from subprocess import PIPE
from typing import Any

import numpy as np

HERE = Path(__file__).parent
HOME = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "pairwatch" / "peers"


def ask(task: str, **arrays: Any) -> Any:
    """The answer of `worker.py` to a task."""
    with _worker(task, arrays) as answer:
        return answer()


@contextmanager
def jobs(reference: Any, rows: Any) -> Iterator[dict[str, Callable[[], int]]]:
    """By detector, a function that has it take some of the rows, and says how many."""
    with _worker("speed", {"reference": reference, "rows": rows}) as answer:
        yield {name: partial(answer, name) for name in answer()}


@contextmanager
def _worker(task: str, arrays: dict[str, Any]) -> Iterator[Callable[..., Any]]:
    """Gives a function that sends a line to `worker.py`, if given one, and reads its answer."""

    def answer(*question: str) -> Any:
        if question:
            print(*question, file=process.stdin, flush=True)
        if not (line := process.stdout.readline()):
            raise RuntimeError(f"the other detectors stopped with status {process.wait()}")
        return json.loads(line)

    with tempfile.TemporaryDirectory() as folder:
        np.savez(path := Path(folder, "arrays.npz"), **arrays)
        command = [_python(), HERE / "worker.py", task, path]
        with subprocess.Popen(command, stdin=PIPE, stdout=PIPE, text=True) as process:
            yield answer


def _python() -> Path:
    """The first call installs the peers: several gigabytes."""
    python, wanted = HOME / "bin" / "python", (HERE / "requirements.txt").read_text()
    stamp = HOME / "installed.txt"
    if not stamp.exists() or stamp.read_text() != wanted:
        print(f"Installing the other detectors in {HOME}", file=sys.stderr)
        subprocess.run([sys.executable, "-m", "venv", HOME], check=True)
        install = [python, "-m", "pip", "install", "-q", "-r", HERE / "requirements.txt"]
        subprocess.run(install, check=True, stdout=sys.stderr)
        stamp.write_text(wanted)
    return python
