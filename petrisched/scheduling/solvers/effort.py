"""A budget that the phases of a search spend in shares, by the clock or by counting steps."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence

from petrisched._support.parallel import checkpoint, together
from petrisched.scheduling.solvers.budget import Budget


class Effort:
    """Steps are booked between the workers' turns, and only then `is_solved` asked, so a counted search repeats."""

    def __init__(self, budget: Budget, is_solved: Callable[[], bool], report: Callable[[], None]) -> None:
        self.budget, self.is_solved, self.report = budget, is_solved, report
        self.began, self.steps = time.monotonic(), 0.0
        self.deadline, self.is_timed = self.began + budget.seconds, budget.iterations is None

    @property
    def used(self) -> float:
        if self.budget.iterations is None:
            return (time.monotonic() - self.began) / self.budget.seconds
        return self.steps / self.budget.iterations

    def share_of_rest(self, share: float, end: float = 1) -> float:
        """What will be used once this share of the rest until `end` is spent."""
        return min(self.used + share * (end - self.used), end)

    def time_at(self, end: float) -> float:
        return self.began + end * self.budget.seconds if self.is_timed else self.deadline

    def steps_until(self, end: float) -> float:
        return max(end * self.budget.iterations - self.steps, 0) if self.budget.iterations else math.inf

    def is_past(self, end: float) -> bool:
        """For a worker, between its chunks."""
        checkpoint()
        return time.monotonic() > self.time_at(end)

    def lasts_until(self, end: float) -> bool:
        return self.steps_until(end) > 1e-6 and not self.is_past(end) and not self.is_solved()

    def spend(self, tasks: Sequence[Callable[[], object]], steps: float) -> None:
        """Runs the tasks side by side. They take this many steps in all, if steps are counted."""
        together(tasks, self.report)
        self.book(steps)

    def book(self, steps: float) -> None:
        self.steps += 0 if self.is_timed else steps
