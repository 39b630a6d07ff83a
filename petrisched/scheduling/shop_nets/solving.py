"""Schedules a net that is a shop by the methods for shops."""

from __future__ import annotations

from collections.abc import Mapping

from petrisched.scheduling.methods.base import SchedulingMethod
from petrisched.scheduling.nets.firings import FiringSchedule
from petrisched.scheduling.shop_nets.recognition import NetShop


def schedule_as_shop(
    found: NetShop, goal: Mapping[str, int], solver: SchedulingMethod, notes: tuple[str, ...]
) -> FiringSchedule:
    plan = solver._checked_plan(found.shop)
    firings = found.firings(plan)
    return FiringSchedule(
        found.routes.net,
        tuple(firings),
        goal,
        firings[-1].time if plan.status == "optimal" else plan.lower_bound,
        plan.method,
        plan.seconds,
        (*notes, f"The net is a shop ({found.shop.summary()}), and was scheduled as one.", *plan.notes),
        interrupted=plan.interrupted,
    )
