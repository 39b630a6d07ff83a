"""The ways to repair a plan in a real cell. Before all else, they spare the parts in the cell an overstay."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, cast

from petrisched._support.progress import report
from petrisched._support.text import listing
from petrisched.errors import ModelError
from petrisched.plants import IN, Shop
from petrisched.scheduling.model.moves import completions
from petrisched.scheduling.model.sequencing import Found, Sequencing
from petrisched.scheduling.model.times import total
from petrisched.scheduling.rescheduling import methods
from petrisched.scheduling.rescheduling.cells.situation import CellSituation, Future
from petrisched.scheduling.rescheduling.cells.stays import keeping_stays, overstay_of
from petrisched.scheduling.rescheduling.clearing import way_out
from petrisched.scheduling.rescheduling.events import NewJob, TimeChange, UrgentJob
from petrisched.scheduling.rescheduling.measures import score
from petrisched.scheduling.rescheduling.situation import Shift
from petrisched.scheduling.rescheduling.timing import never_early, shifted_right
from petrisched.scheduling.solvers.cells.outset import Outset, Task

if TYPE_CHECKING:
    from petrisched.scheduling.solvers.cells.move_list import MoveList

_FIRST_EVERYWHERE = 100
"""The weight of a part's own completion with which it goes first wherever it can."""
_HEAT = 0.5


class _InCell(methods.RepairMethod):
    situation: CellSituation

    @classmethod
    def warm_up(cls) -> None:
        """Nothing here goes by the clock."""

    @cached_property
    def _kept(self) -> Future:
        """The plan's order, or as much of it as can still run."""
        for shifts, robots in self._orders():
            if future := self._runnable(shifts, robots):
                return future
        raise ModelError(
            "even one at a time, the parts outside the cell cannot keep their longest stays: the robot is too slow"
        )

    def _orders(self) -> Iterator[tuple[list[Shift], list[int] | None]]:
        situation = self.situation
        if (planned := situation.as_planned(situation.left)) is not None:
            yield situation.completed(planned), None
            changed = set(self._named_by(TimeChange)) - situation.held.keys()
            if changed:
                yield situation.completed([shift for shift in planned if shift[0] not in changed]), None
        yield from self._draining()

    def _draining(self) -> Iterator[tuple[list[Shift], list[int] | None]]:
        """The cell empties before more parts enter."""
        situation = self.situation
        inside = situation.as_planned(situation.held)
        if inside is None or not self._runnable(inside, None, is_whole=False):
            inside = way_out(situation)
            robots = [k % situation.shop.robots + 1 for k in range(len(inside))]
        else:
            robots = situation.planned_robots(inside)
        if outside := situation.as_planned(situation.left.keys() - situation.held.keys()):
            outside = situation.completed(inside + outside)[len(inside) :]
            yield inside + outside, robots + situation.planned_robots(outside)
        shifts = situation.completed(inside)
        yield shifts, robots + [1] * (len(shifts) - len(inside))

    def _runnable(self, shifts: Sequence[Shift], robots: Sequence[int] | None, is_whole: bool = True) -> Future | None:
        future = self.situation.sequencing(shifts, robots)
        return keeping_stays(self.situation, future) if self.situation.can_run(future, is_whole) else None

    def _overstay(self, sequencing: Sequencing) -> float:
        return overstay_of(self.situation, cast(Future, sequencing))

    def _move_list(self, start: Future, weight: float) -> MoveList | None:
        from petrisched.scheduling.solvers.cells.move_list import MoveList
        from petrisched.scheduling.solvers.cells.ways import Ways

        listed = [(e[0], start.visit(e), start.carriers[e]) for e in self.situation.to_come(start)]
        moves = MoveList(Ways(_outset(self.situation, weight), listed), (self.budget.seed,))
        return moves if moves.load_listed() else None

    def _future(self, moves: MoveList) -> Future | None:
        listed = moves.moves()
        return self._runnable([(part, visit) for part, visit, _ in listed], [robot for _, _, robot in listed])


class RightShift(_InCell):
    name = methods.RightShift.name

    def repair(self) -> Found:
        return Found(shifted_right(self.situation, self._kept))


