"""What is left of a plan, set out for the insertion kernels."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from itertools import accumulate, pairwise

from petrisched.plants import IN, Route, is_buffer, storage_of, times_of
from petrisched.scheduling.model.parking import Parking
from petrisched.scheduling.model.sequencing import Event, Sequencing, Slot, Visit
from petrisched.scheduling.model.ticks import Ticks
from petrisched.scheduling.model.times import elapsed, total
from petrisched.scheduling.rescheduling.situation import Shift, Situation
from petrisched.scheduling.solvers.kernels.graph import MOST_TICKS, NEVER
from petrisched.scheduling.solvers.kernels.insertion import NO_COST
from petrisched.scheduling.solvers.search.options import MOST_SLOTS, Options
from petrisched.scheduling.solvers.search.partial_schedule import PartialSchedule

_PIECES = 256
"""Costs are whole ticks, and one operation's share of the deviation is a small fraction of a time."""
_LONGEST_WAIT = 8
"""In multiples of all the work. Nothing happens in a longer wait, so the kernels' ticks need not span it."""
_PENALTIES = 0, 0.1, 0.5, 2, 8, 1e9
"""For each part that an inserted one lets go ahead of it, in typical processing times."""


class RepairOptions(Options):
    """Each part is a job of its own, and tick 0 is the situation's start."""

    is_repair = True

    def __init__(self, situation: Situation, slots_in_use: int) -> None:
        self.situation, self.shop, left = situation, situation.shop, situation.left
        self.most_slots, self._taken = max(MOST_SLOTS, slots_in_use), Counter[str]()
        self.ticks = self._ticks()
        is_sum, urgent = self.shop.objective != "makespan", situation.urgent
        # For the makespan, the parts that are not urgent share one sink.
        owners = list(left) if is_sum else [None, *urgent]
        sinks = [(self._date(part), self._tick(urgent.get(part or "", math.inf))) for part in owners]
        numbers = {part: k for k, part in enumerate(owners)}
        starts = [(self._tick(rest.release), numbers.get(part, 0)) for part, rest in left.items()]
        self._build({part: part for part in left}, starts, sinks)
        self.operations = self._add_dates()
        """How many of the plan's operations are still to begin."""

    def _ticks(self) -> Ticks:
        situation = self.situation
        steps = [step for rest in situation.left.values() for route in rest.routes.values() for step in route]
        times = [*(visit.time for visit in situation.held.values()), *(t for step in steps for t in step.values())]
        self._longest_wait = _LONGEST_WAIT * (times_of(self.shop).total_work + math.fsum(times)) or math.inf
        releases = (rest.release for rest in situation.left.values())
        self._dates = sorted({situation.start, *situation.opens.values(), *releases})
        gaps = (min(elapsed(*pair), self._longest_wait) for pair in pairwise(self._dates))
        self._waits = list(accumulate(gaps, total, initial=0.0))
        dues = (situation.conditions.due(part) for part in situation.left)
        counted = dues if self.shop.objective == "tardiness" else situation.urgent.values()
        dates = [*self._waits, *(max(self._wait(due), 0) for due in counted if due is not None)]
        dates, times = self._aligned(dates), self._aligned(times)
        return Ticks(self.shop, MOST_TICKS, dates, times, self._waits[-1] + sum(times), _PIECES)

    def _aligned(self, times: list[float]) -> list[float]:
        """A time between two dates, such as a third, misses the shop's own ticks by the rounding of those dates."""
        own, noise = Ticks(self.shop, MOST_TICKS, ()), 3 * math.ulp(self._dates[-1])
        if not own.is_exact or own.length < 10 * noise:
            return times
        return [near if abs((near := own(time) * own.length) - time) <= noise else time for time in times]

    def _wait(self, date: float) -> float:
        """From the situation's start, with the long waits cut short."""
        k = max(bisect_right(self._dates, date) - 1, 0)
        time = elapsed(self._dates[k], date)
        return total(self._waits[k], time if k + 1 == len(self._dates) else min(time, self._longest_wait))

    def _tick(self, date: float) -> int:
        """A date that is long past or far off counts as the nearest that the kernels can hold."""
        most = NEVER * self.ticks.length
        return self.ticks(min(max(self._wait(date), -most / 2), most))

    def _date(self, part: str | None) -> int:
        if part is None or self.shop.objective == "makespan" or not self.situation.is_wanted(part):
            return NEVER
        date = self.situation.conditions.due(part) if self.shop.objective == "tardiness" else 0
        return NEVER if date is None else max(self._tick(date), 0)

    def _routes(self, job: str) -> Sequence[Route]:
        return list(self.situation.left[job].routes.values())

    def _move_time(self, job: str, origin: str, target: str) -> float:
        is_there = origin == IN and job in self.situation.held
        return 0 if is_there else self.situation.conditions.move_time(job, origin, target)

    def _add_entry(self, job: str) -> tuple[int, int]:
        held, begun, _, _ = self.situation.left[job]
        if held is None:
            return -1, 0
        # The slots go to the parts in the order in which `Situation.sequencing` lists them.
        slot = Slot(held.location, self._taken[held.location])
        self._taken[held.location] += 1
        is_shared = is_buffer(held.location) and self.parking.is_ample
        return self._add(job, held, None if is_shared else slot, [-1], -1), begun

    def _add_dates(self) -> int:
        situation, table, planned = self.situation, self.table, set()
        for part, (first, last) in zip(self.names, self.parts[["first", "last"]].tolist(), strict=True):
            if part in situation.held:
                table["is_held"][first], table["is_copy"][first], table["feeder"][first] = True, False, -1
            for k in range(first + (part in situation.held), last):
                (location, *_), _, _, step = self._listed[k]
                if location in situation.opens:
                    table["opens"][k] = self._tick(situation.opens[location])
                if situation.shop.is_machine(location) and (move := situation.planned.get((part, step, "machine"))):
                    table["target"][k] = self._tick(move.end)
                    planned.add((part, step))
        return len(planned)

    def way(self, number: int, stops: Iterable[tuple[Visit, Slot | None]]) -> tuple[list[int], list[int]]:
        """The options through which a part makes these visits, and the ticks of its moves."""
        own = range(self.parts["first"][number], self.parts["last"][number])
        alike: dict[tuple[Visit, Slot | None], list[int]] = {}
        for k in own:
            alike.setdefault(self._listed[k][:2], []).append(k)
        ways: dict[int, tuple[list[int], list[int]]] = {-1: ([], [])}
        for visit, slot in stops:
            ways = {
                k: ([*ways[source][0], k], [*ways[source][1], lag])
                for k in alike.get((visit, slot)) or alike[visit, None]
                for source, lag in self._listed[k].sources.items()
                if source in ways
            }
        return ways[own[-1]]


