"""Kernels for the timed firing rule, in whole ticks.

A slot is a place, which counts tokens, or a timed transition, which counts busy servers. A state is these counts, the
time `now`, and a timer for each token or server that is not ready yet. They are the youngest of their slot, and lie
sorted by slot and time. The time left to a suspended server is a timer of the slot's number plus the number of slots.
"""

# Numbers are cast to np.int64 so that each kernel is compiled for one type.
# mypy: disable-error-code="arg-type"

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from petrisched._support.arrays import Floats, Ints, Words, record_type
from petrisched._support.compiled import inner_kernel
from petrisched.net import Formulas, arc_weight, busy_servers, intensity

NEVER = 2**61
NO_SLOT = -1
RELAXED, URGENT, EXACT = range(3)
"""RELAXED may hold timed transitions back, so it gives bounds. URGENT may not, so it gives schedules. EXACT gives both:
it also tries each tick for an immediate transition, and does not take an earlier state for a better one."""

MOVE = record_type(
    longs="time", ints="first last slot priority usable waits resumes formulas forced_by first_affected last_affected"
)
"""A transition, with its arcs and the timed transitions that it affects. The last one of the table only lets time pass.

It `waits` if it needs a place with a delay. It is harmless, and has to fire, while `forced_by` has too many tokens.
"""
ARC = record_type(longs="least most need taken given", ints="place gives takes")
"""`least` and `most` are the constant conditions. `need`, `taken` and `given` are set anew where they are formulas."""
SLOT = record_type(longs="time least most limit tail weight", ints="server")
"""In the goal it holds from `least` to `most`, which it cannot from over `limit`. The goal is at least `tail` away when
its last token leaves. `server` is the slot of its only taker if that is timed, which takes `weight` at once."""
ROW = record_type(floats="constant pace tail share steer work head", ints="anytime")
"""One bound: `head + pace * work + tail`. `share` and `steer` weigh it and its work in the order of the search."""
NODE = record_type(
    floats="key",
    words="high low",
    longs="now bound",
    ints="parent move first size marking depth next child sibling open",
)
STATUS = record_type(
    floats="by_bound by_time",
    longs="mode cutoff best nodes timers markings open level taken width depth deepest steps fault first size now",
)
"""`first`, `size` and `now` are those of the state in hand, whose counts are the `tokens`."""


class Tables(NamedTuple):
    """One search. `weights`, `potentials` and `leads` have a line for each slot and a column for each row."""

    status: Any
    moves: Any
    arcs: Any
    affected: Ints
    slots: Any
    laws: Any
    effects: Any
    formulas: Formulas
    rows: Any
    weights: Floats
    potentials: Floats
    leads: Floats
    salts: Words
    tokens: Ints
    faulty: Ints
    when: Ints
    flags: Ints
    nodes: Any
    owners: Ints
    times: Ints
    markings: Ints
    buckets: Ints
    levels: Ints


@inner_kernel
def _end_of(tables: Tables, owner: int) -> int:
    """The position after the timers of this owner."""
    status, owners = tables.status[0], tables.owners
    low, high = status.first, status.first + status.size
    while low < high:
        middle = (low + high) >> 1
        if owners[middle] <= owner:
            low = middle + 1
        else:
            high = middle
    return int(low)


@inner_kernel
def ready_at(tables: Tables, slot: int, rank: int) -> int:
    """When the oldest `rank` tokens or servers of a slot are ready."""
    status = tables.status[0]
    at = _end_of(tables, slot) - 1 - (tables.tokens[slot] - rank)
    if rank > 0 and at >= status.first and tables.owners[at] == slot:
        return int(tables.times[at])
    return int(status.now)


@inner_kernel
def _add_timers(tables: Tables, owner: int, time: int, count: int) -> bool:
    status, owners, times = tables.status[0], tables.owners, tables.times
    at = status.first + status.size
    if at + count > len(owners):
        return False
    while at > status.first and (owners[at - 1] > owner or (owners[at - 1] == owner and times[at - 1] > time)):
        at -= 1
        owners[at + count], times[at + count] = owners[at], times[at]
    for k in range(at, at + count):
        owners[k], times[k] = owner, time
    status.size += count
    return True


@inner_kernel
def _take_timer(tables: Tables, owner: int, otherwise: int) -> int:
    """Removes the owner's latest timer."""
    status, owners, times = tables.status[0], tables.owners, tables.times
    at = _end_of(tables, owner) - 1
    if at < status.first or owners[at] != owner:
        return otherwise
    time = times[at]
    status.size -= 1
    for k in range(at, status.first + status.size):
        owners[k], times[k] = owners[k + 1], times[k + 1]
    return int(time)


