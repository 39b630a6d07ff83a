"""Reads machine sequences and the times of operations, which leave the parts' routes to be worked out."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import islice, pairwise
from typing import Any

from petrisched._support.checks import duration, whole
from petrisched._support.text import clock, listing, unknown
from petrisched.errors import ModelError
from petrisched.plants import OUT, Route, Shop
from petrisched.scheduling.model.moves import entries, routes_through
from petrisched.scheduling.model.sequencing import Event, Sequencing, Slot, Visit
from petrisched.scheduling.model.times import elapsed, is_before, total

Sequences = Mapping[str, Sequence[str | tuple[str, int]]]


class InvalidError(Exception):
    """The schedule cannot run. The arguments are those of a `Violation`."""


def check_names(shop: Shop, part: object, machine: object) -> None:
    if machine not in shop.machines:
        raise ModelError(unknown("machine", machine, shop.machines))
    if not isinstance(part, str) or part not in shop.parts:
        raise ModelError(f"on {machine}: {unknown('part', part, shop.parts)}")


def read_operations(
    shop: Shop, operations: Iterable[Any], chosen: Mapping[str, int] | None = None
) -> tuple[Sequencing, dict[Event, float]]:
    """Their sequencing, without stays in buffers, and their starts. Parts take the `chosen` routes, or the best fit."""
    listed: dict[str, list[tuple[float, int, float | None, str]]] = {part: [] for part in shop.parts}
    for number, (label, row) in enumerate(entries(operations, "operation", ("job", "machine", "start"))):
        check_names(shop, row["job"], row["machine"])
        end = None if row.get("end") is None else duration(row["end"], f"{label}: end")
        listed[row["job"]].append((duration(row["start"], f"{label}: start"), number, end, row["machine"]))
    paths, starts, busy = {}, {}, defaultdict(list)
    for part, own in listed.items():
        own.sort()
        machines, free = [machine for *_, machine in own], shop.job_of(part).release
        if not (routes := routes_through(shop, part, machines)):
            raise InvalidError(f"{part} visits {listing(machines) or 'nothing'}, which is none of its routes", (part,))
        route = (chosen or {}).get(part)
        if route is None:
            route = min(
                routes, key=lambda r: sum(abs(e - s - t) for (s, _, e, _), t in zip(own, routes[r], strict=True) if e)
            )
        times = routes[route]
        paths[part] = [*map(Visit.of, shop.job_of(part).routes[route], machines), Visit(OUT)]
        for k, ((start, number, end, machine), time) in enumerate(zip(own, times, strict=True)):
            if is_before(start, free, shop.time_tolerance):
                raise InvalidError(
                    f"{part} starts on {machine} at {clock(start)}, and is not ready until {clock(free)}", (part,)
                )
            if end is not None and is_before(end, start + time, shop.time_tolerance):
                raise InvalidError(
                    f"{part} needs {clock(time)} on {machine}, and gets {clock(elapsed(start, end))}",
                    (part,),
                    (machine,),
                )
            starts[part, k], free = start, total(start, time)
            busy[Slot(machine)].append((start, free, number, (part, k)))
        starts[part, len(own)] = free
    for slot, spans in busy.items():
        for (_, end, _, (one, _)), (start, _, _, (other, _)) in pairwise(sorted(spans)):
            if is_before(start, end, shop.time_tolerance):
                raise InvalidError(f"at {clock(start)}, {one} and {other} overlap on {slot[0]}", (one, other), slot[:1])
    return Sequencing(shop, paths, {slot: [e for *_, e in sorted(spans)] for slot, spans in busy.items()}), starts


def read_sequences(shop: Shop, sequences: Sequences | None) -> Sequencing:
    """Without stays in buffers, and on the quickest routes that fit."""
    if not isinstance(sequences, Mapping) or not all(isinstance(order, Sequence) for order in sequences.values()):
        raise ModelError("sequences: expected a list of parts for each machine")
    visits: dict[str, Counter[str]] = {part: Counter() for part in shop.parts}
    fixed: dict[str, dict[int, str]] = defaultdict(dict)
    named: dict[str, list[tuple[str, int | None]]] = defaultdict(list)
    for machine, order in sequences.items():
        for entry in order:
            part, step = entry if isinstance(entry, list | tuple) and len(entry) == 2 else (entry, None)
            check_names(shop, part, machine)
            visits[part][machine] += 1
            if step is not None:
                fixed[part][step := whole(step, f"on {machine}: the step of {part}", 1) - 1] = machine
            named[machine].append((part, step))
    paths = {part: [*_path(shop, part, visits[part], fixed[part]), Visit(OUT)] for part in shop.parts}
    orders = {}
    for machine, listed in named.items():
        free = {
            part: [k for k, v in enumerate(paths[part]) if v[0] == machine and k not in fixed[part]]
            for part, _ in listed
        }
        if (stated := [entry for entry in listed if entry[1] is not None]) and len(set(stated)) < len(stated):
            raise ModelError(f"on {machine}: a step of a part is listed twice")
        orders[Slot(machine)] = [(part, free[part].pop(0) if step is None else step) for part, step in listed]
    return Sequencing(shop, paths, orders)


def _path(shop: Shop, part: str, visits: Counter[str], fixed: Mapping[int, str]) -> tuple[Visit, ...]:
    """The part's way, from how often each machine lists it."""
    routes = [route for route in shop.job_of(part).routes if max(fixed, default=0) < len(route) == visits.total()]
    ways = [way for route in routes for way in islice(_ways(route, visits, fixed), 2)]
    if not ways:
        raise InvalidError(
            f"{part} is listed on {listing(visits.elements()) or 'no machine'}, which fits none of its routes", (part,)
        )
    if len({tuple(visit.location for visit in way) for way in ways}) > 1:
        raise ModelError(f"the sequences leave open in which order {part} visits its machines; list it as [part, step]")
    return min(ways, key=lambda way: sum(visit.time for visit in way))


def _ways(route: Route, visits: Counter[str], fixed: Mapping[int, str]) -> Iterator[tuple[Visit, ...]]:
    pending: list[tuple[tuple[Visit, ...], Counter[str]]] = [((), visits)]
    for _ in range(100_000):
        if not pending:
            return
        way, left = pending.pop()
        if len(way) == len(route):
            yield way
            continue
        for machine in route[len(way)]:
            if left[machine] and fixed.get(len(way), machine) == machine:
                pending.append(((*way, Visit.of(route[len(way)], machine)), left - Counter([machine])))
    raise ModelError("the sequences leave too many routes open; list each part as [part, step]")
