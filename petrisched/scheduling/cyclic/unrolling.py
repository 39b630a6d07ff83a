"""Several lots of a cycle as the moves of one shop."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from itertools import groupby

from petrisched.plants import IN, OUT, Job, Shop, multiplied, needs_robot, sites_of, storage_of, travel_between
from petrisched.scheduling.model.moves import Move
from petrisched.scheduling.model.times import in_steps, tidy


def with_lots(shop: Shop, lots: int) -> tuple[Shop, list[dict[str, str]]]:
    """The shop with the parts of all lots and no dates, and for each lot the names that its parts have there."""
    jobs = {name: Job(*job.routes, lot=job.lot) for name, job in shop.jobs.items()}
    return multiplied(shop.replace(jobs=jobs, objective="makespan"), lots)


def rounds_of(shop: Shop, moves: Sequence[Move], cycle_time: float) -> list[int]:
    """How many whole cycles after the lot's first move each move starts."""
    first = min(move.start for move in moves)
    return [math.floor((move.start - first + shop.time_tolerance) / cycle_time) for move in moves]


def order_of(shop: Shop, moves: Sequence[Move], cycle_time: float) -> tuple[int, ...]:
    """The moves' numbers as a cycle makes them. In one instant, those go first that find room and take no time."""
    rounds, first = rounds_of(shop, moves, cycle_time), min(move.start for move in moves)
    phases = [move.start - first - k * cycle_time for move, k in zip(moves, rounds, strict=True)]
    phases = [in_steps(max(phase, 0), 4 * shop.time_tolerance) for phase in phases]
    held: Counter[str] = Counter()
    for move, k in zip(moves, rounds, strict=True):
        held[move.destination] -= k
        held[move.origin] += k

    def urgency(k: int) -> tuple[bool, bool]:
        _, origin, target, start, end = moves[k]
        room = 1 if shop.is_machine(target) else storage_of(shop).slots
        return target not in (OUT, origin) and held[target] >= room, end > start

    order = []
    for _, group in groupby(sorted(range(len(moves)), key=lambda k: (phases[k], -rounds[k])), phases.__getitem__):
        instant = list(group)
        while instant:
            next_of_each = {(moves[k].job, rounds[k]): k for k in reversed(instant)}
            order.append(chosen := min(sorted(next_of_each.values(), key=instant.index), key=urgency))
            instant.remove(chosen)
            held[moves[chosen].origin] -= 1
            held[moves[chosen].destination] += 1
    return tuple(order)


def unrolled_moves(
    shop: Shop, moves: Sequence[Move], cycle_time: float, order: Sequence[int], names: Sequence[dict[str, str]]
) -> tuple[Move, ...]:
    """In the order of execution. All are put off by the time that the robots need to come from `in`."""
    rounds = rounds_of(shop, moves, cycle_time)
    made = [
        (moves[k], cycle - rounds[k])
        for cycle in range(len(names) + max(rounds))
        for k in order
        if 0 <= cycle - rounds[k] < len(names)
    ]
    firsts = {m.robot or 1: (m, lot) for m, lot in reversed(made) if needs_robot(shop, m.origin, m.destination)}
    late = (
        travel_between(shop, IN, sites_of(shop, move.origin, move.destination)[0]) - move.start - lot * cycle_time
        for move, lot in firsts.values()
    )
    delay = max([0, *late])
    return tuple(
        Move(
            names[lot][move.job],
            move.origin,
            move.destination,
            tidy(move.start + lot * cycle_time + delay),
            tidy(move.end + lot * cycle_time + delay),
            move.robot,
        )
        for move, lot in made
    )
