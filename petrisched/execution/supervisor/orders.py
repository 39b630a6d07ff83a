"""Who waits for whom in a plan that repeats. Each wait becomes a place of its supervisor."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import count, pairwise
from typing import NamedTuple

from petrisched.execution.supervisor.lots import repeatable
from petrisched.plants import OUT, is_buffer, stays_of
from petrisched.scheduling import (
    CyclicPlan,
    Event,
    Plan,
    Sequencing,
    Slot,
    cycle_of,
    sequencing_of,
    slot_name,
    swap_rings,
)


class Handover(NamedTuple):
    """The `later` move needs what the `earlier` one frees, which is that of the lot so many `lots` before."""

    what: str
    earlier: Event
    later: Event
    lots: int = 0


@dataclass(frozen=True)
class Orders:
    """sequencing: gives the paths and the times of one lot.
    events: in an order of execution.
    swaps: for each event, those that happen with it.
    stations, robots: the handovers of machines and slots, and from each robot's move to its next.
    carriers: the robot of each event that has one.
    longest: the longest stays, by the event that begins them.
    floors: the dates before which events may not start.
    rounds: in a cycle, by how many lots each event is behind the first.
    """

    sequencing: Sequencing
    events: list[Event]
    swaps: Mapping[Event, tuple[Event, ...]]
    stations: list[Handover]
    robots: list[Handover]
    carriers: Mapping[Event, int]
    longest: Mapping[Event, float]
    floors: Mapping[Event, float]
    rounds: Mapping[Event, int] = field(default_factory=dict)

    def tokens(self, earlier: Event, later: Event, lots: int = 0) -> int:
        return lots + self.rounds.get(later, 0) - self.rounds.get(earlier, 0)


def events_in(plan: Plan) -> list[Event]:
    """One for each move."""
    steps = {part: count() for part in plan.shop.parts}
    return [(move.job, next(steps[move.job])) for move in plan.moves]


def orders_of(plan: Plan, has_robot: bool) -> Orders:
    """Every machine, slot and robot serves one lot after the other."""
    sequencing, shop = repeatable(plan), plan.shop
    # A robot keeps the plan's own order. Otherwise the longest paths put each swap's moves together.
    if shop.features:
        events = list(sequencing_of(plan).starts) if shop.allows_swaps else events_in(plan)
    else:
        events = events_in(plan) if has_robot else list(sequencing.starts)
    robots, carriers = _robots(sequencing, events if has_robot else [], {})
    floors, stations = {event: shop.job_of(event[0]).release for event in events}, list(_stations(sequencing))
    return Orders(sequencing, events, sequencing.swap_groups(), stations, robots, carriers, longest_stays(plan), floors)


def orders_of_cycle(plan: CyclicPlan, has_robot: bool) -> Orders:
    """Those of the steady state, in which a machine or a robot may serve an older lot after a newer one."""
    cycle = cycle_of(plan)
    once, rounds = cycle.once, cycle.rounds
    waits = [wait for wait in cycle.precedences if wait.kind in ("handover", "feeder")]
    stations = [Handover(wait.resource, wait.earlier, wait.later, wait.lots) for wait in waits]
    for part, k in cycle.order:
        # A stay in an unlimited buffer gets as many slots as there can be lots in it, so that the net is bounded.
        if (location := once.visit((part, k)).location) != OUT and cycle.slots(location) == math.inf:
            stations.append(Handover(location, (part, k + 1), (part, k), 1 + rounds[part, k + 1] - rounds[part, k]))
    swaps = swap_rings(plan.shop, cycle.order, [wait for wait in waits if not cycle.tokens(wait)])
    robots, carriers = _robots(once, list(cycle.order) if has_robot else [], rounds)
    longest = {event: limit for event in cycle.order if (limit := once.visit(event).longest) < math.inf}
    return Orders(once, cycle.in_a_lot, swaps, stations, robots, carriers, longest, {}, rounds)


def _robots(
    sequencing: Sequencing, carried: list[Event], rounds: Mapping[Event, int]
) -> tuple[list[Handover], dict[Event, int]]:
    """If the shop has no robot, one gets the `carried` events, if there are any."""
    shop = sequencing.shop
    tours = sequencing.tours if shop.has_robot else {1: carried}
    handovers = [
        Handover(
            "robot" if shop.robots == 1 else f"robot {number}",
            earlier,
            later,
            (later == tour[0]) + rounds.get(earlier, 0) - rounds.get(later, 0),
        )
        for number, tour in sorted(tours.items())
        for earlier, later in pairwise(tour + tour[:1])
    ]
    return handovers, {event: number for number, tour in tours.items() for event in tour}


def _stations(sequencing: Sequencing) -> Iterator[Handover]:
    shop = sequencing.shop
    for earlier, later, slot in dict.fromkeys(sequencing.handovers()):
        yield Handover(slot_name(shop, slot), earlier, later)
    for slot, order in sequencing.orders.items():
        first, (part, k) = order[0], order[-1]
        yield Handover(slot_name(shop, slot), (part, k + 1), first, 1)
        # The next lot's first part must not take the feeder ahead of this lot's last.
        if shop.buffer == "feeder" and is_buffer(feeder := sequencing.origin(first)):
            yield Handover(slot_name(shop, Slot(feeder)), (part, k), (first[0], first[1] - 1), 1)


def longest_stays(plan: Plan) -> dict[Event, float]:
    """Without those that a repair has had to give up."""
    if "longest stays" not in plan.shop.features:
        return {}
    shop, lost, found = plan.shop, {(stay.job, stay.step) for stay in plan.overstays}, {}
    moves = zip(events_in(plan), plan.moves, strict=True)
    visits = (event for event, move in moves if shop.is_machine(move.destination))
    for event, (part, route, step, machine, *_) in zip(visits, plan.operations, strict=True):
        longest = stays_of(shop.job_of(part).routes[route - 1][step - 1]).get(machine, math.inf)
        if longest < math.inf and (part, step) not in lost:
            found[event] = longest
    return found