class Maor(_InCell):
    name = methods.Maor.name

    def repair(self) -> Found:
        future, ahead = self._kept, self._named_by(NewJob, UrgentJob)
        if ahead and (moves := self._move_list(future, 0)):
            for part in ahead:
                moves.insert(part, _FIRST_EVERYWHERE)
            future = min(self._future(moves) or future, future, key=self._overstay)
        return Found(never_early(self.situation, future, but=ahead))


class Search(_InCell, methods.Search):
    """Unless the weight is given, the objective of the plan's own order is the ceiling."""

    @classmethod
    def warm_up(cls) -> None:
        from petrisched.scheduling.solvers.cells.move_list import warm_up

        warm_up()

    def repair(self) -> Found:
        weight, starts, self.interrupted = methods.WEIGHT if self.weight is None else self.weight, [self._kept], False
        if self.situation.held and any(self._rank(self._kept, 0)[:2]):
            # In a tightly woven plan, only this may leave a gap for a part that cannot wait.
            drained = next(filter(None, (self._runnable(*order) for order in self._draining())), self._kept)
            starts += [drained] * (self._rank(drained, 0)[:2] < self._rank(self._kept, 0)[:2])
        found = [self._improved(start, weight, 1 / (len(starts) - k)) for k, start in enumerate(starts)]
        notes = self.budget.notes(self.deadline)
        least = min(self._rank(future, 0)[:2] for future in (*found, *starts))
        rivals = [future for future in (*found, *starts[1:]) if self._rank(future, 0)[:2] == least] or starts[:1]
        timed = [self._timed(future, weight, self._kept if self.weight is None else None) for future in rivals]
        return Found(min(timed, key=lambda future: self._rank(future, weight)), 0, notes, self.interrupted)

    def _rank(self, future: Sequencing, weight: float) -> tuple[float, float, float]:
        return self._overstay(future), *score(self.situation, self.situation.all_moves(future), weight)

    def _improved(self, start: Future, weight: float, share: float) -> Future:
        from petrisched.scheduling.solvers.cells.search import cool

        if self.interrupted or not (moves := self._move_list(start, weight)):
            return start
        end = self.deadline if share == 1 else time.monotonic() + share * (self.deadline - time.monotonic())
        try:
            report("Searching")
            for part in self._named_by(NewJob, UrgentJob):
                if time.monotonic() < end:
                    moves.improve(part)
            steps = self._steps(1 + moves.ways.outset.size)
            cool(moves, end, steps, lambda: time.monotonic() > end, _HEAT)
        except KeyboardInterrupt:
            self.interrupted = True
        return self._future(moves) or start


def for_cell(method: type[methods.RepairMethod], shop: Shop) -> type[methods.RepairMethod]:
    own = {kind.name: kind for kind in (Search, Maor, RightShift)}
    if method.name not in own:
        raise ModelError(
            f"the method {method.name} cannot take {listing(shop.features)}; search, maor and right-shift can"
        )
    return own[method.name]


def _outset(situation: CellSituation, weight: float) -> Outset:
    shop, tasks = situation.shop, {}
    for part, (held, begun, routes, release) in situation.left.items():
        dates = {"mean-flow-time": situation.start, "tardiness": situation.conditions.due(part)}
        date = dates.get(shop.objective) if situation.is_wanted(part) else None
        steps = range(begun, begun + max(map(len, routes.values())))
        planned = [situation.planned.get((part, step, "machine")) for step in steps]
        tasks[part] = Task(
            list(routes.values()),
            total(release, held.time) if held else release,
            math.inf if date is None else max(date, situation.start),
            held.location if held else IN,
            situation.deadlines.get(part, math.inf),
            max(situation.urgent.get(part, math.inf), situation.start),
            [move and move.end for move in planned],
        )
    operations = sum(start is not None for task in tasks.values() for start in task.planned)
    counted = 1 if shop.objective == "makespan" else max(sum(map(situation.is_wanted, shop.parts)), 1)
    # To start all earlier than planned gains as much as it deviates.
    least = situation.plan.makespan if weight > 1 and shop.objective == "makespan" else 0
    return Outset(
        shop,
        tasks,
        situation.conditions.move_time,
        situation.stands,
        situation.start,
        situation.last_parts,
        situation.opens,
        max([least, *completions(situation.past).values()]),
        min(weight, 1e3) * counted / max(operations, 1),
    )
