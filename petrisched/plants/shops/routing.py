"""A shop's jobs as graphs of stages, for the compiler."""

from __future__ import annotations

import warnings
from collections.abc import Collection
from itertools import pairwise, permutations

from petrisched.errors import ModelError
from petrisched.net import Net
from petrisched.plants.compiler import compile_net
from petrisched.plants.routing import OUTSIDE, Bundle, Equipment, Node, Routing, require_few_moves, require_few_stages
from petrisched.plants.shops.handling import GRIPPER, IN, OUT
from petrisched.plants.shops.job import Route
from petrisched.plants.shops.move_rules import job_move_time, needs_robot
from petrisched.plants.shops.shop import Shop

ROBOT = "robot"


def shop_net(shop: Shop, timed: bool) -> Net:
    if "empty travel" in shop.features and timed:
        raise ModelError("the shop's stochastic net has no empty travel; `to_timed_net` and `schedule` take the shop")
    routes = [route for job in shop.jobs.values() for route in job.routes]
    require_few_stages(sum(len(step) for route in routes for step in route))
    require_few_moves(sum(len(before) * len(after) for route in routes for before, after in pairwise(route)))
    storage, setups = shop._storage, _change_overs(shop) if timed else {}
    slots = max(len(shop.parts), len(shop.machines)) if storage.is_unlimited else int(storage.slots)
    left_out = [feature for feature in ("breaks", "longest stays") if feature in shop.features]
    caveats = {
        "the net makes no swaps, since each of its transitions moves one part": shop.allows_swaps,
        f"the net's buffer has {slots} slots, not unlimited ones; central:N sets them": storage.kind == "unlimited",
        f"each of the net's queues has {slots} slots, not unlimited ones": storage.kind == "local",
        f"the net leaves out the {' and '.join(left_out)}, which its random times cannot keep": left_out,
        "the net begins a set-up once the part is on the machine, and not as the one before it leaves": setups,
    }
    for caveat in (caveat for caveat, applies in caveats.items() if applies):
        warnings.warn(caveat, stacklevel=3)
    resources = dict.fromkeys(shop.machines, 1) | {storage.before(machine): slots for machine in shop.machines}
    resources |= {storage.after(machine): slots for machine in shop.machines if storage.kind == "local"}
    robot = next(name for k in range(len(resources) + 1) if (name := ROBOT + "_" * k) not in resources)
    routings = {name: _Router(shop, name, robot, setups).routing() for name in shop.jobs}
    return compile_net(shop.name, resources | {robot: shop.robots}, routings, Equipment(setups=setups), timed=timed)


def _change_overs(shop: Shop) -> dict[str, float]:
    """The compiler has one time for each resource, between any two families. Each job is a family."""
    found = {}
    for machine, table in shop.setups.items():
        jobs = [name for name, job in shop.jobs.items() if any(machine in s for route in job.routes for s in route)]
        times = {table.get(last, {}).get(job, 0) for last, job in permutations(jobs, 2)}
        if len(times) > 1 or any(table.get(job, {}).get(job) for job in jobs):
            raise ModelError(
                f"setups.{machine}: the shop's stochastic net takes only one time between any two jobs that differ;"
                " `to_timed_net` and `schedule` take any set-ups"
            )
        if any(times):
            found[machine] = times.pop()
        if machine in found and any(s.get(machine) == 0 for job in jobs for r in shop.jobs[job].routes for s in r):
            raise ModelError(f"setups.{machine}: the shop's stochastic net has no set-up for an operation of no time")
    return found


class _Router:
    """Operation 2 is the stage `op2`, with `.M3` if it has several machines, and `route2.` before it if need be."""

    def __init__(self, shop: Shop, job: str, robot: str, setups: Collection[str]) -> None:
        self.shop, self.job, self.robot, self.setups = shop, job, robot, setups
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
        # Passing a local queue costs nothing, and a gripper cannot be passed by.
        always_parks = buffer.kind in ("local", GRIPPER)
        for number, step in enumerate(route, 1):
            labels = {machine: f"{prefix}op{number}" + f".{machine}" * (len(step) > 1) for machine in step}
            parked: dict[str, int] = {}
            for machine in step if always_parks or (number > 1 and buffer.slots) else ():
                if (slot := buffer.before(machine)) not in parked:
                    label = f"{labels[machine] if ':' in slot else f'{prefix}op{number}'}.{slot.partition(':')[0]}"
                    parked[slot] = self.arrive(Node(label, {slot: 1}, 0), slot, origins)
            arrived = {}
            for machine, time in step.items():
                slot = buffer.before(machine)
                sources = ({} if always_parks else origins) | ({slot: parked[slot]} if parked else {})
                node = Node(labels[machine], {machine: 1}, time, family=self.job if machine in self.setups else None)
                arrived[machine] = self.arrive(node, machine, sources)
                if buffer.kind == "local":
                    node = Node(f"{labels[machine]}.output", {buffer.after(machine): 1}, 0)
                    arrived[buffer.after(machine)] = self.add(node, [arrived.pop(machine)])
            origins = arrived
        if buffer.kind == GRIPPER:
            origins = {GRIPPER: self.arrive(Node(f"{prefix}exit.{GRIPPER}", {GRIPPER: 1}, 0), GRIPPER, origins)}
        for origin, source in origins.items():
            if (lasts := self.carrying(origin, OUT)) is not None:
                label = f"{prefix}exit" + f".{buffer.site(origin)}" * (len(origins) > 1)
                source = self.add(Node(label, {self.robot: 1}, lasts), [source])
            self.moves.append((source, OUTSIDE))

    def carrying(self, origin: str, target: str) -> float | None:
        """None for a move without a robot."""
        return job_move_time(self.shop, self.job, origin, target) if needs_robot(self.shop, origin, target) else None

    def arrive(self, node: Node, location: str, origins: dict[str, int]) -> int:
        """Adds the stage, and the moves that bring a part to it. A move frees its origin when it starts."""
        shop, direct = self.shop, []
        ways: dict[tuple[float | None, bool], list[str]] = {}
        for origin, source in origins.items():
            # A part in a feeder goes next, so another one can pass only while that slot is free.
            passes = shop.buffer == "feeder" and location in shop.machines
            passes &= origin not in (location, shop._storage.before(location))
            if (time := self.carrying(origin, location)) is not None or passes:
                ways.setdefault((time, passes), []).append(origin)
            else:
                direct.append(source)
        for (time, passes), group in ways.items():
            hold: Bundle = {location: 1, **({} if time is None else {self.robot: 1})}
            hold = {**hold, shop._storage.before(location): 1} if passes else hold
            first = shop._storage.site(group[0]).partition(":")[0]
            label = f"{node.label}.arrive" + f"_from_{first}" * (len(ways) > 1)
            direct.append(self.add(Node(label, hold, time or 0, flows_on=True), [origins[origin] for origin in group]))
        return self.add(node, direct)
