"""A shop's jobs as graphs of stages, for the compiler."""

from __future__ import annotations

import warnings
from itertools import pairwise
from typing import TYPE_CHECKING

from petrisched._support.text import listing
from petrisched.errors import ModelError
from petrisched.net import Net
from petrisched.plants.compiler import compile_net
from petrisched.plants.routing import OUTSIDE, Bundle, Node, Routing, require_few_moves, require_few_stages
from petrisched.plants.shops.handling import IN, OUT, move_time

if TYPE_CHECKING:
    from petrisched.plants.shops.job import Route
    from petrisched.plants.shops.shop import Shop

ROBOT = "robot"


def shop_net(shop: Shop, timed: bool) -> Net:
    if shop.features:
        raise ModelError(f"the shop's stochastic net has no {listing(shop.features)}; `schedule` takes the shop")
    routes = [route for job in shop.jobs.values() for route in job.routes]
    require_few_stages(sum(len(step) for route in routes for step in route))
    require_few_moves(sum(len(before) * len(after) for route in routes for before, after in pairwise(route)))
    slots = shop._storage.slots
    if shop.allows_swaps:
        warnings.warn("the net makes no swaps, since each of its transitions moves one part", stacklevel=3)
    if shop._storage.kind == "unlimited":
        slots = max(len(shop.parts), len(shop.machines))
        warnings.warn(f"the net's buffer has {slots} slots, not unlimited ones; central:N sets them", stacklevel=3)
    resources = dict.fromkeys(shop.machines, 1) | {shop._storage.before(m): int(slots) for m in shop.machines}
    robot = next(name for k in range(len(resources) + 1) if (name := ROBOT + "_" * k) not in resources)
    routings = {name: _Router(shop, name, robot).routing() for name in shop.jobs}
    return compile_net(shop.name, resources | {robot: 1}, routings, timed=timed)


class _Router:
    """Operation 2 is the stage `op2`, with `.M3` if it has several machines, and `route2.` before it if need be."""

    def __init__(self, shop: Shop, job: str, robot: str) -> None:
        self.shop, self.job, self.robot = shop, job, robot
        self.nodes: list[Node] = []
        self.moves: list[tuple[int, int]] = []

    def routing(self) -> Routing:
        job = self.shop.jobs[self.job]
        for number, route in enumerate(job.routes, 1):
            self.follow(route, f"route{number}." * (len(job.routes) > 1))
        return Routing(self.nodes, self.moves, ratio=job.lot)

    def add(self, node: Node, sources: list[int]) -> int:
        self.moves += [(source, len(self.nodes)) for source in sources]
        self.nodes.append(node)
        return len(self.nodes) - 1

    def follow(self, route: Route, prefix: str) -> None:
        buffer, origins = self.shop._storage, {IN: OUTSIDE}
        for number, step in enumerate(route, 1):
            labels = {machine: f"{prefix}op{number}" + f".{machine}" * (len(step) > 1) for machine in step}
            parked: dict[str, int] = {}
            for machine in step if number > 1 and buffer.slots else ():
                if (slot := buffer.before(machine)) not in parked:
                    label = f"{labels[machine] if ':' in slot else f'{prefix}op{number}'}.buffer"
                    parked[slot] = self.arrive(Node(label, {slot: 1}, 0), slot, origins)
            arrived = {}
            for machine, time in step.items():
                slot = buffer.before(machine)
                sources = origins | ({slot: parked[slot]} if parked else {})
                arrived[machine] = self.arrive(Node(labels[machine], {machine: 1}, time), machine, sources)
            origins = arrived
        for origin, source in origins.items():
            if self.shop.has_robot:
                label = f"{prefix}exit" + f".{origin}" * (len(origins) > 1)
                time = move_time(self.shop.transport, self.job, origin, OUT)
                source = self.add(Node(label, {self.robot: 1}, time), [source])
            self.moves.append((source, OUTSIDE))

    def arrive(self, node: Node, location: str, origins: dict[str, int]) -> int:
        """Adds the stage, and the moves that bring a part to it. A move frees its origin when it starts."""
        shop, direct = self.shop, []
        ways: dict[tuple[float, bool], list[str]] = {}
        for origin, source in origins.items():
            # A part in a feeder goes next, so another one can pass only while that slot is free.
            passes = shop.buffer == "feeder" and location in shop.machines
            passes &= origin not in (location, shop._storage.before(location))
            if shop.has_robot or passes:
                ways.setdefault((move_time(shop.transport, self.job, origin, location), passes), []).append(origin)
            else:
                direct.append(source)
        for (time, passes), group in ways.items():
            hold: Bundle = {location: 1, **({self.robot: 1} if shop.has_robot else {})}
            hold = {**hold, shop._storage.before(location): 1} if passes else hold
            label = f"{node.label}.arrive" + f"_from_{group[0].partition(':')[0]}" * (len(ways) > 1)
            direct.append(self.add(Node(label, hold, time, flows_on=True), [origins[origin] for origin in group]))
        return self.add(node, direct)
