"""Markdown tables on standard output, a row at a time, and the machine that they were made on."""

import os
import platform
import re
from pathlib import Path

import numpy as np


def heading(title: str, *columns: str) -> None:
    print(f"\n### {title}\n")
    row(*columns)
    print("|" + "---|" * len(columns))


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def against(ratio: float, target: float) -> str:
    """A measured ratio, and whether it reaches its target."""
    shown = f"{ratio:,.0f}x" if ratio >= 10 else f"{ratio:.2f}x"
    return f"{shown} | {target:g}x{'' if ratio >= target else ', **missed**'}"


def at_most(ratio: float, limit: float) -> str:
    """A measured ratio, and whether it keeps under its limit."""
    return f"{ratio:.2f}x | {limit:.3g}x{'' if ratio <= limit else ', **missed**'}"


def machine() -> str:
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return (
        f"{model[1] if model else platform.machine()}, {os.cpu_count()} cores, "
        f"Python {platform.python_version()}, NumPy {np.__version__}"
    )
