"""Delays a sequencing's moves until they keep the longest stays and the breaks.

A longest stay is an arc back in time, and a break pushes an operation behind it. Both only ever raise a start, so
sweeps in the order of execution end at the earliest times that keep all of them, if there are any.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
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
    back, closed, slack = _windows(sequencing, group, starts)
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


def hasten_into_windows(
    sequencing: Sequencing,
    group: Mapping[Event, _Group],
    arcs: Mapping[_Group, Sequence[tuple[_Group, Exact]]],
    latest: dict[_Group, Exact],
) -> None:
    """The same backwards in time: lowers latest starts until they keep the stays and breaks. Call it `exactly`."""
    order = list(dict.fromkeys(map(group.__getitem__, sequencing.starts)))
    back, closed, slack = _windows(sequencing, group, sequencing.starts)
    for _ in range((len(back) + 2) * (1 + sum(map(len, closed.values())))):
        checkpoint()
        for members in reversed(order):
            for other, length in arcs.get(members, ()):
                latest[members] = min(latest[members], latest[other] - length)
            for after, until in sorted(closed.get(members, ()), key=lambda span: -span[1]):
                if after + slack < latest[members] < until - slack:
                    latest[members] = after
        is_settled = True
        for leaving, arriving, length in back:
            if latest[leaving] > latest[arriving] + length + slack:
                latest[leaving], is_settled = latest[arriving] + length, False
        if is_settled:
            return


def _windows(
    sequencing: Sequencing, group: Mapping[Event, _Group], starts: Iterable[Event]
) -> tuple[list[tuple[_Group, _Group, Exact]], dict[_Group, list[tuple[Exact, Exact]]], Exact]:
    """The arcs back in time, the spans in which a move cannot start, and by how much either may be missed."""
    # A quarter of the replay's tolerance: times such as 1/3 do not add up as they would on paper.
    slack = exact(sequencing.shop.time_tolerance / 4)
    back: list[tuple[_Group, _Group, Exact]] = []
    closed: dict[_Group, list[tuple[Exact, Exact]]] = {}
    for part, k in starts:
        _, time, longest = sequencing.paths[part][k]
        move = exact(sequencing.move_time((part, k)))
        if longest < math.inf:
            back.append((group[part, k + 1], group[part, k], move + exact(longest)))
        for begins, ends in sequencing.breaks_at((part, k)):
            closed.setdefault(group[part, k], []).append((exact(begins) - move - exact(time), exact(ends) - move))
    for spans in closed.values():
        spans.sort()
    return back, closed, slack
