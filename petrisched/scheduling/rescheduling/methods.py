"""The ways to repair a plan. All begin with the plan's own order, which cannot deadlock, so none can fail."""

from __future__ import annotations

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar

from petrisched._support.progress import report
from petrisched._support.registry import Extension
from petrisched.scheduling.model.sequencing import Found, Sequencing
from petrisched.scheduling.model.times import elapsed, in_steps, is_before
from petrisched.scheduling.rescheduling.clearing import feasible_order
from petrisched.scheduling.rescheduling.conditions import parts_of
from petrisched.scheduling.rescheduling.events import Breakdown, Cancellation, Disruption, NewJob, UrgentJob
from petrisched.scheduling.rescheduling.measures import score
from petrisched.scheduling.rescheduling.situation import Shift, Situation
from petrisched.scheduling.rescheduling.timing import (
    early_only_for_gain,
    never_early,
    shifted_right,
    without_idle_stays,
)
from petrisched.scheduling.solvers.budget import Budget, refuse_iterations

if TYPE_CHECKING:
    from petrisched.scheduling.rescheduling.remaining_schedule import RemainingSchedule, RepairOptions

_WIDE, _NARROW = 2048, 512
"""The windows of the thesis's methods, which insert a part once, and of the search."""
WEIGHT = 1.5
_TIME_LIMIT = 0.5
_TEMPERATURES = 0.3, 0.03
_SMALL, _STEPS_IF_SMALL = 30, 12
"""With so few operations left, that many steps times their square find what is to be found."""


class RepairMethod(Extension, ABC):
    """One repair of a `Situation` after the `new_events`. `REPAIR_METHODS` lists the subclasses."""

    takes_iterations: ClassVar[bool] = False
    uses_kernels: ClassVar[bool] = True

    def __init__(
        self, situation: Situation, new_events: Sequence[Disruption], weight: float | None, budget: Budget
    ) -> None:
        self.situation, self.new_events, self.weight, self.budget = situation, new_events, weight, budget
        self.deadline = time.monotonic() + budget.seconds

    @classmethod
    def checked_budget(cls, time_limit: float | None, iterations: int | None, seed: int) -> Budget:
        if not cls.takes_iterations:
            refuse_iterations(cls.name, iterations)
        return Budget.checked(time_limit, iterations, 1, seed, _TIME_LIMIT)

    @classmethod
    def warm_up(cls) -> None:
        """Compiles or loads what it needs, before any clock starts."""
        if cls.uses_kernels:
            from petrisched.scheduling.solvers.search.neighbourhood_search import warm_up

            warm_up()

    @abstractmethod
    def repair(self) -> Found:
        """The future, with its times."""

    @cached_property
    def shifts(self) -> list[Shift]:
        return feasible_order(self.situation)

    @cached_property
    def _kept(self) -> Sequencing:
        return self.situation.sequencing(self.shifts)

    def _overstay(self, _sequencing: Sequencing) -> float:
        """Only a real cell has longest stays."""
        return 0

    @cached_property
    def _start(self) -> Sequencing:
        from petrisched.scheduling.rescheduling.remaining_schedule import in_kernel_form

        return in_kernel_form(self.situation, self.shifts)

    @cached_property
    def _options(self) -> RepairOptions:
        from petrisched.scheduling.rescheduling.remaining_schedule import RepairOptions

        return RepairOptions(self.situation, 1 + max((slot.number for slot in self._start.orders), default=0))

    def _schedule(self, window: int) -> RemainingSchedule:
        from petrisched.scheduling.rescheduling.remaining_schedule import RemainingSchedule

        return RemainingSchedule(self._options, self.budget.seed, window)

    def _named_by(self, *kinds: type) -> list[str]:
        named = (part for e in self.new_events if isinstance(e, kinds) for part in parts_of(self.situation.shop, e))
        return [part for part in dict.fromkeys(named) if part in self.situation.left]

    def _affected(self) -> set[str]:
        """The parts that the events name, and those that were to use a machine while it is down."""
        situation, broken = self.situation, {e.machine for e in self.new_events if isinstance(e, Breakdown)}
        opens = {machine: date for machine, date in situation.opens.items() if machine in broken}
        parts = {part for part, held in situation.held.items() if held.location in opens and held.time}
        for (part, begun, _), move in situation.planned.items():
            is_to_come = part in situation.left and begun >= situation.left[part].begun
            if (
                is_to_come
                and move.destination in opens
                and is_before(move.start, opens[move.destination], situation.shop.time_tolerance)
            ):
                parts.add(part)
        return (parts | set(self._named_by(object))) - set(self._named_by(Cancellation))

    def _reinserted(
        self, parts: Collection[str], draws: int = 1, is_eager: bool = False, start: Sequencing | None = None
    ) -> RemainingSchedule:
        """Those outside leave the schedule together. Those in the cell cannot, and go one at a time."""
        from petrisched.scheduling.solvers.insertion import insertion_order

        situation, schedule = self.situation, self._schedule(_WIDE)
        schedule.set_out(start or self._start, set(parts) - situation.held.keys())
        order = [part for part in insertion_order(situation.shop) if part in parts] if len(parts) > 1 else list(parts)
        order.sort(key=lambda part: (part not in situation.held, situation.urgent.get(part, math.inf)))
        first, results = schedule.states[0].copy(), []
        for _ in range(draws):
            schedule.resume(first)
            for done, part in enumerate(order):
                report(f"Inserting: {done:,} of {len(order):,} parts")
                entry = None if len(order) == len(situation.left) else situation.planned.get((part, 0, "machine"))
                near = 0 if is_eager or part in situation.urgent else entry.start if entry else math.inf
                schedule.reinsert(part, near, is_eager)
            results.append((schedule.append([]), schedule.states[0].copy()))
        schedule.resume(min(results, key=lambda result: result[0])[1])
        return schedule


