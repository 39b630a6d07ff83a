"""Compiled passes over a graph in compressed-row form.

SciPy's versions need a matrix of floats beside the graph, which triples its memory, and cannot be interrupted.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from petrisched._support.arrays import Flags, Floats, Ints, Words
from petrisched._support.compiled import kernel
from petrisched.net import Formulas, busy_servers, intensity

_STEPS_BETWEEN_INTERRUPTS = 2_000_000
_SMALL_GRAPH = 50_000


def strong_components(starts: Ints, targets: Ints) -> tuple[int, Ints]:
    """The number of strongly connected components and each node's. No arc leads to a higher-numbered one."""
    size = len(starts) - 1
    mark = np.zeros(size, np.int32)
    if size > _SMALL_GRAPH and _is_plainly_connected(starts, targets):
        return 1, mark
    stack, path, entered = np.empty((3, size), np.int32)
    cursor = np.empty(size, np.int64)
    counters = np.zeros(5, np.int64)
    while not _tarjan(starts, targets, mark, stack, path, entered, cursor, counters):
        pass
    return int(counters[4]), np.iinfo(np.int32).max - mark


def _is_plainly_connected(starts: Ints, targets: Ints) -> bool:
    """A quick proof that there is one component. Its passes read memory in order, which a depth-first search cannot."""
    leads_home = np.zeros(len(starts) - 1, bool)
    leads_home[0] = True
    known = 1
    for upwards in (True, False) * 10:
        _spread_backwards(starts, targets, leads_home, upwards)
        previous, known = known, int(np.count_nonzero(leads_home))
        if known == len(leads_home):
            return bool(reachable(starts, targets, np.zeros(1, np.int64)).all())
        if known == previous:
            break
    return False


@kernel
def _spread_backwards(starts: Ints, targets: Ints, flags: Flags, upwards: bool) -> None:
    for step in range(len(flags)):
        node = step if upwards else len(flags) - 1 - step
        if not flags[node]:
            leads = False
            for arc in range(np.uint64(starts[node]), np.uint64(starts[node + 1])):
                leads |= flags[np.uint32(targets[arc])]
            flags[node] = leads


@kernel
def _tarjan(
    starts: Ints, targets: Ints, mark: Ints, stack: Ints, path: Ints, entered: Ints, cursor: Ints, counters: Ints
) -> bool:
    """Tarjan's search, resumable. `mark` is 0, then a low link, then a component counted down from the top."""
    root, depth, height, visited, components = counters
    for _ in range(_STEPS_BETWEEN_INTERRUPTS):
        if depth == 0:
            while root < len(mark) and mark[root]:
                root += 1
            if root == len(mark):
                break
            fresh = root
        else:
            node = path[depth - 1]
            arc, low, fresh = cursor[depth - 1], mark[node], -1
            while arc < starts[node + 1]:
                if not mark[targets[arc]]:
                    fresh = targets[arc]
                    break
                low = min(low, mark[targets[arc]])
                arc += 1
            cursor[depth - 1], mark[node] = arc, low
            if fresh < 0:
                depth -= 1
                if low == entered[depth]:
                    member = -1
                    while member != node:
                        height -= 1
                        member = stack[height]
                        mark[member] = 2**31 - 1 - components
                    components += 1
                continue
        visited += 1
        mark[fresh] = entered[depth] = visited
        path[depth] = stack[height] = fresh
        cursor[depth] = starts[fresh]
        depth += 1
        height += 1
    counters[0], counters[1], counters[2], counters[3], counters[4] = root, depth, height, visited, components
    return bool(root == len(mark))


@kernel
def closed_components(starts: Ints, targets: Ints, component: Ints, count: int) -> Flags:
    """For each component, whether no arc leaves it."""
    closed = np.ones(count, np.bool_)
    for node in range(len(component)):
        for arc in range(starts[node], starts[node + 1]):
            if component[targets[arc]] != component[node]:
                closed[component[node]] = False
    return closed


@kernel
def components_with_label(starts: Ints, labels: Ints, nodes: Ints, component: Ints, label_count: int) -> Ints:
    """For each label, in how many components it leaves one of `nodes`, which come grouped by component."""
    counts = np.zeros(label_count, np.int64)
    last = np.full(label_count, -1, np.int64)
    for node in nodes:
        for arc in range(starts[node], starts[node + 1]):
            if last[labels[arc]] != component[node]:
                last[labels[arc]] = component[node]
                counts[labels[arc]] += 1
    return counts


@kernel
def reachable(starts: Ints, targets: Ints, sources: Ints) -> Flags:
    seen = np.zeros(len(starts) - 1, np.bool_)
    queue = np.empty(len(seen), np.int32)
    head = tail = 0
    for node in sources:
        if not seen[node]:
            seen[node] = True
            queue[tail] = node
            tail += 1
    while head < tail:
        for arc in range(np.uint64(starts[queue[head]]), np.uint64(starts[queue[head] + 1])):
            if not seen[np.uint32(targets[arc])]:
                seen[targets[arc]] = True
                queue[tail] = targets[arc]
                tail += 1
        head += 1
    return seen


@kernel
def firing_rates(
    markings: Words,
    word: Ints,
    shift: Words,
    mask: Words,
    transitions: Any,
    effects: Any,
    formulas: Formulas | None,
    places: Ints,
    starts: Ints,
    labels: Ints,
    rates: Floats,
) -> None:
    """Fills in the rate or weight of each arc of these markings. Only the `places` are unpacked."""
    tokens = np.zeros(len(word), np.int64)
    for number in range(len(markings)):
        for place in places:
            tokens[place] = np.int64((markings[number, word[place]] >> shift[place]) & mask[place])
        for arc in range(starts[number], starts[number + 1]):
            law = transitions[labels[arc]]
            rates[arc] = intensity(law, busy_servers(law, effects, formulas, tokens), formulas, tokens)


@kernel
def weighted_tokens(markings: Words, word: Ints, shift: Words, mask: Words, weights: Floats) -> Floats:
    totals = np.zeros(len(word))
    for number in range(len(markings)):
        for place in range(len(word)):
            totals[place] += weights[number] * np.int64((markings[number, word[place]] >> shift[place]) & mask[place])
    return totals
