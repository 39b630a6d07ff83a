"""The least cycle time of a shop's lot: a heuristic search, and CP-SAT for what it misses and for the proof."""

from __future__ import annotations

import math
import time
from contextlib import suppress
from fractions import Fraction

from petrisched._support.text import counted, unknown
from petrisched.errors import LimitError, ModelError, SolverError
from petrisched.net import Net
from petrisched.plants import Shop, times_of
from petrisched.scheduling.cyclic.cycle import START_UP, Timing
from petrisched.scheduling.cyclic.marked_graphs import CycleTime, cycle_time
from petrisched.scheduling.cyclic.plan import PROVED, CyclicPlan, refuse_breaks
from petrisched.scheduling.cyclic.ratio import fraction, plain
from petrisched.scheduling.cyclic.solvers.bounds import load_bound
from petrisched.scheduling.cyclic.solvers.search import Best, Search
from petrisched.scheduling.cyclic.solvers.ways import Ways
from petrisched.scheduling.cyclic.unrolling import with_lots
from petrisched.scheduling.methods.base import TIME_LIMIT
from petrisched.scheduling.model.plan import sequencing_of
from petrisched.scheduling.model.sequencing import ImpossibleOrderError, Sequencing
from petrisched.scheduling.model.ticks import FINEST
from petrisched.scheduling.model.times import tidy
from petrisched.scheduling.registry import METHODS as ONE_LOT_METHODS
from petrisched.scheduling.solvers.budget import Budget, refuse_iterations

METHODS = ("search", "cp-sat")
MAX_PARTS, MAX_OPERATIONS = 100, 1000
MAX_PAIRS = 12_000
"""Of turns on a machine, buffer or robot, in the exact model."""
_FIRST_STEPS = 12
_MANY_PARTS, _MANY_VISITS, _SHARE_OF_A_LOT = 4, 25, 0.3
_EFFORT_OF_A_STEP = 0.01
_SPAN_EFFORT, _SPAN_PAIRS = 0.15, 1500
_NO_DATES = "A cycle has no dates, so the releases and due dates play no part."


def schedule_cycle(
    shop: Shop | Net, method: str, time_limit: float | None, iterations: int | None, workers: int | None, seed: int
) -> CyclicPlan | CycleTime:
    if isinstance(shop, Net):
        return cycle_time(shop)
    if not isinstance(shop, Shop):
        raise ModelError(
            f"a cycle is that of a shop or of a timed marked graph, not of a {type(shop).__name__.lower()}"
        )
    if method not in METHODS:
        raise ModelError(f"for a cycle, {unknown('method', method, METHODS)}")
    if method != "search":
        refuse_iterations(method, iterations)
    budget = Budget.checked(time_limit, iterations, workers, seed, TIME_LIMIT)
    refuse_breaks(shop)
    _check_size(shop)
    solver = _Solver(shop, budget, method)
    try:
        solver.run()
    except KeyboardInterrupt:
        solver.interrupted = True
    return solver.plan()


def _check_size(shop: Shop) -> None:
    choices = sum(job.lot * len(step) for job in shop.jobs.values() for route in job.routes for step in route)
    if len(shop.parts) > MAX_PARTS or choices > MAX_OPERATIONS:
        raise LimitError(
            f"the lot has {counted(len(shop.parts), 'part')} and {counted(choices, 'operation')}, alternatives"
            f" included, and the limits of a cycle are {MAX_PARTS} and {MAX_OPERATIONS:,}; repeat a smaller lot with"
            " the same mix"
        )


