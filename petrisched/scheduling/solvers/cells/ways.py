"""The ways of each part through the cell, as a graph whose edges are moves."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from petrisched._support.parallel import checkpoint
from petrisched.errors import ModelError
from petrisched.plants import GRIPPER, IN, OUT, Step, is_buffer, needs_robot, sites_of, storage_of, times_of
from petrisched.scheduling.model.sequencing import Visit
from petrisched.scheduling.model.times import elapsed
from petrisched.scheduling.solvers.cells.outset import Outset, Task
from petrisched.scheduling.solvers.cells.tables import EDGE, NODE

_MOST_PAIRS, _FEW_MACHINES = 50_000, 5
"""With more pairs of successive machines than the first, an operation tries only that many of its quickest."""

Carried: TypeAlias = tuple[str, Visit, int]
"""A part's move into a visit, with its robot from 1."""


class _Spot(NamedTuple):
    """Where a part is after `step` operations of its route. If it `has_left`, it is between the halves of a move."""

    part: str
    route: int
    step: int
    visit: Visit
    has_left: bool = False


class Ways:
    """Parts with the same task share their nodes. `listed` has the given `moves`, by any way that is allowed."""

    def __init__(self, outset: Outset, moves: Iterable[Carried] = ()) -> None:
        self.outset, self.shop, self.buffer = outset, outset.shop, storage_of(outset.shop)
        shop, tasks = self.shop, outset.tasks
        dates = (*outset.opens.values(), *(task.release for task in tasks.values()))
        ends = (spans[-1][1] for spans in shop.breaks.values() if spans)
        spacing = math.ulp(max(outset.origin, *dates, *ends) - outset.origin + times_of(shop).total_work)
        self.slack = max(shop.time_tolerance / 16, 8 * spacing)
        """By this, rounding may seem to break a longest stay or to run into a break."""
        self.gap = max(self.slack / 64, 4 * spacing, 1e-300)
        self.is_ample = self.buffer.kind not in ("feeder", GRIPPER) and self.buffer.slots >= len(shop.parts)
        self.splits = not self.is_ample and (shop.allows_swaps or not shop.has_robot)
        self.places: dict[str, int] = {}
        self.sites = {site: k for k, site in enumerate(dict.fromkeys(site for site, _ in outset.robots))}
        self.breaks: list[tuple[float, float]] = []
        self._breaks_of: dict[str, tuple[int, int]] = {}
        for machine, spans in shop.breaks.items():
            self._breaks_of[machine] = len(self.breaks), len(self.breaks) + len(spans)
            self.breaks += [(self.since(begins) + self.slack, self.since(ends)) for begins, ends in spans]
        owners = {id(task): part for part, task in reversed(list(tasks.items()))}
        routes = (route for part in owners.values() for route in tasks[part].routes)
        self._is_wide = sum(len(a) * len(b) for route in routes for a, b in pairwise(route)) > _MOST_PAIRS
        self.spots: list[_Spot] = []
        self._numbers: dict[_Spot, int] = {}
        self._nodes: list[tuple[int, int, bool]] = []
        self._edges: list[dict[str, Any]] = []
        self._sources: list[int] = []
        firsts = {key: self._node(_Spot(part, -1, 0, Visit(tasks[part].place))) for key, part in owners.items()}
        self.starts = {part: firsts[id(task)] for part, task in tasks.items()}
        self.listed = list(self._follow(list(moves)))
        while len(self._nodes) < len(self.spots):
            checkpoint()
            self._expand(len(self._nodes))
        self._add_rests()
        self.nodes = np.array(self._nodes, NODE)
        self.edges = np.array([tuple(edge[name] for name in EDGE.names or ()) for edge in self._edges], EDGE)

    def since(self, date: float) -> float:
        return elapsed(self.outset.origin, date)

    def place(self, location: str) -> int:
        """Its number, or -1 if there is always room."""
        if location in (IN, OUT) or (self.is_ample and not self.shop.is_machine(location)):
            return -1
        return self.places.setdefault(location, len(self.places))

    def capacity(self, location: str) -> int:
        return 1 if self.shop.is_machine(location) else int(self.buffer.slots)

    def most_moves(self, part: str) -> int:
        return 4 * max(map(len, self.outset.tasks[part].routes)) + 4

    def most_frees(self) -> Counter[int]:
        """How often each place can be freed."""
        lots = Counter(self.spots[node].part for node in self.starts.values())
        uses = {
            (self.spots[n][:3], edge[key])
            for n, edge in zip(self._sources, self._edges, strict=True)
            for key in ("frees", "passes")
        }
        counts: Counter[int] = Counter()
        for (part, _, _), place in uses:
            counts[place] += 2 * lots[part]
        return counts

    def _node(self, spot: _Spot) -> int:
        if spot not in self._numbers:
            self._numbers[spot] = len(self.spots)
            self.spots.append(spot)
        return self._numbers[spot]

    def _onward(self, spot: _Spot, route: int, location: str) -> _Spot:
        if not self.shop.is_machine(location):
            return _Spot(spot.part, route, spot.step, Visit(location))
        step = self.outset.tasks[spot.part].routes[route][spot.step]
        return _Spot(spot.part, route, spot.step + 1, Visit.of(step, location))

    def _targets(self, part: str, here: str, step: Step) -> list[str]:
        """Those worth trying. A part passes every queue that costs nothing, unless it stays on its machine."""
        shop, buffer, machines = self.shop, self.buffer, sorted(step, key=step.__getitem__)
        if is_buffer(here):
            machines = [machine for machine in machines if machine == OUT or buffer.before(machine) == here]
        machines = machines[:_FEW_MACHINES] if self._is_wide else machines
        if shop.grippers > 1:
            return machines if here == GRIPPER else [GRIPPER]
        stays = [here] * (here in step)
        if buffer.kind == "local" and shop.has_robot and shop.is_machine(here):
            return [OUT] if OUT in step and shop.exit == "free" else [*stays, buffer.after(here)]
        if OUT in step or is_buffer(here) or not buffer.slots:
            return machines
        queues = list(dict.fromkeys(map(buffer.before, machines)))
        if buffer.kind == "local" and shop.has_robot:
            return queues
        if here == IN:
            return [*machines, *(queue for queue in queues if shop.has_robot and self._is_listed(part, IN, queue))]
        return [*stays, *queues] if self.is_ample and not shop.has_robot else [*machines, *queues]

    def _is_listed(self, part: str, origin: str, target: str) -> bool:
        try:
            self.outset.move_time(part, origin, target)
        except ModelError:
            return False
        return True

    def _expand(self, node: int) -> None:
        spot, first = self.spots[node], len(self._edges)
        routes, here = self.outset.tasks[spot.part].routes, spot.visit.location
        for route in () if here == OUT else range(len(routes)) if spot.route < 0 else [spot.route]:
            step = routes[route][spot.step] if spot.step < len(routes[route]) else {OUT: 0}
            for target in self._targets(spot.part, here, step):
                if not (spot.has_left and target == here):
                    self._add_both(node, self._onward(spot, route, target))
        goes_on = any(edge["claims"] >= 0 for edge in self._edges[first:])
        if self.splits and not spot.has_left and self.place(here) >= 0 and goes_on:
            self._add_both(node, spot._replace(has_left=True))
        self._nodes.append((first, len(self._edges), spot.has_left or spot.visit.longest < math.inf))

    def _add_both(self, node: int, target: _Spot) -> None:
        """A part in the cell may keep a longest stay, or break it."""
        spot = self.spots[node]
        is_inside = self.outset.tasks[spot.part].place != IN
        if is_inside and spot.visit.longest < math.inf and not spot.has_left:
            self._add(node, target, is_hard=True)
        self._add(node, target, is_hard=not is_inside)

    def _add(self, node: int, target: _Spot, is_hard: bool) -> int:
        spot, outset, shop = self.spots[node], self.outset, self.shop
        task, (here, dwell, longest), (there, work, _) = outset.tasks[spot.part], spot.visit, target.visit
        limit = self.since(task.deadline) if spot.route < 0 else longest
        edge: dict[str, Any] = dict.fromkeys(EDGE.names or (), 0)
        edge |= {"target": self._node(target), "claims": -1, "frees": -1, "passes": -1, "planned": -math.inf}
        if spot.has_left:
            edge |= {"is_hard": True, "lift": -1}
        else:
            edge |= {"dwell": dwell, "limit": limit + self.slack, "is_hard": is_hard and spot.route >= 0}
            edge["frees"] = self.place(here) if here != there or target.has_left else -1
        if target.has_left:
            edge["lift"] = 1
        else:
            edge |= {"length": outset.move_time(spot.part, here, there), "work": work}
            edge["claims"] = self.place(there) if here != there else -1
            if needs_robot(shop, here, there):
                begins, ends = (self.sites.setdefault(site, len(self.sites)) for site in sites_of(shop, here, there))
                edge |= {"is_carried": True, "begins": begins, "ends": ends}
            if shop.is_machine(there):
                edge["first_break"], edge["last_break"] = self._breaks_of.get(there, (0, 0))
                edge["floor"] = self.since(outset.opens.get(there, outset.origin))
                if self.buffer.kind == "feeder" and here != self.buffer.before(there):
                    edge["passes"] = self.place(self.buffer.before(there))
                if spot.step < len(task.planned) and (planned := task.planned[spot.step]) is not None:
                    edge["planned"] = self.since(planned)
        self._edges.append(edge)
        self._sources.append(node)
        return len(self._edges) - 1

    def _add_rests(self) -> None:
        def stage(node: int) -> tuple[int, int, bool]:
            _, _, step, (location, _, _), has_left = self.spots[node]
            kind = 3 if location == OUT else 2 if is_buffer(location) or location == GRIPPER else 1
            return step, 0 if location == IN or self.shop.is_machine(location) else kind, has_left

        rests = [0.0] * len(self.spots)
        for node in sorted(range(len(self.spots)), key=stage, reverse=True):
            edges = self._edges[slice(*self._nodes[node][:2])]
            rests[node] = min((edge["dwell"] + edge["length"] + rests[edge["target"]] for edge in edges), default=0)
        for edge in self._edges:
            edge["rest"] = edge["length"] + rests[edge["target"]]

    def _follow(self, moves: list[Carried]) -> Iterator[tuple[str, int, int]]:
        """Each with its edge. A move that makes room only later in a swap is split."""
        tasks, visits = self.outset.tasks, defaultdict[str, list[Visit]](list)
        for part, visit, _ in moves:
            visits[part] += [visit] * self.shop.is_machine(visit.location)
        routes = {part: _route_of(tasks[part], own) for part, own in visits.items()}
        at, held, longest = dict(self.starts), Counter(task.place for task in tasks.values()), dict[str, float]()

        def step(part: str, target: _Spot) -> int:
            spot = self.spots[at[part]]
            edge = self._add(at[part], target, is_hard=longest.get(part, math.inf) <= spot.visit.longest)
            at[part], held[spot.visit.location] = self._node(target), held[spot.visit.location] - (not spot.has_left)
            return edge

        for k, (part, visit, robot) in enumerate(moves):
            spot, there = self.spots[at[part]], visit.location
            if there != spot.visit.location and self.place(there) >= 0 and held[there] >= self.capacity(there):
                spots = ((other, self.spots[at[other]]) for other, _, _ in moves[k + 1 :])
                other, its = next(pair for pair in spots if pair[1].visit.location == there and not pair[1].has_left)
                yield other, step(other, its._replace(has_left=True)), 0
            yield part, step(part, self._onward(spot, routes[part], there)), robot - 1
            held[there], longest[part] = held[there] + 1, visit.longest


def _route_of(task: Task, visits: list[Visit]) -> int:
    """Of two that fit, the one whose stays differ least: a part in the cell may overstay."""

    def misfit(number: int) -> tuple[bool, int]:
        pairs = list(zip(task.routes[number], visits, strict=False))
        fits = len(task.routes[number]) == len(visits) and all(step.get(v.location) == v.time for step, v in pairs)
        return not fits, fits and sum(Visit.of(step, visit.location) != visit for step, visit in pairs)

    return min(range(len(task.routes)), key=misfit)
