"""How good a repair is, and how good it could be."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from statistics import fmean

from petrisched.plants import Shop
from petrisched.scheduling.model.moves import Move, completions
from petrisched.scheduling.model.times import elapsed, in_steps, is_before, tidy, total
from petrisched.scheduling.rescheduling.situation import Situation, Stage, stages


def _operation_starts(shop: Shop, moves: Sequence[Move], past: int = 0) -> dict[Stage, float]:
    named = list(zip(stages(shop, ((move.job, move.destination) for move in moves)), moves, strict=True))
    return {stage: move.end for stage, move in named[past:] if stage[2] == "machine"}


def deviation_of(shop: Shop, before: Sequence[Move], after: Sequence[Move], past: int) -> float:
    """DEV, the mean shift of a start. A part's operations are paired by number, also if its route has changed."""
    old, new = _operation_starts(shop, before), _operation_starts(shop, after, past)
    return tidy(fmean([abs(elapsed(old[stage], start)) for stage, start in new.items() if stage in old] or [0]))


def efficiency_of(before: float, after: float, now: float, slack: float) -> float | None:
    """EFF, from the two makespans: 100 less the percentage by which the time left has grown."""
    if not is_before(now, before, slack):
        return None
    return tidy(100.0 * (1 - elapsed(before, max(after, now)) / elapsed(now, before)))


def score(situation: Situation, moves: Sequence[Move], weight: float) -> tuple[float, float]:
    """What the search minimizes: the lateness of the urgent parts, and then the objective with the deviation.

    The makespan counts from the situation's start.
    """
    ends, conditions = completions(moves), situation.conditions
    late = sum(max(elapsed(due, ends[part]), 0) for part, due in situation.urgent.items())
    value = conditions.measure(situation.shop.objective, ends, conditions.dropped(moves))
    value = elapsed(situation.start, value) if situation.shop.objective == "makespan" else value
    deviation = deviation_of(situation.shop, situation.plan.moves, moves, len(situation.past)) if weight else 0
    return in_steps(late, situation.shop.time_tolerance), value + weight * deviation


def least_value(situation: Situation) -> float:
    """A bound on the objective from each part's own length, and for the makespan from the machines' loads."""
    conditions, objective = situation.conditions, situation.shop.objective
    ends = completions(situation.past) | {part: situation.earliest_end(part) for part in situation.left}
    bound = conditions.measure(objective, ends, conditions.dropped(situation.past))
    loads: dict[str, float] = defaultdict(float)
    for left in situation.left.values():
        for step in next(iter(left.routes.values())) if len(left.routes) == 1 and objective == "makespan" else ():
            if len(step) == 1:
                loads[next(iter(step))] += min(step.values())
    free = {place: total(situation.start, time) for place, time, _ in situation.held.values()}
    busy = (total(max(free.get(m, situation.start), situation.opens.get(m, 0)), load) for m, load in loads.items())
    return max([bound, *busy])
