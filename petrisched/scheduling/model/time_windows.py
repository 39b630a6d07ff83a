"""Delays a sequencing's moves until they keep the longest stays and the breaks.

A longest stay is an arc back in time, and a break pushes an operation behind it. Both only ever raise a start, so
sweeps in the order of execution end at the earliest times that keep all of them, if there are any.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, TypeAlias

from petrisched._support.parallel import checkpoint
from petrisched.scheduling.model.times import Exact, exact

if TYPE_CHECKING:
    from petrisched.scheduling.model.sequencing import Event, Sequencing

_Group: TypeAlias = "tuple[Event, ...]"


def within_windows(
    sequencing: Sequencing,
    group: Mapping[Event, _Group],
    arcs: Mapping[_Group, Sequence[tuple[_Group, Exact]]],
    starts: Mapping[Event, Exact],
) -> dict[Event, Exact] | None:
    """From the longest paths over `arcs`; None if the stays close a circuit of positive length. Call it `exactly`."""
    order = list(dict.fromkeys(map(group.__getitem__, starts)))
    times = {members: starts[members[0]] for members in order}
    # A quarter of the replay's tolerance: times such as 1/3 do not add up as they would on paper.
    slack = exact(sequencing.shop.time_tolerance / 4)
    back: list[tuple[_Group, _Group, Exact]] = []
    closed: dict[_Group, list[tuple[Exact, Exact]]] = {}
    for part, k in starts:
        location, time, longest = sequencing.paths[part][k]
        move = exact(sequencing.move_time((part, k)))
        if longest < math.inf:
            back.append((group[part, k + 1], group[part, k], move + exact(longest)))
        for begins, ends in sequencing.shop.breaks.get(location, ()):
            closed.setdefault(group[part, k], []).append((exact(begins) - move - exact(time), exact(ends) - move))
    for spans in closed.values():
        spans.sort()

    sweeps_left, is_settled = len(back) + 2, False
    while not is_settled:
        checkpoint()
        # Between two pushes by breaks, a longest path takes each arc back at most once.
        if (sweeps_left := sweeps_left - 1) < 0:
            return None
        for members in order:
            for after, until in closed.get(members, ()):
                if after + slack < times[members] < until:
                    times[members], sweeps_left = until, len(back) + 2
            for other, length in arcs.get(members, ()):
                times[other] = max(times[other], times[members] + length)
        is_settled = True
        for leaving, arriving, length in reversed(back):
            if times[leaving] - length > times[arriving] + slack:
                times[arriving], is_settled = times[leaving] - length, False
    return {event: times[members] for members in sorted(order, key=times.__getitem__) for event in members}
