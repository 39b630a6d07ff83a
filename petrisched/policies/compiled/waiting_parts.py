"""The ages of the parts, which a marking does not hold.

Each part has a ticket: its turn since its last operation or its arrival, or else the time of its release. A firing
takes the oldest parts of a place, and a preemption the youngest. An assembly keeps the oldest tickets of its parts.

One table holds it all: a row of totals, a row for each place of the net, one for the parts that a firing is moving,
and a row for each part. A place's parts are linked, the oldest first. Row 0 also stands for no part, so a table of
zeros is empty, and rows of zeros at its end are room for more parts.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from petrisched._support.arrays import Floats, Ints, starts_of
from petrisched._support.compiled import inner_kernel
from petrisched.errors import StructureError
from petrisched.net import Net, memoized
from petrisched.structure import allocation, operations

COLUMNS = 4
HEADER = 2
"""The rows beside those of the places and the parts."""
_TICKETS, _PARTS, _FREE = range(3)
_FIRST, _LAST, _COUNT, _CURSOR = range(4)
_TICKET, _NEWER, _OLDER = range(3)
_TICKS = 2**16
"""In the shortest operation."""


class Moves(NamedTuple):
    """The `places` whose parts are followed. Of those there at the start, the ones listed first count as the oldest.

    sizes, waits: for each place of the net, the parts of a token, and whether they wait there for an operation.
    starts, changes: for each transition, its rows of a place and the parts that it gains, the losses first.
    preempts: for each transition, whether it is optional.
    most: one entry, the most parts that a firing brings.
    ticks: one entry, the tickets in a unit of time if they are release times, and otherwise 0.
    """

    places: Ints
    sizes: Ints
    waits: Ints
    starts: Ints
    changes: Ints
    preempts: Ints
    most: Ints
    ticks: Floats


_NONE = np.zeros(0, np.int64)
NO_MOVES = Moves(_NONE, _NONE, _NONE, _NONE, np.zeros((0, 2), np.int64), _NONE, _NONE, np.zeros(0))


def moves_of(net: Net, by_release: bool = False) -> Moves:
    """Raises `StructureError` if the net's firings do not tell which part has waited longest."""
    return memoized(net, f"moves {by_release}", lambda: _moves(net, by_release))


def _moves(net: Net, by_release: bool) -> Moves:
    found, every, arrays = allocation(net), operations(net).all, net.arrays
    worked_on = {place for number in np.flatnonzero(arrays.timed) for place in found.sources[number]}
    for number in np.flatnonzero(~arrays.timed & ~arrays.optional):
        for place in worked_on.intersection(found.sources[number]):
            raise StructureError(
                f"parts leave {net.place_names[place]!r} both by a timed transition and by the immediate"
                f" {net.transition_names[number]!r}, and the net does not say which of them goes; use a rule that does"
                " not need their ages"
            )
    waits = np.isin(range(len(net.places)), [place for operation in every for place in operation.before])
    # A part in process needs its ticket only if it may wait with it again.
    follows_all = by_release or arrays.optional.any()
    places = dict.fromkeys(p for op in every[::-1] for p in (*op.phases * int(follows_all), *op.before))
    changes = [
        [
            (p, sign * n * found.parts[p])
            for sign, ends in ((-1, taken), (1, given))
            for p, n in ends.items()
            if p in places
        ]
        for taken, given in zip(found.sources, found.targets, strict=True)
    ]
    rows = np.array([row for change in changes for row in change], np.int64).reshape(-1, 2)
    return Moves(
        *(np.array(list(places), np.int64), found.parts, waits.astype(np.int64)),
        *(starts_of(list(map(len, changes))), rows, arrays.optional.astype(np.int64)),
        most=np.array([max(sum(n for _, n in change if n > 0) for change in changes)], np.int64),
        ticks=np.array([by_release * _TICKS / min(operation.time for operation in every)]),
    )


def table_of(place_count: int, parts: Sequence[tuple[int, int]], latest: int = 0) -> Ints:
    """The table for these pairs of a ticket and a place, the oldest first."""
    table = np.zeros((HEADER + place_count + len(parts), COLUMNS), np.int64)
    table[0, _TICKETS] = latest
    for row, (ticket, place) in enumerate(parts, HEADER + place_count):
        last = table[1 + place, _LAST]
        table[row, _TICKET], table[row, _OLDER] = ticket, last
        table[(last, _NEWER) if last else (1 + place, _FIRST)] = table[1 + place, _LAST] = row
    return table


