"""A line or a system as a table with one row for each stage."""

from __future__ import annotations

import math
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from petrisched._support.checks import duration, finite, positive
from petrisched._support.text import unknown
from petrisched.errors import ModelError
from petrisched.formats.plants.sheets.stations import Readers, Stations, agreed, count, mean_time
from petrisched.formats.shared.sheets import SheetRow
from petrisched.formats.shared.text import naming
from petrisched.plants import Choice, Line, Product, Stage, System

_OF_PRODUCTS: Readers = {
    "arrivals": ("arrival rate", positive),
    "interarrival time": ("interarrival time", positive),
    "limit": ("WIP cap", count),
    "holding cost": ("holding cost", duration),
    "ratio": ("ratio", count),
}
_COUNTED = (r"(?P<count>[0-9]+)\s*[x×*]?\s*(?P<name>.+)", r"(?P<count>[0-9]+)\s*(?P<name>.+)")
_COUNTED_AFTER = r"(?P<name>.+?)\s*[x×*:=(]\s*(?P<count>[0-9]+)\)?"


def line_from_rows(rows: list[SheetRow], path: Path) -> Line:
    steps = _steps(rows)
    for number, (_, *others) in steps.items():
        for row in others:
            raise ModelError(f"{row.place}: stage {number:g} is listed already; a line has one station for each stage")
    rows = [row for (row,) in steps.values()]
    stations, flow = Stations(rows), _flow(rows, "the line")
    flow.pop("ratio", None)
    for row in (row for row in rows if "components" in row.cells):
        raise ModelError(f"{row.place}: components are other products, so the sheet needs a column of products")
    times, batch = list(map(mean_time, rows)), [stations.batch(row, flow.get("limit")) for row in rows]
    with naming(path):
        return Line(
            *([str(row.text("machine")) for row in rows], times, stations.slots),
            servers=stations.servers,
            name=path.stem.strip() or "line",
            failures=stations.failures,
            setups=stations.setups,
            preemptive=stations.preemptive,
            batch=batch,
            setup=list(map(stations.family, rows)),
            **flow,
        )


def system_from_rows(rows: Mapping[str, list[SheetRow]], path: Path) -> System:
    """`rows` are each product's. The servers of a station W are the resource `W`, and its slots `W.slots`."""
    stations = Stations([row for own in rows.values() for row in own])
    products = {name: _product(name, rows, stations) for name in rows}
    slots = {f"{station}.slots": int(units) for station, units in stations.slots.items() if units < math.inf}
    with naming(path):
        if clash := next((name for name in slots if name in stations.servers), None):
            raise ModelError(f"{clash!r} would name both a station and the slots of another; rename it")
        return System(
            products,
            stations.servers | slots,
            name=path.stem.strip() or "system",
            failures=stations.failures,
            setups=stations.setups,
            preemptive=stations.preemptive,
        )


def _steps(rows: list[SheetRow]) -> dict[float, list[SheetRow]]:
    """The rows of each step, in the order of the steps' numbers, or else as they come."""
    is_numbered, steps = any("step" in row.cells for row in rows), defaultdict[float, list[SheetRow]](list)
    for row in rows:
        if is_numbered and "step" not in row.cells:
            raise ModelError(f"{row.place}: the stage's number is missing")
        steps[finite(row.number("step"), f"{row.place}: the stage") if is_numbered else len(steps)].append(row)
    return dict(sorted(steps.items()))


def _flow(rows: list[SheetRow], owner: str) -> dict[str, Any]:
    """The arguments that a product and a line share."""
    facts = agreed(rows, _OF_PRODUCTS, owner)
    if len(paces := [key for key in ("arrivals", "interarrival time", "ratio") if key in facts]) > 1:
        place = next(row.place for row in rows if paces[1] in row.cells)
        raise ModelError(f"{place}: give {owner} one of an arrival rate, an interarrival time and a ratio")
    if "interarrival time" in facts:
        facts["arrivals"] = 1 / facts.pop("interarrival time")
    return {key.removeprefix("holding "): value for key, value in facts.items()}


def _product(name: str, rows: Mapping[str, list[SheetRow]], stations: Stations) -> Product:
    """Rows with one step's number are its alternatives."""
    steps, flow = list(_steps(rows[name]).values()), _flow(rows[name], repr(name))

    def stage(row: SheetRow) -> Stage:
        station = str(row.text("machine"))
        hold = [f"{station}.slots"] * (stations.slots[station] < math.inf)
        batch = stations.batch(row, flow.get("limit"))
        return Stage(hold, mean_time(row), use=station, batch=batch, setup=stations.family(row))

    for step in steps:
        seen = Counter[str | None]()
        for row in step:
            seen[station := row.text("machine")] += 1
            if seen[station] > 1:
                raise ModelError(f"{row.place}: this step is listed on {station} already")
    parts = next((_components(row, rows) for row in steps[0] if "components" in row.cells), {})
    for row in (row for row in rows[name] if "components" in row.cells and _components(row, rows) != parts):
        raise ModelError(
            f"{row.place}: components go into a product's first stage; make the steps before this one a product of"
            " their own, and list it among the components"
        )
    route = [stage(step[0]) if len(step) == 1 else Choice(*map(stage, step)) for step in steps]
    return Product(route, parts=parts, **flow)


def _components(row: SheetRow, products: Collection[str]) -> dict[str, int]:
    """Such as `2 frame + wheel`. A product's own name goes before any other reading."""
    text, found = str(row.text("components")), Counter[str]()
    for term in [text] if text in products else filter(None, map(str.strip, re.split(r"[+,;\n]", text))):
        matches = (re.fullmatch(form, term[:200]) for form in (*_COUNTED, _COUNTED_AFTER))
        readings = [(term, "1"), *(match.group("name", "count") for match in matches if match)]
        name, units = next((reading for reading in readings if reading[0] in products), readings[-1])
        if name not in products:
            raise ModelError(f"{row.place}: components: {unknown('product', name, products)}")
        found[name] += count(int(units), f"{row.place}: the number of {name!r}")
    return dict(found)