@inner_kernel
def degree_of(tables: Tables, number: int) -> int:
    """The servers that the tokens would keep busy if all were ready; 1 for an immediate transition with concession."""
    move, arcs, tokens, formulas = tables.moves[number], tables.arcs, tables.tokens, tables.formulas
    for k in range(move.first, move.last):
        if tokens[arcs[k].place] < arcs[k].least or tokens[arcs[k].place] > arcs[k].most:
            return 0
    if not move.formulas and move.slot == NO_SLOT:
        return 1
    law = tables.laws[number]
    degree = busy_servers(law, tables.effects, formulas, tokens)
    speed = intensity(law, degree, formulas, tokens)
    if speed != speed:
        tables.status[0].fault = number
        for place in range(len(tokens)):
            tables.faulty[place] = tokens[place]
    if not speed > 0:
        return 0
    for k in range(law.first_pair, law.last_pair):
        pair = formulas.pairs[k]
        arc = arcs[pair.entry]
        arc.taken, arc.given = arc_weight(formulas, pair.input, tokens), arc_weight(formulas, pair.output, tokens)
        arc.need = max(arc.taken, arc_weight(formulas, pair.read, tokens))
    return degree


@inner_kernel
def enabled_at(tables: Tables, number: int, servers: int) -> int:
    """When the tokens for so many servers are ready. It follows a `degree_of` that is no less."""
    move, time = tables.moves[number], tables.status[0].now
    if move.waits:
        for k in range(move.first, move.last):
            arc = tables.arcs[k]
            if arc.need and tables.slots[arc.place].time:
                time = max(time, ready_at(tables, np.int64(arc.place), max(arc.need, servers * arc.taken)))
    return int(time)


@inner_kernel
def _set_clocks(tables: Tables, number: int) -> bool:
    """A server whose tokens are there but not ready already has its timer."""
    status, move, tokens = tables.status[0], tables.moves[number], tables.tokens
    degree, slot, suspended = degree_of(tables, number), np.int64(move.slot), move.slot + len(tokens)
    kept, is_relaxed = min(degree, tokens[slot]), status.mode == RELAXED
    while kept and not is_relaxed and enabled_at(tables, number, kept) > status.now:
        kept -= 1
    while tokens[slot] > kept:
        left = _take_timer(tables, slot, status.now) - status.now
        tokens[slot] -= 1
        if move.resumes and not is_relaxed and not _add_timers(tables, suspended, left, np.int64(1)):
            return False
    while tokens[slot] < degree:
        left = move.time
        if move.resumes:
            left = 0 if is_relaxed else _take_timer(tables, suspended, left)
        tokens[slot] += 1
        end = enabled_at(tables, number, tokens[slot]) + left
        if end > status.now and not _add_timers(tables, slot, end, np.int64(1)):
            return False
    return True


@inner_kernel
def take_up(tables: Tables, number: int) -> None:
    """Makes a node that has its marking the state in hand."""
    status, node = tables.status[0], tables.nodes[number]
    status.first, status.size, status.now = node.first, node.size, node.now
    for slot in range(len(tables.tokens)):
        tables.tokens[slot] = tables.markings[node.marking, slot]


@inner_kernel
def fire(tables: Tables, parent: int, number: int, time: int) -> bool:
    """Makes the state after a firing the one in hand, with its timers after all others. False if they have no room."""
    status, move, tokens = tables.status[0], tables.moves[number], tables.tokens
    owners, times, node = tables.owners, tables.times, tables.nodes[parent]
    take_up(tables, parent)
    if move.formulas:
        degree_of(tables, number)
    if status.timers + node.size > len(owners):
        return False
    end = status.timers
    for k in range(node.first, node.first + node.size):
        if times[k] > time or owners[k] >= len(tokens):
            owners[end], times[end] = owners[k], times[k]
            end += 1
    status.first, status.size, status.now = status.timers, end - status.timers, time
    for k in range(move.first, move.last):
        arc = tables.arcs[k]
        tokens[arc.place] += arc.given - arc.taken
        delay = tables.slots[arc.place].time
        if arc.given and delay and not _add_timers(tables, np.int64(arc.place), time + delay, arc.given):
            return False
    if move.slot != NO_SLOT:
        tokens[move.slot] -= 1
    has_room = True
    for k in range(move.first_affected, move.last_affected):
        has_room = has_room and _set_clocks(tables, tables.affected[k])
    return has_room
