"""Large neighbourhood search under simulated annealing, on a list of moves.

See Shaw, "Using constraint programming and local search methods to solve vehicle routing problems". An insertion
overlooks a few places at random, as in Christiaens and Vanden Berghe, "Slack induction by string removals for vehicle
routing problems".
"""

from __future__ import annotations

import math

from petrisched._support.compiled import by_reference, inner_kernel, lean_kernel
from petrisched.scheduling.solvers.cells.dispatching import dispatch
from petrisched.scheduling.solvers.cells.exchanges import find_path, propose, remember
from petrisched.scheduling.solvers.cells.insertion import insert, line_up
from petrisched.scheduling.solvers.cells.tables import Cell
from petrisched.scheduling.solvers.cells.timing import deviation, evaluate, find_latest
from petrisched.simulation import uniform

EVALUATE, INSERT, ANNEAL, DISPATCH = 0, 1, 2, 3
_THRIFT, _MARGIN, _BLINK = 0.4, 0.3, 0.05
"""The most that `_vary` draws; the margin is in typical processing times."""
_LATE_ENTRY = 0.2
"""The share of insertions that may not enter before a random place."""
_TRIALS_ON_PATH = 32
_MOST_TIMED = 150_000
"""Moves in one series of exchanges, so that a step stays short."""


@inner_kernel
def _without(cell: Cell, count: int) -> int:
    """Makes the current list without the first `count` of the removed parts the trial list, and returns its size."""
    for k in range(len(cell.parts)):
        cell.parts[k].is_in = 0
    for n in range(cell.status[0].size):
        cell.parts[cell.current[n].part].is_in = 1
    for k in range(count):
        cell.parts[cell.removed[k]].is_in = 0
    size = 0
    for n in range(cell.status[0].size):
        if cell.parts[cell.current[n].part].is_in:
            cell.trial[size] = cell.current[n]
            size += 1
    return size


@inner_kernel
def _accept(cell: Cell, size: int, threshold: float) -> bool:
    """Makes the trial list the current one, in the order of its times, if it costs less than the threshold."""
    status, cost = cell.status[0], evaluate(cell, size)
    if cost < threshold and status.weight > 0:
        cost += status.weight * deviation(cell, size)
    if cost >= threshold:
        return False
    status.size, status.cost = size, cost
    for n in range(size):
        cell.trial[n].time = cell.laid[n].time
        cell.current[n] = cell.trial[n]
    if cost < status.best:
        status.best_size, status.best = size, cost
        for n in range(size):
            cell.best[n] = cell.trial[n]
    return True


@inner_kernel
def _choose(cell: Cell) -> int:
    """Draws the parts to remove, mostly from one stretch of the list. Those in the cell come first."""
    status = cell.status[0]
    size, count = status.size, 0
    centre, width = uniform(status) * size, size * (1.0 if uniform(status) < 0.3 else 4 / len(cell.parts))
    for _ in range(1 + int(uniform(status) * status.most_removed)):
        part = cell.current[int(centre + (uniform(status) - 0.5) * min(width, size) + size) % size].part
        is_new = True
        for k in range(count):
            is_new = is_new and cell.removed[k] != part
        if is_new:
            cell.removed[count] = part
            if cell.parts[part].holds >= 0:
                cell.removed[count], cell.removed[0] = cell.removed[0], part
            count += 1
    return count


@inner_kernel
def _vary(cell: Cell, size: int) -> None:
    """Draws the weights of the next insertion."""
    status = cell.status[0]
    status.thrift = _THRIFT * uniform(status) * uniform(status)
    status.margin = _MARGIN * status.unit * uniform(status) + status.gap
    status.blink = _BLINK * uniform(status)
    status.crowding = status.is_sum * uniform(status) ** 2 * len(cell.parts) / (size + 1)


@inner_kernel
def _reinsert(cell: Cell, count: int, threshold: float, window: int, is_random: bool) -> bool:
    status, size = cell.status[0], _without(cell, count)
    for k in range(count):
        part, cost = cell.removed[k], evaluate(cell, size)
        if cost >= threshold:
            return False
        horizon, lateness, low = status.makespan, 0.0, max(size - window, 0)
        if is_random:
            _vary(cell, size)
            lateness = uniform(status)
            low = max(min(int(uniform(status) * (size + window)) - window, size - window), 0)
            if uniform(status) < _LATE_ENTRY:
                low = int(uniform(status) * size)
            if not status.is_sum:
                # All places within the makespan that the removal has saved count as equal.
                horizon += uniform(status) * max(min(min(threshold, status.cost) - cost, horizon), 0.0)
        find_latest(cell, size, horizon)
        line_up(cell, size, lateness)
        low, most = 0 if cell.parts[part].holds >= 0 else low, math.inf if status.is_sum else threshold - horizon
        size = insert(cell, size, part, low, low + window, horizon, most)
        if size < 0:
            return False
    return _accept(cell, size, threshold)


@inner_kernel
def _exchange(cell: Cell, temperature: float) -> None:
    """Tries a series of exchanges on the critical path."""
    status, size = cell.status[0], _without(cell, 0)
    evaluate(cell, size)
    line_up(cell, size, 0.0)
    is_new, count, timed = _accept(cell, size, math.inf), 0, 0
    for trial in range(status.exchanges if is_new else 0):
        if timed > _MOST_TIMED:
            break
        if is_new:
            find_latest(cell, size, status.makespan)
            remember(cell, size)
        if is_new or trial % _TRIALS_ON_PATH == 0:
            count = find_path(cell, size)
        most, makespan, is_new = -temperature * math.log(uniform(status)), status.makespan, False
        if count and propose(cell, size, int(cell.path[int(uniform(status) * count)]), most):
            is_new, timed = _accept(cell, size, status.cost + most), timed + size
            if not is_new:
                status.makespan = makespan
                for n in range(size):
                    cell.trial[n] = cell.current[n]


@lean_kernel
def work_on(whole: Cell, task: int, steps: int, temperature: float, window: int) -> int:
    """Evaluates the list, inserts the first removed part, anneals or dispatches. Returns how many lists it accepted.

    A part may enter at `window` places of the list; without annealing, these are the last ones.
    """
    cell = by_reference(whole)
    status, accepted = cell.status[0], 0
    if task == DISPATCH:
        size = dispatch(cell, status.bias)
        return 1 if size > 0 and _accept(cell, size, math.inf) else 0
    for _ in range(steps):
        count, threshold = task, math.inf
        if task == ANNEAL:
            if status.exchanges:
                _exchange(cell, temperature * status.exchange_heat)
            count, threshold = _choose(cell), status.cost - temperature * math.log(uniform(status))
        accepted += _reinsert(cell, count, threshold, window, task == ANNEAL)
    return accepted