class RightShift(RepairMethod):
    """Right-shift rescheduling: from the first late move on, all are later by the same time."""

    name = "right-shift"
    uses_kernels = False

    def repair(self) -> Found:
        return Found(shifted_right(self.situation, self._kept))


class Maor(RepairMethod):
    """Modified affected operations rescheduling (mAOR): the order stays, and only what must be is delayed.

    From Subramaniam and Raheja, "mAOR: a heuristic-based reactive repair mechanism for job shop schedules".
    """

    name = "maor"

    def repair(self) -> Found:
        situation = self.situation
        if not (ahead := self._named_by(NewJob, UrgentJob)):
            return Found(never_early(situation, self._kept))
        shifts = self._reinserted(ahead, is_eager=True).shifts()
        return Found(without_idle_stays(situation, never_early(situation, situation.sequencing(shifts), but=ahead)))


class Gdrs(RepairMethod):
    """Generic deadlock-free reactive scheduling (GDRS): the affected parts are inserted again.

    From Fahmy, Balakrishnan and ElMekkawy, "A generic deadlock-free reactive scheduling approach".
    """

    name = "gdrs"

    def repair(self) -> Found:
        shifts = self._reinserted(self._affected()).shifts()
        return Found(without_idle_stays(self.situation, self.situation.sequencing(shifts)))


class Total(RepairMethod):
    """Total rescheduling: all parts are inserted again, by OI."""

    name = "total"

    def repair(self) -> Found:
        from petrisched.scheduling.solvers.insertion import draws_for

        shifts = self._reinserted(self.situation.left, draws_for(self._options)).shifts()
        return Found(without_idle_stays(self.situation, self.situation.sequencing(shifts)))


class Search(RepairMethod):
    """Large neighbourhood search under simulated annealing, for the objective plus a weight times the deviation.

    It starts from the better of the plan's own order and that of GDRS, whose objective is the ceiling unless the weight
    is given.
    """

    name = "search"
    takes_iterations = True

    def repair(self) -> Found:
        from petrisched.scheduling.solvers.search.cooling import cool

        situation, schedule, gdrs = self.situation, self._schedule(_NARROW), self._reinserted(self._affected())
        has_ceiling, weight, interrupted = self.weight is None, WEIGHT if self.weight is None else self.weight, False
        schedule.weigh(weight, gdrs.append([]) if has_ceiling else None)
        schedule.set_out(self._start)
        schedule.resume(gdrs.states[0])
        if situation.held and gdrs.is_late() and (drained := self._drained()):
            schedule.resume(self._reinserted(situation.urgent, start=drained).states[0])
        size = 1 + sum(len(step) for left in situation.left.values() for r in left.routes.values() for step in r)
        steps = self._steps(size)
        try:
            report("Searching")
            cool(schedule, _TEMPERATURES, size, self.deadline, steps, lambda: time.monotonic() > self.deadline)
        except KeyboardInterrupt:
            interrupted = True
        notes = self.budget.notes(self.deadline)
        schedule.resume(schedule.states[2])
        fallback = without_idle_stays(situation, situation.sequencing(gdrs.shifts())) if has_ceiling else None
        return Found(self._timed(situation.sequencing(schedule.shifts()), weight, fallback), 0, notes, interrupted)

    def _steps(self, size: int) -> int | None:
        return self.budget.iterations or (_STEPS_IF_SMALL * size**2 if size <= _SMALL else None)

    def _drained(self) -> Sequencing | None:
        """The cell empties before more parts enter. In a tightly woven plan, only that leaves an urgent part a gap."""
        from petrisched.scheduling.rescheduling.remaining_schedule import in_kernel_form

        situation = self.situation
        drained = in_kernel_form(situation, sorted(self.shifts, key=lambda shift: shift[0] not in situation.held))
        return drained if situation.can_run(drained) else None

    def _timed(self, found: Sequencing, weight: float, ceiling: Sequencing | None) -> Sequencing:
        """The best of several timings in the shop's own times, which the kernel's ticks may have rounded."""
        situation, as_planned = self.situation, never_early(self.situation, self._kept)
        most = score(situation, situation.all_moves(ceiling), 0) if ceiling else (math.inf, math.inf)
        # Starting everything earlier gains as much as it deviates, so only a weight above 1 gives up some of the gain.
        leads = sorted(elapsed(found.starts[event], move.start) for event, move in situation.planned_for(found).items())
        room = max(most[1] - score(situation, situation.all_moves(found), 0)[1], 0)
        some = [*leads[len(leads) // 8 :: len(leads) // 4 + 1], math.inf] if weight > 1 else []
        losses = sorted({0, *(min(max(lead, 0), room) for lead in some)})
        rivals = [as_planned, *(early_only_for_gain(situation, found, loss) for loss in losses)]
        rivals += [early_only_for_gain(situation, ceiling)] if ceiling else []

        slack = situation.shop.time_tolerance

        def rank(rival: Sequencing) -> tuple[float, float, bool, float]:
            moves = situation.all_moves(rival)
            late, value = score(situation, moves, 0)
            is_over = late >= most[0] and is_before(most[1], value, slack)
            return self._overstay(rival), late, is_over, in_steps(score(situation, moves, weight)[1], slack)

        best = min(rivals, key=rank)
        return best if best is as_planned else without_idle_stays(situation, best)
