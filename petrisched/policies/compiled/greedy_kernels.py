"""Finds the most urgent enabled immediate transition, at a cost that does not grow with the net.

A `gate` is one condition on one place, shared by all transitions that have it. Each immediate transition is parked at
one of its gates, in a heap by urgency, and is looked at only when it is the best behind an open gate. If another of its
gates is then shut, it moves there. So a freed resource wakes one transition, and not all that could use it. This is
the idea of the watched literals in Moskewicz, Madigan, Zhao, Zhang and Malik, "Chaff: engineering an efficient SAT
solver".

A key is a priority and the ticket of the oldest token; the least goes first, and ties go by the moves' order. Tickets
only grow, so a key in a heap is a lower bound, which is brought up to date when it comes to the top.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from petrisched._support.arrays import Ints, record_type
from petrisched._support.compiled import by_reference, inner_kernel, lean_kernel, long_kernel
from petrisched.simulation import DECIDE, OUT_OF_MEMORY, State, proceed

NO_TICKET = 2**44
"""Later than any ticket. Priorities count in multiples of twice this."""
DECIDED = -1

TOTALS = record_type(longs="tickets opened length seen used free spare")
"""`length` moves are planned. `seen` is the number of firings that were followed, plus 1. Of the arrivals, `used` have
been in use, `free` heads a list of vacant ones, and `spare` must be vacant before a firing."""
MOVE = record_type(longs="level", ints="transition first last")
PLACE = record_type(longs="tokens", ints="first last oldest newest aged")
GATE = record_type(longs="least most ticket", ints="is_open is_listed start size")
ENTRY = record_type(longs="key move")
CHANGE = record_type(longs="change place")
ARRIVAL = record_type(longs="ticket count newer")
"""Tokens that came to a place together. Number 0 stands for none."""


class Queues(NamedTuple):
    """`moves` have ranges of `needs`, which are gates, and `places` have ranges of `gates`.

    `changes` are those of each transition of the net, from its `starts`. All from `totals` on belong to one run.
    """

    moves: Any
    needs: Ints
    starts: Ints
    changes: Any
    totals: Any
    places: Any
    gates: Any
    heaps: Any
    opened: Ints
    arrivals: Any


@inner_kernel
def _precedes(key: int, move: int, other: Any) -> bool:
    return bool(key < other.key or (key == other.key and move < other.move))


@inner_kernel
def _list(queues: Queues, number: int) -> None:
    totals, gate = queues.totals[0], queues.gates[number]
    if gate.is_open and gate.size and not gate.is_listed:
        gate.is_listed, queues.opened[totals.opened] = 1, number
        totals.opened += 1


@inner_kernel
def _push(heaps: Any, gate: Any, key: int, move: int) -> None:
    spot = gate.size
    gate.size += 1
    while spot and _precedes(key, move, heaps[gate.start + ((spot - 1) >> 1)]):
        hole, parent = heaps[gate.start + spot], heaps[gate.start + ((spot - 1) >> 1)]
        hole.key, hole.move, spot = parent.key, parent.move, (spot - 1) >> 1
    hole = heaps[gate.start + spot]
    hole.key, hole.move = key, move


@inner_kernel
def _replace_top(heaps: Any, gate: Any, key: int, move: int) -> None:
    spot = 0
    while 2 * spot + 1 < gate.size:
        child = 2 * spot + 1
        if child + 1 < gate.size:
            right = heaps[gate.start + child + 1]
            child += int(_precedes(right.key, right.move, heaps[gate.start + child]))
        hole, lower = heaps[gate.start + spot], heaps[gate.start + child]
        if _precedes(key, move, lower):
            break
        hole.key, hole.move, spot = lower.key, lower.move, child
    hole = heaps[gate.start + spot]
    hole.key, hole.move = key, move


@inner_kernel
def _arrive(queues: Queues, place: Any, count: int) -> None:
    totals, arrivals = queues.totals[0], queues.arrivals
    number = totals.free
    if number:
        totals.free = arrivals[number].newer
    else:
        number = totals.used + 1
    totals.used += 1
    totals.tickets += 1
    arrival = arrivals[number]
    arrival.ticket, arrival.count, arrival.newer = totals.tickets, count, 0
    if place.oldest:
        arrivals[place.newest].newer = number
    else:
        place.oldest = number
    place.newest = number


@inner_kernel
def _depart(queues: Queues, place: Any, count: int) -> None:
    totals = queues.totals[0]
    while count:
        number = place.oldest
        arrival = queues.arrivals[number]
        taken = min(count, arrival.count)
        arrival.count -= taken
        count -= taken
        if not arrival.count:
            place.oldest, arrival.newer, totals.free = arrival.newer, totals.free, number
            totals.used -= 1


@inner_kernel
def _change(queues: Queues, number: int, change: int) -> None:
    place = queues.places[number]
    place.tokens += change
    if place.aged:
        if change > 0:
            _arrive(queues, place, change)
        else:
            _depart(queues, place, -change)
    for k in range(place.first, place.last):
        gate = queues.gates[k]
        gate.is_open = int(gate.least <= place.tokens <= gate.most)
        if place.oldest and gate.least:
            gate.ticket = queues.arrivals[place.oldest].ticket
        _list(queues, k)


@inner_kernel
def _follow(queues: Queues, transition: int) -> None:
    changes = queues.changes
    for k in range(queues.starts[transition], queues.starts[transition + 1]):
        _change(queues, changes[k].place, changes[k].change)


@inner_kernel
def _best_gate(queues: Queues) -> int:
    """The open gate with the least key behind it, or -1. It strikes the others that are shut or empty off the list."""
    totals, gates, heaps, opened = queues.totals[0], queues.gates, queues.heaps, queues.opened
    best, k = -1, 0
    while k < totals.opened:
        gate = gates[opened[k]]
        if gate.is_open and gate.size:
            top = heaps[gate.start]
            if best < 0 or _precedes(top.key, top.move, heaps[gates[best].start]):
                best = opened[k]
            k += 1
        else:
            totals.opened -= 1
            gate.is_listed, opened[k] = 0, opened[totals.opened]
    return best


@inner_kernel
def _decide(queues: Queues, plan: Ints) -> int:
    """Adds to the plan until nothing is enabled. It can resume after OUT_OF_MEMORY; DECIDE means a full plan."""
    totals, gates, heaps, needs = queues.totals[0], queues.gates, queues.heaps, queues.needs
    while True:
        if totals.used + totals.spare >= len(queues.arrivals):
            return OUT_OF_MEMORY
        best = _best_gate(queues)
        if best < 0:
            return DECIDED
        gate = gates[best]
        number = heaps[gate.start].move
        move, ticket, shut = queues.moves[number], NO_TICKET, -1
        for k in range(move.first, move.last):
            ticket = min(ticket, gates[needs[k]].ticket)
            if not gates[needs[k]].is_open:
                shut = needs[k]
        key = move.level + ticket
        if shut >= 0:
            gate.size -= 1
            last = heaps[gate.start + gate.size]
            _replace_top(heaps, gate, last.key, last.move)
            _push(heaps, gates[shut], key, number)
        elif key != heaps[gate.start].key and (gate.size > 1 or totals.opened > 1):
            _replace_top(heaps, gate, key, number)
        elif totals.length == len(plan):
            return DECIDE
        else:
            plan[totals.length] = move.transition
            totals.length += 1
            _follow(queues, move.transition)


@lean_kernel
def fill(empty: Queues, places: Ints, counts: Ints) -> None:
    """Puts tokens into places, the oldest first, and parks the moves. There must be room for all these arrivals."""
    queues = by_reference(empty)
    for k in range(len(places)):
        _change(queues, places[k], counts[k])
    for number in range(len(queues.moves)):
        move = queues.moves[number]
        spot = queues.needs[move.last - 1]
        _push(queues.heaps, queues.gates[spot], move.level, number)
        _list(queues, spot)


@lean_kernel
def decide_greedily(queues: Queues, plan: Ints) -> int:
    return _decide(by_reference(queues), plan)


@long_kernel
def advance_greedily(run: State, memory: Queues) -> int:
    """`advance`, in a run that does not watch its immediate transitions. It returns DECIDE only if they never end."""
    state, queues = by_reference(run), by_reference(memory)
    status, totals = state.status[0], queues.totals[0]
    while True:
        outcome = proceed(state, state.formulas)
        if outcome != DECIDE:
            return outcome
        if totals.seen <= status.fired:
            totals.seen, totals.length = status.fired + 1, 0
            if status.fired:
                _follow(queues, status.latest)
        outcome = _decide(queues, state.plan)
        if outcome != DECIDED:
            return outcome
        status.plan_length = totals.length
