"""Anytime-valid confidence sequences for U-statistics."""

from typing import TYPE_CHECKING, Any

from pairwatch.errors import InputError, SettingError, StateError
from pairwatch.reading import Reading

if TYPE_CHECKING:
    from pairwatch.monitor import Monitor

    __version__: str

__all__ = ["InputError", "Monitor", "Reading", "SettingError", "StateError"]


def __getattr__(name: str) -> Any:
    # NumPy and SciPy load on first use, so that reading the settings costs neither.
    if name == "Monitor":
        from pairwatch.monitor import Monitor

        return Monitor
    if name == "__version__":
        from importlib.metadata import version

        return version("pairwatch")
    raise AttributeError(f"module 'pairwatch' has no attribute {name!r}")
