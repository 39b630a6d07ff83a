"""An exact model of every shop for CP-SAT.

A part holds a machine or slot from the start of the move there to the start of the move away. Where times alone cannot
tell a swap or a deadlock from moves that follow each other in one instant, each move has a rank too: its place in the
order of execution.
"""

from __future__ import annotations

import math
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from itertools import combinations, pairwise, product
from typing import Any, NamedTuple

from ortools.sat.python import cp_model

from petrisched._support.parallel import checkpoint
from petrisched._support.solvers import sat_solver, until_stopped
from petrisched.errors import LimitError, SolverError
from petrisched.plants import IN, OUT, Route, Shop, possible_moves, storage_of
from petrisched.scheduling.model.parking import Parking
from petrisched.scheduling.model.plan import is_proved
from petrisched.scheduling.model.sequencing import Found, Sequencing, Stay, Visit
from petrisched.scheduling.model.ticks import FINEST, Ticks
from petrisched.scheduling.model.times import is_before

MAX_PAIRS = 150_000
_FEW_PAIRS = 5000
"""Up to here, a literal for the order of each pair is not needed but makes proofs many times faster."""
_MANY_TICKS = 2**17


class _Move(NamedTuple):
    start: Any
    rank: Any
    length: Any


class _Hold(NamedTuple):
    """`parked` is the move into the feeder before a machine, with the literal that says whether it is made."""

    part: str
    visit: Visit
    present: Any
    enters: _Move
    leaves: _Move
    parked: tuple[Any, _Move] | None = None


