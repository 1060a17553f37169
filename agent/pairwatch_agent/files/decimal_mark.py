"""Detecting a file's decimal mark, and stopping where numbers could be read in two ways."""

import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from pairwatch_agent.files.numerals import Numeral, is_adorned, is_measure, numeral, vector
from pairwatch_agent.files.request import RowBatch, Unreadable
from pairwatch_agent.records.values import as_float, as_number, is_missing, shown

_PLAIN_CHARACTERS = dict.fromkeys(b"0123456789.eE+-\n")
_TWO_POINTS = re.compile(r"\.[0-9]++\.")
_PLAIN = re.compile(r"\s*+[+-]?\d*+\.?\d*+(?:[eE][+-]?\d+)?\s*")
_TWO_WAYS = re.compile(r"\s*+[+-]?[1-9]\d{0,2}\.\d{3}(?:[eE][+-]?\d+)?\s*")
_OCTET = r"(?:25[0-5]|2[0-4]\d|[01]?\d?\d)"
_ADDRESS = re.compile(rf"\s*+{_OCTET}(?:\.{_OCTET}){{3}}\s*")
_SAMPLE, _CONTEXT = 1_000, 200
_FEW_ADORNED = _FEW_DOTTED = 2


class DecimalMark:
    """Learns one file's decimal mark from the numbers that have only one reading."""

    def __init__(
        self, names: Sequence[str], categories: Sequence[str], decimal: str | None, european: bool
    ) -> None:
        """In a `european` file, 1.234 is not taken for a fraction without proof."""
        self._names = names
        self._decimal = decimal
        self._european = european
        self._marks: set[str] = set()
        self._numeric = [False if name in categories else None for name in names]
        self._rows = self._strays = 0
        self._first = ""
        self._trusted: tuple[str, str, int] | None = None
        """The first 1.234 that was taken for a fraction without proof, its column and its line."""
        self._doubted = False
        """Whether a 1.234.567 has come, which alone may as well be a stray."""

    def respell(self, batch: RowBatch, context: Sequence[Sequence[str]]) -> None:
        """Replace the texts that spell numbers in other ways than Python does.

        The other columns of the whole rows in `context` may show how the file writes numbers.
        """
        self._rows += len(batch.lines)
        texts = [self._texts(at, values) for at, values in enumerate(batch.cells)]
        if not self._marks:
            sample = list(itertools.islice(itertools.chain.from_iterable(texts), _SAMPLE))
            self._european |= len(set(filter(_is_millions, sample))) > _FEW_DOTTED
            self._marks.update(itertools.islice(self._proofs(sample), 1))
        plain = {self._decimal} if self._decimal else self._marks
        if plain == {","}:
            for at, column in enumerate(texts):
                if swapped := _comma_to_point(column, batch.cells[at]):
                    batch.cells[at], texts[at] = swapped, []
        trust_points = plain == {"."} or not (plain or self._european or self._doubted)
        if trust_points and not plain:
            self._trusted = self._trusted or self._first_trusted(batch)
        odd = [_odd(column) if trust_points else set(column) for column in texts]
        readings = {text: numeral(text) for text in itertools.chain.from_iterable(odd)}
        for text, both in readings.items():
            if _is_dotted(text):
                self._doubted |= _is_millions(text)
                if "." not in self._marks:
                    self._marks.update(self._proofs([text]))
            elif both.mark:
                self._marks.add(both.mark)
                self._european |= both.mark == "," and "." in text
        if self._marks == {"."}:
            self._trusted = None
        elif self._trusted and (self._marks or self._doubted):
            raise _ambiguous(*self._trusted)
        for at, values in enumerate(batch.cells):
            if odd[at]:
                batch.cells[at] = [
                    self._read(value, readings[value], self._names[at], line, context)
                    if type(value) is str and value in odd[at]
                    else value
                    for value, line in zip(values, batch.lines, strict=True)
                ]

    def _proofs(self, texts: Iterable[str]) -> Iterator[str]:
        """The decimal marks that these texts prove."""
        for text in texts:
            telling = not _is_dotted(text) or (self._european and _is_millions(text))
            if ("." in text or "," in text) and telling and (mark := numeral(text).mark):
                yield mark

    def _first_trusted(self, batch: RowBatch) -> tuple[str, str, int] | None:
        for name, numeric, values in zip(self._names, self._numeric, batch.cells, strict=True):
            for value, line in zip(values if numeric else (), batch.lines, strict=False):
                if type(value) is str and "." in value and _TWO_WAYS.fullmatch(value):
                    return value, name, line
        return None

    def _texts(self, at: int, values: Sequence[Any]) -> list[str]:
        """The texts of a column, if it is a column of numbers."""
        if self._numeric[at] is None:
            sample = list(itertools.islice(itertools.filterfalse(is_missing, values), _SAMPLE))
            if sample:
                self._numeric[at] = 2 * sum(map(_looks_numeric, sample)) >= len(sample)
        return [value for value in values if type(value) is str] if self._numeric[at] else []

    def _read(
        self, text: str, both: Numeral, name: str, line: int, context: Sequence[Sequence[str]]
    ) -> Any:
        point, comma = both
        if (point is None and comma is None) or self._is_stray(text):
            return self._other(text, name, line)
        if point is None or comma is None or point == comma:
            return comma if point is None else point
        if not self._decimal and not self._marks:
            self._marks.update(self._proofs(itertools.chain.from_iterable(context[:_CONTEXT])))
        marks = {self._decimal} if self._decimal else self._marks
        # One stray 1,5 must not turn every 1.234 of an English file into a thousand.
        rash = marks == {","} and "." in text and not (self._decimal or self._european)
        if len(marks) != 1 or rash:
            raise _ambiguous(text, name, line)
        return point if "." in marks else comma

    def _is_stray(self, text: str) -> bool:
        """Whether this has several points, and they are not thousands marks."""
        if not _is_dotted(text):
            return False
        marks = {self._decimal} if self._decimal else self._marks
        return "." in marks or not (marks or _is_millions(text))

    def _other(self, text: str, name: str, line: int) -> Any:
        """A text that is no numeral. A stray one is left to be skipped; a run of them is not."""
        if parts := vector(text):
            return parts
        if as_number(text) is None and (is_measure(text) or is_adorned(text)):
            self._strays += 1
            self._first = self._first or f"line {line:,}: {name} is {shown(text)}"
            if self._strays > max(_FEW_ADORNED, self._rows / 1_000):
                raise Unreadable(
                    f"{self._first}, and more values are like it; save the column as plain "
                    "numbers without units, or name it in categories (for replay, --categories)"
                )
        return text


