"""TOI, transportation operations insertion, which fits a robot's moves into a schedule.

From Fahmy, "A hierarchical control system for scheduling and supervising flexible manufacturing cells".
"""

from __future__ import annotations

from collections import Counter, defaultdict
from dataclasses import replace

from petrisched._support.parallel import checkpoint
from petrisched.plants import Shop, needs_robot
from petrisched.scheduling.model.sequencing import Event, Sequencing
from petrisched.scheduling.model.times import elapsed, in_steps, is_before


def without_robot(shop: Shop) -> Shop:
    """A shop whose schedules `insert_transport` can complete. A robot cannot swap, so this does not."""
    return shop.replace(transport=0, travel=0, robots=1, grippers=1, swap=False) if shop.has_robot else shop


def robots_only_delay(shop: Shop) -> bool:
    """Whether `without_robot` is a relaxation. But robots can swap, a second gripper stores a part, and a move gives a
    set-up, a break or another part's stay time to pass."""
    helpful = {"two grippers", "set-ups", "breaks", "longest stays"}
    return helpful.isdisjoint(shop.features) and not shop.allows_swaps


def insert_transport(sequencing: Sequencing, shop: Shop) -> Sequencing:
    """The schedule of a shop without a robot, carried out in the same shop with one."""
    loaded = replace(sequencing, shop=shop)
    return replace(loaded, robot=robot_order(loaded))


def robot_order(sequencing: Sequencing) -> list[Event]:
    """The move that can start first; one that makes room before the one that needs it; then the critical path's."""
    onward, waiting = defaultdict(list), Counter[Event]()
    for earlier, later, lag in sequencing.lags():
        onward[earlier].append((later, lag))
        waiting[later] += 1
    tails: dict[Event, float] = {}
    for event in reversed(sequencing.starts):
        tails[event] = max([sequencing.move_time(event), *(lag + tails[later] for later, lag in onward[event])])
    shop, slack = sequencing.shop, sequencing.shop.time_tolerance
    earliest = {event: elapsed(shop.first_release, shop.job_of(event[0]).release) for event in tails}
    priority = {event: -in_steps(tail, slack) for event, tail in tails.items()}
    ready, order, free = [event for event in tails if not waiting[event]], [], 0.0
    while ready:
        soonest = max(min(earliest[event] for event in ready), free)
        event = min((e for e in ready if not is_before(soonest, earliest[e], slack)), key=priority.__getitem__)
        ready.remove(event)
        order.append(event)
        start = max(earliest[event], free)
        free = start + sequencing.move_time(event)
        for later, lag in onward[event]:
            earliest[later] = max(earliest[later], start + lag)
            waiting[later] -= 1
            if not waiting[later]:
                ready.append(later)
    return order


def dispatch_robots(sequencing: Sequencing) -> Sequencing:
    """In a real cell, for orders without swaps: the move that can start first, by the robot that can be there first.

    It does not look at breaks and longest stays, so no times may keep the result.
    """
    shop, onward, waiting = sequencing.shop, defaultdict(list), Counter[Event]()
    for earlier, later, lag in replace(sequencing, robot=None).lags():
        onward[earlier].append((later, lag))
        waiting[later] += 1
    earliest = {event: sequencing.floor(event) for event in sequencing.events}
    robots: dict[int, tuple[Event | None, float]] = dict.fromkeys(range(1, shop.robots + 1), (None, 0.0))

    def soonest(event: Event) -> tuple[float, int, Event]:
        if not needs_robot(shop, sequencing.origin(event), sequencing.visit(event).location):
            return earliest[event], 0, event
        there, robot = min((free + sequencing.travel(last, event), robot) for robot, (last, free) in robots.items())
        return max(there, earliest[event]), robot, event

    ready, order, carriers = [event for event in earliest if not waiting[event]], [], {}
    while ready:
        checkpoint()
        start, robot, event = min(map(soonest, ready))
        ready.remove(event)
        order.append(event)
        if robot:
            carriers[event], robots[robot] = robot, (event, start + sequencing.move_time(event))
        for later, lag in onward[event]:
            earliest[later] = max(earliest[later], start + lag)
            waiting[later] -= 1
            if not waiting[later]:
                ready.append(later)
    return replace(sequencing, robot=order, carriers=carriers)
