"""Checks anyone's cycle."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from petrisched._support.checks import positive, whole
from petrisched.plants import Shop
from petrisched.scheduling.checking.verification import Verdict
from petrisched.scheduling.cyclic.plan import CycleError, CyclicPlan
from petrisched.scheduling.model.moves import read_moves


def verify_cycle(shop: Shop, moves: Iterable[Any], cycle_time: float, order: Iterable[int] = ()) -> Verdict:
    """Checks whether the moves of one lot can be repeated with this cycle time.

    Parameters
    ----------
    shop
        Its parts are the lot.
    moves
        As a `CyclicPlan` has them, or dicts with job, from, to, start and end.
    cycle_time
        The time from one lot to the next.
    order
        As for `CyclicPlan`.

    Returns
    -------
    Verdict
        True, with a `CyclicPlan` as its plan, if any number of lots can run; otherwise the reason.

    Examples
    --------
    >>> from petrisched import Move
    >>> moves = [Move("A", "in", "M", 0, 0), Move("A", "M", "out", 3, 3)]
    >>> [bool(verify_cycle(Shop({"A": [("M", 3)]}), moves, time)) for time in (2, 3)]
    [False, True]
    """
    listed, period = read_moves(moves), positive(cycle_time, "the cycle time")
    try:
        plan: Any = CyclicPlan(shop, listed, period, order=tuple(whole(k, "order") for k in order))
    except CycleError as error:
        return Verdict(False, *error.violation)
    return Verdict(True, "the moves were replayed through the start-up, the steady state and the close-down", plan=plan)
