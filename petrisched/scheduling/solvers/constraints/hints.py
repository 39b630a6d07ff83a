"""A known schedule as a hint to CP-SAT."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

from petrisched.plants import OUT, Shop
from petrisched.scheduling.model.sequencing import Sequencing, Visit
from petrisched.scheduling.solvers.constraints.formulation import Formulation


def add_hint(formulation: Formulation, sequencing: Sequencing, keeps_names: bool) -> None:
    """Routes, machines, stays in buffers and starts; the solver fills in the orders and the robots."""
    shop, starts = formulation.shop, sequencing.starts
    always_passes = formulation.parking.must_pass or shop.buffer == "local" or shop.grippers > 1
    values: dict[int, tuple[Any, int]] = {}

    def suggest(variable: Any, value: int) -> None:
        if not isinstance(variable, int):
            variable, value = (~variable, 1 - value) if variable.index < 0 else (variable, value)
            values.setdefault(variable.index, (variable, value))

    for part, source in ({p: p for p in sequencing.paths} if keeps_names else _by_lot(sequencing)).items():
        visits, holds = _by_step(shop, sequencing.paths[source]), formulation.paths[part]
        needed = {key for key in visits if key[1].location == OUT or shop.is_machine(key[1].location)}
        routes = defaultdict(set)
        for hold in holds:
            routes[hold.route].add((hold.step, hold.visit))
        route = next((number for number, own in routes.items() if needed <= own), None)
        for hold in holds:
            if hold.route == route and (k := visits.get((hold.step, hold.visit))) is not None:
                suggest(hold.present, 1)
                suggest(hold.enters.start, formulation.ticks(starts[source, k]))
        for hold in holds:
            if shop.is_machine(hold.visit.location) or not always_passes:
                suggest(hold.present, 0)
    formulation.model.clear_hints()  # type: ignore[no-untyped-call]
    for variable, value in values.values():
        formulation.model.add_hint(variable, value)


def _by_lot(sequencing: Sequencing) -> dict[str, str]:
    """Whose path each part takes, since in the model the parts of a lot leave in the order of their numbers."""
    lots, found = defaultdict(list), dict[str, str]()
    for part, job in sequencing.shop.parts.items():
        if part in sequencing.paths:
            lots[job].append(part)
    ends = {move.job: move.end for move in sequencing.moves}
    for parts in lots.values():
        found.update(zip(parts, sorted(parts, key=ends.__getitem__), strict=True))
    return found


def _by_step(shop: Shop, path: list[Visit]) -> dict[tuple[int, Visit], int]:
    """The number of each visit, by the operation that it is or that comes next."""
    found, step = {}, 0
    for k, visit in enumerate(path):
        found[step, visit] = k
        step += shop.is_machine(visit.location)
    return found
