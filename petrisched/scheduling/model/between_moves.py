"""What happens between the moves in a real cell: empty travel, set-ups, and stays that last too long."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from petrisched.plants import IN, Shop, needs_robot, setup_time, sites_of, stays_of, travel_between
from petrisched.scheduling.model.moves import Move, Operation
from petrisched.scheduling.model.times import elapsed, is_before, total


class Overstay(NamedTuple):
    """A part that has stayed on a machine for longer than it may.

    Attributes
    ----------
    job : str
        The part.
    step : int
        Which operation of its route this is, from 1.
    machine : str
        Where it stayed.
    stay, longest : float
        How long it stayed, and how long it may.
    """

    job: str
    step: int
    machine: str
    stay: float
    longest: float


def overstays(shop: Shop, operations: Iterable[Operation]) -> tuple[Overstay, ...]:
    """An operation that itself lasts beyond its longest stay counts too."""
    found = []
    for part, route, step, machine, start, _, leaves in operations:
        longest = stays_of(shop.job_of(part).routes[route - 1][step - 1]).get(machine, math.inf)
        if longest < math.inf and is_before(total(start, longest), leaves, shop.time_tolerance):
            found.append(Overstay(part, step, machine, elapsed(start, leaves), longest))
    return tuple(found)


def trips(shop: Shop, moves: Iterable[Move]) -> Iterator[tuple[Move, float]]:
    """Each move of a robot that must first travel to it, with the time that this takes."""
    stands: dict[int, str] = {}
    for move in moves:
        if needs_robot(shop, move.origin, move.destination):
            begins, ends = sites_of(shop, move.origin, move.destination)
            if time := travel_between(shop, stands.get(move.robot or 1, IN), begins):
                yield move, time
            stands[move.robot or 1] = ends


def changeovers(shop: Shop, moves: Iterable[Move]) -> Iterator[tuple[Move, float]]:
    """Each move to a machine that must first be set up, with the time that this takes."""
    last: dict[str, str] = {}
    for move in moves:
        if (machine := move.destination) in shop.setups and move.origin != machine:
            if machine in last and (time := setup_time(shop, machine, last[machine], move.job)):
                yield move, time
            last[machine] = move.job
