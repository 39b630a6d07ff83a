"""A model whose times are those of the plan, for problems that users extend.

A user's constraint may hold an operation at any time at all. So nothing is rounded to ticks, and ranks settle ties in
place of short waits, which would cut off such times.
"""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import replace

import numpy as np

from petrisched._support.arrays import Floats
from petrisched._support.text import clock
from petrisched.errors import LimitError, ModelError
from petrisched.plants import Shop, is_buffer
from petrisched.scheduling.mip.formulations import Formulation
from petrisched.scheduling.mip.program import MOST_STEPS, Program, Task
from petrisched.scheduling.mip.sums import Sum
from petrisched.scheduling.model.moves import Move
from petrisched.scheduling.model.sequencing import ImpossibleOrderError
from petrisched.scheduling.model.times import elapsed, total

_DIGITS = 8
"""Of the horizon. A time that misses such a decimal only by the solver's noise is that decimal."""
_SOLVER_NOISE, _ONE_INSTANT, _MOST_DRIFT = 1e-8, 1e-6, 1e-5
"""In units."""


class RealTimeProgram(Program):
    """Times count from the first release, in a `unit` near the shortest operation, so that none is tiny or huge."""

    def __init__(self, shop: Shop, model: Formulation, horizon: float) -> None:
        steps = [step for job in shop.jobs.values() for step in job.routes[0]]
        shortest = min(min(step.values()) for step in steps)
        self.origin, self.unit = shop.first_release, 2.0 ** math.floor(math.log2(shortest))
        if (span := elapsed(self.origin, horizon)) > MOST_STEPS * shortest:
            raise LimitError(
                f"the horizon is {clock(span)} after the first release, which is over {MOST_STEPS:,} times the shortest"
                " operation and too far for a big M; give an earlier horizon, or use the method mip or cp-sat"
            )
        self._decimals = _DIGITS - 1 - math.floor(math.log10(span))
        self.noise = 2 * math.ulp(horizon) / self.unit
        """What floats lose in a constraint on a date."""
        self._ranks: dict[tuple[str, int], Sum] = defaultdict(self.variable)
        size = sum(len(shop.job_of(part).routes[0]) for part in shop.parts)
        super().__init__(shop, model, max(self.date(horizon), size) + 2)
        for end in self.ends.values():
            self.require(Sum().plus(self.date(horizon)), end)

    def date(self, date: float) -> float:
        return elapsed(self.origin, date) / self.unit

    def duration(self, time: float) -> float:
        return time / self.unit

    def _hand_over(self, first: Task, second: Task, *conditions: Sum) -> None:
        """An operation's rank is that of the move off its machine. A part that comes from outside is in no ring."""
        self.require(second.enters, first.leaves, *conditions)
        if self.model.name == "rjp1" and second.step:
            self.require(self._ranks[second.part, second.step - 1], self._ranks[first.key].plus(1), *conditions)

    def _leave_buffer_after(self, one: Task, other: Task, is_listed_first: bool, condition: Sum) -> None:
        """An operation's rank is that of the move onto its machine."""
        self.require(one.enters, other.enters, condition)
        self.require(self._ranks[one.key], self._ranks[other.key].plus(1), condition)

    @property
    def lateness(self) -> Sum:
        """It is least if all starts as early as it can, and no part leaves for a buffer before it must."""
        found = Sum()
        for task in self.tasks:
            found = found.plus(task.enters).plus(task.leaves, -0.01)
        for end in self.ends.values():
            found = found.plus(end)
        return found

    def without_noise(self, x: Floats) -> Floats:
        return np.where(self.is_binary, np.round(x), self._tidied(x * self.unit) / self.unit) + 0.0

    def _tidied(self, times: Floats) -> Floats:
        short = np.round(times, self._decimals)
        return np.where(np.abs(short - times) <= _SOLVER_NOISE * self.unit, short, times)

    def moves(self, x: Floats) -> tuple[Move, ...]:
        """At the solution's own times, but for the last digits, which the shop's arithmetic decides."""
        instants, last = {}, -math.inf
        for time in sorted(sum_.at(x) for task in self.tasks for sum_ in (task.arrives, task.enters, task.leaves)):
            instants[time] = last = time if time - last > _ONE_INSTANT + self.noise else last
        orders, starts = self.sequencing(x, instants.__getitem__)
        floors = {event: max(self._as_date(start), orders.floor(event)) for event, start in starts.items()}
        # A stay in a buffer whose move has a given length is kept. To drop one that takes time would change a time.
        waits = {
            (part, k): 0
            for part, k in starts
            if is_buffer(orders.visit((part, k)).location) and instants[starts[part, k + 1]] > instants[starts[part, k]]
        }
        try:
            timed = replace(orders, floors=floors, lengths=waits).without_needless_stays()
            drift = max(elapsed(timed.floors[event], start) for event, start in timed.starts.items()) / self.unit
        except ImpossibleOrderError:
            drift = math.inf
        if drift > _MOST_DRIFT + 2 * self.noise:
            raise ModelError(
                "the solution is no schedule of the shop: a problem of your own must keep the constraints of `problem`,"
                " and a solver of your own needs tolerances of about 1e-9"
            )
        return timed.moves

    def _as_date(self, time: float) -> float:
        since = float(self._tidied(np.array(time * self.unit)))
        return total(self.origin, int(since) if since.is_integer() else since)
