"""Turns what a registered method returns into a plan, or says what is wrong with it."""

from __future__ import annotations

import time
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

from petrisched._support.checks import finite
from petrisched.errors import ModelError
from petrisched.plants import Shop
from petrisched.scheduling.checking.verification import verify
from petrisched.scheduling.methods.base import NO_SCHEDULE, last_resort
from petrisched.scheduling.model.plan import Plan
from petrisched.scheduling.solvers.bounds import quick_bound
from petrisched.scheduling.solvers.transport import insert_transport, robots_only_delay


def checked_plan(method: str, answer: Any, given: Shop, shop: Shop, began: float, interrupted: bool) -> Plan:
    """The method has answered for `given`, which is `shop` or the same without its robot."""
    is_pair = isinstance(answer, tuple) and len(answer) == 2 and isinstance(answer[1], Real | None)
    schedule, claimed = answer if is_pair else (answer, None)
    try:
        plan = _replayed(method, schedule, given)
        bound = 0 if claimed is None else finite(claimed, "the lower bound")
        if isinstance(schedule, Plan) and schedule.shop == given and type(schedule) is Plan:
            # The bound of another shop, or of a repair, says nothing of this one.
            bound = max(bound, schedule.lower_bound)
        if given is not shop:
            # The bound is checked without the robot. If that only delays parts, it then holds with the robot too.
            plan, bound = replace(plan, lower_bound=bound), bound if robots_only_delay(shop) else 0
            plan = _replayed(method, None, shop) if schedule is None and shop.features else _with_robots(plan, shop)
        notes = (
            list(schedule.notes) if isinstance(schedule, Plan) else [NO_SCHEDULE.format(method)] * (schedule is None)
        )
        notes += [f"The lower bound is the one that {method} states."] * (bound > plan.lower_bound)
        plan = replace(
            plan,
            lower_bound=max(plan.lower_bound, bound),
            method=method,
            seconds=round(time.monotonic() - began, 3),
            notes=tuple(notes),
            interrupted=interrupted or (isinstance(schedule, Plan) and schedule.interrupted),
        )
    except ModelError as error:
        raise ModelError(f"the method {method} gave a wrong answer: {error}") from None
    plan._settle_bound()
    return plan


def _with_robots(plan: Plan, shop: Shop) -> Plan:
    if not shop.features:
        return Plan._of(insert_transport(plan._sequencing.without_needless_stays(), shop), quick_bound(shop))
    sequences: dict[str, list[tuple[str, int]]] = defaultdict(list)
    for operation in plan.operations:
        sequences[operation.machine].append((operation.job, operation.step))
    if (verdict := verify(shop, sequences=sequences)).plan is None:
        raise ModelError(f"it leaves the robots out, and with them {verdict.message}; search and cp-sat schedule them")
    return verdict.plan


def _replayed(method: str, schedule: object, shop: Shop) -> Plan:
    """With only the bound that we can vouch for."""
    if schedule is None:
        return Plan._of(last_resort(shop, method), quick_bound(shop))
    if isinstance(schedule, Plan):
        verdict = verify(shop, moves=schedule.moves)
    elif isinstance(schedule, Mapping):
        verdict = verify(shop, sequences=schedule)
    elif isinstance(schedule, Iterable) and not isinstance(schedule, str):
        verdict = verify(shop, moves=schedule)
    else:
        raise ModelError(f"expected machine sequences, moves or a Plan, not a {type(schedule).__name__}")
    if verdict.plan is None:
        raise ModelError(verdict.message)
    return verdict.plan