class RemainingSchedule(PartialSchedule):
    """It starts with a future that cannot deadlock, and keeps one."""

    options: RepairOptions

    def __init__(self, options: RepairOptions, seed: int, window: int) -> None:
        super().__init__(options, (seed,), window)
        self.situation = options.situation

    def set_out(self, sequencing: Sequencing, without: Collection[str] = ()) -> None:
        """`sequencing` is one that `in_kernel_form` gave."""
        slots = {event: slot for slot, order in sequencing.orders.items() for event in order}
        ways = {
            part: self.options.way(number, ((v, slots.get((part, k))) for k, v in enumerate(sequencing.paths[part])))
            for number, part in enumerate(self.options.names)
            if part not in without
        }
        events: list[Event] = [*((part, 0) for part in self.situation.held), *self.situation.to_come(sequencing)]
        self.load(ways, [event for event in events if event[0] in ways])

    def reinsert(self, part: str, near: float = math.inf, is_eager: bool = False) -> None:
        """At the best place about the time `near`, or if `is_eager` at the first. One that finds none stays put."""
        before, tick, results = self.states[0].copy(), self.options._tick(near), []
        # A place that is as good for one operation can bar the way for a later one, so an urgent part tries several.
        for penalty in _PENALTIES[-1:] if is_eager else _PENALTIES if part in self.situation.urgent else _PENALTIES[:1]:
            self.states[0] = before
            self.status["is_eager"], self.status["insertion_weight"] = True, penalty * self.options.unit
            cost = self.append([part], on_plateau=True, near=tick)
            results += [(cost, self.states[0].copy())] * self.has(part)
        self.status["is_eager"], self.status["insertion_weight"] = False, 0
        self.states[0] = min(results, key=lambda result: result[0])[1] if results else before
        if not self.has(part):
            self.append([part], on_plateau=True)

    def is_late(self) -> bool:
        """Whether an urgent part misses its date."""
        self.append([])
        return bool((self.graph.ends > self.options.sinks["due"]).any())

    def weigh(self, weight: float, ceiling: int | None) -> None:
        """Adds the deviation to the cost, which for a mean objective is a sum over the parts."""
        counted = sum(map(self.situation.is_wanted, self.shop.parts)) if self.shop.objective != "makespan" else 1
        self.status["ceiling"] = NO_COST if ceiling is None else ceiling
        self.status["weight"] = min(weight, 1e6) * max(counted, 1) / max(self.options.operations, 1)

    def shifts(self) -> list[Shift]:
        paths, events = self.execution()
        return [(part, paths[part][k]) for part, k in events if k or part not in self.situation.held]


def in_kernel_form(situation: Situation, shifts: Iterable[Shift]) -> Sequencing:
    """The same future, with the stays in buffers that the kernels insist on, and without those that they lack."""
    parking, buffer, listed = Parking.of(situation.shop), storage_of(situation.shop), []
    where = {part: rest.held.location if rest.held else IN for part, rest in situation.left.items()}
    for part, visit in shifts:
        may_stay = not is_buffer(where[part]) and parking.is_before(where[part] != IN)
        if situation.shop.is_machine(visit.location) and may_stay and parking.must_pass:
            listed.append((part, Visit(buffer.before(visit.location))))
        if may_stay or not is_buffer(visit.location):
            listed.append((part, visit))
            where[part] = visit.location
    return situation.sequencing(listed)
