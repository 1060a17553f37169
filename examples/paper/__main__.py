"""Reproduce the experiments of Cai, Hu and Li as figures and tables."""

import argparse
import sys
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

from rich.console import Console
from rich.markdown import Markdown
from rich.progress import Progress, TimeElapsedColumn
from threadpoolctl import threadpool_limits

from .design import QUICK, Design
from .study import EXPERIMENTS, Study, run
from .tables import markdown


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m examples.paper", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="10 short replications, in seconds")
    parser.add_argument("--seed", type=int, default=0, help="default: %(default)s")
    parser.add_argument(
        "--out", type=Path, default=Path("build/paper"), help="folder (default: %(default)s)"
    )
    arguments = parser.parse_args()
    # Whatever can go wrong should do so now, and not after minutes of work.
    if arguments.seed < 0:
        parser.error(f"--seed must not be negative, got {arguments.seed}")
    if find_spec("matplotlib") is None:
        parser.error("the figures need matplotlib: pip install -e '.[plot]'")
    results = arguments.out / "results.md"
    try:
        arguments.out.mkdir(parents=True, exist_ok=True)
        results.touch()
    except OSError as error:
        parser.error(f"cannot write to {arguments.out}: {error.strerror}")
    from .figures import figures

    design = replace(QUICK if arguments.quick else Design(), seed=arguments.seed)
    study = _run_with_progress(design)
    text = markdown(study, design)
    results.write_text(text, encoding="utf-8")
    for name, figure in figures(study):
        figure.savefig(arguments.out / f"paper-{name}.png")
    Console().print(Markdown(text))
    print(f"\nThe figures and results.md are in {arguments.out}")


def _run_with_progress(design: Design) -> Study:
    console = Console(stderr=True)
    columns = (*Progress.get_default_columns()[:3], TimeElapsedColumn())
    # The matrices are small, so more BLAS threads would only wait for each other.
    with threadpool_limits(1), Progress(*columns, console=console) as progress:
        task = progress.add_task("", total=EXPERIMENTS * design.replications)

        def announce(name: str) -> None:
            progress.update(task, description=f"{name:30}")
            if not console.is_terminal:  # a log shows no bar until the end
                console.print(f"{progress.tasks[0].percentage:3.0f}% {name}")

        return run(replace(design, advance=lambda: progress.advance(task)), announce)


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        sys.exit(130)
