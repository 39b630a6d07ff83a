"""Scheduling a shop by any of the methods."""

from __future__ import annotations

from typing import Any

from petrisched.errors import ModelError
from petrisched.plants import Shop
from petrisched.scheduling.model.timeline import check_dates
from petrisched.scheduling.registry import METHODS
from petrisched.scheduling.shop_nets.firings import fire


def schedule(
    shop: Shop,
    method: str = "search",
    *,
    time_limit: float | None = None,
    iterations: int | None = None,
    workers: int | None = None,
    seed: int = 0,
    cyclic: bool = False,
) -> Any:
    """Finds a deadlock-free schedule for the shop's objective. Ctrl-C returns the best one so far.

    Parameters
    ----------
    shop
        The jobs, buffers, robot and objective.
    method
        "search", a large neighbourhood search; "cp-sat", which is exact; "oi" or "oi-toi", which insert one job
        after the other; "mip", the mixed-integer program that fits the shop, or one of "rji", "rjp1", "rjp3",
        "ibs", "ib1", "iba" and "cba"; or the name of a registered `SchedulingMethod`.
    time_limit
        In seconds, 10 by default. A wait for the compiler does not count.
    iterations
        A number of steps in place of the time, for a method that takes them. In "search" a step reinserts a few
        parts, and the workers share the steps. The same seed and `workers` then give the same schedule.
    workers
        Threads; by default one for each core up to 8, or 2 with `iterations`.
    seed
        Fixes the random numbers.
    cyclic
        Repeat the shop's lot for ever, with lots that overlap, and return the `CyclicPlan` of least cycle time. The
        method is "search" or "cp-sat". Dates and the objective play no part, and breaks are refused.

    Returns
    -------
    Plan
        The schedule, replayed move by move, with a lower bound on the optimum.

    Raises
    ------
    ModelError
        If the method is unknown or does not fit the shop, or a registered one returns a schedule that cannot
        run or a bound above its value.
    LimitError
        If the shop is too large for the method.

    Examples
    --------
    >>> import petrisched as ps
    >>> plan = schedule(ps.load("example:four-jobs"))
    >>> plan.makespan, plan.status
    (512, 'optimal')

    References
    ----------
    Fahmy, "A hierarchical control system for scheduling and supervising flexible manufacturing cells".

    Mascis and Pacciarelli, "Job-shop scheduling with blocking and no-wait constraints".
    """
    if cyclic:
        from petrisched.scheduling.cyclic.solving import schedule_cycle

        return schedule_cycle(shop, method, time_limit, iterations, workers, seed)
    if not isinstance(shop, Shop):
        raise ModelError(f"schedule takes a Shop, not a {type(shop).__name__}; `solve` takes lines and nets")
    solver = METHODS[method](time_limit=time_limit, iterations=iterations, workers=workers, seed=seed)
    check_dates(shop)
    plan = solver._checked_plan(shop)
    fire(plan)
    return plan
