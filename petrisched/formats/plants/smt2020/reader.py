"""Reads the fabs of Kopp, Hassoun, Kalir and Mönch, "SMT2020: a semiconductor manufacturing testbed"."""

from __future__ import annotations

from collections import Counter, defaultdict
from dataclasses import replace
from pathlib import Path

from petrisched._support.text import counted
from petrisched.errors import ModelError
from petrisched.formats.plants.smt2020.omissions import omissions
from petrisched.formats.plants.smt2020.tables import Folder, Row, by_name
from petrisched.net import Delay
from petrisched.plants import Fab, FabStep, LotType, Outage, ToolGroup

_PER = {"per_lot": "lot", "per_piece": "wafer", "per_batch": "batch"}
_NEEDED = {"tool": "tool.txt.1l", "part": "part.txt", "order": "order.txt"}


def read_fab(path: Path) -> Fab:
    folder = Folder(path)
    if missing := [name for kind, name in _NEEDED.items() if folder.find(kind) is None]:
        raise ModelError(f"cannot read {path}: a folder must hold a fab in SMT2020 files, and it has no {missing[0]}")
    tools = _tool_groups(folder)
    reader = _LotReader(folder, tools)
    for kind in (kind for kind in _NEEDED if not folder.rows[kind]):
        raise ModelError(f"{folder.find(kind)}: the table has no rows")
    setups, transport = _setups(folder), _transport(folder, tools)
    name, notes = path.resolve().name.strip() or "fab", omissions(folder.rows) + reader.notes
    return Fab(tools, reader.routes, reader.lots, setups=setups, transport=transport, name=name, notes=notes)


def _tool_groups(folder: Folder) -> dict[str, ToolGroup]:
    rows = folder.named("tool", "STNFAM", "tool group")
    runs, group = defaultdict[str, dict[str, int]](dict), None
    for row in folder.table("setupgrp"):
        # Only the first row of a group names it.
        runs[group := row.key("SETUPGRP", group)][row.key("SETUP")] = row.count("MINRUN", 0, least=0)
    outages = _outages(folder, rows)
    return {
        name: ToolGroup(
            tools=row.count("STNQTY"),
            load=row.minutes("LTIME", "LTUNITS", 0),
            unload=row.minutes("ULTIME", "ULTUNITS", 0),
            outages=tuple(outages[name].values()),
            least_runs=runs[row.one_of("SETUPGRP", "set-up group", runs)] if "SETUPGRP" in row else {},
            location=row.key("STNFAMLOC", "Fab"),
        )
        for name, row in rows.items()
    }


def _outages(folder: Folder, tools: dict[str, Row]) -> dict[str, dict[str, Outage]]:
    calendars = {
        "down": {name: _failure(name, row) for name, row in folder.named("downcal", "DOWNCALNAME", "calendar").items()},
        "pm": {name: _maintenance(name, row) for name, row in folder.named("pmcal", "PMCALNAME", "calendar").items()},
    }
    members = {"stnfam": {name: [name] for name in tools}, "stngrp": defaultdict[str, list[str]](list)}
    for name, row in tools.items():
        if "STNGRP" in row:
            members["stngrp"][row.key("STNGRP")].append(name)
    attached = defaultdict[str, dict[str, Outage]](dict)
    if any(calendars.values()) and folder.find("attach") is None:
        raise ModelError(f"{folder.path}: attach.txt is missing, which says what fails and what is maintained")
    for row in folder.table("attach"):
        known = calendars[kind := row.one_of("CALTYPE", "kind of calendar", calendars)]
        outage = known[row.one_of("CALNAME", f"calendar in {kind}cal.txt", known)]
        groups = members[row.one_of("RESTYPE", "kind of resource", members)]
        for name in groups[row.one_of("RESNAME", "tool group or area", groups)]:
            if outage.name in attached[name]:
                raise row.error("CALNAME", f"{name!r} has the calendar {outage.name!r} already")
            attached[name][outage.name] = outage
    return attached


def _failure(name: str, row: Row) -> Outage:
    row.one_of("DOWNCALTYPE", "kind of failure", ("mttf_by_cal",), "mttf_by_cal")
    with row.at("MTTF"):
        return Outage(name, row.time("MTTRDIST", "MTTR", "MTTRUNITS"), up=row.minutes("MTTF", "MTTFUNITS"))


def _maintenance(name: str, row: Row) -> Outage:
    usual = "mtbpm_by_pieces" if row.text("MTBPMUNITS", "pieces").lower() == "pieces" else "mtbpm_by_cal"
    kind = row.one_of("PMCALTYPE", "kind of maintenance", ("mtbpm_by_cal", "mtbpm_by_pieces"), usual)
    time = row.time("MTTRDIST", "MTTR", "MTTRUNITS")
    with row.at("MTBPM"):
        if kind == "mtbpm_by_cal":
            return Outage(name, time, every=row.minutes("MTBPM", "MTBPMUNITS"))
        row.one_of("MTBPMUNITS", "unit of maintenance by pieces", ("pieces",), "pieces")
        return Outage(name, time, wafers=round(row.number("MTBPM")))


def _setups(folder: Folder) -> dict[tuple[str | None, str], float]:
    times: dict[tuple[str | None, str], float] = {}
    for row in folder.table("setup"):
        if (pair := (row.key("CURSETUP", "") or None, row.key("NEWSETUP"))) in times:
            raise row.error("NEWSETUP", "this change-over is listed already")
        times[pair] = row.minutes("STIME", "STUNITS")
    return times


