"""Where the parts of a lot may stop, and the ways between these stops."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from petrisched._support.arrays import Floats, Ints
from petrisched.errors import ModelError
from petrisched.plants import GRIPPER, IN, OUT, Route, Shop, needs_robot, sites_of, storage_of, travel_between
from petrisched.scheduling.cyclic.cycle import Cycle
from petrisched.scheduling.model.sequencing import Visit


@dataclass(eq=False)
class Stop:
    """A visit that a part may make. `slots` are those of its location."""

    part: str
    visit: Visit
    slots: float
    ways_in: list[Way] = field(default_factory=list, repr=False)
    ways_out: list[Way] = field(default_factory=list, repr=False)

    @property
    def location(self) -> str:
        return self.visit.location

    @property
    def is_ample(self) -> bool:
        """Whether it is an unlimited buffer, in which a part can wait for any number of cycles."""
        return self.slots == math.inf and self.location not in (IN, OUT)


class Way(NamedTuple):
    number: int
    origin: Stop
    target: Stop
    time: float
    is_carried: bool

    @property
    def stays_put(self) -> bool:
        return self.origin.location == self.target.location


class Placed(NamedTuple):
    """A way in a solver's cycle: in which round the part takes it, where in the cycle, and with which robot."""

    way: Way
    round: int
    moment: tuple[float, ...]
    robot: int


class Ways:
    """`layers` holds, for each part and route, the stops in layers of which a path takes at most one stop each."""

    def __init__(self, shop: Shop) -> None:
        self.shop, self.all = shop, list[Way]()
        self.sources = {part: Stop(part, Visit(IN), math.inf) for part in shop.parts}
        self.layers = {part: [self._lay(part, route) for route in shop.job_of(part).routes] for part in shop.parts}
        self.stops = [stop for routes in self.layers.values() for route in routes for layer in route for stop in layer]
        self.most_moves = sum(max(map(len, routes)) for routes in self.layers.values())

    def _join(self, pairs: Iterable[tuple[Stop, Stop]]) -> None:
        for origin, target in pairs:
            time = self.shop.move_time(origin.part, origin.location, target.location)
            way = Way(len(self.all), origin, target, time, needs_robot(self.shop, origin.location, target.location))
            for ways in (self.all, origin.ways_out, target.ways_in):
                ways.append(way)

    def _lay(self, part: str, route: Route) -> list[list[Stop]]:
        shop, buffer, layers = self.shop, storage_of(self.shop), list[list[Stop]]()
        # Passing a buffer at no cost loses nothing, and it is what makes a feeder's part go next.
        must_pass = buffer.kind == "local" or (not shop.has_robot and buffer.kind in ("unlimited", "feeder"))
        machines = [self.sources[part]]
        for number, step in enumerate([*route, None]):
            origins = machines
            if buffer.kind == GRIPPER:
                layers.append(origins := [Stop(part, Visit(GRIPPER), buffer.slots)])
                self._join(product(machines, origins))
            elif buffer.kind == "local" and shop.has_robot and number and (step or shop.exit != "free"):
                layers.append(origins := [Stop(part, Visit(buffer.after(m.location)), math.inf) for m in machines])
                self._join(zip(machines, origins, strict=True))
            targets = [Stop(part, Visit.of(step, m), 1) for m in step] if step else [Stop(part, Visit(OUT), math.inf)]
            if queues := self._queues(part, targets, number) if step else {}:
                layers.append(list(queues.values()))
                self._join(product(origins, queues.values()))
                self._join((queues[at], m) for m in targets if (at := buffer.before(m.location)) in queues)
            if queues and must_pass:
                # Only a part that stays on its machine needs no set-up.
                self._join((a, b) for a, b in product(machines, targets) if a.location == b.location in shop.setups)
            else:
                self._join(product(origins, targets))
            layers.append(machines := targets)
        return layers

    def _queues(self, part: str, machines: Sequence[Stop], step: int) -> dict[str, Stop]:
        """Before its first operation a part waits outside, unless the buffer may be handier for a robot."""
        shop, buffer = self.shop, storage_of(self.shop)
        if not buffer.slots or buffer.kind == GRIPPER:
            return {}
        places = {m.location: buffer.before(m.location) for m in machines}
        if not step:
            is_handy = isinstance(shop.transport, Mapping) or "empty travel" in shop.features or shop.robots > 1
            if not ((is_handy or buffer.kind == "local") if shop.has_robot else buffer.kind == "feeder"):
                return {}
            try:
                for machine, place in places.items():
                    shop.move_time(part, IN, place)
                    shop.move_time(part, place, machine)
            except ModelError:
                return {}
        return {place: Stop(part, Visit(place), buffer.slots) for place in places.values()}

    @cached_property
    def holds(self) -> dict[str, list[Stop]]:
        """The stops at each location that can be full."""
        found = defaultdict(list)
        for stop in self.stops:
            if stop.slots < math.inf:
                found[stop.location].append(stop)
        return dict(found)

    @cached_property
    def times(self) -> Floats:
        return np.array([way.time for way in self.all], float)

    @cached_property
    def _travel(self) -> tuple[Floats, Ints, Ints]:
        pairs = [sites_of(self.shop, way.origin.location, way.target.location) for way in self.all]
        sites = {site: k for k, site in enumerate(dict.fromkeys(site for pair in pairs for site in pair))}
        table = np.array([[travel_between(self.shop, a, b) for b in sites] for a in sites], float)
        begins, ends = np.array([[sites[site] for site in pair] for pair in pairs]).T
        return table, begins, ends

    def travel(self, earlier: Ints, later: Ints) -> Floats:
        """The robot's empty way between the ways of these numbers."""
        table, begins, ends = self._travel
        return table[ends[earlier], begins[later]]

    @cached_property
    def _setups(self) -> tuple[dict[str, Floats], Ints, Floats]:
        shop, jobs = self.shop, {job: k for k, job in enumerate(self.shop.jobs)}
        tables = {
            machine: np.array([[rows.get(a, {}).get(b, 0) for b in jobs] for a in jobs], float)
            for machine, rows in shop.setups.items()
        }
        own = np.array([jobs[shop.parts[way.target.part]] for way in self.all])
        return tables, own, np.array([not way.stays_put for way in self.all], float)

    def setup(self, machine: str, earlier: Ints, later: Ints) -> Floats:
        """The set-up between the parts that come to the machine by the ways of these numbers."""
        tables, jobs, arrives = self._setups
        if machine not in tables:
            return np.zeros(np.broadcast(earlier, later).shape)
        return tables[machine][jobs[earlier], jobs[later]] * arrives[later]

    def cycle(self, placed: Iterable[Placed]) -> Cycle:
        """From each part's ways in the order of its path."""
        paths: dict[str, list[Visit]] = {part: [] for part in self.shop.parts}
        events = {}
        for each in placed:
            path = paths[each.way.target.part]
            events[each.way.target.part, len(path)] = each
            path.append(each.way.target.visit)
        order = sorted(events, key=lambda event: events[event].moment)
        carriers = {event: each.robot for event, each in events.items() if each.way.is_carried}
        return Cycle(self.shop, paths, order, {event: each.round for event, each in events.items()}, carriers)


def shortest_lags(lags: Floats, busy: Floats) -> Floats:
    """From the end of one turn to the start of another, directly or by way of others that each take `busy`."""
    lags = lags.copy()
    for k in range(len(lags)):
        np.minimum(lags, lags[:, k, None] + busy[k] + lags[k], out=lags)
    return lags
