"""One monitor's values in the state topic, as they stood at one moment."""

from functools import cached_property
from typing import TypeVar

import msgspec

from pairwatch import StateError
from pairwatch.shards.merger import ShardMerger
from pairwatch.shards.shard import Calibration
from pairwatch_agent.pipeline.factory import Blueprint
from pairwatch_agent.replicas.schema import Charter, Fit, Seat, Tally, Totals, Verdict
from pairwatch_agent.replicas.store.frames import Entry, Label
from pairwatch_agent.replicas.store.state_log import Proposal, StateLog
from pairwatch_agent.replicas.store.winners import Scope

CHARTER = "charter"
_Record = TypeVar("_Record")


class Dossier:
    """Whatever reads a damaged value raises StateError. All but `exists` need a charter."""

    def __init__(self, blueprint: Blueprint, log: StateLog, charter: Charter | None = None) -> None:
        self.blueprint, self.log, self.name = blueprint, log, blueprint.definition.name
        self.scope: Scope = log.scope(self.name)
        self._charter = charter or self._read(CHARTER, Charter)

    def latest(self) -> "Dossier":
        return (
            self if self.log.scope(self.name) is self.scope else Dossier(self.blueprint, self.log)
        )

    @property
    def exists(self) -> bool:
        return self._charter is not None

    @property
    def charter(self) -> Charter:
        assert self._charter is not None
        return self._charter

    @cached_property
    def changes(self) -> list[str]:
        """How this replica's definition differs from the one that the state was made under."""
        if self._charter is None:
            return []
        found = self.blueprint.changes(msgspec.json.decode(self._charter.definition))
        if (
            not found
            and (now := self.blueprint.definition.by_partition) != self._charter.by_partition
        ):
            found.append(f"per_partition is now {str(now).lower()}")
        return found

    @property
    def fits(self) -> bool:
        return self.exists and not self.changes

    @property
    def placed(self) -> bool:
        return self.fits and all(t in self.charter.starts for t in self.blueprint.definition.topics)

    def serial(self, name: str) -> int:
        return entry.label.serial if (entry := self.scope.get(name)) else 0

    def busy(self, name: str) -> bool:
        """Whether it is futile to propose a value under this name."""
        newer = self.log.busy(self.name, name)
        return newer or self.log.scope(self.name).get(name) is not self.scope.get(name)

    def propose(self, name: str, record: msgspec.Struct) -> Proposal:
        """Offer the successor of the value that this dossier holds."""
        return self.log.propose(self.name, name, self.serial(name), msgspec.msgpack.encode(record))

    def tally_name(self, number: int | str) -> str:
        return f"{self.charter.era}/tally/{number}"

    def fit_name(self, seat: Seat) -> str:
        return f"{self.charter.era}/fit/{seat.number}/{seat.run}"

    def verdict_name(self, seat: Seat) -> str:
        return f"{self.charter.era}/verdict/{seat.number}"

    def totals_name(self) -> str:
        return f"{self.charter.era}/totals"

    def tally(self, number: int) -> Tally | None:
        return self._read(self.tally_name(number), Tally)

    def parts(self) -> list[int]:
        """The numbers of the parts that have a tally."""
        prefix = self.tally_name("")
        return sorted(int(name[len(prefix) :]) for name in self.scope if name.startswith(prefix))

    def fit(self, seat: Seat) -> Fit | None:
        return self._read(self.fit_name(seat), Fit)

    def calibration(self, seat: Seat) -> Calibration | None:
        if (fit := self.fit(seat)) is None or fit.calibration is None:
            return None
        memo = self.scope[self.fit_name(seat)].memo
        if "calibration" not in memo:
            memo["calibration"] = Calibration(self.blueprint.empty, fit.calibration)
        calibration: Calibration = memo["calibration"]
        return calibration

    def verdict(self, seat: Seat) -> Verdict | None:
        """The last one, which may be of an earlier run."""
        return self._read(self.verdict_name(seat), Verdict)

    def crossings(self, seat: Seat) -> int:
        return verdict.crossings if (verdict := self.verdict(seat)) else 0

    def panel(self, seat: Seat) -> ShardMerger:
        """A new object, as of the last verdict of the seat's present run."""
        verdict, empty = self.verdict(seat), self.blueprint.empty
        if verdict is None or verdict.run != seat.run:
            return ShardMerger(empty)
        return ShardMerger.from_bytes(empty, verdict.panel)

    def totals(self) -> Totals | None:
        return self._read(self.totals_name(), Totals)

    def dead(self) -> list[Label]:
        """The values of eras, seats and runs that the charter has left behind for good."""
        charter = self.charter
        runs = dict(seat.term for seat in charter.seats.values())

        def is_dead(era: str, kind: str, number: str = "", run: str = "") -> bool:
            if int(era) != charter.era or kind not in ("fit", "verdict"):
                return int(era) < charter.era
            if int(number) not in runs:
                return int(number) < charter.seats_ever
            return kind == "fit" and int(run) < runs[int(number)]

        others = (entry for name, entry in self.scope.items() if name != CHARTER)
        return [entry.label for entry in others if is_dead(*entry.label.name.split("/"))]

    def _read(self, name: str, kind: type[_Record]) -> _Record | None:
        entry: Entry | None = self.scope.get(name)
        if entry is None:
            return None
        if "record" not in entry.memo:
            try:
                entry.memo["record"] = msgspec.msgpack.decode(entry.value(), type=kind)
            except msgspec.MsgspecError as error:
                raise StateError(f"its record {name!r} cannot be read: {error}") from None
        record: _Record = entry.memo["record"]
        return record
