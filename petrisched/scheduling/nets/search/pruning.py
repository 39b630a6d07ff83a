"""Kernels that judge the state in hand: its lower bound, whether another dominates it, and whether it is stuck."""

# Numbers are cast to np.int64 so that each kernel is compiled for one type.
# mypy: disable-error-code="arg-type"

from __future__ import annotations

import math

import numpy as np

from petrisched._support.compiled import inner_kernel
from petrisched.scheduling.nets.search.firing import EXACT, NEVER, NO_SLOT, Tables, ready_at

_NOISE = 1e-6
_RELATIVE_NOISE = 1e-11


@inner_kernel
def estimate(tables: Tables, number: int) -> None:
    """Raises the node's bound, to NEVER if the goal is out of reach, and sets its key."""
    status, node, tokens, rows = tables.status[0], tables.nodes[number], tables.tokens, tables.rows
    potentials, leads, now, one = tables.potentials, tables.leads, status.now, np.int64(1)
    bound = max(node.bound, now)
    for r in range(len(rows)):
        rows[r].work, rows[r].head = rows[r].constant, now if rows[r].anytime else math.inf
    for s in range(len(tokens)):
        held = tokens[s]
        if not held:
            continue
        slot, first, last = tables.slots[s], now, now
        if held > slot.limit or slot.tail >= NEVER:
            node.bound = NEVER
            return
        if slot.time:
            first, last = ready_at(tables, s, one), ready_at(tables, s, held)
        if slot.server != NO_SLOT:
            server = np.int64(slot.server)
            busy, time = tokens[server], tables.slots[server].time
            first = ready_at(tables, server, one) if busy else first + time
            last = ready_at(tables, server, busy) if held <= busy * slot.weight else last + time
        if slot.tail >= 0:
            bound = max(bound, last + slot.tail)
        for r in range(len(rows)):
            rows[r].work += potentials[s, r] * held
            rows[r].head = min(rows[r].head, first + leads[s, r])
    for r in range(len(rows)):
        if not now < rows[r].head < math.inf:
            rows[r].head = now
    for k in range(status.first, status.first + status.size):
        owner, end = tables.owners[k], tables.times[k]
        if owner < len(tokens):
            time = tables.slots[owner].time
            for r in range(len(rows)):
                rows[r].work += tables.weights[owner, r] * min(max(end - rows[r].head, 0.0), time)
    key, highest = status.by_time * now, float(bound)
    for r in range(len(rows)):
        row, value = rows[r], float(now)
        if row.work > _NOISE + _RELATIVE_NOISE * (abs(row.constant) + now):
            value = row.head + row.pace * row.work + row.tail
        highest = max(highest, value)
        key += row.share * value + row.steer * row.work
    node.bound = max(bound, math.ceil(min(highest * (1 - _RELATIVE_NOISE) - _NOISE, float(NEVER))))
    node.key = key + status.by_bound * highest


@inner_kernel
def set_hash(tables: Tables, number: int) -> bool:
    """128 bits for all that two states must share to be compared. Also says whether the state is in the goal."""
    status, node, tokens, salts = tables.status[0], tables.nodes[number], tables.tokens, tables.salts
    high, low, is_goal = np.uint64(0), np.uint64(0), True
    for s in range(len(tokens)):
        held = tokens[s]
        is_goal = is_goal and tables.slots[s].least <= held <= tables.slots[s].most
        if held:
            high = np.uint64(high + salts[0, s] * np.uint64(held))
            low = np.uint64(low + salts[1, s] * np.uint64(held))
    for k in range(status.first, status.first + status.size):
        owner = tables.owners[k]
        if owner >= len(tokens) or status.mode == EXACT:
            left = np.uint64(tables.times[k] + 1 - (0 if owner >= len(tokens) else status.now))
            high = np.uint64((high ^ (high >> np.uint64(29))) * salts[0, -1] + salts[0, owner] * left)
            low = np.uint64((low ^ (low >> np.uint64(31))) * salts[1, -1] + salts[1, owner] * left)
    node.high, node.low = high, low
    return is_goal


@inner_kernel
def _dominates(tables: Tables, one: int, other: int) -> bool:
    """Of two nodes with the same hash: whatever is ready in the other at some time is ready in the one by then."""
    mine, theirs, owners, times = tables.nodes[one], tables.nodes[other], tables.owners, tables.times
    if mine.now > theirs.now:
        return False
    at = theirs.first + theirs.size - 1
    for k in range(mine.first + mine.size - 1, mine.first - 1, -1):
        if times[k] > theirs.now:
            while at >= theirs.first and owners[at] > owners[k]:
                at -= 1
            if at < theirs.first or owners[at] != owners[k] or times[at] < times[k]:
                return False
            at -= 1
    return True


@inner_kernel
def is_dominated(tables: Tables, number: int, bucket: int) -> bool:
    """Also closes the nodes that this one dominates, and takes them from their bucket."""
    nodes, node, before, other = tables.nodes, tables.nodes[number], np.int64(0), np.int64(tables.buckets[bucket])
    while other:
        rival = nodes[other]
        is_alike = rival.high == node.high and rival.low == node.low
        if is_alike and _dominates(tables, other, number):
            return True
        if is_alike and _dominates(tables, number, other):
            tables.status[0].open -= rival.open
            rival.open = 0
            if before:
                nodes[before].next = rival.next
            else:
                tables.buckets[bucket] = rival.next
        else:
            before = other
        other = np.int64(rival.next)
    return False


@inner_kernel
def is_stuck(tables: Tables) -> bool:
    """Whether a place must gain or lose tokens, but all that could do so need a siphon that has run short.

    This sees a deadlock of some parts while the others still move.
    """
    moves, arcs, tokens, flags = tables.moves, tables.arcs, tables.tokens, tables.flags
    count, slots, fed, drained = len(moves) - 1, len(tokens), 1, 2
    for k in range(slots + count):
        flags[k] = 0
    has_grown, backwards = True, False
    while has_grown:
        has_grown = False
        for turn in range(count):
            number = count - 1 - turn if backwards else turn
            move = moves[number]
            if flags[slots + number] or not move.usable:
                continue
            k = move.first
            while k < move.last and (tokens[arcs[k].place] >= arcs[k].least or flags[arcs[k].place] & fed):
                k += 1
            if k == move.last:
                flags[slots + number], has_grown = 1, True
                for j in range(move.first, move.last):
                    flags[arcs[j].place] |= fed * arcs[j].gives + drained * arcs[j].takes
        backwards = not backwards
    for s in range(slots):
        if tokens[s] > tables.slots[s].most and not flags[s] & drained:
            return True
        if tokens[s] < tables.slots[s].least and not flags[s] & fed:
            return True
    return False