def _ambiguous(text: str, name: str, line: int) -> Unreadable:
    point, comma = numeral(text)
    return Unreadable(
        f"line {line:,}: {name} is {shown(text)}, which could be {point:.15g} or {comma:.15g}; "
        "save the file with commas between fields, decimal points and no thousands marks "
        "(for replay, --decimal point or --decimal comma will do)"
    )


def _is_dotted(text: str) -> bool:
    return text.count(".") > 1 and "," not in text


def _is_millions(text: str) -> bool:
    """Whether this reads as 1.234.567 does, and not as an IP address."""
    return _is_dotted(text) and not _ADDRESS.fullmatch(text) and numeral(text).comma is not None


def _comma_to_point(texts: list[str], values: Sequence[Any]) -> list[str] | None:
    """A whole column at once, if it holds only blanks and plain numbers with a decimal comma."""
    joined = "\n".join(texts)
    if len(texts) < len(values) or "." in joined:
        return None
    swapped = joined.replace(",", ".").split("\n")
    return swapped if len(swapped) == len(values) and not _odd(swapped) else None


def _odd(texts: list[str]) -> set[str]:
    """The texts that are more than a plain number with a decimal point."""
    joined = "\n".join(texts) + "\n"
    if not (joined.translate(_PLAIN_CHARACTERS) or "-\n" in joined or _TWO_POINTS.search(joined)):
        return set()
    return set(itertools.filterfalse(_PLAIN.fullmatch, texts))


def _looks_numeric(value: Any) -> bool:
    if not isinstance(value, str) or as_float(value) is not None:
        return True
    return numeral(value) != (None, None) or is_measure(value) or vector(value) is not None
