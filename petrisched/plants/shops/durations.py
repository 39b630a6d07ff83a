"""What follows from a shop's durations, whatever its dates."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from petrisched.plants.shops.handling import times_in
from petrisched.plants.shops.job import stays_of
from petrisched.plants.shops.machine_times import setup_times

if TYPE_CHECKING:
    from petrisched.plants.shops.shop import Shop


class ShopTimes:
    """operations, moves: every time that the shop gives for them. typical: the mean of those that are not zero.
    others: its times of empty travel, its set-ups and its longest stays.
    work: the most by which each job's lot can lengthen a schedule in which nothing waits without need.
    """

    def __init__(self, shop: Shop) -> None:
        steps = [step for job in shop.jobs.values() for route in job.routes for step in route]
        self.operations = tuple(time for step in steps for time in step.values())
        self.moves, travel, setups = times_in(shop.transport), times_in(shop.travel), setup_times(shop.setups)
        self.others = tuple(filter(None, (*travel, *setups, *(t for step in steps for t in stays_of(step).values()))))
        times = [time for time in (*self.operations, *self.moves) if time]
        self.typical = math.fsum(times) / max(len(times), 1)
        carrying = 2 * (max(self.moves, default=0) + max(travel, default=0))
        each, last = carrying + max(setups, default=0), carrying * bool(shop.features)
        self.work = {
            name: job.lot * (max(sum(max(step.values()) + each for step in route) for route in job.routes) + last)
            for name, job in shop.jobs.items()
        }
        self.total_work = math.fsum(self.work.values())
