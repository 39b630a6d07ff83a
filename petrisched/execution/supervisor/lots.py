"""A plan that repeats: the orders that hold from lot to lot, and several lots as one plan."""

from __future__ import annotations

from dataclasses import replace

from petrisched.errors import ModelError
from petrisched.plants import OUT, multiplied, storage_of
from petrisched.scheduling import CyclicPlan, Event, Plan, Repair, Sequencing, Slot, conditions_of, sequencing_of


def repeatable(plan: Plan) -> Sequencing:
    """Each stay in an unlimited buffer gets a slot of its own, or early machines would run ahead without bound."""
    sequencing = _with_own_times(plan) if isinstance(plan, Repair) else sequencing_of(plan)
    if not storage_of(plan.shop).is_unlimited:
        return sequencing
    places = {event: sequencing.visit(event).location for event in sequencing.events}
    stays = [event for event, place in places.items() if place != OUT and not plan.shop.is_machine(place)]
    slots = {Slot(places[event], k): [event] for k, event in enumerate(stays)}
    return replace(sequencing, orders=sequencing.orders | slots)


def _with_own_times(repair: Repair) -> Sequencing:
    """Without the pauses of breakdowns, which in a run need not fall in the same operations."""
    times = []
    for part, route, step, machine, _, _, leaves in repair.operations:
        given = repair.shop.job_of(part).routes[route - 1][step - 1][machine]
        times.append(conditions_of(repair).time(part, step - 1, machine, given, leaves))
    sequencing = Sequencing.of_moves(repair.shop, repair.moves, times)
    if not repair.shop.features:
        return replace(sequencing, lengths=sequencing_of(repair).lengths)
    # Set-ups and breaks bind the arrival, which must not count on a move being as slow as it once was.
    ways = {event: (sequencing.origin(event), sequencing.visit(event).location) for event in sequencing.events}
    return replace(sequencing, lengths={e: conditions_of(repair).move_time(e[0], *way) for e, way in ways.items()})


def repeated(plan: Plan | CyclicPlan, lots: int) -> Plan:
    """Unless it is a cycle, every machine, slot and robot serves one lot after the other, each in the plan's order."""
    if isinstance(plan, CyclicPlan):
        return plan.unrolled(lots)
    if lots == 1:
        return plan
    if isinstance(plan, Repair):
        raise ModelError("a repaired plan tells of events that happen once, so it runs as one lot")
    once, (shop, names) = repeatable(plan), multiplied(plan.shop, lots)

    def again(events: list[Event]) -> list[Event]:
        return [(lot[part], k) for lot in names for part, k in events]

    paths = {lot[part]: path for lot in names for part, path in once.paths.items()}
    orders = {slot: again(order) for slot, order in once.orders.items()}
    carriers = {(lot[part], k): robot for lot in names for (part, k), robot in once.carriers.items()}
    return Plan(shop, Sequencing(shop, paths, orders, once.robot and again(once.robot), carriers=carriers).moves)
