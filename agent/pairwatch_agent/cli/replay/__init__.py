"""Run a monitor over a file, as the agent would over a topic, and say what it finds."""

import argparse
import csv
import re
import sys
from dataclasses import MISSING, fields
from typing import Any

from pairwatch.errors import SettingError
from pairwatch.settings import Settings
from pairwatch_agent.errors import UserError

_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_DECIMALS = {"point": ".", ".": ".", "comma": ",", ",": ","}
_SHAPES: dict[str, dict[str, Any]] = {
    "limits": {"nargs": "+", "metavar": ("LOW", "HIGH")},
    "split": {"nargs": "+", "metavar": ("X", "Y")},
    "relative": {"action": "store_true"},
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    # argparse would take -inf for a flag, and before Python 3.14 also -1e-3 and -1,1.
    parser._negative_number_matcher = re.compile(r"-(\.?\d|inf)", re.IGNORECASE)
    columns: dict[str, Any] = {"type": _names, "action": "extend", "metavar": "COLUMN[,COLUMN]"}
    add = parser.add_argument
    add("file", metavar="FILE", help="CSV, TSV, JSON Lines (also gzip) or Parquet; - for stdin")
    add("--x", required=True, help="the first arm, or the only one", **columns)
    second = parser.add_mutually_exclusive_group().add_argument
    second("--y", help="the second arm", **columns)
    second("--reference", metavar="FILE", help="compare --x with the same columns of this file")
    add("--categories", help="columns to compare as labels, even if they are numbers", **columns)
    add("--json", action="store_true", help="print the final reading as one JSON object")
    add("--plot", metavar="FILE", help="also draw the run, as PNG, SVG or PDF by the suffix")

    add = parser.add_argument_group("settings of the monitor").add_argument
    for setting in fields(Settings):
        required = setting.default is MISSING
        unset = required or setting.default is None or setting.default is False
        default = "" if unset else f" (default: {setting.default})"
        add(
            _flag(setting.name),
            required=required,
            default=argparse.SUPPRESS,
            help=setting.metadata["help"].replace("%", "%%") + default,
            **_SHAPES.get(setting.name, {"type": _value}),
        )

    add = parser.add_argument_group("text files (detected unless given)").add_argument
    add("--encoding", help="such as cp1250 or shift_jis")
    add("--separator", type=_separator, help="one character, or tab or space")
    add("--decimal", type=_decimal, metavar="{point,comma}", help="the decimal mark")


def run(args: argparse.Namespace) -> int:
    from pairwatch_agent.cli.replay import plot
    from pairwatch_agent.cli.replay.playback import play
    from pairwatch_agent.cli.replay.report import as_json, as_text
    from pairwatch_agent.files.request import Dialect

    if args.file == args.reference == "-":
        raise UserError("FILE and --reference cannot both be standard input")
    if args.plot is not None:
        plot.check(args.plot)
    given = {
        field.name: getattr(args, field.name) for field in fields(Settings) if field.name in args
    }
    for key in given.keys() & {"limits", "split"}:
        given[key] = [_value(end) for word in given[key] for end in _ends(word)]
    try:
        outcome = play(
            args.file,
            Settings.of(given),
            x=args.x,
            y=args.y,
            reference=args.reference,
            categories=args.categories or [],
            dialect=Dialect(args.encoding, args.separator, args.decimal),
        )
    except SettingError as error:
        raise UserError(f"{_flag(error.key)} {error.problem}") from None
    report = as_json(outcome) if args.json else as_text(outcome)
    encoding = sys.stdout.encoding or "utf-8"
    print(report.encode(encoding, "backslashreplace").decode(encoding))
    if args.plot is not None:
        plot.write(args.plot, outcome.feed.monitor, outcome.feed.columns, outcome.arms)
    return 0


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _ends(word: str) -> list[str]:
    return re.findall(r"[^\s,:/\[\]]+", word)


def _value(text: str) -> int | float | str:
    """A number if the text is one. `Settings` judges whether it suits the flag."""
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return text


def _names(text: str) -> list[str]:
    names = [name.strip() for row in csv.reader([" ".join(text.splitlines())]) for name in row]
    if not names or not all(names):
        raise argparse.ArgumentTypeError(f"a column name is empty in {text!r}")
    return names


def _separator(text: str) -> str:
    separator = _SEPARATORS.get(text, text)
    if len(separator) != 1 or separator in '"\r\n':
        raise argparse.ArgumentTypeError(f"must be one character, tab or space, got {text!r}")
    return separator


def _decimal(text: str) -> str:
    if text not in _DECIMALS:
        raise argparse.ArgumentTypeError(f"must be point or comma, got {text!r}")
    return _DECIMALS[text]