class ExactModel:
    """With `below`, it holds only the schedules whose objective is less; with `within`, those that end by then."""

    def __init__(self, shop: Shop, below: float | None = None, within: float = math.inf) -> None:
        self.shop, self.ticks, self.model = shop, Ticks(shop, FINEST, within=within), cp_model.CpModel()
        ticks = self.ticks
        self.below = below if ticks.is_exact else None
        self.most = None if self.below is None else round(self.below / ticks.value(1)) - 1
        self.horizon = max(self.most, 0) if self.most is not None and shop.objective == "makespan" else ticks.horizon
        self.parking = Parking.of(shop)
        self.is_ample, self.must_pass = self.parking.is_ample, self.parking.must_pass
        steps = [step for part in shop.parts for route in shop.job_of(part).routes for step in route]
        self.ranks = 2 * len(steps) + len(shop.parts)
        self.is_ranked = self._needs_ranks(min(ticks(time) for step in steps for time in step.values()))
        self.paths: dict[str, list[_Hold]] = defaultdict(list)
        self.carried: list[tuple[str, _Move, Any]] = []
        ends = {part: self._add_part(part) for part in shop.parts}
        self._share_places()
        self._share_robot()
        self._add_objective(ends)

    def _needs_ranks(self, shortest: int) -> bool:
        shop = self.shop
        if not shop.has_robot:
            return not shortest or not (shop.swap or self.is_ample)
        moves = ((part, *move) for part in shop.parts for move in possible_moves(shop, shop.job_of(part)))
        return not all(self.ticks(shop.move_time(*move)) for move in moves)

    def _time(self) -> Any:
        return self.model.new_int_var(0, self.horizon, "")

    def _both(self, first: Any, second: Any) -> Any:
        if first is True or second is True:
            return second if first is True else first
        both = self.model.new_bool_var("")
        self.model.add_bool_and(first, second).only_enforce_if(both)
        self.model.add_bool_or(~first, ~second, both)
        return both

    def _one_of(self, count: int, present: Any) -> list[Any]:
        if count == 1:
            return [present]
        choices = [self.model.new_bool_var("") for _ in range(count)]
        self.model.add(sum(choices) == present)
        return choices

    def _move(self, part: str, origins: Mapping[str, Any], targets: Mapping[str, Any], present: Any) -> _Move:
        """Each origin and target comes with the literal that says whether it is the one."""
        start, rank = self._time(), self.model.new_int_var(0, self.ranks, "") if self.is_ranked else 0
        length: Any = 0
        if self.shop.has_robot:
            ways = [way for way in product(origins, targets) if self._is_way(*way)]
            lengths = {way: self.ticks(self.shop.move_time(part, *way)) for way in ways}
            length = self.model.new_int_var_from_domain(cp_model.Domain.from_values(list(lengths.values())), "")
            for (origin, target), ticks in lengths.items():
                self.model.add(length == ticks).only_enforce_if(origins[origin], targets[target])
            self.carried.append((part, _Move(start, rank, length), present))
        return _Move(start, rank, length)

    def _is_way(self, origin: str, target: str) -> bool:
        return origin == IN or self.shop.is_machine(origin) or origin == storage_of(self.shop).before(target)

    def _follows(self, earlier: _Move, later: _Move, lag: Any, condition: list[Any], is_strict: bool = True) -> None:
        self.model.add(later.start >= earlier.start + earlier.length + lag).only_enforce_if(condition)
        if self.is_ranked:
            self.model.add(later.rank >= earlier.rank + is_strict).only_enforce_if(condition)

    def _add_part(self, part: str) -> Any:
        routes, end = self.shop.job_of(part).routes, self._time()
        for route, present in zip(routes, self._one_of(len(routes), True), strict=True):
            leaving = self._add_route(part, route, present)
            self.model.add(end == leaving.start + leaving.length).only_enforce_if(present)
        return end

    def _add_route(self, part: str, route: Route, present: Any) -> _Move:
        model = self.model
        origins: dict[str, Any] = {IN: present}
        waiting: list[tuple[Visit, Any, _Move, Any]] = []
        for number, step in enumerate([*route, {OUT: 0}]):
            targets = dict(zip(step, self._one_of(len(step), present), strict=True))
            if OUT not in step and self.parking.is_before(number):
                enters, leaves, parked = self._through_buffer(part, origins, targets, present)
            else:
                enters, parked = self._move(part, origins, targets, present), None
                leaves = enters
            if not number:
                model.add(leaves.start >= self.ticks(self.shop.job_of(part).release)).only_enforce_if(present)
            holds = [_Hold(part, visit, chosen, arrival, leaves, fed) for visit, chosen, arrival, fed in waiting]
            for hold in holds:
                self._follows(hold.enters, leaves, self.ticks(hold.visit.time), [hold.present])
            places = parked[1].items() if parked else ()
            self.paths[part] += holds + [_Hold(part, Visit(place), chosen, leaves, enters) for place, chosen in places]
            fed = parked and (parked[0], leaves)
            waiting = [(Visit(machine, step[machine]), chosen, enters, fed) for machine, chosen in targets.items()]
            origins = targets
        self.paths[part].append(_Hold(part, Visit(OUT), present, enters, enters))
        return enters

    def _through_buffer(
        self, part: str, origins: Mapping[str, Any], targets: Mapping[str, Any], present: Any
    ) -> tuple[_Move, _Move, tuple[Any, dict[str, Any]]]:
        """The moves onto the next machine and off the last, which are one unless the part parks; and where it parks."""
        model, buffer = self.model, storage_of(self.shop)
        parks = present if self.must_pass else self._both(present, model.new_bool_var(""))
        places = {buffer.before(machine): chosen for machine, chosen in targets.items()}
        places = {place: self._both(parks, chosen if len(places) > 1 else True) for place, chosen in places.items()}
        if self.must_pass:
            enters, leaves = (self._move(part, {}, {}, present) for _ in range(2))
        else:
            direct = {origin: self._both(chosen, ~parks) for origin, chosen in origins.items()}
            enters, parking = (
                self._move(part, direct | places, targets, present),
                self._move(part, origins, places, parks),
            )
            leaves = parking._replace(length=self._time() if self.shop.has_robot else 0)
            for own, other in zip(leaves, enters, strict=True):
                if not isinstance(own, int):
                    model.add(own == other).only_enforce_if(~parks)
            if self.shop.has_robot:
                model.add(leaves.length == parking.length).only_enforce_if(parks)
        # Where parts swap, passing through a slot in no time gains nothing.
        self._follows(leaves, enters, int(self.shop.allows_swaps and not self.must_pass), [parks])
        return enters, leaves, (parks, places)

    def _share_places(self) -> None:
        shop, holds = self.shop, defaultdict(list)
        for hold in (hold for path in self.paths.values() for hold in path):
            if self.shop.is_machine(hold.visit.location) or not (hold.visit.location == OUT or self.is_ample):
                holds[hold.visit.location].append(hold)
        is_paired = self.is_ranked or shop.buffer == "feeder"
        slots = {place: 1 if self.shop.is_machine(place) else int(storage_of(shop).slots) for place in holds}
        pairs = sum(slots[place] * len(own) ** 2 // 2 for place, own in holds.items())
        if is_paired and pairs > MAX_PAIRS:
            raise LimitError(
                f"the exact model would order {pairs:,} pairs of visits, and its limit is {MAX_PAIRS:,};"
                " use the method search"
            )
        for place, own in holds.items():
            checkpoint()
            spans = [self._span(hold) for hold in own]
            if slots[place] == 1:
                self.model.add_no_overlap(spans)
            else:
                self.model.add_cumulative(spans, [1] * len(own), slots[place])
            is_worthwhile = is_paired or (slots[place] == 1 and pairs < _FEW_PAIRS)
            if is_worthwhile and (self.shop.is_machine(place) or shop.buffer != "feeder" or shop.has_robot):
                self._order(own, slots[place])

    def _share_robot(self) -> None:
        model = self.model
        model.add_no_overlap(
            model.new_optional_interval_var(move.start, move.length, self._time(), present, "")
            for _, move, present in self.carried
        )
        for (part, one, its), (other, two, others) in combinations(
            self.carried if len(self.carried) ** 2 < 2 * _FEW_PAIRS else (), 2
        ):
            if part != other:
                ahead = model.new_bool_var("")
                self._follows(one, two, 0, [its, others, ahead])
                self._follows(two, one, 0, [its, others, ~ahead])

    def _span(self, hold: _Hold) -> Any:
        least = self.ticks(hold.visit.time)
        length = self.model.new_int_var(
            least, least if self.must_pass and self.is_ample else max(self.horizon, least), ""
        )
        return self.model.new_optional_interval_var(hold.enters.start, length, hold.leaves.start, hold.present, "")

    def _order(self, holds: list[_Hold], slots: int) -> None:
        takes = [self._one_of(min(slots, k + 1), hold.present) for k, hold in enumerate(holds)]
        for (one, its), (other, others) in combinations(zip(holds, takes, strict=True), 2):
            if one.part == other.part:
                continue
            ahead = self.model.new_bool_var("")
            for shared, (first, second, order) in product(
                zip(its, others, strict=False), ((one, other, ahead), (other, one, ~ahead))
            ):
                self._follows(first.leaves, second.enters, 0, [*shared, order], not self.shop.allows_swaps)
                if self.shop.buffer == "feeder" and second.parked:
                    parks, parking = second.parked
                    self._follows(first.enters, parking, 0, [*shared, order, parks], not self.shop.allows_swaps)

    def _add_objective(self, ends: dict[str, Any]) -> None:
        shop, model = self.shop, self.model
        for one, other in pairwise(ends):
            if shop.parts[one] == shop.parts[other]:
                model.add(ends[one] <= ends[other])
        terms = [self._time() for _ in range(1 if shop.objective == "makespan" else len(ends))]
        for k, (part, end) in enumerate(ends.items()):
            model.add(terms[0] >= end if shop.objective == "makespan" else terms[k] >= end - self.ticks.date(part))
        if self.most is not None:
            model.add(sum(terms) <= self.most)
        model.minimize(sum(terms))

    def solve(
        self, deadline: float, workers: int, seed: int, effort: float | None = None, stopped: Callable[[], bool] = bool
    ) -> Found:
        """`effort` is a limit in CP-SAT's deterministic seconds. Ctrl-C ends the search with what it has."""
        solver = sat_solver()
        solver.parameters.num_workers, solver.parameters.random_seed = workers, seed % 2**31
        solver.parameters.max_time_in_seconds = max(deadline - time.monotonic(), 0)
        if self.ticks.horizon > _MANY_TICKS:
            # The presolve of OR-Tools 9.15 adds up a row's coefficients in 32 bits. After an overflow it drops the
            # row's condition, in RemoveEnforcementThatMakesConstraintTrivial, and so cuts optimal schedules off.
            solver.parameters.cp_model_presolve = False
            # With so many ticks, these two stall the proof of about one small shop in a hundred.
            solver.parameters.linearization_level = solver.parameters.cp_model_probing_level = 0
        if effort is not None:
            solver.parameters.max_deterministic_time = effort
        status, interrupted = until_stopped(lambda: solver.solve(self.model), solver.stop_search, stopped)
        if status == cp_model.INFEASIBLE and self.below is not None:
            return Found(None, self.below, interrupted=interrupted)
        if status not in (cp_model.OPTIMAL, cp_model.FEASIBLE, cp_model.UNKNOWN):
            raise SolverError(f"CP-SAT calls the shop's model {solver.status_name(status).lower()}; please report this")
        bound = self.ticks.value(solver.best_objective_bound)
        bound = bound if self.below is None else min(bound, self.below)
        best = None if status == cp_model.UNKNOWN else self._sequencing(solver)
        if best and status == cp_model.OPTIMAL and not (interrupted or is_proved(best.value, bound)):
            # The gap is all rounding. No better schedule ends late, so the same number of ticks can be shorter ones.
            within = _latest_end(self.shop, best.value)
            if not self.ticks.is_exact and within < self.horizon * self.ticks.length / 2:
                finer = ExactModel(self.shop, within=within).solve(deadline, workers, seed, effort, stopped)
                if finer.sequencing and is_before(finer.sequencing.value, best.value, self.shop.time_tolerance):
                    best = finer.sequencing
                bound, interrupted = max(bound, finer.bound), finer.interrupted
        return Found(best, bound, (), interrupted)

    def _sequencing(self, solver: Any) -> Sequencing:
        def moment(move: _Move) -> tuple[int, ...]:
            return solver.value(move.start), solver.value(move.length), solver.value(move.rank)

        def stays(part: str) -> Iterator[Stay]:
            for hold in (hold for hold in self.paths[part] if solver.boolean_value(hold.present)):
                yield Stay(moment(hold.enters), moment(hold.leaves), (part, len(paths[part])))
                paths[part].append(hold.visit)

        paths: dict[str, list[Visit]] = {part: [] for part in self.shop.parts}
        every = sorted(stay for part in paths for stay in stays(part))
        sequencing = Sequencing.of_stays(self.shop, paths, every)
        return replace(sequencing, robot=[stay.event for stay in every] if self.shop.has_robot else None)


def _latest_end(shop: Shop, value: float) -> float:
    """Of any schedule whose objective is no worse than this, with a margin for rounding."""
    if shop.objective != "makespan":
        dates = (job.due if shop.objective == "tardiness" else job.release for job in shop.jobs.values())
        value = len(shop.parts) * value + max(math.inf if date is None else date for date in dates)
    return value * 1.001
