"""Lower bounds on the cycle time, from the work that a cycle gives each machine and the robots."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from petrisched.scheduling.cyclic.solvers.ways import Stop, Ways, shortest_lags

_MOST_WAYS = 400


def load_bound(ways: Ways) -> float:
    return max(0, *_machine_loads(ways), _robot_load(ways))


def _machine_loads(ways: Ways) -> Iterator[float]:
    """For each set of machines that an operation chooses from, and for all of them: the work that none else can do."""
    shop, held = ways.shop, _holding_times(ways)
    work: dict[frozenset[str], float] = defaultdict(float)
    groups = {frozenset(step) for job in shop.jobs.values() for route in job.routes for step in route}
    groups |= {frozenset(shop.machines), *(frozenset([machine]) for machine in shop.machines)}
    containing = {group: [other for other in groups if group <= other] for group in groups}
    for routes in ways.layers.values():
        loads = [defaultdict[frozenset[str], float](float) for _ in routes]
        for route, load in zip(routes, loads, strict=True):
            for layer in (layer for layer in route if layer[0] in held):
                for group in containing[frozenset(stop.location for stop in layer)]:
                    load[group] += min(held[stop] for stop in layer)
        for group in loads[0]:
            work[group] += min(load.get(group, 0) for load in loads)
    return (load / len(group) for group, load in work.items())


def _holding_times(ways: Ways) -> dict[Stop, float]:
    """From the claim of a machine to the next one. A single robot must first take the part away, and come back."""
    shop, numbers, found = ways.shop, np.arange(len(ways.all)), {}
    carried = np.array([way.is_carried for way in ways.all]) & (shop.robots == 1)
    returns = None
    if carried.any() and len(numbers) <= _MOST_WAYS:
        travel = np.where(carried[:, None] & carried, ways.travel(numbers[:, None], numbers), math.inf)
        returns = shortest_lags(travel, ways.times)
    for machine in shop.machines:
        stops = ways.holds[machine]
        claims = np.array([way.number for stop in stops for way in stop.ways_in])
        for stop in stops:
            setups = ways.setup(machine, np.array(stop.ways_in[0].number), claims) - ways.times[claims]
            gaps = [0.0] * any(way.stays_put for way in stop.ways_out)
            for way in stop.ways_out:
                back = way.time + (0 if returns is None else returns[way.number, claims])
                gaps.append(np.maximum(setups, np.where(carried[claims] & way.is_carried, back, 0)).min())
            found[stop] = min(way.time for way in stop.ways_in) + stop.visit.time + float(min(gaps))
    return found


def _robot_load(ways: Ways) -> float:
    """The carrying; and where all paths are fixed, the least travel that gives each move a next one."""
    from scipy.optimize import linear_sum_assignment

    carrying = dict.fromkeys(ways.sources.values(), 0.0)
    for stop in ways.stops:
        carrying[stop] = min(carrying[way.origin] + way.time for way in stop.ways_in)
    load = sum(min(carrying[route[-1][0]] for route in routes) for routes in ways.layers.values())
    carried = [way for way in ways.all if way.is_carried]
    if len(carried) > 1 and all(len(stop.ways_out) <= 1 for stop in carrying):
        numbers = np.array([way.number for way in carried])
        travel = ways.travel(numbers[:, None], numbers)
        if ways.shop.robots == 1:
            for k, way in enumerate(carried):
                # If the robot next moves the same part, it waits for its processing.
                if k + 1 < len(carried) and carried[k + 1].origin is way.target and way.target.slots == 1:
                    travel[k, k + 1] = max(travel[k, k + 1], way.target.visit.time)
            np.fill_diagonal(travel, math.inf)
        load += float(travel[linear_sum_assignment(travel)].sum())
    return load / ways.shop.robots