class _Solver:
    def __init__(self, shop: Shop, budget: Budget, method: str) -> None:
        self.shop, self.budget, self.method, self.began = shop, budget, method, time.monotonic()
        self.deadline, self.interrupted, self.is_impossible = self.began + budget.seconds, False, False
        self.ways = Ways(shop)
        self.best, self.bound = Best(self.ways), load_bound(self.ways)
        self.search = Search(self.ways, self.best, self.bound, budget.seed, self.deadline)
        times = times_of(shop)
        # No circuit takes longer: it passes each move at most once.
        self.longest = 2 * times.total_work
        given = [fraction(time) for time in {*times.operations, *times.moves, *times.others} if time]
        if not self.bound and _takes_no_time(self.ways):
            raise ModelError("a lot can pass the shop in no time, so its cycle time is 0")
        scale = math.lcm(*(time.denominator for time in given))
        self.tick = Fraction(math.gcd(*(int(time * scale) for time in given)), scale)
        turns = [len(stops) for stops in self.ways.holds.values()] + [sum(way.is_carried for way in self.ways.all)]
        self.pairs = sum(count * (count - 1) // 2 for count in turns)
        if method == "cp-sat" and self.pairs > MAX_PAIRS:
            raise LimitError(
                f"the exact model would order {self.pairs:,} pairs of moves, and its limit is {MAX_PAIRS:,};"
                " use the method search"
            )
        self.lot = with_lots(shop, 1)[0]
        with suppress(ImpossibleOrderError):
            self.search.repeat(Sequencing.one_by_one(self.lot))

    @property
    def is_proved(self) -> bool:
        return self.bound >= self.best.cycle_time * (1 - PROVED)

    @property
    def seconds_left(self) -> float:
        return self.deadline - time.monotonic()

    @property
    def is_over(self) -> bool:
        return self.is_proved or self.is_impossible or self.interrupted or self.seconds_left <= 0

    def run(self) -> None:
        budget, searches = self.budget, self.method == "search"
        self.search.start(self.longest)
        if searches:
            self._repeat_a_short_lot()
            self._search(budget.iterations or _FIRST_STEPS)
        is_beside = searches and budget.workers > 1 and not budget.iterations
        if searches and not (is_beside or budget.iterations):
            self._search(math.inf, self.seconds_left * min(0.8, self.ways.most_moves / 60))
        if self.pairs <= MAX_PAIRS:
            self._prove(is_beside)
        if searches and not budget.iterations:
            self._search(math.inf)
        if self.is_proved and not self.interrupted and self.pairs <= _SPAN_PAIRS:
            self._shorten_span()

    def _repeat_a_short_lot(self) -> None:
        """Among many parts that block each other, insertion runs into deadlocks. A least makespan is a better start."""
        budget, visits = self.budget, sum(self.shop.is_machine(stop.location) for stop in self.ways.stops)
        if self.is_over or len(self.shop.parts) < _MANY_PARTS or visits < _MANY_VISITS:
            return
        steps, began = budget.iterations and budget.iterations * 10, time.monotonic()
        seconds = None if math.isinf(budget.seconds) else self.seconds_left * _SHARE_OF_A_LOT
        method = ONE_LOT_METHODS["search"](
            time_limit=seconds, iterations=steps, workers=budget.workers, seed=budget.seed
        )
        # Longest stays may leave it without any schedule, and the other solvers then say why.
        with suppress(ModelError, SolverError):
            plan = method._checked_plan(self.lot)
            self.search.repeat(sequencing_of(plan))
            self.interrupted = plan.interrupted
            # A wait for the compiler does not count.
            self.search.deadline = self.deadline = self.deadline + max(time.monotonic() - began - plan.seconds, 0)

    def _search(self, steps: float, seconds: float = math.inf) -> None:
        until, last = time.monotonic() + seconds, self.search.steps + steps
        while self.search.steps < last and not self.is_over and time.monotonic() < until:
            self.search.step()

    def _least_gain(self, cycle_time: Fraction) -> Fraction:
        """A better cycle time is that of a circuit: whole ticks, over no more tokens than there are moves."""
        return self.tick / (cycle_time / self.tick).denominator / self.ways.most_moves

    def _prove(self, is_beside: bool) -> None:
        """Asks CP-SAT for shorter cycles until there are none. The search may go on beside it."""
        has_start_up = False
        while not self.is_over:
            from petrisched.scheduling.cyclic.solvers.exact import CycleModel

            before = self.best.timing.cycle_time if self.best.timing else fraction(self.longest) + self.tick
            gain = max(self._least_gain(before), before * fraction(PROVED) / 2)
            # So fine a unit keeps the rounding from hiding the gain. It divides the tick, if that is not too fine.
            unit = max(gain / (2 * self.ways.most_moves + 2), before / FINEST)
            unit = self.tick / math.ceil(self.tick / unit) if unit < self.tick else unit
            model = CycleModel(self.ways, unit, Fraction(self.bound * (1 - 1e-12)), before - gain, has_start_up)
            began = time.monotonic()

            def meanwhile(before: Fraction = before, began: float = began) -> bool:
                if is_beside:
                    self._search(math.inf, 0.1)
                is_stale = self.best.cycle_time < before * (1 - PROVED) and time.monotonic() - began < 0.5
                return self.is_over or is_stale

            iterations = self.budget.iterations
            workers = 1 if iterations else self.budget.workers - is_beside
            effort = iterations and iterations * _EFFORT_OF_A_STEP
            outcome = model.solve(self.seconds_left, effort, workers, self.budget.seed, meanwhile)
            self.interrupted = outcome.interrupted
            for cycle in outcome.cycles:
                self.best.offer(cycle)
            kinds = {precedence.kind for cycle in outcome.cycles[-1:] for precedence in cycle.precedences}
            was_too_lax = START_UP in kinds and not has_start_up
            has_start_up |= was_too_lax
            if not (timing := self.best.timing):
                self.is_impossible = outcome.is_complete and not outcome.cycles and model.holds_all
                if was_too_lax:
                    continue
                return
            self.bound = max(self.bound, float(min(outcome.above, timing.cycle_time)))
            if outcome.above >= timing.cycle_time - self._least_gain(timing.cycle_time) and outcome.above:
                self.bound = float(timing.cycle_time)
            if (timing.cycle_time == before and not was_too_lax) or (iterations and not outcome.is_complete):
                return

    def _shorten_span(self) -> None:
        timing = self.best.timing
        if not timing or timing.span <= timing.cycle_time or self.seconds_left <= 0:
            return
        unit = self.tick / (timing.cycle_time / self.tick).denominator
        if timing.span / unit < FINEST / self.ways.most_moves:
            from petrisched.scheduling.cyclic.solvers.exact import CycleModel

            model = CycleModel(self.ways, unit, timing.cycle_time, timing.cycle_time, False, timing.span - unit)
            outcome = model.solve(self.seconds_left, _SPAN_EFFORT, 1, self.budget.seed, bool)
            self.interrupted = outcome.interrupted
            for cycle in outcome.cycles:
                self.best.offer(cycle)

    def _timing(self) -> Timing:
        if self.best.timing:
            return self.best.timing
        if self.is_impossible:
            raise ModelError("no cycle keeps the longest stays, since the robot's travel or a set-up takes too long")
        raise SolverError("no cycle that keeps the longest stays was found; allow more time, or longer stays")

    def plan(self) -> CyclicPlan:
        timing, has_dates = self._timing(), any(job.release or job.due is not None for job in self.shop.jobs.values())
        number, cycle_time = {event: k for k, event in enumerate(timing.cycle.in_a_lot)}, plain(timing.cycle_time)
        try:
            return CyclicPlan(
                self.shop,
                timing.moves,
                cycle_time,
                cycle_time if self.bound >= cycle_time * (1 - 1e-12) else tidy(self.bound),
                self.method,
                round(time.monotonic() - self.began, 3),
                (_NO_DATES,) * has_dates + self.budget.notes(self.deadline),
                interrupted=self.interrupted,
                order=tuple(number[event] for event in timing.cycle.order),
            )
        except ModelError as error:
            raise SolverError(f"{error}; please report this with the shop") from None


def _takes_no_time(ways: Ways) -> bool:
    """Whether every part has a path without any time on it."""
    reached = set(ways.sources.values())
    for stop in ways.stops:
        if not stop.visit.time and any(way.origin in reached and not way.time for way in stop.ways_in):
            reached.add(stop)
    is_free = all(any(route[-1][0] in reached for route in routes) for routes in ways.layers.values())
    return is_free and {"empty travel", "set-ups"}.isdisjoint(ways.shop.features)
