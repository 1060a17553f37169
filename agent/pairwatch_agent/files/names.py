"""Finding columns by name, whatever their letter case and spacing."""

import difflib
import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence

from pairwatch_agent.files.request import Unreadable
from pairwatch_agent.records.values import shown

_GAPS = re.compile(r"[\s_\-\u200b]+")
_QUOTED = re.compile(r'\["([^"]+)"\]')
_FIRST_STEP = re.compile(r"[^.\[\]]+(?=[.\[])")
_LISTED = 12


def unquoted(name: str) -> str:
    """The column that a path of one quoted key means, such as `["time [ms]"]`."""
    match = _QUOTED.fullmatch(name)
    return match[1] if match else name


def _plain(name: str) -> str:
    name = unquoted(name)
    return _GAPS.sub("", unicodedata.normalize("NFKC", name).casefold()).lstrip("#")


class Names:
    """The column names of a file."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names = [name.strip() for name in names]
        self._places: dict[str, list[int]] = defaultdict(list)
        for at, name in enumerate(self.names):
            self._places[_plain(name)].append(at)

    def __contains__(self, name: str) -> bool:
        return _plain(name) in self._places or _plain(f"{name}[0]") in self._places

    def holder(self, name: str) -> int | None:
        """The place of the column that this path leads into, as `payload.ms` does."""
        match = None if name in self else _FIRST_STEP.match(name)
        return self.find(match[0]) if match and _plain(match[0]) in self._places else None

    def find(self, name: str) -> int:
        """The place of the one column of this name. An exact match beats a loose one."""
        places = self._places.get(_plain(name))
        if not places:
            raise self.absent(name)
        places = [at for at in places if self.names[at] == unquoted(name).strip()] or places
        if len(places) > 1:
            which = " and ".join(f"{at + 1} ({shown(self.names[at])})" for at in places[:2])
            raise Unreadable(f"{shown(name)} names both columns {which}; rename one")
        return places[0]

    def parts(self, name: str) -> list[int]:
        """The places of `name[0]`, `name[1]` and so on, unless one column has the whole name."""
        places: list[int] = []
        while _plain(name) not in self._places and (
            _plain(part := f"{name}[{len(places)}]") in self._places
        ):
            places.append(self.find(part))
        return places

    def absent(self, name: str) -> Unreadable:
        """The error for a name that is not here, with the near ones."""
        problem = f"there is no column {shown(name)}"
        known = [key for key in self._places if key][:10_000]
        if not known:
            return Unreadable(problem)
        if name.isdigit() and name not in self.names and "1" not in self.names:
            problem += " (for replay, --no-header counts the columns from 1)"
        near = difflib.get_close_matches(_plain(name), known, n=3)
        near = near or [key for key in known if _plain(name) in key][:3]
        listed = [shown(self.names[self._places[key][0]]) for key in near or known[:_LISTED]]
        if near:
            return Unreadable(f"{problem}; did you mean {' or '.join(listed)}?")
        more = f" and {len(known) - _LISTED:,} more" if len(known) > _LISTED else ""
        return Unreadable(f"{problem}; the columns are {', '.join(listed)}{more}")
