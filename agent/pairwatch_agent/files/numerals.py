"""Numbers as spreadsheets and locales write them: 1,5 and 1 234.5 and (12) and [1, 2]."""

import re
import unicodedata
from typing import NamedTuple

from pairwatch_agent.records.values import as_float

_SIGNS = str.maketrans(dict.fromkeys("\N{MINUS SIGN}\N{EN DASH}\N{HYPHEN}", "-"))
_RAISED = dict.fromkeys([0xB2, 0xB3, 0xB9, *range(0x2070, 0x208A)], "^")  # 10² is not 102.
_WRAPPED = re.compile(r"""'(.+?)'?|="(.+)"|"(.+)\"""")
_NEGATIVE = re.compile(r"\(([0-9.,].*)\)|([0-9.,].*)-")
_GAP = re.compile("['\N{RIGHT SINGLE QUOTATION MARK}]")
_LONGEST = 400


def _style(decimal: str, group: str) -> re.Pattern[str]:
    thousands = rf"[1-9]\d{{0,2}}(?:(?:[{group}]\d{{3}})+|(?: \d{{3}})+)"
    lakhs = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if group == "," else ""
    return re.compile(
        rf"[+-]?(?=[{decimal}]?\d)(?:{thousands}{lakhs}|\d*)(?:[{decimal}]\d*)?(?:[eE][+-]?\d+)?"
    )


_POINT, _COMMA = _style(".", ","), _style(",", ".")
_DIGITS = r"[-+(\s]*[.,]?\d[\d.,'\s]*"
_CURRENCY = r"(?:[$€£¥₹₩₽]|R\$|US\$|USD|EUR|GBP|CHF|JPY|kr\.?|zł)"
_UNIT = r"(?:%|‰|°[CF]?|[nµμum]?s|sec|min|[kcm]?m|[km]?g|[kKMG]i?B)"
_MEASURE = re.compile(rf"[-+(]?{_CURRENCY}{_DIGITS}\)?|{_DIGITS}(?:{_CURRENCY}|{_UNIT})\)?")
_ADORNED = re.compile(r"\D{0,4}\d[\d.,:/'\s]*\D{0,8}")


class Numeral(NamedTuple):
    """A text read with a decimal point and with a decimal comma, where it can be."""

    point: float | None
    comma: float | None

    @property
    def mark(self) -> str | None:
        """The decimal mark that it proves, if any."""
        if (self.point is None) == (self.comma is None):
            return None
        return "." if self.comma is None else ","


def numeral(text: str) -> Numeral:
    """Both readings of a text.

    >>> numeral("1,234"), numeral("(1 234,5)")
    (Numeral(point=1234.0, comma=1.234), Numeral(point=None, comma=-1234.5))
    """
    if len(text := text.strip()) > _LONGEST:
        return Numeral(None, None)
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text.translate(_RAISED)).translate(_SIGNS)
    if match := _WRAPPED.fullmatch(text):
        text = "".join(match.groups(""))
    if match := _NEGATIVE.fullmatch(text):
        text = "-" + "".join(match.groups(""))
    text = _GAP.sub(" ", text)
    bare = text.replace(" ", "")
    return Numeral(
        float(bare.replace(",", "")) if _POINT.fullmatch(text) else None,
        float(bare.replace(".", "").replace(",", ".")) if _COMMA.fullmatch(text) else None,
    )


def vector(text: str) -> list[str] | None:
    """The parts of a list of numbers in one cell, as JSON, pandas and NumPy write it."""
    text = text.strip()
    if not (text.startswith("[") and text.endswith("]")):
        return None
    parts = text[1:-1].replace(",", " ").split()
    return parts if parts and as_float(parts[0]) is not None else None


def is_measure(text: str) -> bool:
    """Whether this is plainly an amount with a currency or a unit, and not a label like 9E."""
    return len(text) < 50 and bool(_MEASURE.fullmatch(text.strip()))


def is_adorned(text: str) -> bool:
    """Whether this is digits with some little thing about them."""
    return len(text) < 50 and bool(_ADORNED.fullmatch(text.strip()))
