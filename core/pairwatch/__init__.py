"""Anytime-valid confidence sequences for U-statistics."""

from typing import TYPE_CHECKING, Any

from pairwatch.errors import InputError, SettingError, StateError
from pairwatch.reading import Reading

if TYPE_CHECKING:
    from pairwatch.monitor import Monitor

__all__ = ["InputError", "Monitor", "Reading", "SettingError", "StateError"]


def __getattr__(name: str) -> Any:
    # NumPy and SciPy load on first use, so that reading the settings costs neither.
    if name == "Monitor":
        from pairwatch.monitor import Monitor

        return Monitor
    raise AttributeError(f"module 'pairwatch' has no attribute {name!r}")
