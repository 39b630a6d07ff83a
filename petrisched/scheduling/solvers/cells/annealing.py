"""Large neighbourhood search under simulated annealing, on a list of moves.

See Shaw, "Using constraint programming and local search methods to solve vehicle routing problems". An insertion
overlooks a few places at random, as in Christiaens and Vanden Berghe, "Slack induction by string removals for vehicle
routing problems".
"""

from __future__ import annotations

import math
from typing import Any

from petrisched._support.compiled import by_reference, inner_kernel, lean_kernel
from petrisched.scheduling.solvers.cells.insertion import insert, line_up
from petrisched.scheduling.solvers.cells.tables import Cell
from petrisched.scheduling.solvers.cells.timing import deviation, evaluate, find_latest
from petrisched.simulation import uniform

EVALUATE, INSERT, ANNEAL = 0, 1, 2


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
def _choose(cell: Cell, most: int) -> int:
    """Draws the parts to remove, mostly from one stretch of the list. Those in the cell come first."""
    status = cell.status[0]
    size, count = status.size, 0
    centre, width = uniform(status) * size, size * (1.0 if uniform(status) < 0.3 else 4 / len(cell.parts))
    for _ in range(1 + int(uniform(status) * most)):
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
def _reinsert(cell: Cell, count: int, threshold: float, window: int, is_random: bool, knobs: Any) -> bool:
    status, size = cell.status[0], _without(cell, count)
    for k in range(count):
        part = int(cell.removed[k])
        if evaluate(cell, size) >= threshold:
            return False
        horizon, lateness, low = status.makespan, 0.0, max(size - window, 0)
        if is_random:
            lateness = uniform(status) * knobs[0]
            low = max(min(int(uniform(status) * (size + window)) - window, size - window), 0)
            if uniform(status) < knobs[1]:
                low = int(uniform(status) * size)
            status.thrift = knobs[2] * uniform(status)
            status.margin = knobs[3] * status.unit * uniform(status) + status.gap
            status.blink = knobs[4] * uniform(status)
            if not status.is_sum:
                horizon += (
                    knobs[5]
                    * uniform(status)
                    * max(min(threshold, status.cost) - horizon, 0.0)
                    * (status.cost < 3 * horizon)
                )
            status.crowding = status.is_sum * uniform(status) ** 2 * len(cell.parts) / (size + 1)
        find_latest(cell, size, horizon)
        line_up(cell, size, lateness)
        low = 0 if cell.parts[part].holds >= 0 else low
        size = insert(cell, size, part, low, low + window, horizon, math.inf if status.is_sum else threshold - horizon)
        if size < 0:
            return False
    return _accept(cell, size, threshold)


@lean_kernel
def work_on(whole: Cell, task: int, steps: int, temperature: float, most: int, window: int, knobs: Any) -> int:
    """Evaluates the current list, inserts the first removed part, or anneals. Returns how many lists it accepted.

    A step removes up to `most` parts. Each may enter at `window` places of the list; without annealing, the last ones.
    """
    cell = by_reference(whole)
    status, accepted = cell.status[0], 0
    for _ in range(steps):
        count, threshold = task, math.inf
        if task == ANNEAL:
            count, threshold = _choose(cell, most), status.cost - temperature * math.log(1 - uniform(status))
        accepted += _reinsert(cell, count, threshold, window, task == ANNEAL, knobs)
    return accepted
