"""Who waits for whom in a plan that repeats. Each wait becomes a place of its supervisor."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import count, pairwise
from typing import NamedTuple

from petrisched.execution.supervisor.lots import repeatable
from petrisched.plants import is_buffer, stays_of
from petrisched.scheduling import Event, Plan, Sequencing, Slot, sequencing_of, slot_name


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
    lead: in a cycle, how many lots each event is ahead at the initial marking.
    """

    sequencing: Sequencing
    events: list[Event]
    swaps: Mapping[Event, tuple[Event, ...]]
    stations: list[Handover]
    robots: list[Handover]
    carriers: Mapping[Event, int]
    longest: Mapping[Event, float]
    lead: Mapping[Event, int] = field(default_factory=dict)

    def tokens(self, earlier: Event, later: Event, lots: int = 0) -> int:
        return lots + self.lead.get(earlier, 0) - self.lead.get(later, 0)


def robot_name(robots: int, number: int) -> str:
    return "robot" if robots == 1 else f"robot {number}"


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
    tours = sequencing.tours if shop.has_robot else {1: events} if has_robot else {}
    robots = [
        Handover(robot_name(shop.robots, number), earlier, later, int(later == tour[0]))
        for number, tour in sorted(tours.items())
        for earlier, later in pairwise(tour + tour[:1])
    ]
    carriers = {event: number for number, tour in tours.items() for event in tour}
    stations = list(_stations(sequencing))
    return Orders(sequencing, events, sequencing.swap_groups(), stations, robots, carriers, longest_stays(plan))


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
