"""Run a monitor, a gate or a config over a file, as the agent would over a topic."""

import argparse
import csv
import re
from dataclasses import MISSING, fields
from typing import Any

from pairwatch.settings import Settings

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
    add("file", metavar="FILE", help="CSV, JSON, Parquet or Excel, also compressed; - for stdin")
    add("after", nargs="?", metavar="AFTER", help="a second file: FILE is then x, and this is y")
    add("--config", help="run the monitors and gates of this config, in place of the flags below")
    add("--gate", metavar="NAME", help="run only this gate; exit 0 on pass, 1 on fail, 3 on wait")
    add("--time", metavar="COLUMN", help="play the rows in the order of this time, as a clock")
    add("--json", action="store_true", help="print the final reading as one JSON object")
    add("--plot", metavar="FILE", help="also draw the run, as PNG, SVG or PDF by the suffix")

    group = parser.add_argument_group("what to compare")
    add, second = group.add_argument, group.add_mutually_exclusive_group().add_argument
    add("--x", help="the values, or a condition such as 'status>=500'", **columns)
    second("--y", help="the second arm's values, where they have their own columns", **columns)
    second("--reference", metavar="FILE", help="compare --x with the same columns of this file")
    add("--arm", metavar="COLUMN", help="the column that says which arm a row is from")
    add("--arms", type=_names, metavar="OLD,NEW", help="its labels for x and for y")
    add("--unit", metavar="COLUMN", help="what was assigned to an arm, such as a user's id")
    add(
        "--filter",
        action="append",
        default=[],
        metavar="CONDITION",
        help="use only rows with env=prod, env=eu,us, env!=test, 'ms>=1' or 'ms<=9'; repeatable",
    )
    add("--group-by", help="give a verdict for each value of these columns", **columns)
    add("--max-groups", type=int, metavar="N", help="they share alpha (default: 50)")
    add("--categories", help="columns to compare as labels, even if they are numbers", **columns)

    add = parser.add_argument_group("settings of the monitor").add_argument
    for setting in fields(Settings):
        unset = any(setting.default is word for word in (MISSING, None, False))
        default = "" if unset else f" (default: {setting.default})"
        add(
            "--" + setting.name.replace("_", "-"),
            default=argparse.SUPPRESS,
            help=setting.metadata["help"].replace("%", "%%") + default,
            **_SHAPES.get(setting.name, {}),
        )

    add = parser.add_argument_group("the file (detected unless given)").add_argument
    add("--encoding", help="such as cp1250 or shift_jis")
    add("--separator", type=_separator, help="one character, or tab or space")
    add("--decimal", type=_decimal, metavar="{point,comma}", help="the decimal mark")
    add(
        "--header", action=argparse.BooleanOptionalAction, help="without one, columns are 1, 2, ..."
    )
    add("--sheet", metavar="NAME", help="of a workbook")


def run(args: argparse.Namespace) -> int:
    from pairwatch_agent.cli.replay import command

    return command.run(args)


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
