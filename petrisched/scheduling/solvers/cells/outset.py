"""What the search is to schedule: a whole shop, or what is left of one in mid-run."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from petrisched.plants import IN, Route, Shop


class Task(NamedTuple):
    """A part's routes from its `place`, which it can leave at `release` and should have left by `deadline`.

    Its lateness after `date` counts in a mean objective, and that after `due` goes before any. `planned` has the
    starts that its operations should keep. The longest stays of a part in the cell can be broken, at a high cost.
    """

    routes: Sequence[Route]
    release: float
    date: float
    place: str = IN
    deadline: float = math.inf
    due: float = math.inf
    planned: Sequence[float | None] = ()


@dataclass(frozen=True)
class Outset:
    """origin: no move starts earlier. robots: where each stands, and from when. left: each machine's last part, with
    the time at which it left. opens: when a machine that is down takes parts again. least: a makespan below it gains
    nothing. weight: the cost of each unit of time by which an operation leaves its planned start.
    """

    shop: Shop
    tasks: Mapping[str, Task]
    move_time: Callable[[str, str, str], float]
    robots: Sequence[tuple[str, float]]
    origin: float = 0
    left: Mapping[str, tuple[str, float]] = field(default_factory=dict)
    opens: Mapping[str, float] = field(default_factory=dict)
    least: float = 0
    weight: float = 0

    @cached_property
    def size(self) -> int:
        """Operations, alternatives included."""
        return sum(len(step) for task in self.tasks.values() for route in task.routes for step in route)

    @classmethod
    def of(cls, shop: Shop) -> Outset:
        """The empty cell at time 0. The parts of a lot share one task."""
        tasks = {}
        for name, job in shop.jobs.items():
            date = {"makespan": None, "mean-flow-time": job.release, "tardiness": job.due}[shop.objective]
            tasks[name] = Task(job.routes, job.release, math.inf if date is None else date)
        parts = {part: tasks[job] for part, job in shop.parts.items()}
        return cls(shop, parts, shop.move_time, [(IN, 0)] * shop.robots)
