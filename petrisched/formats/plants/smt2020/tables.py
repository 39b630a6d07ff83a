"""The tables of an SMT2020 folder, and their cells as names, numbers and times in minutes."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from petrisched._support.checks import duration, finite, whole
from petrisched._support.text import listing, unknown
from petrisched.errors import ModelError
from petrisched.formats.shared.sheets import SheetRow, read_sheet
from petrisched.formats.shared.text import read_bytes
from petrisched.net import Delay, Deterministic, Lognormal, Uniform

COLUMNS = {
    "tool": (
        "STNFAM STNQTY",
        "STN RULE FWLRANK WAKERESRANK BATCHCRITF BATCHPER LTIME LTUNITS ULTIME ULTUNITS STNCAP STNGRP"
        " STNFAMSTEP_ACTLIST STNFAMLOC PRERULERWL SETUPGRP",
    ),
    "part": ("PART ROUTEFILE", "PARTGRP PARTFAM ROUTE"),
    "route": (
        "STEP STNFAM PTIME PTUNITS PTPER",
        "ROUTE DESC PDIST PTIME2 BATCHMN BATCHMX SETUP WHEN STIME STUNITS SVESTN FORSTEP BatchInterval BatchIntUnits"
        " PartInterval PartIntUnits RWKSTEP REWORK RWKTYPE StepPercent STEP_CQT CQT CQTUNITS",
    ),
    "order": ("LOT PART PIECES REPEAT RUNITS", "PRIOR START RDIST REPEAT2 RPT# LOTSPERRPT DUE ORDER HOTLOT"),
    "WIP": ("PART CURSTEP", "LOT PRIOR PIECES START DUE ORDER HOTLOT TRACE"),
    "setup": ("NEWSETUP STIME STUNITS", "CURSETUP"),
    "setupgrp": ("SETUPGRP SETUP MINRUN", ""),
    "fromto": ("FROMLOC TOLOC DTIME DUNITS", "DDIST DTIME2"),
    "downcal": ("DOWNCALNAME MTTF MTTFUNITS MTTR MTTRUNITS", "DOWNCALTYPE MTTFDIST MTTF2 MTTRDIST MTTR2"),
    "pmcal": ("PMCALNAME MTBPM MTBPMUNITS MTTR MTTRUNITS", "PMCALTYPE MTTRDIST MTTR2"),
    "attach": ("CALNAME CALTYPE RESTYPE RESNAME", "FOADIST FOA FOAUNITS"),
}
"""For each table, the columns that it must have, and the others that we know."""

_SUFFIXES = (".txt", ".txt.1l", ".tsv", ".csv", ".xlsx")
_UNITS = {"s sec secs second seconds": 1 / 60, "min mins minute minutes": 1, "h hr hrs hour hours": 60}
_UNITS |= {"d day days": 1440, "wk week weeks": 7 * 1440}
_MINUTES = {word: minutes for words, minutes in _UNITS.items() for word in words.split()}
_DISTRIBUTIONS = ("constant", "uniform", "exponential", "normal", "lognormal")


@dataclass(frozen=True)
class Row:
    """Whatever it refuses, the message has the file, the line and the column."""

    cells: SheetRow

    def __contains__(self, column: str) -> bool:
        return column in self.cells.cells

    def error(self, column: str, cause: str) -> ModelError:
        return ModelError(f"{self.cells.place}, column {column}: {cause}")

    @contextmanager
    def at(self, column: str) -> Iterator[None]:
        try:
            yield
        except ModelError as error:
            raise (error if str(error).startswith(self.cells.place) else self.error(column, str(error))) from None

    def text(self, column: str, default: str | None = None) -> str:
        if (text := self.cells.text(column) or default) is None:
            raise self.error(column, "the cell is empty")
        return text

    def key(self, column: str, default: str | None = None) -> str:
        """A name that other rows refer to. A spreadsheet may have saved 7 as 7.0."""
        return re.sub(r"^(\d+)[.,]0+$", r"\1", self.text(column, default))

    def one_of(self, column: str, kind: str, known: Mapping[str, object] | tuple[str, ...], default: str = "") -> str:
        """As the name is spelled in `known`. Case counts only where it tells two names apart."""
        if (name := self.key(column, default or None)) in known:
            return name
        if len(alike := [other for other in known if other.lower() == name.lower()]) != 1:
            raise self.error(column, unknown(kind, name, known))
        return alike[0]

    def number(self, column: str, default: float | None = None) -> float:
        if column not in self and default is not None:
            return default
        self.text(column)
        with self.at(column):
            return finite(self.cells.number(column), "the value")

    def count(self, column: str, default: int | None = None, least: int = 1) -> int:
        with self.at(column):
            return whole(self.number(column, default), "the value", least)

    def chance(self, column: str, default: float) -> float:
        if (text := self.text(column, "")).endswith("%"):
            return Row(replace(self.cells, cells={column: text[:-1]})).chance(column, default)
        if not 0 <= (percent := self.number(column, 100 * default)) <= 100:
            raise self.error(column, f"a percentage must be from 0 to 100, not {percent:g}")
        return percent / 100

    def minutes(self, column: str, units: str, default: float | None = None) -> float:
        with self.at(column):
            value = duration(self.number(column, default), "a time")
        return value and value * _MINUTES[self.one_of(units, "unit of time", _MINUTES)]

    def time(self, distribution: str, column: str, units: str) -> float | Delay:
        """The column after the mean has half the range of a uniform time, or the deviation of a normal one."""
        if not (mean := self.minutes(column, units)):
            raise self.error(column, "the time must be above 0")
        kind = self.one_of(distribution, "distribution", _DISTRIBUTIONS, "constant")
        if kind == "exponential":
            return mean
        if kind == "constant" or not (spread := self.minutes(f"{column}2", units, 0)):
            return Deterministic(mean)
        if kind == "uniform" and spread > mean:
            raise self.error(f"{column}2", f"half the range of a uniform time cannot exceed its mean, {column}")
        with self.at(f"{column}2"):
            return Uniform(mean - spread, mean + spread) if kind == "uniform" else Lognormal(mean, spread)


class Folder:
    """`rows` are all that have been read, by the kind of their table."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.rows: dict[str, list[Row]] = {kind: [] for kind in COLUMNS}
        try:
            self.files = sorted(file for file in path.iterdir() if file.is_file())
        except OSError as error:
            raise ModelError(f"cannot read {path}: {error.strerror}") from None

    def find(self, name: str) -> Path | None:
        """In any case, and also where a spreadsheet has saved it under another suffix."""
        stem = next((name[: -len(end)] for end in _SUFFIXES if name.lower().endswith(end)), name)
        found = [
            file for file in self.files if file.name.lower() in [f"{stem}{end}".lower() for end in ("", *_SUFFIXES)]
        ]
        if len(found) > 1:
            raise ModelError(f"{self.path}: {listing(file.name for file in found)} give the same table; keep one")
        return found[0] if found else None

    def table(self, kind: str, file: Path | None = None) -> list[Row]:
        """A file that is missing or empty has no rows."""
        if (file := file or self.find(kind)) is None or not (data := read_bytes(file)).strip():
            return []
        needed, others = (names.split() for names in COLUMNS[kind])
        found = read_sheet(data, file, dict.fromkeys([*needed, *others, "IGNORE"], ()), set(needed))
        if found is None:
            head = data[:10_000].replace(b"\0", b"").upper()
            missing = [name for name in needed if not re.search(rb"\b%b\b" % name.encode(), head)]
            raise ModelError(f"{file}, line 1: expected a header with the columns {listing(missing or needed)}")
        rows = [Row(row) for row in found if row.cells.keys() - {"IGNORE"}]
        if rows and rows[-1].text(needed[0], "").lower() == "total":
            del rows[-1]
        self.rows[kind] += rows
        return rows

    def named(self, kind: str, column: str, what: str) -> dict[str, Row]:
        return by_name(self.table(kind), column, what)


def by_name(rows: list[Row], column: str, what: str) -> dict[str, Row]:
    found: dict[str, Row] = {}
    for row in rows:
        if found.setdefault(name := row.key(column), row) is not row:
            raise row.error(column, f"the {what} {name!r} is listed already")
    return found
