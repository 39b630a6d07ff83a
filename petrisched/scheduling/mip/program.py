"""The rows of the MIP models, with big-M disjunctions.

They are built from four parts: the routes, the machines, a feeder, and the count of a buffer. The published models have
one time for each operation; ours with buffers have a second, for when it claims its machine, so that a part may block.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from petrisched._support.arrays import Floats
from petrisched.plants import OUT, Shop, storage_of
from petrisched.scheduling.mip.formulations import Formulation
from petrisched.scheduling.mip.sums import ONE, Sum, as_matrix
from petrisched.scheduling.model.sequencing import Event, Sequencing, Stay, Visit

MOST_STEPS = 200_000
"""The longest horizon, in the least time that matters. Beyond it, the solver's tolerance times the big M shows."""


@dataclass(frozen=True)
class Task:
    """The variables of an operation. `arrives` is when the part has left its previous machine."""

    part: str
    step: int
    machines: dict[str, Sum]
    time: Sum
    arrives: Sum
    enters: Sum
    leaves: Sum

    @property
    def key(self) -> tuple[str, int]:
        return self.part, self.step


class Program(ABC):
    """Rows that must not be negative. A subclass says how time is counted, and how moves in one instant are ordered."""

    def __init__(self, shop: Shop, model: Formulation, big: float) -> None:
        self.shop, self.model, self.big = shop, model, big
        self.is_binary: list[bool] = []
        self.rows: list[Sum] = []
        self.tasks = [task for part in shop.parts for task in self._route(part)]
        self.ahead: dict[tuple[tuple[str, int], tuple[str, int]], Sum] = {}
        """For two operations that may share a machine: whether the first goes first."""
        for one, other in combinations(self.tasks, 2):
            if one.part != other.part and one.machines.keys() & other.machines.keys():
                self._share_machines(one, other)
        if model.buffer in ("input", "central"):
            self._count_buffers()

    @abstractmethod
    def date(self, date: float) -> float:
        """A date of the shop, as the variables count it."""

    @abstractmethod
    def duration(self, time: float) -> float:
        """A processing time, as the variables count it."""

    @abstractmethod
    def _hand_over(self, first: Task, second: Task, *conditions: Sum) -> None:
        """The second claims the machine once the first has left it, and unless the model swaps, in no ring."""

    @abstractmethod
    def _leave_buffer_after(self, one: Task, other: Task, is_listed_first: bool, condition: Sum) -> None:
        """Of parts that leave a buffer in one instant, one must be after none of the others."""

    def variable(self, is_binary: bool = False) -> Sum:
        self.is_binary.append(is_binary)
        return Sum({len(self.is_binary) - 1: 1})

    def require(self, later: Sum, earlier: Sum, *conditions: Sum) -> None:
        """`later >= earlier` where all the binary conditions hold."""
        row = later.minus(earlier)
        for condition in conditions:
            row = row.plus(condition.negation, self.big)
        self.rows.append(row)

    @property
    def ends(self) -> dict[str, Sum]:
        return {task.part: task.leaves for task in self.tasks}

    def _route(self, part: str) -> Iterator[Task]:
        """Each operation takes one machine, claims it after the last is left, and leaves it when it is done."""
        job = self.shop.job_of(part)
        arrives = Sum().plus(self.date(job.release))
        for number, step in enumerate(job.routes[0]):
            machines = {machine: self.variable(True) if len(step) > 1 else ONE for machine in step}
            duration, chosen, leaves = Sum(), Sum(), self.variable()
            for machine, taken in machines.items():
                duration, chosen = duration.plus(taken, self.duration(step[machine])), chosen.plus(taken)
            self.rows += [chosen.minus(1), chosen.negation]
            if self.model.buffer == "unlimited":
                enters = leaves.minus(duration)
            else:
                enters = arrives if number and self.shop.buffer == "none" else self.variable()
            self.require(enters, arrives)
            self.require(leaves, enters.plus(duration))
            yield Task(part, number, machines, duration, arrives, enters, leaves)
            arrives = leaves

    def _share_machines(self, one: Task, other: Task) -> None:
        ahead = self.variable(True)
        self.ahead[one.key, other.key], self.ahead[other.key, one.key] = ahead, ahead.negation
        for machine in sorted(one.machines.keys() & other.machines.keys()):
            for first, second in ((one, other), (other, one)):
                conditions = self.ahead[first.key, second.key], one.machines[machine], other.machines[machine]
                self._hand_over(first, second, *conditions)
                if self.model.has_start_rows:
                    self.require(second.leaves.minus(second.time), first.leaves, *conditions)
                if self.model.buffer == "feeder" and second.step:  # it enters the feeder once the one ahead has left
                    self.require(second.arrives, first.enters, *conditions)

    def _count_buffers(self) -> None:
        """As a part leaves a buffer, it and those behind it must fit.

        Of parts that leave in one instant, one counts the others; the published rows count none.
        """
        later, is_central = [task for task in self.tasks if task.step], self.model.buffer == "central"
        for k, one in enumerate(later):
            count = self.variable(True)
            self.require(one.arrives, one.enters, count.negation)
            for j, other in enumerate(later):
                shared = sorted(one.machines.keys() & other.machines.keys())
                if other.part != one.part and (shared or is_central):
                    has_come, has_not_gone, is_there = self.variable(True), self.variable(True), self.variable()
                    self.require(other.arrives, one.enters, has_come.negation)
                    self._leave_buffer_after(one, other, k < j, has_not_gone.negation)
                    for same in [()] if is_central else [(one.machines[m], other.machines[m]) for m in shared]:
                        self.require(is_there, has_come.plus(has_not_gone).minus(1), *same)
                    count = count.plus(is_there)
            self.require(Sum().plus(int(storage_of(self.shop).slots)), count)

    def in_cvxpy(self) -> tuple[Any, list[Any]]:
        """All variables as one vector, and the constraints."""
        import cvxpy as cp

        binary = np.flatnonzero(self.is_binary)
        x = cp.Variable(len(self.is_binary), name="schedule", integer=(binary,) if len(binary) else False)
        matrix, constants = as_matrix(self.rows, x.size)
        return x, [matrix @ x + constants >= 0, x >= 0, x <= np.where(self.is_binary, 1, self.big - 1)]

    def sequencing(self, x: Floats, instant: Callable[[float], float]) -> tuple[Sequencing, dict[Event, float]]:
        """The orders of a solution, and the times that it has for the events.

        `instant` gives one number for all times that differ only by the solver's noise.
        """
        shop, stays, starts = self.shop, [], {}
        paths: dict[str, list[Visit]] = defaultdict(list)
        for task in self.tasks:
            machine = max(task.machines, key=lambda name: task.machines[name].at(x))
            arrives, enters, leaves = task.arrives.at(x), task.enters.at(x), task.leaves.at(x)
            must_pass = self.model.buffer == "feeder" or (self.model.buffer == "unlimited" and task.step)
            visits = [(Visit(machine, shop.job_of(task.part).routes[0][task.step][machine]), enters, leaves)]
            if must_pass or (task.step and storage_of(shop).slots and instant(enters) > instant(arrives)):
                visits.insert(0, (Visit(storage_of(shop).before(machine)), arrives if task.step else enters, enters))
            for visit, begins, ends in visits:
                event = task.part, len(paths[task.part])
                stays.append(Stay((instant(begins),), (instant(ends),), event))
                starts[event], starts[task.part, event[1] + 1] = begins, ends
                paths[task.part].append(visit)
        return Sequencing.of_stays(shop, {part: [*path, Visit(OUT)] for part, path in paths.items()}, stays), starts
