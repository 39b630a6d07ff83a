"""Fits a rule's weights to one shop. See Rubinstein and Kroese, "The cross-entropy method"."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from petrisched.scheduling.solvers.dispatching.dispatcher import Dispatcher
from petrisched.scheduling.solvers.dispatching.rules import Rule
from petrisched.scheduling.solvers.effort import Effort

_SPREADS: Rule = {
    **{"time": 0.5, "logarithm": 0.3, "rest": 0.12, "work": 0.05, "date": 0.05, "slack": 0.1, "late": 0.2},
    **{"lead": 0.4, "since": 0.15, "queue": 0.3, "starving": 2, "second": 0.15, "load": 0.05, "blocking": 0.7},
    **{"outside": 1.5, "parking": 1.5, "loyalty": 0.7, "haste": 0.7, "wait": 0.5, "cap": 0.1, "window": 1},
    **{"guide": 0.5, "pace": 0.05},
}
_POSITIVE = "wait", "cap", "window", "guide"
"""These are drawn as logarithms."""
_DRAWN, _KEPT, _LEARNING = 24, 6, 0.15


def costs_of(rules: Sequence[Rule], dispatchers: Sequence[Dispatcher], effort: Effort, end: float) -> list[float]:
    """The first rule is always run; those that are left at the share `end` of the effort cost infinity."""
    costs = [math.inf] * len(rules)
    count = max(math.ceil(min(effort.steps_until(end), len(rules))), 1)

    def work(worker: int) -> None:
        for k in range(worker, count, len(dispatchers)):
            if k and effort.is_past(end):
                return
            costs[k] = dispatchers[worker].follow(rules[k])

    effort.spend([partial(work, worker) for worker in range(len(dispatchers))], count)
    return costs


def tuned(
    rule: Rule, dispatchers: Sequence[Dispatcher], effort: Effort, end: float, random: np.random.Generator
) -> tuple[float, Rule]:
    """The best rule that is found around this one until the share `end` of the effort, after its cost."""
    names = [name for name in _SPREADS if name in rule or name not in (*_POSITIVE, "pace")]
    is_positive = np.isin(names, _POSITIVE)
    mean = np.array([math.log(rule[name]) if name in _POSITIVE else rule.get(name, 0) for name in names])
    spread, best = np.array([_SPREADS[name] for name in names]), (dispatchers[0].follow(rule), rule)
    while effort.lasts_until(end):
        draws = random.normal(mean, spread, (_DRAWN, len(names)))
        weights = np.where(is_positive, np.exp(np.clip(draws, -20, 20)), draws)
        rules = [dict(zip(names, row, strict=True)) for row in weights.tolist()]
        costs = costs_of(rules, dispatchers, effort, end)
        kept = np.argsort(costs)[:_KEPT]
        best = min(best, (costs[kept[0]], rules[kept[0]]), key=lambda pair: pair[0])
        spread = np.sqrt((1 - _LEARNING) * spread**2 + _LEARNING * np.mean((draws[kept] - mean) ** 2, axis=0))
        mean = draws[kept].mean(axis=0)
    return best
