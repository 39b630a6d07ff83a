"""The kernel of the search, an anytime column search.

The open nodes wait in one heap for each number of firings. A sweep goes down through the heaps and expands the best
few nodes of each, so it dives like a beam search. The next sweep is wider. No node is dropped unless it is dominated or
cannot beat the cutoff, so a search that runs out of nodes is a proof.

Node 0 is the initial marking before its clocks start. In a heap or a bucket, 0 stands for no node.
"""

# Numbers are cast to np.int64 so that each kernel is compiled for one type.
# mypy: disable-error-code="arg-type, assignment"

from __future__ import annotations

from typing import Any

import numpy as np

from petrisched._support.compiled import by_reference, inner_kernel, lean_kernel
from petrisched.scheduling.nets.search.firing import (
    EXACT,
    NEVER,
    NO_SLOT,
    RELAXED,
    Tables,
    degree_of,
    enabled_at,
    fire,
    ready_at,
)
from petrisched.scheduling.nets.search.pruning import estimate, is_dominated, is_stuck, set_hash

PAUSED, EXHAUSTED, FULL, FAULT = range(4)
NO_FAULT = -1


@inner_kernel
def _meld(nodes: Any, one: int, other: int) -> int:
    """Of two pairing heaps."""
    if not one or not other:
        return one + other
    if nodes[other].key < nodes[one].key:
        one, other = other, one
    nodes[other].sibling, nodes[one].child = nodes[one].child, other
    return one


@inner_kernel
def _without_root(nodes: Any, root: int) -> int:
    pairs, one = np.int64(0), np.int64(nodes[root].child)
    while one:
        other = np.int64(nodes[one].sibling)
        following = np.int64(nodes[other].sibling if other else 0)
        pair = _meld(nodes, one, other)
        nodes[pair].sibling, pairs, one = pairs, pair, following
    heap = np.int64(0)
    while pairs:
        following = np.int64(nodes[pairs].sibling)
        heap, pairs = _meld(nodes, heap, pairs), following
    return int(heap)


@inner_kernel
def _add_child(tables: Tables, parent: int, move: int, time: int) -> bool:
    """False if there is no room."""
    status, nodes = tables.status[0], tables.nodes
    if time >= status.cutoff:
        return True
    if status.nodes == len(nodes) or nodes[parent].depth + 1 == len(tables.levels):
        return False
    if not fire(tables, parent, move, time):
        return False
    number = status.nodes
    node = nodes[number]
    node.parent, node.move, node.now, node.first, node.size = parent, move, time, status.first, status.size
    node.depth, node.bound, node.child, node.open = nodes[parent].depth + 1, nodes[parent].bound, 0, 0
    if set_hash(tables, number):
        status.cutoff, status.best = time, number
        status.nodes += 1
        return True
    bucket = np.int64(node.high >> np.uint64(32)) & (len(tables.buckets) - 1)
    if is_dominated(tables, number, bucket):
        return True
    estimate(tables, number)
    if node.bound < status.cutoff:
        node.open, node.next, tables.buckets[bucket] = 1, tables.buckets[bucket], number
        tables.levels[node.depth] = _meld(nodes, np.int64(tables.levels[node.depth]), number)
        status.deepest = max(status.deepest, node.depth)
        status.nodes += 1
        status.timers += status.size
        status.open += 1
    return True


@inner_kernel
def _is_outranked(tables: Tables, number: int) -> bool:
    """Relaxed, only a rival counts whose turn does not depend on the times."""
    moves, when, is_relaxed = tables.moves, tables.when, tables.status[0].mode == RELAXED
    for other in range(len(moves) - 1):
        is_rival = when[other] <= when[number] and moves[other].priority > moves[number].priority
        if is_rival and not (is_relaxed and moves[other].waits):
            return True
    return False


@inner_kernel
def _expand(tables: Tables, number: int) -> bool:
    """Adds the children of the node in hand. False if there is no room."""
    status, moves, when, tokens = tables.status[0], tables.moves, tables.when, tables.tokens
    wait, one, now, has_timers = len(moves) - 1, np.int64(1), status.now, status.size > 0
    due, forced, forced_at, top = NEVER, wait, NEVER, 0
    for k in range(wait):
        move = moves[k]
        when[k] = NEVER
        if move.slot != NO_SLOT:
            if tokens[move.slot]:
                when[k] = ready_at(tables, np.int64(move.slot), one)
                due = due if status.mode == RELAXED else min(due, when[k])
        elif move.usable and degree_of(tables, k):
            when[k], top = enabled_at(tables, k, one), max(top, move.priority)
        is_forced = move.forced_by != NO_SLOT and tokens[move.forced_by] > tables.slots[move.forced_by].most
        if is_forced and when[k] < forced_at and status.mode != EXACT:
            forced, forced_at = k, when[k]
    if forced < wait and 0 < moves[forced].priority < top:
        forced, forced_at = wait, NEVER
    for k in range(wait):
        if when[k] > due or not (when[k] < forced_at or k == forced):
            continue
        if 0 < moves[k].priority < top and _is_outranked(tables, k):
            continue
        if not _add_child(tables, number, k, when[k]):
            return False
    if status.mode == EXACT and has_timers and now < due:
        return _add_child(tables, number, wait, now + 1)
    return True


@inner_kernel
def _next_node(tables: Tables) -> int:
    """Takes the sweep's next node from its heap. Some node must be open."""
    status, nodes, levels = tables.status[0], tables.nodes, tables.levels
    while status.taken >= status.width or not levels[status.level]:
        status.level += 1
        status.taken = 0
        if status.level > min(status.depth, status.deepest):
            if status.deepest > status.depth:
                status.depth += status.depth // 4 + 1
            status.level, status.width = 0, min(status.width + status.width // 2 + 1, len(nodes))
    number = np.int64(levels[status.level])
    levels[status.level] = _without_root(nodes, number)
    return int(number)


@lean_kernel
def sweep(given: Tables, steps: int) -> int:
    """Takes so many nodes from the heaps. A node stays open until all its children are stored."""
    tables = by_reference(given)
    status, nodes = tables.status[0], tables.nodes
    if steps and not status.steps:
        status.steps = 1
        if not _add_child(tables, np.int64(0), len(tables.moves) - 1, np.int64(0)):
            return FULL
    for _ in range(steps):
        if status.fault != NO_FAULT or not status.open:
            break
        number = _next_node(tables)
        node = nodes[number]
        if node.open and node.bound < status.cutoff:
            status.steps += 1
            if not fire(tables, np.int64(node.parent), np.int64(node.move), node.now):
                return FULL
            if not is_stuck(tables):
                if status.markings == len(tables.markings):
                    return FULL
                node.marking = status.markings
                for slot in range(len(tables.tokens)):
                    tables.markings[status.markings, slot] = tables.tokens[slot]
                status.markings += 1
                status.taken += 1
                if not _expand(tables, number):
                    return FULL
        status.open -= node.open
        node.open = 0
    return FAULT if status.fault != NO_FAULT else PAUSED if status.open or not status.steps else EXHAUSTED
