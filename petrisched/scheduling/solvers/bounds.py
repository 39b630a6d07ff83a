"""A quick bound that no schedule beats."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from itertools import accumulate, pairwise, product
from typing import NamedTuple

from petrisched.errors import ModelError
from petrisched.plants import GRIPPER, IN, OUT, Route, Shop, storage_of, travel_between
from petrisched.scheduling.model.moves import measure
from petrisched.scheduling.model.timeline import Timeline
from petrisched.scheduling.model.times import is_before, tidy, total


class _Need(NamedTuple):
    """An operation that must use some machine. It holds that for `stay`, of which the move there takes `leg`."""

    head: float
    stay: float
    tail: float
    leg: float
    job: str


def quick_bound(shop: Shop) -> float:
    """From each part's own length, and for the makespan from the loads of the machines and of the robots."""
    timeline = Timeline(shop)
    return total(timeline.offset, tidy(_from_zero(timeline.shop)))


def _from_zero(shop: Shop) -> float:
    ends, carrying, work, travel = {}, 0.0, 0.0, _Travel(shop)
    needs: dict[str, list[_Need]] = defaultdict(list)
    for part, name in shop.parts.items():
        job = shop.job_of(part)
        moves = [_least_moves(shop, part, route, travel) for route in job.routes]
        legs = [[leg for leg, _, _ in own] for own in moves]
        times = [[min(step.values()) for step in route] for route in job.routes]
        ends[part] = job.release + min(sum(leg) + sum(time) for leg, time in zip(legs, times, strict=True))
        carrying += min(sum(loaded for _, loaded, _ in own) for own in moves)
        work += min(map(sum, times))
        if len(job.routes) == 1:
            stays = [leg + time for leg, time in zip(legs[0], times[0], strict=False)]
            heads = accumulate([job.release, *stays])
            for step, (leg, _, claimed), stay, head in zip(job.routes[0], moves[0], stays, heads, strict=False):
                if len(step) == 1:
                    early, tail = leg - claimed, ends[part] - head - stay
                    needs[next(iter(step))].append(_Need(head + early, stay - early, tail, claimed, name))
        if "breaks" in shop.features:
            ends[part] = min(_alone(shop, job.release, *pair) for pair in zip(job.routes, legs, strict=True))
    bound = measure(shop, shop.objective, ends)
    if shop.objective != "makespan":
        return bound
    loads = (_one_machine(shop, machine, own) for machine, own in needs.items())
    return max(bound, (carrying + travel.least_total()) / shop.robots, work / len(shop.machines), *loads)


def _least_moves(shop: Shop, part: str, route: Route, travel: _Travel) -> list[tuple[float, float, float]]:
    """To each machine and to `out`: the least time on the way, in a robot's moves, and with the machine claimed."""

    def quickest(origin: str, target: str) -> tuple[float, float, float]:
        if shop.grippers > 1:
            pick, place = shop.move_time(part, origin, GRIPPER), shop.move_time(part, GRIPPER, target)
            return pick + travel.across(origin, target) + place, pick + place, place
        time = shop.move_time(part, origin, target)
        if (origin != IN or shop.features) and target != OUT and shop.buffer not in ("none", "local"):
            with suppress(ModelError):  # the table need not have a way from the buffer to a first machine
                time = min(time, shop.move_time(part, storage_of(shop).before(target), target))
        return time, time, 0 if shop.buffer == "local" else time

    if not shop.has_robot:
        return [(0, 0, 0)] * (len(route) + 1)
    stops = [[IN], *map(list, route), [OUT]]
    ways = ([quickest(*way) for way in product(here, there)] for here, there in pairwise(stops))
    return [(min(way[0] for way in own), min(way[1] for way in own), min(way[2] for way in own)) for own in ways]


