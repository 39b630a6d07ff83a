"""A quick bound that no schedule beats."""

from __future__ import annotations

from collections import defaultdict
from contextlib import suppress
from itertools import accumulate, pairwise

from petrisched.errors import ModelError
from petrisched.plants import GRIPPER, IN, OUT, Route, Shop, storage_of
from petrisched.scheduling.model.moves import measure
from petrisched.scheduling.model.timeline import Timeline
from petrisched.scheduling.model.times import tidy, total


def quick_bound(shop: Shop) -> float:
    """From each part's own length, and for the makespan from the loads of the machines and of the robot."""
    timeline = Timeline(shop)
    return total(timeline.offset, tidy(_from_zero(timeline.shop)))


def _from_zero(shop: Shop) -> float:
    ends, carrying, work = {}, 0.0, 0.0
    needs: dict[str, list[tuple[float, float, float]]] = defaultdict(list)
    for part in shop.parts:
        job = shop.job_of(part)
        legs = [_least_moves(shop, part, route) for route in job.routes]
        times = [[min(step.values()) for step in route] for route in job.routes]
        ends[part] = job.release + min(sum(leg) + sum(time) for leg, time in zip(legs, times, strict=True))
        carrying += min(map(sum, legs))
        work += min(map(sum, times))
        if len(job.routes) == 1:
            # A machine is claimed as the move to it starts.
            stays = [leg + time for leg, time in zip(legs[0], times[0], strict=False)]
            heads = accumulate([job.release, *stays])
            for step, leg, stay, head in zip(job.routes[0], legs[0], stays, heads, strict=False):
                if shop.buffer == "local":
                    head, stay = head + leg, stay - leg
                if len(step) == 1:
                    needs[next(iter(step))].append((head, stay, ends[part] - head - stay))
    bound = measure(shop, shop.objective, ends)
    if shop.objective != "makespan":
        return bound
    return max(bound, carrying / shop.robots, work / len(shop.machines), *map(_one_machine, needs.values()))


def _least_moves(shop: Shop, part: str, route: Route) -> list[float]:
    def quickest(origin: str, target: str) -> float:
        if shop.grippers > 1:
            return shop.move_time(part, GRIPPER, target)
        direct = shop.move_time(part, origin, target)
        if (origin == IN and not shop.features) or target == OUT or shop.buffer in ("none", "local"):
            return direct
        with suppress(ModelError):  # the table need not have a way from the buffer to a first machine
            return min(direct, shop.move_time(part, storage_of(shop).before(target), target))
        return direct

    if not shop.has_robot:
        return [0] * (len(route) + 1)
    stops = [[IN], *map(list, route), [OUT]]
    return [min(quickest(a, b) for a in here for b in there) for here, there in pairwise(stops)]


def _one_machine(needs: list[tuple[float, float, float]]) -> float:
    """The operations that cannot start before some time all run after it, and one of them is last."""
    best, load, tail = 0.0, 0.0, float("inf")
    for head, stay, rest in sorted(needs, reverse=True):
        load, tail = load + stay, min(tail, rest)
        best = max(best, head + load + tail)
    return best
