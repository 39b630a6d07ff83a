"""How the robots of a real cell share its moves, with their empty travel between them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations, pairwise, permutations, product
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from petrisched._support.parallel import checkpoint
from petrisched.plants import IN, travel_between
from petrisched.scheduling.solvers.constraints.formulation import Hold, Shift

if TYPE_CHECKING:
    from petrisched.scheduling.solvers.constraints.cell import CellFormulation

_MOST_ASSIGNED = 3
"""With more robots, tours that name no robot are the smaller model."""


class Trip(NamedTuple):
    """A move that needs a robot if it is `present`.

    begins, ends: the sites where the robot may stand before and after it, each with its literal.
    ways: its length between each such pair of sites.
    """

    part: str
    route: int
    move: Shift
    present: Any
    begins: Mapping[str, Any]
    ends: Mapping[str, Any]
    ways: Mapping[tuple[str, str], int]


class Robots:
    """Travel binds only two trips that follow each other, which takes a circuit. But if no trip between them is ever a
    short cut, it binds any two trips of a robot, and a disjunction for each pair is enough."""

    def __init__(self, cell: CellFormulation) -> None:
        self.cell, self.model, self.trips = cell, cell.model, cell.trips
        self.count = min(cell.shop.robots, len(self.trips))
        self.certain = {trip.move.start.index: trip for trip in self.trips if trip.present is True}
        self.aheads: dict[tuple[int, int], Any] = {}
        """With one robot, whether a trip is before another, by the indices of their starts."""
        self.takes: list[list[Any]] = []
        self.arcs: list[tuple[int, int, Any]] = []
        if not self.trips:
            return
        self.direct, self.least = self._distances()
        for trip in self.trips:
            self._set_out(trip, self.least, [trip.present])
        cell.add_capacity([self._span(trip, trip.present) for trip in self.trips], self.count)
        is_direct = self.direct == self.least
        if self.count == 1:
            self._order()
            if not is_direct:
                self._tours()
        elif is_direct and self.count <= _MOST_ASSIGNED:
            self._assign()
        else:
            self._tours()

    def _distances(self) -> tuple[dict[tuple[str, str], int], dict[tuple[str, str], int]]:
        """From where a robot can stand to where a trip can begin: empty, and with any trips on the way."""
        ends = list(dict.fromkeys([IN, *(site for trip in self.trips for site in trip.ends)]))
        begins = list(dict.fromkeys(site for trip in self.trips for site in trip.begins))
        direct = {way: self.cell.ticks(travel_between(self.cell.shop, *way)) for way in product(ends, begins)}
        rows, columns = {site: k for k, site in enumerate(ends)}, {site: k for k, site in enumerate(begins, len(ends))}
        paths = np.full((len(ends) + len(begins),) * 2, 2**60)
        for (end, begin), ticks in direct.items():
            paths[rows[end], columns[begin]] = ticks
        for (begin, end), ticks in (way for trip in self.trips for way in trip.ways.items()):
            paths[columns[begin], rows[end]] = min(paths[columns[begin], rows[end]], ticks)
        for k in range(len(paths)):
            np.minimum(paths, paths[:, [k]] + paths[[k], :], out=paths)
        return direct, {(end, begin): int(paths[rows[end], columns[begin]]) for end, begin in direct}

    def _span(self, trip: Trip, present: Any) -> Any:
        """With the least travel that leads to it, which for a robot's first trip may begin before 0."""
        sites = {site for other in self.trips for site in other.ends}
        approach = min(self.direct[way] for way in product(sites, trip.begins))
        start, length = trip.move.start - approach, trip.move.length + approach
        if isinstance(length, int):
            return self.model.new_optional_fixed_size_interval_var(start, length, present, "")
        return self.model.new_optional_interval_var(start, length, self.cell.time(), present, "")

    def _set_out(self, trip: Trip, table: Mapping[tuple[str, str], int], condition: Sequence[Any]) -> None:
        for site, chosen in trip.begins.items():
            if table[IN, site]:
                self.model.add(trip.move.start >= table[IN, site]).only_enforce_if(*condition, chosen)

    def _follow(self, one: Trip, two: Trip, table: Mapping[tuple[str, str], int], condition: Sequence[Any]) -> None:
        gaps = {way: table[way] for way in product(one.ends, two.begins)}
        shortest, margin = min(gaps.values()), self.cell.margins.parts * (one.part != two.part)
        self.cell.follows(one.move, two.move, shortest + margin, condition)
        for (end, begin), gap in gaps.items():
            if gap > shortest:
                self.cell.follows(one.move, two.move, gap + margin, [*condition, one.ends[end], two.begins[begin]])

    def makes_both(self, earlier: Shift, later: Shift, condition: Sequence[Any]) -> bool:
        """If there is one robot and it is sure to make both moves, this puts them in order, with its way between."""
        if not self._is_sure(earlier, later):
            return False
        self.model.add_bool_or([self.aheads[earlier.start.index, later.start.index]]).only_enforce_if(condition)
        return True

    def _is_sure(self, *moves: Shift) -> bool:
        return self.count == 1 and all(move.start.index in self.certain for move in moves)

    def limit_holds(self, holds: Sequence[Hold], slots: int) -> None:
        """As one robot brings a part to a place, the parts that it has brought there and not taken away must fit."""
        holds = [hold for hold in holds if hold.present is True and self._is_sure(hold.enters, hold.leaves)]
        for hold in holds:
            comes = hold.enters.start.index
            inside = (
                self.aheads[other.enters.start.index, comes] - self.aheads[other.leaves.start.index, comes]
                for other in holds
                if other.part != hold.part
            )
            self.model.add(sum(inside) < slots)

    def _pairs(self) -> Iterator[tuple[int, Trip, int, Trip]]:
        """The trips that can both be made. Those of one part are in its order."""
        for (i, one), (j, two) in combinations(enumerate(self.trips), 2):
            if j == i + 1:
                checkpoint()
            if one.part != two.part or one.route == two.route:
                yield i, one, j, two

    def _order(self) -> None:
        aheads = self.aheads
        for _, one, _, two in self._pairs():
            i, j = one.move.start.index, two.move.start.index
            both = [one.present, two.present]
            if one.part == two.part:
                self._follow(one, two, self.least, both)
            else:
                aheads[i, j] = self.model.new_bool_var("")
                aheads[j, i] = ~aheads[i, j]
                self._follow(one, two, self.least, [*both, aheads[i, j]])
                self._follow(two, one, self.least, [*both, aheads[j, i]])
        # The times imply this too, but only once their windows are narrow.
        for ((i, one), (j, two)), (k, other) in product(pairwise(self.certain.items()), self.certain.items()):
            if one.part == two.part != other.part:
                self.model.add_implication(aheads[j, k], aheads[i, k])

    def _assign(self) -> None:
        model = self.model
        self.takes = [self.cell.one_of(min(self.count, k + 1), trip.present) for k, trip in enumerate(self.trips)]
        for robot in range(self.count):
            own = [(trip, takes[robot]) for trip, takes in zip(self.trips, self.takes, strict=True) if takes[robot:]]
            model.add_no_overlap([self._span(trip, taken) for trip, taken in own])
        # The robots are alike, so they are numbered by the first of these trips that each makes.
        for k, takes in enumerate(self.takes):
            for robot in range(1, len(takes)):
                earlier = (other[robot - 1] for other in self.takes[robot - 1 : k])
                model.add_bool_or([~takes[robot], *earlier])
        for i, one, j, two in self._pairs():
            orders = [(one, two), (two, one)][: 1 + (one.part != two.part)]
            aheads = [model.new_bool_var("") for _ in orders]
            for (first, second), ahead in zip(orders, aheads, strict=True):
                self._follow(first, second, self.least, [ahead])
                model.add_bool_and(one.present, two.present).only_enforce_if(ahead)
            for its, others in zip(self.takes[i], self.takes[j], strict=False):
                model.add_bool_or(aheads).only_enforce_if(its, others)
                for ahead in aheads:
                    model.add_bool_or([others]).only_enforce_if(ahead, its)

    def _tours(self) -> None:
        """Each robot's tour begins and ends at node 0. No tour names its robot, so there is no symmetry to break."""
        model, arcs = self.model, self.arcs
        firsts = [model.new_bool_var("") for _ in self.trips]
        for node, (trip, is_first) in enumerate(zip(self.trips, firsts, strict=True), 1):
            arcs += [(0, node, is_first), (node, 0, model.new_bool_var(""))]
            self._set_out(trip, self.direct, [is_first])
            if trip.present is not True:
                arcs.append((node, node, ~trip.present))
        for i, one, j, two in self._pairs():
            for (a, first), (b, second) in list(permutations([(i, one), (j, two)]))[: 1 + (one.part != two.part)]:
                arcs.append((a + 1, b + 1, is_next := model.new_bool_var("")))
                self._follow(first, second, self.direct, [is_next])
                if (key := (first.move.start.index, second.move.start.index)) in self.aheads:
                    model.add_implication(is_next, self.aheads[key])
        if self.count == 1:
            model.add_circuit(arcs)
        else:
            model.add_multiple_circuit(arcs)
            model.add(sum(firsts) <= self.count)

    def numbers(self, solver: Any) -> dict[int, int]:
        """The robot of each trip in the solution, by the index of its start; nothing if there is only one."""
        starts = [trip.move.start.index for trip in self.trips]
        if self.takes:
            taken = ((start, enumerate(takes, 1)) for start, takes in zip(starts, self.takes, strict=True))
            return {start: robot for start, takes in taken for robot, literal in takes if solver.boolean_value(literal)}
        used = [(tail, head) for tail, head, literal in self.arcs if self.count > 1 and solver.boolean_value(literal)]
        onward, found = dict(used), {}
        for robot, node in enumerate((head for tail, head in used if not tail), 1):
            while node:
                found[starts[node - 1]], node = robot, onward[node]
        return found
