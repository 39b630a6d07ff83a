"""When the moves of a repair start, once their order is known. None of this changes that order."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from dataclasses import replace

from petrisched.plants import is_buffer
from petrisched.scheduling.model.moves import completions
from petrisched.scheduling.model.sequencing import Event, Sequencing
from petrisched.scheduling.model.times import elapsed, is_before, total
from petrisched.scheduling.rescheduling.situation import Situation


def _not_before(sequencing: Sequencing, floors: Mapping[Event, float]) -> Sequencing:
    """As far as the deadlines let."""
    if sequencing.deadlines:
        latest = sequencing.latest_starts({})
        floors = {event: min(floor, latest[event]) for event, floor in floors.items()}
    return replace(sequencing, floors={e: max(floor, floors.get(e, 0)) for e, floor in sequencing.floors.items()})


def never_early(situation: Situation, sequencing: Sequencing, but: Collection[str] = ()) -> Sequencing:
    """Each move keeps its planned time, unless it is pushed later."""
    planned = situation.planned_for(sequencing)
    return _not_before(sequencing, {event: move.start for event, move in planned.items() if event[0] not in but})


def shifted_right(situation: Situation, sequencing: Sequencing) -> Sequencing:
    """From the first move that is late on, all are later by the greatest delay."""
    planned, starts = situation.planned_for(sequencing), never_early(situation, sequencing).starts
    late = {
        event: move.start
        for event, move in planned.items()
        if is_before(move.start, starts[event], situation.shop.time_tolerance)
    }
    first, delay = (
        min(late.values(), default=0),
        max((elapsed(start, starts[e]) for e, start in late.items()), default=0),
    )
    return _not_before(sequencing, {e: total(m.start, delay * (m.start >= first)) for e, m in planned.items()})


def early_only_for_gain(situation: Situation, sequencing: Sequencing, slack: float = 0) -> Sequencing:
    """An operation waits for its planned start as far as that costs the objective and the urgent parts nothing.

    The objective may lose up to `slack`.
    """
    shop, ends = situation.shop, completions(situation.all_moves(sequencing))
    latest, last = {}, max(ends.values(), default=0)
    for part, path in sequencing.paths.items():
        due = situation.conditions.due(part)
        allowed = {"makespan": last, "mean-flow-time": 0, "tardiness": math.inf if due is None else due}[shop.objective]
        if not (situation.is_wanted(part) or shop.objective == "makespan"):
            allowed = math.inf
        allowed = max(min(total(max(allowed, ends[part]), slack), situation.urgent.get(part, math.inf)), ends[part])
        latest[part, len(path) - 1] = total(allowed, -sequencing.move_time((part, len(path) - 1)))
    latest = sequencing.latest_starts(latest)
    floors = {
        event: min(total(move.end, -sequencing.move_time(event)), latest[event])
        for event, move in situation.planned_for(sequencing).items()
        if situation.shop.is_machine(move.destination)
    }
    return _not_before(sequencing, floors)


def without_idle_stays(situation: Situation, sequencing: Sequencing) -> Sequencing:
    """Without the stays in buffers that gain nothing, also where another part takes the machine in the same instant."""
    if situation.shop.features:
        return sequencing
    if sequencing.robot is not None or (situation.shop.allows_swaps and situation.shop.buffer == "feeder"):
        return sequencing.without_needless_stays()
    starts = sequencing.starts
    claimant = {
        earlier: later for earlier, later, slot in sequencing.handovers() if situation.shop.is_machine(slot.location)
    }
    idle = [
        (part, k)
        for part, k in situation.to_come(sequencing)
        if is_buffer(sequencing.paths[part][k].location)
        and not (
            (part, k) in claimant
            and is_before(starts[claimant[part, k]], starts[part, k + 1], situation.shop.time_tolerance)
        )
    ]
    # Some of them may be all that keeps parts from having to swap.
    if idle and situation.can_run(direct := sequencing.without_stays(idle)):
        return direct
    return sequencing.without_needless_stays()
