"""A shop's timed net for one lot: the patterns of every move that a part could make."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product

from petrisched._support.machine import collector_paused
from petrisched.errors import ModelError
from petrisched.net import Net
from petrisched.plants.shops.handling import GRIPPER, IN, OUT, is_buffer
from petrisched.plants.shops.move_rules import needs_robot, sites_of
from petrisched.plants.shops.shop import Shop, storage_of
from petrisched.plants.shops.timed_patterns import MAX_TRANSITIONS, Leg, ShopPatterns, Stop


@collector_paused()
def timed_net(shop: Shop) -> Net:
    patterns = ShopPatterns(shop, MAX_TRANSITIONS)
    stops, starts, visitors, setting = {IN: None}, dict[str, None](), dict[str, dict[str, None]](), {}
    for job in shop.jobs:
        patterns.release(job)
        for leg in _legs(patterns, job):
            origin, target = leg.origin.location, leg.target.location
            patterns.move(leg)
            patterns.arrival(leg)
            patterns.finish(leg.target)
            if shop.allows_swaps and origin != target:
                patterns.lift(leg)
                patterns.put(leg)
            if patterns.travels and needs_robot(shop, origin, target):
                begins, ends = sites_of(shop, origin, target)
                starts[begins] = stops[ends] = None
            if target in patterns.changing and origin != target:
                visitors.setdefault(target, {})[job] = None
                setting[target, job, patterns.carrying(leg)] = leg
    for site, next_site in product(stops, starts):
        patterns.travel(site, next_site)
    for leg in setting.values():
        for last in (None, *visitors[leg.target.location]):
            patterns.setup(last, leg)
    for machine, spans in shop.breaks.items():
        for number in range(len(spans)):
            patterns.pause(machine, number)
    if shop.allows_swaps:
        patterns.swap()
    patterns.net.notes = _notes(shop)
    return patterns.net


def enters_by_buffer(shop: Shop) -> bool:
    """Whether a part may wait in a buffer for its first operation. With a robot, only a real cell lets it."""
    return bool(shop.features) or not shop.has_robot


def _legs(patterns: ShopPatterns, job: str) -> Iterator[Leg]:
    for route in range(len(patterns.shop.jobs[job].routes)):
        stops = [Stop(job, route, 0, IN)]
        seen = set(stops)
        for stop in stops:
            for leg in (patterns.leg(stop, location) for location in _destinations(patterns.shop, stop)):
                try:
                    patterns.carrying(leg)
                except ModelError:
                    continue  # the table need not have the way from `in` to a buffer
                yield leg
                if leg.target not in seen and leg.target.location != OUT:
                    seen.add(leg.target)
                    stops.append(leg.target)


def _destinations(shop: Shop, stop: Stop) -> list[str]:
    storage, route, location = storage_of(shop), shop.jobs[stop.job].routes[stop.route], stop.location
    machines = list(route[stop.begun]) if stop.begun < len(route) else []
    if shop.grippers > 1:
        return (machines or [OUT]) if location == GRIPPER else [GRIPPER]
    if is_buffer(location):
        return [machine for machine in machines if storage.before(machine) == location]
    may_wait = storage.slots and (location != IN or enters_by_buffer(shop))
    queues = [storage.before(machine) for machine in machines if may_wait]
    queues += [storage.after(location)] * (storage.kind == "local" and shop.is_machine(location))
    return [*(machines or [OUT]), *dict.fromkeys(queues)]


def _notes(shop: Shop) -> tuple[str, ...]:
    notes = {
        "longest stays": "The net has no longest stays, so its least makespan is only a lower bound for the shop.",
        "breaks": "The net can put a break off for ever, so its least makespan is only a lower bound for the shop.",
    }
    other = f"A net is scheduled for the makespan, and the shop's objective is {shop.objective}."
    return (*(note for key, note in notes.items() if key in shop.features), *[other] * (shop.objective != "makespan"))
