"""One thread's schedule and working memory for the insertion kernels."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from petrisched._support.arrays import Ints
from petrisched.plants import is_buffer, storage_of
from petrisched.scheduling.model.sequencing import Event, Sequencing, Slot, Visit
from petrisched.scheduling.solvers.kernels import graph as columns
from petrisched.scheduling.solvers.kernels.annealing import anneal, append_parts
from petrisched.scheduling.solvers.kernels.graph import MOVES, NO_PATH, NODE, STATUS, VECTOR, Graph
from petrisched.scheduling.solvers.kernels.insertion import GAP, LABEL, NO_COST, Insertion
from petrisched.scheduling.solvers.search.options import Options

WINDOW = 512
"""The moves among which one insertion looks; more for a job with a long route."""
_MOST_WINDOW = 2048


class PartialSchedule:
    def __init__(self, options: Options, seed: Sequence[int] = (0,), window: int = WINDOW) -> None:
        self.options, self.shop = options, options.shop
        self._numbers = {part: k for k, part in enumerate(options.names)}
        parts, spare = options.parts, options.spare
        rows, sinks = spare + len(options.rows) + 2, len(options.sinks)
        lengths = np.diff(parts["base"], append=spare)
        window = -(-min(max(window, 16 * lengths.max()), _MOST_WINDOW, spare) // VECTOR) * VECTOR
        self.states = np.zeros((3, rows * 8 + len(parts) * 3), np.int32)
        self.links, self.placed = self.states[0, : rows * 8].reshape(-1, 8), self.states[0, rows * 8 :].reshape(-1, 3)
        status, nodes = np.zeros(1, STATUS), np.zeros(spare + 1, NODE)
        self.status = status[0]
        self.status["stream"] = np.random.SeedSequence(seed).generate_state(1, np.uint64)[0]
        self.status["spare"], self.status["robot"], self.status["swaps"] = (
            spare,
            self.shop.has_robot,
            self.shop.allows_swaps,
        )
        self.status["is_sum"], self.status["best"] = options.is_sum, NO_COST
        self.status["is_makespan"], self.status["is_repair"] = self.shop.objective == "makespan", options.is_repair
        nodes["is_held"][parts["base"]] = options.table["is_held"][parts["first"]]
        nodes["part"][:-1] = np.repeat(np.arange(len(parts)), lengths)
        queue, order, heads = np.zeros((3, spare + 1), np.int32)
        tails, ends = np.full((spare + 1, sinks), NO_PATH, np.int32), np.zeros(sinks, np.int32)
        distances = np.full((window + 1, window + VECTOR // 2), NO_PATH, np.int32)
        paths = queue, order, heads, tails, ends, distances
        self.graph = Graph(status, parts, options.sinks, self.links, self.placed, nodes, *paths)
        # Pages that no label reaches are never touched, so this bound costs nothing.
        room = int((parts["last"] - parts["first"]).max()) * (2 * window + 4) + 2
        arrays = np.zeros(room, GAP), np.zeros(room, LABEL), np.zeros((room, sinks), np.int32), ends.copy()
        self.work = Insertion(options.table.copy(), options.edges, *arrays)
        self._pool = np.arange(len(parts))
        self.clear()

    def clear(self) -> None:
        self.states[0] = 0
        rings = np.arange(self.options.spare, len(self.links))
        self.links[rings, columns.PREVIOUS :] = rings[:, None]

    def append(
        self, parts: Iterable[str], start_weight: float = 0, on_plateau: bool = False, near: float = math.inf
    ) -> int:
        """Inserts the parts in turn, and breaks ties at random. `start_weight` favours an early start.

        In a schedule longer than the window they go about the tick `near`; only at the end is there sure to be room.
        """
        self.status["start_weight"], self.status["noise"], self.status["on_plateau"] = start_weight, 0.5, on_plateau
        numbers = np.array([self._numbers[part] for part in parts], np.int64)
        cost = append_parts(self.graph, self.work, numbers, float(near))
        self.states[1] = self.states[0]
        if cost < self.status["best"] and self.placed[:, MOVES].all():
            self.states[2], self.status["best"] = self.states[0], cost
        return cost

    def has(self, part: str) -> bool:
        return bool(self.placed[self._numbers[part], MOVES])

    def anneal(self, steps: int, temperature: float, most: int) -> None:
        """`temperature` is in typical processing times."""
        unit = self.options.unit
        anneal(self.graph, self.work, self.states, self._pool, steps, temperature * unit, unit, most)

    def resume(self, state: Ints) -> int:
        self.states[0] = state
        return self.append([])

    def reorder(self, events: Iterable[Event]) -> int:
        """Puts the placed moves in this order, on every resource and on the robot."""
        bases = self.options.parts["base"].tolist()
        nodes = np.array([bases[self._numbers[part]] + k for part, k in events], np.int64)
        resources = self.links[nodes, columns.RESOURCE]
        rings = [(row, nodes[resources == row], columns.PREVIOUS) for row in self.options.rows.values()]
        for head, members, previous in [*rings, (len(self.links) - 1, nodes, columns.ROBOT_PREVIOUS)]:
            ring = np.append(head, members)
            self.links[ring, previous], self.links[ring, previous + 1] = np.roll(ring, 1), np.roll(ring, -1)
        return self.append([])

    def load(self, ways: Mapping[str, tuple[Sequence[int], Sequence[int]]], events: Iterable[Event]) -> int:
        """Like `reorder`, after placing just these parts, each with its options and the ticks of the moves to them."""
        table = self.options.table
        self.placed[:, MOVES] = 0
        for part, (own, lags) in ways.items():
            base = self.options.parts["base"][self._numbers[part]]
            rows = self.links[base : base + len(own)]
            rows[:, columns.OPTION], rows[:, columns.RESOURCE] = own, table["resource"][own]
            rows[:, columns.LAG], rows[:, columns.SPAN] = lags, table["time"][own] + lags
            self.placed[self._numbers[part], MOVES] = len(own)
        return self.reorder(events)

    def reorder_plainly(self, events: Iterable[Event]) -> int:
        """`load` for a shop in which each part has one way to go, and no robot."""
        spans = zip(self.options.names, self.options.parts[["first", "last"]].tolist(), strict=True)
        return self.load({part: (list(range(a, b)), [0] * (b - a)) for part, (a, b) in spans}, events)

    def adopt(self, paths: Mapping[str, Sequence[Visit]], events: Iterable[Event]) -> int:
        """`load` for a whole schedule from elsewhere. The options must have all the slots that it uses."""
        parking, buffer = self.options.parking, storage_of(self.shop)
        passing: dict[str, list[Visit]] = {part: [] for part in paths}
        order = []
        for part, k in events:
            visit, path = paths[part][k], passing[part]
            is_direct = self.shop.is_machine(visit.location) and not (k and is_buffer(path[-1].location))
            passes = parking.must_pass and parking.is_before(k) and is_direct
            for stop in [Visit(buffer.before(visit.location))] * passes + [visit]:
                order.append((part, len(path)))
                path.append(stop)
        orders = Sequencing.in_order(self.shop, passing, order).orders
        slots = {event: slot for slot, claims in orders.items() if slot in self.options.rows for event in claims}
        stops = {
            part: [(visit, slots.get((part, k))) for k, visit in enumerate(path)] for part, path in passing.items()
        }
        return self.load({part: self.options.way(self._numbers[part], stops[part]) for part in paths}, order)

    def orders(self) -> dict[Slot, list[Event]]:
        """With the kernel's own slots, which `sequencing` hands out anew."""
        names, graph = self.options.names, self.graph
        orders: dict[Slot, list[Event]] = {slot: [] for slot in self.options.rows}
        for slot, node in self.options.rows.items():
            while (node := int(self.links[node, columns.NEXT])) < self.options.spare:
                owner = graph.nodes["part"][node]
                orders[slot].append((names[owner], node - int(graph.parts["base"][owner])))
        return orders

    def sequencing(self) -> Sequencing:
        """Of the schedule as it stands."""
        return Sequencing.in_order(self.shop, *self.execution())

    def best_execution(self) -> tuple[dict[str, list[Visit]], list[Event]]:
        self.resume(self.states[2])
        return self.execution()

    def execution(self) -> tuple[dict[str, list[Visit]], list[Event]]:
        """The paths of the parts that are placed, and their moves in an order of execution."""
        self.append([])
        graph, names = self.graph, self.options.names
        paths: dict[str, list[Visit]] = {}
        for name, base, count in zip(names, graph.parts["base"], self.placed[:, MOVES], strict=True):
            if count:
                paths[name] = [self.options.visits[k] for k in self.links[base : base + count, columns.OPTION]]
        order = graph.order[: self.status["size"]]
        order = order[np.argsort(graph.heads[graph.nodes["rank"][order]], kind="stable")]
        owners = graph.nodes["part"][order]
        events = zip(owners.tolist(), (order - graph.parts["base"][owners]).tolist(), strict=True)
        return paths, [(names[owner], k) for owner, k in events]
