"""What the rows of a line or a system say of its stations. Each fact needs to be in only one of a station's rows."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, TypeAlias

from petrisched._support.checks import duration, positive, whole
from petrisched.errors import ModelError
from petrisched.formats.plants.sheets.columns import FEATURES, filled
from petrisched.formats.shared.sheets import SheetRow

Readers: TypeAlias = Mapping[str, tuple[str, Callable[[Any, str], Any]]]
"""For each column, what a message calls it, and the check of its cells."""

count = partial(whole, least=1)
_UNLIMITED = ("unlimited", "infinite", "inf", "∞")
_ANSWERS = dict.fromkeys(("yes", "y", "true", "x", "1"), "yes") | dict.fromkeys(("no", "n", "false", "0"), "no")


def _slots(cell: Any, what: str) -> float:
    if str(cell).lower() in _UNLIMITED:
        return math.inf
    try:
        return count(cell, what)
    except ModelError as error:
        raise ModelError(f'{error}; "unlimited" will do too') from None


def _answer(cell: Any, what: str) -> str:
    if (word := str(cell).lower().removesuffix(".0")) not in _ANSWERS:
        raise ModelError(f"{what} must be yes or no, not {cell!r}")
    return _ANSWERS[word]


_OF_STATIONS: Readers = {
    "slots": ("number of slots", _slots),
    "servers": ("number of servers", count),
    "mtbf": ("MTBF", duration),
    "mttr": ("MTTR", duration),
    "setup time": ("set-up time", duration),
    "preemptive": ("entry under preemptive", _answer),
}


def agreed(rows: list[SheetRow], readers: Readers, owner: str) -> dict[str, Any]:
    """The one value that the rows give in each of these columns, if any."""
    facts: dict[str, Any] = {}
    for row in rows:
        for column, (noun, read) in readers.items():
            if column in row.cells:
                value = read(row.number(column), f"{row.place}: the {noun}")
                if (other := facts.setdefault(column, value)) != value:
                    said = f"{value} {column}" if column in ("slots", "servers") else f"the {noun} {value}"
                    raise ModelError(f"{row.place}: {owner} has {said} here, and {other} in an earlier stage")
    return facts


class Stations:
    """As the arguments of `Line`. Without a column of slots, every station has unlimited room."""

    def __init__(self, rows: list[SheetRow]) -> None:
        own = defaultdict[str, list[SheetRow]](list)
        for row in rows:
            if (station := row.text("machine")) is None:
                raise ModelError(f"{row.place}: the station is missing")
            own[station].append(row)
        self.slots: dict[str, float] = {}
        self.servers: dict[str, int] = {}
        self.failures: dict[str, dict[str, float]] = {}
        self.setups: dict[str, float] = {}
        self.preemptive: list[str] = []
        given = filled(rows)
        is_unlimited = "slots" not in given and not given.isdisjoint(FEATURES)
        for station, visits in own.items():
            facts = {"slots": math.inf} if is_unlimited else {}
            self._add(station, visits, facts | agreed(visits, _OF_STATIONS, repr(station)))

    def _add(self, station: str, rows: list[SheetRow], facts: dict[str, Any]) -> None:
        def fault(column: str, cause: str) -> ModelError:
            return ModelError(f"{next((row for row in rows if column in row.cells), rows[0]).place}: {cause}")

        if "slots" not in facts:
            raise fault("slots", f'the slots of {station!r} are missing; give a number, or "unlimited"')
        self.slots[station], self.servers[station] = facts["slots"], facts.get("servers", 1)
        up, down = facts.get("mtbf"), facts.get("mttr")
        if down and not up:
            raise fault("mttr", f"{station!r} has an MTTR and no MTBF; give both, or neither")
        if up and down is None:
            raise fault("mtbf", f"{station!r} has an MTBF and no MTTR; give both, or neither")
        if up and down:
            self.failures[station] = {"up": up, "down": down}
        if time := facts.get("setup time"):
            if not any("family" in row.cells for row in rows):
                raise fault("setup time", f"{station!r} has a set-up time, and none of its stages has a family")
            self.setups[station] = time
        self.preemptive += [station] * (facts.get("preemptive") == "yes")

    def family(self, row: SheetRow) -> str | None:
        """A sheet may name the family in every row, also where it makes no difference."""
        return row.text("family") if row.text("machine") in self.setups else None

    def batch(self, row: SheetRow, limit: int | None) -> int:
        size = count(row.number("batch"), f"{row.place}: the batch size") if "batch" in row.cells else 1
        if size > (slots := self.slots[station := str(row.text("machine"))]):
            raise ModelError(f"{row.place}: a batch of {size} needs as many slots, and {station!r} has {slots}")
        if size > (limit or size):
            raise ModelError(f"{row.place}: a batch of {size} never fills under the WIP cap of {limit}")
        return size


def mean_time(row: SheetRow) -> float:
    if len(given := row.cells.keys() & {"time", "rate"}) != 1:
        raise ModelError(f"{row.place}: {'give a time or a rate, not both' if given else 'the time is missing'}")
    value = positive(row.number(key := given.pop()), f"{row.place}: the {key}")
    return value if key == "time" else 1 / value
