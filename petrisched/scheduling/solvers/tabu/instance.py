"""A shop as numbered operations, and its schedules as an order of the operations with a machine for each."""

from __future__ import annotations

import heapq
import math
from dataclasses import dataclass

import numpy as np

from petrisched._support.arrays import Ints, starts_of
from petrisched.plants import OUT, Shop, storage_of
from petrisched.scheduling.model.sequencing import Sequencing, Visit
from petrisched.scheduling.model.ticks import Ticks
from petrisched.scheduling.solvers.kernels.graph import MOST_TICKS
from petrisched.scheduling.solvers.tabu.graph import OPERATION, OPTION, STATUS, Graph
from petrisched.scheduling.solvers.tabu.steps import TABU_CELLS


@dataclass(frozen=True, eq=False)
class Schedule:
    """`order` is topological. `starts` and `machines` go by the operations' numbers, from 1."""

    makespan: int
    order: Ints
    starts: Ints
    machines: Ints


class Instance:
    def __init__(self, shop: Shop) -> None:
        self.shop, self.ticks = shop, Ticks(shop, MOST_TICKS)
        number = {machine: k for k, machine in enumerate(shop.machines)}
        routes = [shop.job_of(part).routes[0] for part in shop.parts]
        self.steps = [{}, *(step for route in routes for step in route)]
        self.choices = [{number[name]: self.ticks(time) for name, time in step.items()} for step in self.steps]
        self.size, bounds = len(self.steps) - 1, 1 + starts_of([len(route) for route in routes])
        self.firsts, self.finals = bounds[:-1], bounds[1:] - 1
        self.options = np.array([option for choice in self.choices for option in choice.items()], OPTION)
        self.table = table = np.zeros(self.size + 1, OPERATION)
        table["job_before"][1:], table["job_after"][1:] = np.arange(self.size), np.arange(self.size) + 2
        table["job_before"][self.firsts] = table["job_after"][self.finals] = 0
        table["release"][self.firsts] = [self.ticks(shop.job_of(part).release) for part in shop.parts]
        offsets = starts_of([len(choice) for choice in self.choices])
        table["first"], table["last"] = offsets[:-1], offsets[1:]

    def new_graph(self, seed: list[int]) -> Graph:
        status = np.zeros(1, STATUS)
        status["stream"] = np.random.SeedSequence(seed).generate_state(1, np.uint64)[0]
        order, path, best_order = np.zeros((3, self.size), np.uint32)
        starts, machines = np.zeros((2, self.size + 1), np.int32)
        leaders, scratch = np.zeros(len(self.shop.machines), np.uint32), np.zeros(self.size, np.int64)
        finals, tabu = self.finals.astype(np.uint32), np.zeros(TABU_CELLS, np.int64)
        tables = status, self.table.copy(), self.options, leaders, finals
        return Graph(*tables, order, scratch, path, tabu, starts, best_order, machines)

    def load(self, graph: Graph, order: Ints, machines: Ints) -> None:
        """The order must keep to the routes."""
        table = graph.operations
        graph.order[:], table["machine"], table["rank"][order] = order, machines, np.arange(self.size)
        is_chosen = self.options["machine"] == np.repeat(machines, table["last"] - table["first"])
        table["time"][1:] = self.options["time"][is_chosen]
        lined = order[np.argsort(machines[order], kind="stable")]
        follows = machines[lined[1:]] == machines[lined[:-1]]
        table["before"][lined] = np.append(0, lined[:-1] * follows)
        table["after"][lined] = np.append(lined[1:] * follows, 0)
        graph.leaders[:], leading = 0, lined[np.append(True, ~follows)]
        graph.leaders[machines[leading]] = leading

    def dispatched(self, random: np.random.Generator) -> tuple[Ints, Ints]:
        """No machine idles while a part waits, and the part with the most work left goes first, with some noise."""
        least = np.array([min(choice.values(), default=0) for choice in self.choices])
        total = np.cumsum(least)
        left = np.repeat(total[self.finals], self.finals - self.firsts + 1) - total[:-1]
        urgency = [0.0, *(-left * random.lognormal(0, 0.2, self.size)).tolist()]
        onward, count = self.table["job_after"].tolist(), len(self.shop.machines)
        queues, is_busy, promised = [list[tuple[float, int]]() for _ in range(count)], [False] * count, [0] * count
        order, machines = [], [0] * (self.size + 1)
        events = sorted((int(self.table["release"][first]), random.random(), int(first), -1) for first in self.firsts)
        while events:
            now, touched = events[0][0], []
            while events and events[0][0] == now:
                _, _, ready, freed = heapq.heappop(events)
                if freed >= 0:
                    is_busy[freed] = False
                    touched.append(freed)
                if ready:
                    times = self.choices[ready]
                    machines[ready] = machine = min(times, key=lambda k: max(promised[k], now) + 2 * times[k])
                    promised[machine] = max(promised[machine], now) + times[machine]
                    heapq.heappush(queues[machine], (urgency[ready], ready))
                    touched.append(machine)
            for machine in (machine for machine in touched if queues[machine] and not is_busy[machine]):
                order.append(begun := heapq.heappop(queues[machine])[1])
                is_busy[machine] = True
                heapq.heappush(events, (now + self.choices[begun][machine], 0.0, onward[begun], machine))
        return np.array(order), np.array(machines)

    def between(self, one: Schedule, other: Schedule, random: np.random.Generator) -> tuple[Ints, Ints]:
        """A schedule on the way from one to the other: it keeps every order of two operations that they share."""
        share = random.uniform(0.3, 0.7)
        ranks = np.argsort(one.order)
        order = 1 + np.lexsort((ranks, (share * one.starts + (1 - share) * other.starts)[1:]))
        return order, np.where(random.random(self.size + 1) < share, one.machines, other.machines)

    def distance(self, one: Schedule, other: Schedule) -> int:
        """The operations that have another machine, or another place on theirs."""
        lined = [each.order[np.argsort(each.machines[each.order], kind="stable")] for each in (one, other)]
        followers = np.zeros((2, self.size + 1), np.int64)
        for row, line in zip(followers, lined, strict=True):
            row[line[:-1]] = line[1:]
        return int(((followers[0] != followers[1]) | (one.machines != other.machines)).sum())

    def sequencing(self, schedule: Schedule) -> Sequencing:
        """Each part goes through the buffer between two operations; the plan drops the stays that it does not need."""
        shop, names, buffer = self.shop, list(self.shop.parts), storage_of(self.shop)
        owners = np.searchsorted(self.finals, np.arange(self.size + 1)).tolist()
        paths: dict[str, list[Visit]] = {name: [] for name in names}
        events = []
        for number in schedule.order[np.argsort(schedule.starts[schedule.order], kind="stable")].tolist():
            path, onward = paths[part := names[owners[number]]], self.table["job_after"][number]
            machine, next_machine = (shop.machines[schedule.machines[k]] for k in (number, onward))
            events += [(part, len(path)), (part, len(path) + 1)]
            path += [Visit(machine, self.steps[number][machine]), Visit(buffer.before(next_machine) if onward else OUT)]
        return Sequencing.in_order(shop, paths, events)

    def in_ticks(self, bound: float) -> int:
        """The makespan in ticks that meets a bound, or -1 if ticks cannot tell."""
        return math.ceil(bound / self.ticks.length - 1e-6) if self.ticks.is_exact else -1
