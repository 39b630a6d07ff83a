"""Tabu search on the blocks of a critical path, with moves judged by estimates.

An operation moves to an end of its block, or from an end into it (Zhang, Li, Guan and Rao, "A tabu search algorithm
with a new neighborhood structure for the job shop scheduling problem"), or to another machine (Mastrolilli and
Gambardella, "Effective neighbourhood functions for the flexible job shop problem"). A move may not bring back an order
of two operations that a recent move has reversed (Dell'Amico and Trubian, "Applying tabu search to the job-shop
scheduling problem").
"""

from __future__ import annotations

from petrisched._support.compiled import by_reference, inner_kernel, long_kernel
from petrisched.scheduling.solvers.tabu.graph import Graph, find_paths, may_lead_to, relink
from petrisched.simulation import uniform

TABU_CELLS = 2**16
_FARTHEST = 40
"""The most operations that one move passes, so that a step in a long block stays cheap."""
_TENURE, _TENURE_SPREAD, _MACHINE_TENURE = 4, 8, 5
"""The steps for which a return is tabu: at least, at most so many more by chance, and more still to a machine."""
_FORBIDDEN = 2**60
_LONGER = 2**24


@inner_kernel
def _cell(earlier: int, later: int) -> int:
    return (int(earlier) * 40_503 + int(later) * 2_011) & (TABU_CELLS - 1)


