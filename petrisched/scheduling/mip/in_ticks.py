"""A model in whole ticks, for the methods. They keep only its orders, so short waits can settle ties."""

from __future__ import annotations

import math
import time
from contextlib import suppress

from petrisched.errors import LimitError
from petrisched.plants import Shop
from petrisched.scheduling.mip.formulations import Formulation
from petrisched.scheduling.mip.program import MOST_STEPS, Program, Task
from petrisched.scheduling.mip.sums import Sum, as_matrix
from petrisched.scheduling.model.plan import is_proved
from petrisched.scheduling.model.sequencing import Found, Sequencing
from petrisched.scheduling.model.ticks import Ticks
from petrisched.scheduling.model.times import is_before


class TickProgram(Program):
    def __init__(self, shop: Shop, model: Formulation) -> None:
        self.ticks = Ticks(shop, MOST_STEPS)
        # In RJP1 a wait at each handover forbids swaps, and all of them together last less than a tick.
        size = sum(job.lot * len(job.routes[0]) for job in shop.jobs.values())
        self.wait = 0.9 / size / (1 if shop.objective == "makespan" else len(shop.parts)) * (model.name == "rjp1")
        super().__init__(shop, model, self.ticks.horizon + 2)
        self.cost = self._objective()

    def date(self, date: float) -> float:
        return self.ticks(date)

    def duration(self, time: float) -> float:
        return max(self.ticks(time), 1)

    def _hand_over(self, first: Task, second: Task, *conditions: Sum) -> None:
        self.require(second.enters, first.leaves.plus(self.wait), *conditions)

    def _leave_buffer_after(self, one: Task, other: Task, is_listed_first: bool, condition: Sum) -> None:
        self.require(one.enters, other.enters.plus(is_listed_first), condition)

    def _objective(self) -> Sum:
        cost, longest = Sum(), self.variable()
        for part, end in self.ends.items():
            if self.shop.objective == "makespan":
                self.require(cost := longest, end)
            else:
                self.require(late := self.variable(), end.minus(self.ticks.date(part)))
                cost = cost.plus(late)
        return cost

    def solve(self, deadline: float, seed: int) -> Found:
        import cvxpy as cp

        from petrisched._support.mip import solve_mip

        x, constraints = self.in_cvxpy()
        problem = cp.Problem(cp.Minimize(as_matrix([self.cost], x.size)[0].toarray()[0] @ x), constraints)
        solved = solve_mip(problem, max(deadline - time.monotonic(), 0.01), seed)
        best = None if solved.x is None else self.sequencing(solved.x, lambda ticks: round(ticks, 3))[0]
        found = Found(best, self._bound(solved.bound), interrupted=solved.interrupted)
        if best and solved.is_optimal and not (self.ticks.is_exact or is_proved(best.value, found.bound)):
            with suppress(LimitError):
                return self._refined(best, found.bound, deadline, seed)
        return found

    def _refined(self, best: Sequencing, bound: float, deadline: float, seed: int) -> Found:
        """The optimum of rounded times leaves a gap, which only finer ticks than a big M allows can close."""
        from petrisched.scheduling.solvers.cp_sat import ExactModel

        finer = ExactModel(self.shop).solve(deadline, 1, seed)
        if finer.sequencing and is_before(finer.sequencing.value, best.value, self.shop.time_tolerance):
            best = finer.sequencing
        note = f"{self.model.name} is exact only for times in steps of {self.ticks.length:.2g}, so CP-SAT took over."
        return Found(best, max(bound, finer.bound), (note,), finer.interrupted)

    def _bound(self, cost: float) -> float:
        jobs = self.shop.jobs.values()
        if min(self.ticks(time) for job in jobs for step in job.routes[0] for time in step.values()) < 1:
            return 0  # a time shorter than a tick was rounded up
        return self.ticks.value(math.ceil(max(cost, 0) - 0.9 * bool(self.wait) - 0.01))
