"""What people decide on, for each kind of field: a latency's quantiles, a status's error rate."""

import math
from typing import Any, Literal

from pairwatch_agent.cli.init.fields import Field, words
from pairwatch_agent.records.values import as_float, as_time

Role = Literal["latency", "status", "failure", "success", "rate", "amount", "other"]
ROLES: tuple[Role, ...] = ("latency", "status", "failure", "success", "rate", "amount", "other")
"""The most telling first."""

_LATENCY = {"latency", "duration", "elapsed", "ms", "millis", "micros", "took", "ttfb", "rt"}
_TIMED = {"response", "request", "load", "processing", "query"}
_AMOUNTS = {"revenue", "amount", "price", "spend", "cost", "total", "count", "delay", "minutes"}
_FAILURE = {"error", "errors", "err", "failed", "failure", "timeout", "exception"}
_SUCCESS = {"success", "successful", "succeeded", "ok", "passed"}
_MORE_ERRORS = 0.005


def role(field: Field, metric: str = "") -> Role:
    """What a field measures, by its type and its name, or that of the `metric` it holds."""
    name, numbers = words(field.path), field.numbers
    name = words(metric) if metric and name[-1:] == ["value"] else name
    if name[-1:] in (["status"], ["code"]) and _is_status(field):
        return "status"
    if field.kind != "number":
        return "other"
    if set(numbers) <= {0, 1} and _LATENCY.isdisjoint(name):
        return "failure" if _FAILURE & set(name) else "success" if _SUCCESS & set(name) else "rate"
    timed = "time" in name and not _TIMED.isdisjoint(name)
    is_duration = as_float(field.values[0]) is None and as_time(field.values[0]) is not None
    if (timed or is_duration or not _LATENCY.isdisjoint(name)) and min(numbers) >= 0:
        return "latency"
    return "other" if _AMOUNTS.isdisjoint(name) else "amount"


def _is_status(field: Field) -> bool:
    codes = sum(100 <= number < 600 and number.is_integer() for number in field.numbers)
    return field.kind == "number" and codes >= 0.9 * len(field.values)


def statistic(role: Role, compared: bool) -> tuple[str, dict[str, Any]]:
    """The words for what a monitor of such a field tracks, and its settings."""
    if role == "latency":
        return "the median of {}", {"statistic": "quantile", "q": 0.5}
    if role == "status":
        return "the share of {} at 500 or above", {"statistic": "mean"}
    if role != "other" or not compared:
        name = "mean" if role in ("amount", "other") else "rate"
        return f"the {name} of {{}}", {"statistic": "mean"}
    return "the distribution of {}", {"statistic": "mmd"}


def checks(role: Role) -> dict[str, dict[str, Any]]:
    """A gate's checks on such a field, by name. None is a distance, whose limits are no pass."""
    if role == "latency":
        return {
            name: {"statistic": "quantile", "q": q, "relative": True, "limits": [-math.inf, most]}
            for name, q, most in (("p50", 0.5, 0.1), ("p99", 0.99, 0.2))
        }
    if role in ("status", "failure"):
        return {"errors": {"statistic": "mean", "limits": [-math.inf, _MORE_ERRORS]}}
    if role == "success":
        return {"errors": {"statistic": "mean", "limits": [-_MORE_ERRORS, math.inf]}}
    return {}


def value(role: Role, path: str) -> Any:
    """What stands for the field in `x` or `y`."""
    if role != "status":
        return path
    return {"field": path, "min": 500}
