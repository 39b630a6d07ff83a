"""Dispatching that follows a schedule for an unlimited buffer, which tabu search finds."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from petrisched.plants import Job, Shop, storage_of
from petrisched.scheduling.solvers.dispatching.dispatcher import Dispatcher
from petrisched.scheduling.solvers.dispatching.rules import Rule
from petrisched.scheduling.solvers.dispatching.tuning import costs_of
from petrisched.scheduling.solvers.effort import Effort
from petrisched.scheduling.solvers.tabu.instance import Schedule
from petrisched.scheduling.solvers.tabu.population import TabuSearch

_EXACTLY: Rule = {"guide": 1, "pace": 1, "wait": 1e-3, "loyalty": 1e6, "parking": 0}
"""It repeats the guide for as long as the buffers suffice."""
_FIRST_SHARE, _FURTHER_SHARE, _MOST = 0.05, 0.2, 0.7
"""Of the effort."""
_CLOSE = 1.02
_GUIDES = 4


def suits(shop: Shop) -> bool:
    return shop.objective == "makespan" and not shop.has_robot and storage_of(shop).slots > 0


class Guidance:
    """Each part keeps the route that balances the loads."""

    def __init__(self, dispatchers: Sequence[Dispatcher], effort: Effort) -> None:
        self.dispatchers, self.effort, self.tables = dispatchers, effort, dispatchers[0].tables
        tables, jobs = self.tables, dict[str, Job]()
        for part, order in zip(tables.names, tables.orders, strict=True):
            job = tables.shop.job_of(part)
            jobs[f"J{len(jobs)}"] = Job(job.routes[order["route"] - order["first"]], release=job.release)
        self.tabu = TabuSearch(Shop(jobs, buffer="unlimited"), effort.budget, 0)
        self.scale = self.tabu.instance.ticks.length / tables.ticks.length
        self.steps = np.concatenate([np.arange(*tables.routes[k : k + 2]) for k in tables.orders["route"]])
        """For each operation of the tabu search."""

    def best_rule(self, rule: Rule, cost: float, bound: float) -> tuple[float, Rule] | None:
        """A guided rule that costs less than this one, after its cost. The dispatchers then have its guide.

        Tabu search goes on while its schedules lose little to the real buffer.
        """
        effort, tabu, best = self.effort, self.tabu, None
        rules = [_EXACTLY, *({**_EXACTLY, "pace": 0, "wait": wait} for wait in (0.3, 1, 1e3))]
        rules += [{**rule, "guide": weight, "pace": 0.9, "wait": 2} for weight in (1, 3, 10, 30)]
        tabu.least, share = tabu.instance.in_ticks(bound), _FIRST_SHARE
        while share and effort.lasts_until(_MOST):
            end, reached = min(effort.used + share, _MOST), math.inf
            tabu.resume(effort.time_at(end), effort.steps_until(end))
            effort.book(effort.steps_until(end))
            for guide in tabu.kept[:_GUIDES]:
                self._lead_by(guide)
                costs = costs_of(rules, self.dispatchers, effort, 1)
                reached = min(reached, *costs)
                if min(costs) < cost:
                    cost, best = min(costs), (guide, rules[np.argmin(costs)])
            is_close = reached < _CLOSE * self.scale * tabu.kept[0].makespan + self.tables.unit
            share = _FURTHER_SHARE * (is_close and tabu.kept[0].makespan > tabu.least)
        if best is None:
            return None
        self._lead_by(best[0])
        return cost, best[1]

    def _lead_by(self, guide: Schedule) -> None:
        tables, instance = self.tables, self.tabu.instance
        starts, options = np.zeros(len(tables.steps)), tables.steps["assigned"].copy()
        is_chosen = instance.options["machine"] == np.repeat(
            guide.machines, instance.table["last"] - instance.table["first"]
        )
        starts[self.steps] = self.scale * guide.starts[1:]
        options[self.steps] = (
            tables.steps["first"][self.steps] + np.flatnonzero(is_chosen) - instance.table["first"][1:]
        )
        for dispatcher in self.dispatchers:
            dispatcher.features["guide"], dispatcher.guided_options = starts, options
