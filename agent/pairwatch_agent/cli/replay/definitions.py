"""What `replay` is to run: one monitor from its flags, or the monitors and gates of a config."""

import argparse
import csv
import re
from collections.abc import Callable, Mapping
from dataclasses import fields, replace
from pathlib import Path
from typing import Any, NamedTuple

from pairwatch.errors import SettingError, suggestion
from pairwatch.settings import Settings
from pairwatch_agent.config import document
from pairwatch_agent.config.agent import KEYS
from pairwatch_agent.config.gates import Gate, parse_gates
from pairwatch_agent.config.monitors import parse_monitors
from pairwatch_agent.config.routing import Condition, parse_filter
from pairwatch_agent.config.topics import with_shapes
from pairwatch_agent.errors import UserError
from pairwatch_agent.files.reference import Reference, read_rows
from pairwatch_agent.files.request import Dialect
from pairwatch_agent.files.table import DataFile
from pairwatch_agent.pipeline.factory import MonitorFactory
from pairwatch_agent.records import paths
from pairwatch_agent.records.values import as_time

FILE_ARM = "@file"
"""The path of the arm where each of two files is one."""
_NAME = "replay"
_READ = ("monitor", "gate", "family", "topics")
_CONDITION = re.compile(r"(?P<name>.+?)\s*(?P<sign>[!<>=]=|[=<>])\s*(?P<values>.*)", re.DOTALL)
_KEY_FIRST = re.compile(r"(?:categories|arms?|unit|group_by|max_groups|filter|reference|[xy])\b")


class Job(NamedTuple):
    """A monitor or a gate, ready to run."""

    factory: MonitorFactory
    gate: Gate | None = None
    reference: Reference | None = None
    columns: Mapping[str, str] = {}
    """The names of columns that are no paths, by the path that stands for each."""


def flag(key: str) -> str:
    return "--" + key.replace("_", "-")


def of_config(path: Path, gate: str | None) -> list[Job]:
    """One gate, or everything. What only a running agent needs, such as secrets, is not read."""
    try:
        values = {k: v for k, v in document.read(path).items() if k in _READ or k not in KEYS}
        for table in given if isinstance(given := values.get("gate"), list) else ():
            for key in ("token", "token_file") if isinstance(table, dict) else ():
                table.pop(key, None)
        top, folder = document.Table(values, "", KEYS), path.absolute().parent
        monitors = parse_monitors(top, folder)
        gates = {each.name: each for each in parse_gates(top, folder, monitors)}
        if gate is not None and gate not in gates:
            hint = suggestion(gate, gates) or f"; its gates are: {', '.join(gates) or 'none'}"
            raise UserError(f"has no gate {gate!r}{hint}")
        shaped = with_shapes(top, (*monitors, *(each.definition for each in gates.values())))
        return [Job(MonitorFactory(d), gates.get(d.name)) for d in shaped if gate in (None, d.name)]
    except UserError as error:
        raise UserError(f"{path}: {error}") from None


def of_flags(
    args: argparse.Namespace, files: list[str], is_column: Callable[[str], bool], dialect: Dialect
) -> Job:
    """The monitor that the flags describe. `files` are the names of one log, or of the two arms."""
    columns: dict[str, str] = {}

    def path(name: str) -> str:
        try:
            return paths.parse(name).text
        except ValueError:
            quoted = '["{}"]'.format(name.replace('"', "'"))
            columns[quoted] = name
            return quoted

    def value(key: str, name: str) -> Any:
        if not _CONDITION.fullmatch(name) or is_column(name):
            return path(name)
        column, test, values = _condition(key, name)
        return {"field": path(column), test: values}

    keys: dict[str, Any] = {"name": _NAME, "topic": _NAME, **_settings(args)}
    keys |= {key: [value(key, name) for name in getattr(args, key) or ()] for key in ("x", "y")}
    keys |= {key: [*map(path, getattr(args, key) or ())] for key in ("categories", "group_by")}
    keys |= {key: path(name) for key in ("arm", "unit") if (name := getattr(args, key))}
    keys |= {key: getattr(args, key) for key in ("arms", "max_groups", "reference")}
    if len(files) == 2 and not args.arm:
        if args.arms and len(args.arms) != 2:
            raise UserError("--arms must be two names, one for each file")
        keys |= {"arm": FILE_ARM, "arms": args.arms or _distinct(files)}
    reference = None
    try:
        keys = {key: _literal(value) for key, value in keys.items() if value not in (None, [])}
        top = document.Table({"monitor": [keys]}, "", ["monitor"])
        (definition,) = parse_monitors(top, Path.cwd())
        conditions = [found for text in args.filter for found in _filter(text, path)]
        definition = replace(definition, filter=tuple(conditions))
        if args.reference:
            table = DataFile(args.reference, args.x, args.categories or (), dialect)
            reference = Reference(read_rows(table), table)
        return Job(MonitorFactory(definition, reference), None, reference, columns)
    except UserError as error:
        raise _in_flags(error) from None