def _alone(shop: Shop, now: float, route: Route, legs: Sequence[float]) -> float:
    """When a part is out that waits only for breaks."""

    def done(start: float, machine: str, time: float) -> float:
        for begins, ends in shop.breaks.get(machine, ()):
            if start < ends and is_before(begins, start + time, 2 * shop.time_tolerance):
                start = ends
        return start + time

    for step, leg in zip(route, legs, strict=False):
        now = min(done(now + leg, machine, time) for machine, time in step.items())
    return now + legs[-1]


def _one_machine(shop: Shop, machine: str, needs: list[_Need]) -> float:
    """The operations that cannot start before some time all run after it, and one of them is last.

    Each of their jobs but one needs a set-up, and their processing has to go round the breaks.
    """
    best, load, processing, tail = 0.0, 0.0, 0.0, math.inf
    setups, changing, longest = _least_setups(shop, machine, needs), 0.0, 0.0
    for need in sorted(needs, reverse=True):
        load, processing, tail = load + need.stay, processing + need.stay - need.leg, min(tail, need.tail)
        setup = setups.pop(need.job, 0)
        changing, longest = changing + setup, max(longest, setup)
        end = need.head + processing
        for begins, ends in shop.breaks.get(machine, ()) if processing > shop.time_tolerance else ():
            if need.head < ends and is_before(begins, end, 2 * shop.time_tolerance):
                end += ends - max(begins, need.head)
        best = max(best, need.head + load + (changing - longest) + tail, end + tail if shop.breaks else 0)
    return best


def _least_setups(shop: Shop, machine: str, needs: Sequence[_Need]) -> dict[str, float]:
    """For each job, the least set-up after another one, less the move that it may overlap."""
    if not (table := shop.setups.get(machine)):
        return {}
    users = [name for name, job in shop.jobs.items() if any(machine in step for route in job.routes for step in route)]
    legs = {need.job: need.leg for need in sorted(needs, key=lambda need: need.leg)}
    return {
        job: max(min((table.get(other, {}).get(job, 0) for other in users if other != job), default=0) - leg, 0)
        for job, leg in legs.items()
    }


class _Travel:
    """The least empty travel out of each site and into it."""

    def __init__(self, shop: Shop) -> None:
        self.shop, self.leaving, self.coming = shop, defaultdict[str, float](int), defaultdict[str, float](int)
        if "empty travel" in shop.features:
            buffer = storage_of(shop)
            has_sites = shop.buffer not in ("none", "local")
            inside = dict.fromkeys([*shop.machines, *(map(buffer.before, shop.machines) if has_sites else ())])
            begins = [IN, *inside, *[OUT] * (shop.grippers > 1)]
            ends = [*inside, *[OUT] * (shop.exit != "free"), *[IN] * (shop.grippers > 1)]
            self.leaving |= {a: min(travel_between(shop, a, b) for b in begins if a != b) for a in ends}
            self.coming |= {b: min((travel_between(shop, a, b) for a in ends if a != b), default=0) for b in begins}

    def across(self, origin: str, target: str) -> float:
        """For a robot with two grippers, which may stop on its way."""
        direct = 0 if origin == target else travel_between(self.shop, origin, target)
        return min(direct, self.leaving[origin] + self.coming[target])

    def least_total(self) -> float:
        """The time of all robots between their moves.

        A robot comes back to `in` for each part but its first, or each two with two grippers. And having loaded a
        machine, it leaves or waits for the operation to end.
        """
        shop = self.shop
        if "empty travel" not in shop.features:
            return 0
        returns = max(math.ceil(len(shop.parts) / shop.grippers) - shop.robots, 0) * self.coming[IN]
        if shop.buffer == "local":
            return returns
        pauses = [min(map(self._pauses, shop.job_of(part).routes)) for part in shop.parts]
        # No pause follows a robot's last move.
        return max(returns, math.fsum(pauses) - shop.robots * max(self.leaving.values()))

    def _pauses(self, route: Route) -> float:
        onward = self.leaving[OUT] if self.shop.grippers == 1 else 0
        return onward + sum(
            min(0 if machine in before else min(time, self.leaving[machine]) for machine, time in step.items())
            for before, step in pairwise([{}, *route])
        )