@inner_kernel
def _offer(graph: Graph, estimate: int, is_tabu: bool, moved: int, machine: int, anchor: int, time: int) -> None:
    """Of equal estimates the one with less work wins, and then chance. So it does if all moves are tabu."""
    status = graph.status[0]
    key = estimate * _LONGER + max(min(time - graph.operations[moved].time, _LONGER // 2 - 1), -_LONGER // 2)
    if is_tabu and estimate >= status.best:
        key = _FORBIDDEN
    if key <= status.key:
        status.ties = status.ties + 1 if key == status.key else 1
        if status.ties == 1 or uniform(status) * status.ties < 1:
            status.key, status.moved, status.machine, status.anchor, status.time = key, moved, machine, anchor, time


@inner_kernel
def _try_shift(graph: Graph, source: int, target: int) -> None:
    """Moves the operation at one position of the path to another position of its block."""
    operations, path, starts, steps = graph.operations, graph.path, graph.scratch, graph.status[0].steps
    moved, low, high, is_forward = path[source], min(source, target), max(source, target), source < target
    own = operations[moved]
    earlier, later = (own.job_after, path[target]) if is_forward else (path[target], own.job_before)
    if may_lead_to(operations, earlier, later):
        return
    shift, is_tabu, end = 1 if is_forward else -1, False, int(operations[operations[path[low]].before].end)
    for position in range(low, high + 1):
        number = moved if position == target else path[position + shift]
        other = operations[number]
        starts[position] = max(end, operations[other.job_before].end, other.release)
        end = starts[position] + other.time
        is_tabu |= graph.tabu[_cell(number, moved) if is_forward else _cell(moved, number)] > steps
    estimate, tail = 0, int(operations[operations[path[high]].after].tail)
    for position in range(high, low - 1, -1):
        other = operations[moved if position == target else path[position + shift]]
        tail = other.time + max(tail, operations[other.job_after].tail)
        estimate = max(estimate, starts[position] + tail)
    anchor = path[target] if is_forward else operations[path[target]].before
    _offer(graph, estimate, is_tabu, moved, own.machine, anchor, own.time)


@inner_kernel
def _try_block(graph: Graph, low: int, high: int, is_first: bool, is_last: bool) -> None:
    """Only a new first or last operation can shorten the path, and not at an end of the path itself."""
    for position in range(low + 1, min(high, low + _FARTHEST) + 1 if not is_first else 0):
        _try_shift(graph, low, position)
        if position > low + 1:
            _try_shift(graph, position, low)
    is_tried = not is_first and high - low <= _FARTHEST  # the moves between the two ends
    for position in range(max(low + is_tried, high - _FARTHEST), high if not is_last else 0):
        _try_shift(graph, position, high)
        if position < high - 1:
            _try_shift(graph, high, position)


@inner_kernel
def _try_machines(graph: Graph, moved: int) -> None:
    operations, own = graph.operations, graph.operations[moved]
    ready, rest = max(operations[own.job_before].end, own.release), operations[own.job_after].tail
    left = operations[own.before].end + operations[own.after].tail
    for k in range(own.first, own.last):
        machine, time = graph.options[k].machine, graph.options[k].time
        if machine == own.machine:
            continue
        is_tabu = graph.tabu[_cell(moved, len(operations) + machine)] > graph.status[0].steps
        anchor, follower = 0, int(graph.leaders[machine])
        while not may_lead_to(operations, own.job_after, anchor):
            # Behind a follower that ends in time, the operation starts no later and has a shorter tail.
            if not follower or operations[follower].end > ready:
                estimate = max(ready, operations[anchor].end) + time + max(rest, operations[follower].tail)
                _offer(graph, max(estimate, left), is_tabu, moved, machine, anchor, time)
                if operations[follower].tail <= rest:
                    break
            anchor, follower = follower, int(operations[follower].after)


@inner_kernel
def _trace_path(graph: Graph) -> int:
    """Writes a critical path, drawn at random, to the end of `path`, and returns where it begins."""
    operations, status, here, ties = graph.operations, graph.status[0], 0, 0
    for final in graph.finals:
        if operations[final].end == status.makespan:
            ties += 1
            here = int(final) if ties == 1 or uniform(status) * ties < 1 else here
    position = len(graph.path)
    while here:
        position -= 1
        graph.path[position], own = here, operations[here]
        start = own.end - own.time
        by_job = int(own.job_before) * (operations[own.job_before].end == start)
        by_machine = int(own.before) * (operations[own.before].end == start)
        here = by_job if by_job and (not by_machine or uniform(status) < 0.5) else by_machine
    return position


@inner_kernel
def _forbid_return(graph: Graph) -> None:
    operations, status = graph.operations, graph.status[0]
    own, until = operations[status.moved], status.steps + _TENURE + int(uniform(status) * _TENURE_SPREAD)
    if status.machine != own.machine:
        graph.tabu[_cell(status.moved, len(operations) + own.machine)] = until + _MACHINE_TENURE
    elif status.anchor and operations[status.anchor].rank > own.rank:
        passed = status.moved
        while passed != status.anchor:
            passed = int(operations[passed].after)
            graph.tabu[_cell(status.moved, passed)] = until
    else:
        passed = int(own.before)
        while passed != status.anchor:
            graph.tabu[_cell(passed, status.moved)] = until
            passed = int(operations[passed].before)


@inner_kernel
def _keep_if_best(graph: Graph) -> None:
    status = graph.status[0]
    if status.makespan < status.best:
        status.best = status.makespan
        for rank in range(len(graph.order)):
            number = graph.order[rank]
            own = graph.operations[number]
            graph.best_order[rank], graph.best_starts[number] = number, own.end - own.time
            graph.best_machines[number] = own.machine


@long_kernel
def search(memory: Graph, steps: int) -> bool:
    """Takes up to this many steps. False once the best schedule meets the bound."""
    graph = by_reference(memory)
    status, operations, path = graph.status[0], graph.operations, graph.path
    find_paths(graph, 0, len(graph.order) - 1)
    _keep_if_best(graph)
    for _ in range(steps):
        if status.best <= status.bound:
            return False
        status.steps += 1
        status.key, status.ties, status.moved = _FORBIDDEN, 0, 0
        low = first = _trace_path(graph)
        for position in range(first, len(path)):
            own = operations[path[position]]
            if own.last - own.first > 1:
                _try_machines(graph, path[position])
            if position + 1 == len(path) or own.after != path[position + 1]:
                is_first = low == first and not operations[path[first]].release
                _try_block(graph, low, position, is_first, position + 1 == len(path))
                low = position + 1
        if status.moved:
            _forbid_return(graph)
            relink(graph, status.moved, status.machine, status.anchor, status.time)
            _keep_if_best(graph)
    return True