def _settings(args: argparse.Namespace) -> dict[str, Any]:
    given = {f.name: getattr(args, f.name) for f in fields(Settings) if f.name in args}
    for key in given.keys() & {"limits", "split"}:
        given[key] = [end for word in given[key] for end in re.findall(r"[^\s,:/\[\]]+", word)]
    given = {key: _numbers(value) for key, value in given.items()}
    try:
        Settings.of(given)
    except SettingError as error:
        raise UserError(f"{flag(error.key)} {error.problem}") from None
    return given


def _numbers(value: Any) -> Any:
    """A number for each text that is one. `Settings` judges whether it suits the flag."""
    if isinstance(value, list):
        return list(map(_numbers, value))
    for kind in (int, float) if isinstance(value, str) else ():
        try:
            return kind(value)
        except ValueError:
            continue
    return value


def _condition(key: str, text: str) -> tuple[str, str, Any]:
    """The column, the test as a config names it, and its values.

    >>> _condition("filter", "env=eu,us"), _condition("x", "status >= 500")
    (('env', 'in', ['eu', 'us']), ('status', 'min', 500))
    """
    match = _CONDITION.fullmatch(text.strip())
    tests = {"=": "in", "==": "in", "!=": "not", ">=": "min", "<=": "max"}
    if not match or match["sign"] not in tests or not match["values"]:
        examples = "env=prod, env=eu,us, env!=test, 'status>=500' or 'ms<=90'"
        raise UserError(f"{flag(key)} cannot read the condition {text!r}; write it like {examples}")
    if (test := tests[match["sign"]]) in ("in", "not"):
        (values,) = csv.reader([" ".join(match["values"].splitlines())], skipinitialspace=True)
        return match["name"], test, values
    if isinstance(bound := _numbers(match["values"]), str) and as_time(bound) is None:
        expected = f"a number, a duration or a time after {match['sign']}"
        raise UserError(f"{flag(key)} needs {expected}, got {bound!r}")
    return match["name"], test, bound


def _filter(text: str, path: Callable[[str], str]) -> tuple[Condition, ...]:
    name, test, values = _condition("filter", text)
    given = {path(name): _literal(values if test == "in" else {test: values})}
    return parse_filter(document.Table({"filter": given}, "", ["filter"]))


def _literal(value: Any) -> Any:
    """A flag's words as a config would hold them, where `${` begins a variable."""
    if isinstance(value, dict):
        return {key: _literal(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_literal, value))
    return value.replace("${", "$${") if isinstance(value, str) else value


def _distinct(files: list[str]) -> list[str]:
    """The shortest names that tell two files apart."""
    for names in ([Path(file).name for file in files], files):
        if len(set(names)) == 2:
            return names
    return [f"{file} ({which})" for file, which in zip(files, ("x", "y"), strict=True)]


def _in_flags(error: UserError) -> UserError:
    """The error of a config's monitor, with a flag in place of the key that it begins with."""
    problem = str(error).removeprefix(f"monitor {_NAME!r}: ")
    key, _, rest = problem.partition(" ")
    if key in {f.name for f in fields(Settings)} or _KEY_FIRST.fullmatch(key):
        problem = f"{flag(key)} {rest}"
    return UserError(problem)
