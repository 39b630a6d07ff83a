"""Which moves a shop's parts can make, which of them need a robot, and the times in and between them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from itertools import pairwise, product
from typing import TYPE_CHECKING

from petrisched.plants.shops.handling import GRIPPER, IN, OUT, move_time, travel_time
from petrisched.plants.shops.job import Job

if TYPE_CHECKING:
    from petrisched.plants.shops.shop import Shop


def needs_robot(shop: Shop, origin: str, target: str) -> bool:
    if not (shop.features and shop.has_robot):
        return shop.has_robot
    if target == OUT and shop.exit == "free":
        return False
    if shop.buffer == "local":
        return shop._storage.site(origin) != shop._storage.site(target)
    # A part stays on its machine by itself, unless the table has a time for that.
    return origin != target or not isinstance(shop.transport, Mapping) or target in shop.transport.get(origin, ())


def job_move_time(shop: Shop, job: str, origin: str, target: str) -> float:
    if not shop.features:
        return move_time(shop.transport, job, origin, target)
    site = shop._storage.site
    return move_time(shop.transport, job, site(origin), site(target)) if needs_robot(shop, origin, target) else 0


def sites_of(shop: Shop, origin: str, target: str) -> tuple[str, str]:
    """Where the robot stands as a move begins, and as it ends."""
    if shop.grippers > 1:
        return (origin, origin) if target == GRIPPER else (target, target)
    return shop._storage.site(origin), shop._storage.site(target)


def travel_between(shop: Shop, site: str, next_site: str) -> float:
    return travel_time(shop.travel, site, next_site)


def setup_time(shop: Shop, machine: str, part: str, next_part: str) -> float:
    """From the start of the one's move away until the other may arrive. A part that stays on its machine needs none."""
    return shop.setups.get(machine, {}).get(shop.parts[part], {}).get(shop.parts[next_part], 0)


def possible_moves(shop: Shop, job: Job) -> Iterator[tuple[str, str]]:
    """Each origin and destination between which a part of the job may move; local queues count as their machine."""
    for route in job.routes:
        if shop.grippers > 1:
            machines = [machine for step in route for machine in step]
            yield from (*product([IN, *machines], [GRIPPER]), *product([GRIPPER], [*machines, OUT]))
            continue
        yield from ((IN, machine) for machine in route[0])
        yield from ((machine, OUT) for machine in route[-1])
        for origin, target in (pair for steps in pairwise(route) for pair in product(*steps)):
            yield origin, target
            if shop._storage.slots and shop.buffer != "local":
                yield from pairwise([origin, shop._storage.before(target), target])
