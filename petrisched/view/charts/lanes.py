"""A plan as bars in lanes, for its Gantt chart and its report."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from petrisched.plants import GRIPPER, Shop, needs_robot, storage_of
from petrisched.scheduling import Plan, Repair, by_part, changeovers, conditions_of, trips

_LONG_PAUSE = 10
"""In multiples of the time in which something is worked on or carried."""


class Bar(NamedTuple):
    kind: str
    lane: str
    part: str
    start: float
    end: float


def _apart_from(pauses: Iterable[tuple[float, float]], start: float, end: float) -> Iterator[tuple[float, float]]:
    for down, up in pauses:
        if down < end and up > start:
            yield from [(start, down)] * (down > start)
            start = min(up, end)
    yield start, end


def lanes_and_bars(plan: Plan) -> tuple[list[str], list[Bar]]:
    """The lanes from the top, and their bars. Each slot of a buffer that is used gets a lane.

    A set-up and a robot's travel are shown as late as they can be.
    """
    shop, down = plan.shop, conditions_of(plan).down if isinstance(plan, Repair) else {}
    bars = [
        Bar("processing", op.machine, op.job, *span)
        for op in plan.operations
        for span in _apart_from(sorted([*down.get(op.machine, ()), *shop.breaks.get(op.machine, ())]), op.start, op.end)
    ]
    bars += [Bar("blocked", op.machine, op.job, op.end, op.leaves) for op in plan.operations if op.leaves > op.end]
    bars += [Bar("set-up", m.destination, m.job, m.end - time, m.end) for m, time in changeovers(shop, plan.moves)]
    stays = [(a, b) for own in by_part(plan.moves).values() for a, b in pairwise(own)]
    stays = [(a, b) for a, b in stays if not shop.is_machine(a.destination)]
    free_from: dict[str, list[float]] = defaultdict(list)
    for arrival, departure in sorted(stays, key=lambda stay: (stay[0].start, stay[1].start)):
        if shop.buffer == "local" and departure.start <= arrival.end:
            continue
        slots, place = free_from[arrival.destination], arrival.destination
        since = arrival.end if shop.buffer == "local" else arrival.start
        slot = next((k for k, free in enumerate(slots) if free <= since), len(slots))
        slots[slot : slot + 1] = [departure.start]
        kind = "in a gripper" if place == GRIPPER else "in a buffer"
        bars.append(Bar(kind, f"{place} [{slot + 1}]", arrival.job, arrival.end, departure.start))
    buffer = storage_of(shop)
    places = dict.fromkeys(place for m in shop.machines for place in (buffer.before(m), buffer.after(m)))
    robots = robot_lanes(shop)
    lanes = [*shop.machines, *(f"{place} [{k + 1}]" for place in places for k in range(len(free_from[place]))), *robots]
    carried = (move for move in plan.moves if needs_robot(shop, move.origin, move.destination))
    bars += [Bar("carried", robots[(m.robot or 1) - 1], m.job, m.start, m.end) for m in carried]
    bars += [
        Bar("travel", robots[(m.robot or 1) - 1], m.job, m.start - time, m.start) for m, time in trips(shop, plan.moves)
    ]
    return lanes, bars


def robot_lanes(shop: Shop) -> list[str]:
    names = ["robot"] * shop.has_robot if shop.robots == 1 else [f"robot {k + 1}" for k in range(shop.robots)]
    return [name + " " * (name in shop.machines) for name in names]


def stretches(plans: Sequence[Plan]) -> list[tuple[float, float]]:
    """From the first release to the last completion, without the pauses beside which all work would vanish."""
    first = min(min([plan.shop.first_release, *(move.start for move in plan.moves[:1])]) for plan in plans)
    spans = [(first, first), *((move.start, move.end) for plan in plans for move in plan.moves)]
    spans += [(bar.start, bar.end) for plan in plans for bar in lanes_and_bars(plan)[1] if bar.kind == "processing"]
    busy = joined_spans(sorted(spans), 0)
    return joined_spans(busy, _LONG_PAUSE * sum(end - start for start, end in busy) or math.inf)


def joined_spans(spans: Sequence[tuple[float, float]], pause: float) -> list[tuple[float, float]]:
    joined = [spans[0]]
    for start, end in spans[1:]:
        if start - joined[-1][1] > pause:
            joined.append((start, end))
        else:
            joined[-1] = joined[-1][0], max(joined[-1][1], end)
    return joined
