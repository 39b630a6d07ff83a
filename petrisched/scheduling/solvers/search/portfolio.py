"""The default method's phases for a large shop with buffers that can fill, a mean objective, a robot or routes.

Dispatching gives schedules by the thousand, tabu search guides it where the buffers seldom bind, beam search serves
where they hardly help, and large neighbourhood search refines the best. Each goes on by what it has achieved.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np

from petrisched._support.progress import report
from petrisched.errors import LimitError
from petrisched.plants import Shop, storage_of
from petrisched.scheduling.model.parking import Parking
from petrisched.scheduling.model.plan import is_proved
from petrisched.scheduling.model.sequencing import Event, Found, Sequencing, Visit, direct_path
from petrisched.scheduling.solvers.budget import MOST_PROVABLE, Budget
from petrisched.scheduling.solvers.dispatching import dispatcher, guidance
from petrisched.scheduling.solvers.dispatching.dispatcher import Dispatcher
from petrisched.scheduling.solvers.dispatching.rolling import roll
from petrisched.scheduling.solvers.dispatching.rules import Rule, blended_rules, classical_rules
from petrisched.scheduling.solvers.dispatching.tables import Tables
from petrisched.scheduling.solvers.dispatching.tuning import costs_of, tuned
from petrisched.scheduling.solvers.effort import Effort
from petrisched.scheduling.solvers.search import beam, neighbourhood_search
from petrisched.scheduling.solvers.search.cooling import COLD, HOT, cool
from petrisched.scheduling.solvers.search.options import Options
from petrisched.scheduling.solvers.search.partial_schedule import PartialSchedule
from petrisched.scheduling.solvers.tabu import population

Execution: TypeAlias = tuple[dict[str, list[Visit]], list[Event]]

_HORIZON = 8
"""In typical times."""
_OPTIONS_IN_A_SECOND, _OPTIONS_IN_A_STEP = 1200, 2
"""The most options for insertion that are worth listing, for each second or iteration of the budget."""
_FEW_OPTIONS = 4000
_HOPELESS = 1.4
"""Tuning does not make up for rules that cost this many times as much as insertion."""
_WIDENING = 1.08
"""A wide beam gains about this much more over a narrow one than a rolling horizon does over its rule."""
_MOST_AT_BOTH_HEATS = 200
"""Operations. With so few, chance decides which temperature wins a trial."""
_LOOSELY: Rule = {"guide": 3, "pace": 0.9, "wait": 2}


def suits(shop: Shop) -> bool:
    size = sum(job.lot * max(map(len, job.routes)) for job in shop.jobs.values())
    return size > MOST_PROVABLE and not beam.suits(shop)


def warm_up(shop: Shop) -> None:
    """Compiles or loads the kernels that the shop needs."""
    neighbourhood_search.warm_up(shop.replace(buffer="none") if _is_tight(shop) else None)
    if guidance.suits(shop):
        population.warm_up()
    dispatcher.warm_up()


def _is_tight(shop: Shop) -> bool:
    """Whether a schedule that uses no buffer could be the best that we find."""
    buffer = storage_of(shop)
    is_small = buffer.kind == "central" and buffer.slots <= 1 + len(shop.machines) / 8
    return is_small and beam.suits(shop.replace(buffer="none"))


class Portfolio:
    def __init__(self, shop: Shop, budget: Budget, bound: float) -> None:
        self.shop, self.budget, self.bound = shop, budget, bound
        self.effort, self.tables = Effort(budget, self._is_solved, self._report), Tables(shop)
        self.dispatchers = [Dispatcher(self.tables, [budget.seed, k]) for k in range(budget.workers)]
        self.schedules: list[PartialSchedule] = []
        self.beamed: list[tuple[float, Callable[[], Execution]]] = []
        self.random = np.random.default_rng(budget.seed)

    def run(self) -> Found:
        interrupted = False
        try:
            self._search()
        except KeyboardInterrupt:
            interrupted = True
        best = Sequencing.in_order(self.shop, *self._best()) if self.cost < math.inf else None
        return Found(best, self.bound, self.budget.notes(self.effort.deadline), interrupted)

    def _offers(self) -> list[tuple[float, Callable[[], Execution]]]:
        return [
            *((float(schedule.status["best"]), schedule.best_execution) for schedule in self.schedules),
            *((own.best, partial(self.tables.execution, own.floor.best)) for own in self.dispatchers),
            *self.beamed,
        ]

    @property
    def cost(self) -> float:
        return min(cost for cost, _ in self._offers())

    def _best(self) -> Execution:
        return min(self._offers(), key=lambda offer: offer[0])[1]()

    def _is_solved(self) -> bool:
        return self.tables.ticks.is_exact and is_proved(self.tables.ticks.value(self.cost), self.bound)

    def _report(self) -> None:
        if self.cost < math.inf:
            value = self.tables.ticks.value(self.cost)
            report(f"Searching: {self.shop.objective} {value:.6g}, at least {self.bound:.6g}")

    def _search(self) -> None:
        effort, dispatchers, size = self.effort, self.dispatchers, self.tables.size
        # The classical rules run too, so that the result is never worse than theirs.
        blends = blended_rules(self.shop)
        costs = costs_of([*blends, *classical_rules(self.shop).values()], dispatchers, effort, 0.4)
        rule, dispatched, by_rolling = blends[np.argmin(costs[: len(blends)])], self.cost, 0.0
        if not storage_of(self.shop).slots:
            self._prepare_insertion()
        if dispatched < _HOPELESS * self.cost:
            # The larger the shop, the less far insertion gets, and the more a good rule is worth.
            share = float(np.interp(size, [100, 400, 1500], [0.03, 0.1, 0.18]))
            rule = self._good_rule(rule, share / 2 if _is_tight(self.shop) else share)
            if _is_tight(self.shop) and effort.lasts_until(1):
                self._beams()
            before = self.cost
            roll(rule, _HORIZON, dispatchers, effort, effort.share_of_rest(share))
            by_rolling = before - self.cost
        before = self.cost
        if not self.schedules:
            self._prepare_insertion()
        # One step changes several terms of a sum, so a mean objective bears more heat.
        hottest = 1 if self.shop.objective == "makespan" else 4
        heats = [min(factor * (150 / size) ** 1.2, hottest) for factor in (1, 3)]
        better = self._reinsert(heats, effort.share_of_rest(0.15))
        if not self.schedules or by_rolling > 2 * (before - self.cost):
            roll(rule, _HORIZON, dispatchers, effort, effort.share_of_rest(0.7 if self.schedules else 1))
        self._reinsert(heats if size <= _MOST_AT_BOTH_HEATS else [better], effort.share_of_rest(0.85))
        self._reinsert([min(better, 1) / 3], 1)

    def _tuned(self, rule: Rule, share: float) -> tuple[float, Rule]:
        return tuned(rule, self.dispatchers, self.effort, self.effort.share_of_rest(share), self.random)

    def _good_rule(self, start: Rule, share: float) -> Rule:
        cost, rule = self._tuned(start, share)
        if not (guidance.suits(self.shop) and self.effort.lasts_until(1)):
            return rule
        if guided := guidance.Guidance(self.dispatchers, self.effort).best_rule(rule, cost, self.bound):
            return min(guided, self._tuned({**rule, **_LOOSELY}, share), key=lambda pair: pair[0])[1]
        return rule

    def _beams(self) -> None:
        """A narrow beam without the buffer, and a wide one if that comes near the tuned rule."""
        effort, shop = self.effort, self.shop.replace(buffer="none")
        weights = beam.WITH_SWAPS if shop.allows_swaps else beam.WITHOUT_SWAPS
        routes = {part: shop.job_of(part).routes[0] for part in shop.parts}
        paths = {
            part: direct_path(shop, (Visit(*pair) for s in route for pair in s.items()))
            for part, route in routes.items()
        }
        found: list[list[Event] | None] = [None] * self.budget.workers

        def execution(events: list[Event]) -> Execution:
            return paths, events

        def search(worker: int, width: float, end: float) -> None:
            found[worker] = beam.beam_search(
                shop,
                self.tables.ticks,
                weights,
                int(min(width, 10**9)),
                backward=worker % 2 == 1 and not self.tables.orders["release"].any(),
                looks_ahead=worker % 4 < 2,
                deadline=effort.time_at(end) if effort.is_timed else None,
                stopped=partial(effort.is_past, 1),
            )

        for share in (0.04, float(np.interp(self.tables.size, [100, 400], [0.2, 0.85]))):
            before, end = self.cost, effort.share_of_rest(share)
            width = 30 * effort.steps_until(end) / len(found) / self.tables.size
            effort.spend([partial(search, k, width, end) for k in range(len(found))], effort.steps_until(end))
            for events in filter(None, found):
                blocking = Sequencing.in_order(shop, paths, events)  # the beam lists only the moves onto machines
                cost = round(blocking.value / self.tables.ticks.length)
                self.beamed.append((cost, partial(execution, list(blocking.starts))))
            if min((cost for cost, _ in self.beamed), default=math.inf) > _WIDENING * before:
                return

    def _prepare_insertion(self) -> None:
        """Unless the shop is too large for it to pay. It inserts the parts in the order in which they enter now."""
        budget, slots = self.budget, 1 if Parking.of(self.shop).is_ample else storage_of(self.shop).slots
        most = _OPTIONS_IN_A_STEP * budget.iterations if budget.iterations else _OPTIONS_IN_A_SECOND * budget.seconds
        if len(self.tables.options) * (1 + slots) > max(most, _FEW_OPTIONS) or not self.effort.lasts_until(1):
            return
        try:
            options = Options(self.shop, int(slots))
        except LimitError:
            return
        fresh, (_, events) = PartialSchedule(options, (budget.seed, 0)), self._best()
        for part in (part for part, k in events if k == 0):
            if self.effort.is_past(1):
                return
            fresh.append([part], start_weight=0.3)
        self.schedules = [fresh, *(PartialSchedule(options, (budget.seed, k)) for k in range(1, budget.workers))]

    def _reinsert(self, heats: list[float], end: float) -> float:
        """Anneals the best schedule, with the workers at these shares of the usual temperature. Returns the better."""
        effort, schedules, size = self.effort, self.schedules, self.tables.size
        if not (schedules and effort.lasts_until(end)):
            return heats[0]
        leader = min(schedules, key=lambda schedule: int(schedule.status["best"]))
        if leader.status["best"] > self.cost:
            leader.adopt(*self._best())
        start, total = leader.states[2].copy(), effort.steps_until(end)
        steps = None if effort.is_timed else math.ceil(total / len(schedules))

        def anneal(worker: int) -> None:
            schedule, heat = schedules[worker], heats[worker % len(heats)]

            def is_over() -> bool:
                return effort.is_past(1) or (effort.is_timed and self._is_solved())

            schedule.resume(start)
            cool(schedule, (heat * HOT, heat * COLD), size, effort.time_at(end), steps, is_over)

        effort.spend([partial(anneal, worker) for worker in range(len(schedules))], total)
        return heats[np.argmin([schedule.status["best"] for schedule in schedules]) % len(heats)]