@inner_kernel
def _join(table: Ints, place: int, part: int) -> None:
    queue = 1 + place
    older, newer = table[queue, _LAST], 0
    if older and table[table[queue, _FIRST], _TICKET] > table[part, _TICKET]:
        older, newer = 0, table[queue, _FIRST]
    while older and table[older, _TICKET] > table[part, _TICKET]:
        older, newer = table[older, _OLDER], older
    table[part, _OLDER], table[part, _NEWER] = older, newer
    if older:
        table[older, _NEWER] = part
    else:
        table[queue, _FIRST] = part
    if newer:
        table[newer, _OLDER] = part
    else:
        table[queue, _LAST] = part
    table[queue, _COUNT] += 1


@inner_kernel
def _take(table: Ints, place: int, end: int) -> int:
    """Unlinks the part at one end of a place's list, `_FIRST` or `_LAST`."""
    queue = 1 + place
    part = table[queue, end]
    older, newer = table[part, _OLDER], table[part, _NEWER]
    if older:
        table[older, _NEWER] = newer
    else:
        table[queue, _FIRST] = newer
    if newer:
        table[newer, _OLDER] = older
    else:
        table[queue, _LAST] = older
    table[queue, _COUNT] -= 1
    return int(part)


@inner_kernel
def _deliver(table: Ints, moves: Moves, moving: int, place: int, renews: bool) -> None:
    """Brings the oldest of the moving parts to a place, or else a new one."""
    is_new = not table[1 + moving, _COUNT]
    if is_new:
        part = table[0, _FREE]
        if part:
            table[0, _FREE] = table[part, _NEWER]
        else:
            part = HEADER + moving + table[0, _PARTS]
        table[0, _PARTS] += 1
    else:
        part = _take(table, moving, _FIRST)
    if is_new or renews:
        table[0, _TICKETS] += int(moves.ticks[0] == 0)
        table[part, _TICKET] = table[0, _TICKETS]
    _join(table, place, part)


@inner_kernel
def _drop_moving(table: Ints, moving: int) -> None:
    while table[1 + moving, _COUNT]:
        part = _take(table, moving, _FIRST)
        table[part, _NEWER], table[0, _FREE] = table[0, _FREE], part
        table[0, _PARTS] -= 1


@inner_kernel
def room_in(table: Ints, place_count: int) -> int:
    return int(len(table) - HEADER - place_count - table[0, _PARTS])


@inner_kernel
def latest_ticket(table: Ints) -> float:
    return float(table[0, _TICKETS])


@inner_kernel
def admit(table: Ints, moves: Moves, tokens: Ints, now: float) -> bool:
    """Follows the parts that one timed firing has moved or brought; False if the table is full."""
    moving = len(tokens)
    if moves.ticks[0]:
        table[0, _TICKETS] = int(now * moves.ticks[0])
    first, last = len(moves.places), 0
    for k in range(len(moves.places)):
        place = moves.places[k]
        surplus = table[1 + place, _COUNT] - tokens[place] * moves.sizes[place]
        if surplus:
            first, last = min(first, k), k + 1
            for _ in range(surplus):
                _join(table, moving, _take(table, place, _FIRST))
    for k in range(first, last):
        place = moves.places[k]
        while table[1 + place, _COUNT] < tokens[place] * moves.sizes[place]:
            if not table[1 + moving, _COUNT] and not room_in(table, moving):
                return False
            _deliver(table, moves, moving, place, moves.waits[place] > 0 and moves.ticks[0] == 0)
    _drop_moving(table, moving)
    return True


@inner_kernel
def follow(table: Ints, moves: Moves, place_count: int, transition: int) -> None:
    """For an immediate firing. The table must have room for the `most` parts."""
    for k in range(moves.starts[transition], moves.starts[transition + 1]):
        place, change = moves.changes[k, 0], moves.changes[k, 1]
        for _ in range(-change):
            _join(table, place_count, _take(table, place, _LAST if moves.preempts[transition] else _FIRST))
        for _ in range(change):
            _deliver(table, moves, place_count, place, False)
    _drop_moving(table, place_count)


@inner_kernel
def ticket_in_line(table: Ints, places: Ints, first: int, last: int, ahead: int) -> float:
    """The ticket of the part in `places[first:last]` that has `ahead` older ones there; infinite if there is none."""
    for k in range(first, last):
        table[1 + places[k], _CURSOR] = table[1 + places[k], _FIRST]
    ticket = math.inf
    for _ in range(ahead + 1):
        ticket, queue = math.inf, 0
        for k in range(first, last):
            part = table[1 + places[k], _CURSOR]
            if part and table[part, _TICKET] < ticket:
                ticket, queue = float(table[part, _TICKET]), 1 + places[k]
        if not queue:
            break
        table[queue, _CURSOR] = table[table[queue, _CURSOR], _NEWER]
    return ticket
