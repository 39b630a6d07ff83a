"""Runs of tabu search from between the best schedules so far.

After Peng, Lü and Cheng, "A tabu search/path relinking algorithm to solve the job shop scheduling problem".
"""

from __future__ import annotations

import math
import time
from functools import partial

import numpy as np

from petrisched._support.arrays import Ints
from petrisched._support.parallel import checkpoint, together
from petrisched._support.progress import report
from petrisched.plants import Shop
from petrisched.scheduling.model.parking import Parking
from petrisched.scheduling.model.sequencing import Found
from petrisched.scheduling.solvers.budget import Budget
from petrisched.scheduling.solvers.tabu.graph import Graph
from petrisched.scheduling.solvers.tabu.instance import Instance, Schedule
from petrisched.scheduling.solvers.tabu.steps import search

_STEPS_FOR_AN_OPERATION = 25
"""The length of one run."""
_RUNS_FOR_EACH_KEPT = 6
_ALIKE = 0.05
"""Schedules that differ in at most this share of the operations count as one."""
_MOST_KEPT = 30
_WORK_IN_A_CHUNK = 2_000_000
"""Steps times operations between two looks at the clock."""
_STEPS_FOR_AN_ITERATION = 20


def suits(shop: Shop) -> bool:
    has_routes = any(len(job.routes) > 1 for job in shop.jobs.values())
    return shop.objective == "makespan" and Parking.of(shop).is_ample and not (shop.has_robot or has_routes)


def warm_up() -> None:
    """Compiles or loads the kernel."""
    report("Preparing the search")
    TabuSearch(Shop({"A": [("M", 1)]}, buffer="unlimited"), Budget(math.inf, 1, 1, 0), 0).run()


class TabuSearch:
    """In each round every worker makes one run of the same length, so the result does not depend on their speeds."""

    def __init__(self, shop: Shop, budget: Budget, bound: float) -> None:
        self.budget, self.bound, self.began = budget, bound, time.monotonic()
        self.deadline, self.instance = self.began + budget.seconds, Instance(shop)
        self.random = np.random.default_rng(budget.seed)
        self.graphs = [self.instance.new_graph([budget.seed, k]) for k in range(budget.workers)]
        self.kept: list[Schedule] = []
        self.least = self.instance.in_ticks(bound)
        self.steps_left = _STEPS_FOR_AN_ITERATION * (budget.iterations or math.inf) / budget.workers
        self.length = _STEPS_FOR_AN_OPERATION * self.instance.size
        self.rounds, self.seconds_used = 0, 0.0

    def run(self) -> Found:
        interrupted = False
        try:
            self._make_rounds()
        except KeyboardInterrupt:
            interrupted = True
        best = self.instance.sequencing(self.kept[0]) if self.kept else None
        return Found(best, self.bound, self.budget.notes(self.deadline), interrupted)

    def resume(self, deadline: float, iterations: float) -> None:
        """Goes on from the schedules in `kept`, with a new budget."""
        self.began, self.deadline = time.monotonic() - self.seconds_used, deadline
        self.steps_left = _STEPS_FOR_AN_ITERATION * iterations / self.budget.workers
        self._make_rounds()
        self.seconds_used = time.monotonic() - self.began

    def _make_rounds(self) -> None:
        while not self.kept or not self._is_over():
            size = self._population_size(self.rounds)
            starts = [self._start(size) for _ in self.graphs]
            steps = math.ceil(min(self.length, self.steps_left))
            try:
                jobs = zip(self.graphs, starts, strict=True)
                together([partial(self._descend, *job, steps) for job in jobs], self._report)
            finally:
                self._keep(size)
            self.rounds, self.steps_left = self.rounds + 1, self.steps_left - steps

    def _is_over(self) -> bool:
        return self.kept[0].makespan <= self.least or self.steps_left <= 0 or time.monotonic() > self.deadline

    def _report(self) -> None:
        if self.kept:
            makespan = self.instance.ticks.value(self.kept[0].makespan)
            report(f"Searching: makespan {makespan:.6g}, at least {self.bound:.6g}")

    def _population_size(self, rounds: int) -> int:
        """As many as the runs that are left can bring together."""
        left = self.steps_left / self.length
        if self.budget.iterations is None:
            left = rounds * (self.deadline - time.monotonic()) / max(time.monotonic() - self.began, 1e-9)
        return int(np.clip(left * len(self.graphs) / _RUNS_FOR_EACH_KEPT, 2, _MOST_KEPT))

    def _start(self, size: int) -> tuple[Ints, Ints]:
        if len(self.kept) < size:
            return self.instance.dispatched(self.random)
        one, other = self.random.choice(len(self.kept), 2, replace=False)
        return self.instance.between(self.kept[one], self.kept[other], self.random)

    def _descend(self, graph: Graph, start: tuple[Ints, Ints], steps: int) -> None:
        self.instance.load(graph, *start)
        status = graph.status[0]
        status["steps"] += 1000  # past all that is tabu
        status["best"], status["bound"] = 2**62, self.least
        chunk = max(_WORK_IN_A_CHUNK // self.instance.size, 1)
        for done in range(0, steps, chunk):
            if not search(graph, min(chunk, steps - done)) or time.monotonic() > self.deadline:
                return
            checkpoint()

    def _keep(self, size: int) -> None:
        """Of two schedules that are much alike, the worse one goes."""
        for graph in (graph for graph in self.graphs if graph.best_order[0]):
            arrays = (graph.best_order, graph.best_starts, graph.best_machines)
            new = Schedule(int(graph.status[0]["best"]), *(array.astype(np.int64) for array in arrays))
            alike = [old for old in self.kept if self.instance.distance(new, old) <= _ALIKE * self.instance.size]
            if all(new.makespan <= old.makespan for old in alike):
                self.kept = [new, *(old for old in self.kept if old not in alike)]
        self.kept = sorted(self.kept, key=lambda schedule: schedule.makespan)[:size]
