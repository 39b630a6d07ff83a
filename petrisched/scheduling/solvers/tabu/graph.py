"""The disjunctive graph of a schedule, with its longest paths and a topological order that is kept up to date.

Operation 0 stands for none: it takes no time, and its head and tail are 0.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from petrisched._support.arrays import Ints, record_type
from petrisched._support.compiled import inner_kernel

OPERATION = np.dtype(
    [(name, "u4") for name in ("job_before", "job_after", "before", "after")]
    + [(name, "i4") for name in ("time", "release", "end", "tail", "rank", "machine", "first", "last", "is_marked")]
)
"""`before` and `after` are its neighbours on its machine, `end` is its earliest end, and `tail` the longest path from
its start. `first` and `last` delimit its options."""
OPTION = record_type(ints="machine time")
STATUS = record_type(words="stream", longs="steps makespan best bound key moved anchor machine time ties")
"""From `key` to `ties`: the best move so far of a step, which puts `moved` on `machine` behind `anchor`."""


class Graph(NamedTuple):
    """`leaders` are the first operation on each machine, and `finals` the last of each part."""

    status: Any
    operations: Any
    options: Any
    leaders: Ints
    finals: Ints
    order: Ints
    scratch: Ints
    path: Ints
    tabu: Ints
    best_starts: Ints
    best_order: Ints
    best_machines: Ints


@inner_kernel
def find_paths(graph: Graph, low: int, high: int) -> None:
    """The ends from the rank `low` on, the tails up to the rank `high`, and the makespan."""
    operations, order = graph.operations, graph.order
    for rank in range(low, len(order)):
        own = operations[order[np.uint64(rank)]]
        own.end = own.time + max(operations[own.job_before].end, operations[own.before].end, own.release)
    for rank in range(high, -1, -1):
        own = operations[order[np.uint64(rank)]]
        own.tail = own.time + max(operations[own.job_after].tail, operations[own.after].tail)
    makespan = 0
    for final in graph.finals:
        makespan = max(makespan, operations[final].end)
    graph.status[0].makespan = makespan


@inner_kernel
def relink(graph: Graph, moved: int, machine: int, anchor: int, time: int) -> None:
    """Puts an operation on a machine behind `anchor`, which must close no cycle."""
    operations, own = graph.operations, graph.operations[moved]
    if own.before:
        operations[own.before].after = own.after
    else:
        graph.leaders[own.machine] = own.after
    operations[own.after].before = own.before
    own.machine, own.time, own.before = machine, time, anchor
    if anchor:
        own.after, operations[anchor].after = operations[anchor].after, moved
    else:
        own.after, graph.leaders[machine] = graph.leaders[machine], moved
    operations[own.after].before = moved
    low = high = own.rank
    if anchor and operations[anchor].rank > own.rank:
        high = operations[anchor].rank
        _carry(graph, low, high, 1)
    elif own.after and operations[own.after].rank < own.rank:
        low = operations[own.after].rank
        _carry(graph, high, low, -1)
    find_paths(graph, low, high)


@inner_kernel
def _carry(graph: Graph, start: int, stop: int, step: int) -> None:
    """Takes the operation at the rank `start` past the rank `stop`, with those in between that it pushes along."""
    operations, order, carried, count, rank = graph.operations, graph.order, graph.scratch, 0, start
    for old in range(start, stop + step, step):
        number = order[old]
        own = operations[number]
        by_job, by_machine = (own.job_before, own.before) if step > 0 else (own.job_after, own.after)
        if old == start or operations[by_job].is_marked or operations[by_machine].is_marked:
            own.is_marked, carried[count] = 1, number
            count += 1
        else:
            own.rank, order[rank] = rank, number
            rank += step
    for k in range(count):
        own = operations[carried[k]]
        own.is_marked, own.rank, order[rank] = 0, rank, carried[k]
        rank += step


@inner_kernel
def may_lead_to(operations: Any, source: int, target: int) -> bool:
    """False only if no path leads from one operation to the other."""
    if not (source and target):
        return False
    early, late = operations[source], operations[target]
    fits = early.end <= late.end - late.time and early.tail - early.time >= late.tail
    return source == target or (fits and early.rank < late.rank)
