"""Which search a net gets: the general one, the methods for shops, or both."""

from __future__ import annotations

import time
from dataclasses import replace
from typing import Any

from petrisched.errors import LimitError, ModelError
from petrisched.net import Net
from petrisched.plants import Shop
from petrisched.scheduling.methods.base import TIME_LIMIT
from petrisched.scheduling.nets.firings import FiringSchedule
from petrisched.scheduling.nets.goals import GoalLike
from petrisched.scheduling.nets.solving import goal_and_notes, search_net
from petrisched.scheduling.registry import METHODS, NET_SEARCH
from petrisched.scheduling.shop_nets.recognition import NetShop, recognise
from petrisched.scheduling.shop_nets.solving import schedule_as_shop
from petrisched.scheduling.solvers.budget import Budget

_SHARE_FOR_LOTS = 0.3
_FEW_PARTS = 4


def schedule_net(net: Net, goal: GoalLike | None, method: str, **limits: Any) -> FiringSchedule:
    counts, notes = goal_and_notes(net, goal)
    solver = None if method == NET_SEARCH else METHODS[method](**limits)
    budget = Budget.checked(**limits, usual=TIME_LIMIT)
    if solver is None or (recognised := recognise(net, counts)) is None:
        if method not in ("search", NET_SEARCH):
            raise ModelError(f"the method {method} takes only a net that is a shop; use search or {NET_SEARCH}")
        return search_net(net, counts, budget, notes)
    if method == "search" and _has_lots(recognised.shop):
        return _with_both(recognised, counts, budget, notes)
    return schedule_as_shop(recognised, counts, solver, notes)


def _has_lots(shop: Shop) -> bool:
    """Equal parts are one count in a marking, while the methods for shops tell them apart and try their orders."""
    return len(shop.parts) > max(len(shop.jobs), _FEW_PARTS)


def _with_both(recognised: NetShop, goal: dict[str, int], budget: Budget, notes: tuple[str, ...]) -> FiringSchedule:
    """The general search goes first. Unless it proves its schedule, the shop's own search gets the rest of the time."""
    net, began, found = recognised.routes.net, time.monotonic(), []
    try:
        found.append(first := search_net(net, goal, replace(budget, seconds=budget.seconds * _SHARE_FOR_LOTS), notes))
        if first.status == "optimal" or first.interrupted:
            return first
    except LimitError:
        pass
    seconds = budget.seconds * (1 - _SHARE_FOR_LOTS) if budget.seconds < float("inf") else None
    solver = METHODS["search"](
        time_limit=seconds, iterations=budget.iterations, workers=budget.workers, seed=budget.seed
    )
    interrupted = False
    try:
        found.append(schedule_as_shop(recognised, goal, solver, notes))
        interrupted = found[-1].interrupted
    except (LimitError, KeyboardInterrupt) as error:
        if not found:
            raise
        interrupted = isinstance(error, KeyboardInterrupt)
    best, bound = min(found, key=lambda each: each.makespan), max(each.lower_bound for each in found)
    return replace(best, lower_bound=bound, seconds=time.monotonic() - began, interrupted=interrupted)