def _transport(folder: Folder, tools: dict[str, ToolGroup]) -> dict[tuple[str, str], float | Delay]:
    times: dict[tuple[str, str], float | Delay] = {}
    known = tuple(dict.fromkeys(group.location for group in tools.values()))
    for row in folder.table("fromto"):
        if (pair := (row.one_of("FROMLOC", "location", known), row.one_of("TOLOC", "location", known))) in times:
            raise row.error("TOLOC", "this transport is listed already")
        if row.minutes("DTIME", "DUNITS"):
            times[pair] = row.time("DDIST", "DTIME", "DUNITS")
    return times


class _LotReader:
    """A route goes by the name of its part, since a batch holds lots of one part. `steps` has its rows by STEP."""

    def __init__(self, folder: Folder, tools: dict[str, ToolGroup]) -> None:
        self.folder, self.tools = folder, tools
        self.steps = {name: self._rows_of_route(row) for name, row in folder.named("part", "PART", "part").items()}
        self.numbers = {part: {key: k for k, key in enumerate(rows, 1)} for part, rows in self.steps.items()}
        self.routes = {part: [self._step(part, row) for row in rows.values()] for part, rows in self.steps.items()}
        self.lots = {name: self._lot_type(row) for name, row in folder.named("order", "LOT", "lot").items()}
        self.notes: list[str] = []
        self._place_first_lots()

    def _rows_of_route(self, part: Row) -> dict[str, Row]:
        if (file := self.folder.find(name := part.text("ROUTEFILE"))) is None:
            raise part.error("ROUTEFILE", f"the folder has no file {name!r}")
        routes, route = defaultdict[str, list[Row]](list), ""
        for row in self.folder.table("route", file):
            routes[route := row.key("ROUTE", route)].append(row)
        if not routes:
            raise ModelError(f"{file}: the table has no rows")
        rows = routes[part.one_of("ROUTE", f"route in {file.name}", routes) if len(routes) > 1 else route]
        if all(row.key("STEP").isdecimal() for row in rows):
            rows.sort(key=lambda row: row.number("STEP"))
        return by_name(rows, "STEP", "step")

    def _step(self, part: str, row: Row) -> FabStep:
        per, numbers = _PER[row.one_of("PTPER", "basis of a time", _PER)], self.numbers[part]
        own, other = ("Part", "Batch") if per == "wafer" else ("Batch", "Part")
        if f"{other}Interval" in row:
            raise row.error(f"{other}Interval", f"a step whose time is {row.text('PTPER')} takes a {own}Interval")
        batch = None
        if per == "batch":
            least = row.count("BATCHMN", 1)
            batch = least, row.count("BATCHMX", least=least)
        elif "BATCHMX" in row:
            raise row.error("PTPER", "a step with a batch size must have its time per_batch")
        if (rework := row.chance("REWORK", 0)) == 1:
            raise row.error("REWORK", "if all lots go back, none is ever finished")
        back_to = numbers[row.one_of("RWKSTEP", "step", numbers)] if rework else None
        if back_to and back_to > numbers[row.key("STEP")]:
            raise row.error("RWKSTEP", "rework must go back to this step or an earlier one")
        row.one_of("WHEN", "time for a set-up", ("need",), "need")
        return FabStep(
            tool=row.one_of("STNFAM", "tool group", self.tools),
            time=row.time("PDIST", "PTIME", "PTUNITS"),
            per=per,
            batch=batch,
            interval=row.minutes(f"{own}Interval", f"{own}IntUnits", 0) or None,
            setup=row.key("SETUP", "") or None,
            setup_time=row.minutes("STIME", "STUNITS") if "STIME" in row else None,
            sampled=row.chance("StepPercent", 1),
            rework=rework,
            back_to=back_to,
        )

    def _lot_type(self, row: Row) -> LotType:
        part, every = row.one_of("PART", "part", self.routes), row.time("RDIST", "REPEAT", "RUNITS")
        return LotType(part, every, row.count("LOTSPERRPT", 1), row.count("PIECES"), row.number("PRIOR", 0))

    def _place_first_lots(self) -> None:
        """Each joins the lot type of its part that is most like it."""
        starts, unlike = defaultdict[str, Counter[int]](Counter), 0
        for row in self.folder.table("WIP"):
            part, priority = row.one_of("PART", "part", self.routes), row.number("PRIOR", 0)
            if not (types := {name: lot for name, lot in self.lots.items() if lot.route == part}):
                types[f"{part}_at_start"] = LotType(part, None, 1, row.count("PIECES", 25), priority)
                self.lots |= types
            ranks = {
                name: (abs(lot.priority - priority), abs(lot.wafers - row.count("PIECES", lot.wafers)))
                for name, lot in types.items()
            }
            name = min(ranks, key=lambda name: (ranks[name], f"_{name}_" not in f"_{row.text('LOT', '')}_"))
            starts[name][self.numbers[part][row.one_of("CURSTEP", f"step of {part}", self.numbers[part])]] += 1
            unlike += any(ranks[name])
        self.lots = {name: replace(lot, start=dict(starts[name])) for name, lot in self.lots.items()}
        if unlike:
            self.notes.append(
                f"The nearest order lends its priority and size to {counted(unlike, 'lot')} at the start."
            )
