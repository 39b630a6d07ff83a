"""A first list for a cell with a slot for every part: the move that can start first goes next."""

from __future__ import annotations

import math

from petrisched._support.compiled import inner_kernel
from petrisched.scheduling.solvers.cells.tables import Cell
from petrisched.scheduling.solvers.cells.timing import clear, lay, settle, take_back

_MOST_TRIED = 400
"""Parts times robots, at each step."""


@inner_kernel
def _way_on(cell: Cell, n: int, part: int) -> float:
    """Notes the part's move that promises the earliest completion in the spare list; returns its start."""
    last = cell.parts[part].last
    node = cell.nodes[cell.edges[cell.laid[last].edge].target if last >= 0 else cell.parts[part].start]
    start, end = math.inf, math.inf
    for number in range(node.first, node.last):
        edge = cell.edges[number]
        for robot in range(len(cell.robots) if edge.is_carried else 1):
            if lay(cell, n, part, number, robot, 0.0):
                if settle(cell, n) and cell.laid[n].time + edge.rest < end:
                    start, end = cell.laid[n].time, cell.laid[n].time + edge.rest
                    cell.spare[0].part, cell.spare[0].edge, cell.spare[0].robot = part, number, robot
                take_back(cell, n)
    return start


@inner_kernel
def dispatch(cell: Cell, bias: float) -> int:
    """Fills the trial list from the parts in `path`, and returns its size, or -1 if a longest stay is in the way.

    A move counts as later by `bias` times the work that its part has left.
    """
    first, size = 0, 0
    for k in range(len(cell.parts)):
        cell.parts[k].is_in = 1
    clear(cell)
    while first < len(cell.parts):
        least, chosen, cell.status[0].changes = math.inf, -1, 0
        for k in range(first, min(first + _MOST_TRIED // len(cell.robots), len(cell.parts))):
            start = _way_on(cell, size, cell.path[k])
            if start < math.inf and start + bias * cell.edges[cell.spare[0].edge].rest < least:
                least, chosen = start + bias * cell.edges[cell.spare[0].edge].rest, k
                cell.trial[size] = cell.spare[0]
        if chosen < 0:
            return -1
        item = cell.trial[size]
        lay(cell, size, item.part, item.edge, item.robot, 0.0)
        settle(cell, size)
        node, size = cell.nodes[cell.edges[item.edge].target], size + 1
        if node.first == node.last:
            cell.path[chosen] = cell.path[first]
            first += 1
    return size
