"""Checks a line's arrivals, failures, set-ups, batches and preemption, in the words of stations and stages."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

from petrisched._support.checks import finite, name_of, numbered, positive, whole
from petrisched._support.text import counted, unknown
from petrisched.errors import ModelError
from petrisched.plants.consistency import checked_equipment
from petrisched.plants.routing import Equipment


def checked_features(route: Sequence[str], slots: Mapping[str, float], given: Mapping[str, Any]) -> dict[str, Any]:
    """These arguments of `Line`, as it keeps them."""
    arrivals = None if given["arrivals"] is None else positive(given["arrivals"], "arrivals: the rate")
    limit = None if given["limit"] is None else whole(given["limit"], "limit: the most parts in the line", 1)
    if (cost := finite(given["cost"], "cost: the holding cost")) < 0:
        raise ModelError(f"cost: the holding cost cannot be negative: {given['cost']!r}")
    equipment = _equipment(dict.fromkeys(route, 1), given)
    sizes, families = _by_stage(given["batch"], "batch", route, 1), _by_stage(given["setup"], "setup", route, None)
    batch = tuple(whole(size, f"batch: the size at stage {j}", 1) for j, size in enumerate(sizes, 1))
    setup = tuple(_family(family, f"setup: the family of stage {j}") for j, family in enumerate(families, 1))
    for j, (station, size, family) in enumerate(zip(route, batch, setup, strict=True), 1):
        if size > slots[station]:
            room = counted(int(slots[station]), "slot")
            raise ModelError(f"batch: stage {j} takes {size} parts at once, and {station!r} has {room}")
        if size > (limit or size):
            raise ModelError(f"batch: stage {j} takes {size} parts at once, and the line's limit is {limit}")
        if family and station not in equipment.setups:
            raise ModelError(f"setup: stage {j} has the family {family!r}, but {station!r} has no time in `setups`")
    changing = {station for station, family in zip(route, setup, strict=True) if family}
    for station in (station for station in equipment.setups if station not in changing):
        raise ModelError(f"setups.{station}: no stage at {station!r} has a family; give them in `setup`")
    if route[0] in equipment.preemptive and slots[route[0]] == math.inf and not (limit or arrivals):
        raise ModelError(
            f"preemptive: parts could pile up at {route[0]!r}, which has unlimited room; give a limit or arrivals"
        )
    return {"arrivals": arrivals, "limit": limit, "cost": cost, **vars(equipment), "batch": batch, "setup": setup}


def _equipment(stations: Mapping[str, int], given: Mapping[str, Any]) -> Equipment:
    for key in ("failures", "setups"):
        if not isinstance(table := {} if given[key] is None else given[key], Mapping):
            raise ModelError(f"{key}: expected a table by the names of stations, not {table!r}")
        for name in (name for name in table if name not in stations):
            raise ModelError(f"{key}.{name}: not on the route: {unknown('station', name, stations)}")
    names = given["preemptive"]
    names = [names] if isinstance(names, str) else [name for _, name in numbered(names, "preemptive")]
    for name in (name for name in names if name_of(name, "preemptive: a station's name") not in stations):
        raise ModelError(f"preemptive: not on the route: {unknown('station', name, stations)}")
    return checked_equipment(stations, given["failures"], given["setups"], names)


def _by_stage(given: object, key: str, route: Sequence[str], default: object) -> list[object]:
    """The keys of a table may be text, as they are in TOML."""
    if given is None or isinstance(given, Mapping):
        values, numbers = [default] * len(route), {str(j + 1): j for j in range(len(route))}
        for stage, value in (given or {}).items():
            if (number := str(stage).removeprefix("stage")) not in numbers:
                raise ModelError(f"{key}.{stage}: expected the number of a stage, from 1 to {len(route)}")
            values[numbers[number]] = value
        return values
    if isinstance(given, str | int | float):
        raise ModelError(f"{key}: expected one for each stage, or a table by the stages' numbers, not {given!r}")
    if len(entries := numbered(given, key)) != len(route):
        raise ModelError(f"{key}: the route has {counted(len(route), 'stage')}, but {key} has {len(entries)}")
    return [value for _, value in entries]


def _family(given: object, what: str) -> str | None:
    return None if given is None or given == "" else name_of(str(given) if type(given) is int else given, what)
