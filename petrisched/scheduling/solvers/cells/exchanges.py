"""Small changes on a critical path: two runs of moves on a machine or a robot change places, or a move changes robots.

See van Laarhoven, Aarts and Lenstra, "Job shop scheduling by simulated annealing". An exchange is first estimated from
the earliest and latest starts, as in Balas and Vazacopoulos, "Guided local search with shifting bottleneck for job shop
scheduling".
"""

from __future__ import annotations

import math

from petrisched._support.compiled import inner_kernel
from petrisched.scheduling.solvers.cells.tables import Cell
from petrisched.scheduling.solvers.cells.timing import after_breaks
from petrisched.simulation import uniform

_MACHINE, _ROBOT = 0, 1
_MOST_IN_RUN = 12
_PLATEAU = 0.1
"""The share that is tried of the exchanges which seem to change nothing."""


@inner_kernel
def remember(cell: Cell, size: int) -> None:
    """Keeps the timed list, and links each move to its neighbours on its machine and on its robot."""
    for k in range(len(cell.places)):
        cell.places[k].upcoming = -1
    for n in range(size):
        cell.kept[n] = cell.laid[n]
        move = cell.kept[n]
        claims, earlier = cell.edges[move.edge].claims, -1
        if claims >= 0 and cell.places[claims].capacity == 1:
            earlier, cell.places[claims].upcoming = cell.places[claims].upcoming, n
        for side in range(2):
            link = cell.links[2 * n + side]
            link.earlier, link.later, link.own = move.carrier if side else earlier, -1, -1
            if link.earlier >= 0:
                cell.links[2 * link.earlier + side].later = n
        if move.before >= 0:
            cell.links[2 * move.before].own = n


@inner_kernel
def find_path(cell: Cell, size: int) -> int:
    """Lists the links on a longest path to the last exit, or to any move if they all count; returns how many."""
    status, count = cell.status[0], 0
    n, last = int(uniform(status) * size), -math.inf
    for k in range(0 if status.is_sum or (status.weight > 0 and uniform(status) < 0.5) else size):
        end = cell.kept[k].time + cell.edges[cell.kept[k].edge].length
        if end > last or (end == last and cell.links[2 * k].own < 0 and uniform(status) < 0.5):
            n, last = k, end
    while n >= 0:
        move, link, time, earlier = cell.kept[n], -1, -math.inf, cell.kept[n].before
        if earlier >= 0:
            time = cell.kept[earlier].time + move.own_lag + (uniform(status) - 0.5) * status.gap
        if move.room >= 0 and cell.kept[move.room].time + move.room_lag > time:
            link, earlier, time = 2 * n + _MACHINE, move.room, cell.kept[move.room].time + move.room_lag
        if move.carrier >= 0 and cell.kept[move.carrier].time + move.robot_lag > time:
            link, earlier = 2 * n + _ROBOT, move.carrier
        if link >= 0 and cell.links[link].earlier >= 0:
            cell.path[count] = link
            count += 1
        n = earlier
    return count


@inner_kernel
def _lag(cell: Cell, earlier: int, later: int, side: int) -> float:
    """The least time between the starts of two moves that follow each other on a machine or a robot."""
    one, other = cell.kept[earlier], cell.kept[later]
    first, second = cell.edges[one.edge], cell.edges[other.edge]
    if side == _ROBOT:
        return float(first.length + cell.travel[first.ends, second.begins])
    table, setup = cell.places[first.claims].table, 0.0
    if table >= 0:
        setup = max(cell.setups[table, cell.parts[one.part].family, cell.parts[other.part].family] - second.length, 0.0)
    return float(first.length + first.work + setup)


@inner_kernel
def _excess(cell: Cell, first: int, middle: int, last: int, side: int) -> float:
    """By how much the longest path through two runs grows, if the one from `middle` to `last` goes first."""
    n, earlier, excess = middle, cell.links[2 * first + side].earlier, -math.inf
    time = cell.kept[earlier].time if earlier >= 0 else 0.0
    while True:
        move = cell.kept[n]
        edge = cell.edges[move.edge]
        time = max(time + _lag(cell, earlier, n, side) if earlier >= 0 else 0.0, cell.parts[move.part].release)
        if move.before >= 0:
            time = max(time, cell.kept[move.before].time + move.own_lag)
        time = after_breaks(cell, edge, time)
        own, ready, late = cell.links[2 * n].own, time, time + edge.length - cell.status[0].makespan
        # The move off a machine is itself on the machine's path, so the part's next one tells what it can afford.
        for _ in range(2 - side):
            if own >= 0:
                ready += cell.kept[own].own_lag
                following = cell.links[2 * own].own
                late = ready - (cell.kept[own].latest if following >= 0 else cell.status[0].makespan)
                own = following
        excess, earlier = max(excess, late), n
        n = first if n == last else cell.links[2 * n + side].later
        if n == middle:
            break
    later = cell.links[2 * last + side].later
    return max(excess, time + _lag(cell, earlier, later, side) - cell.kept[later].latest) if later >= 0 else excess


@inner_kernel
def _pull_ahead(cell: Cell, first: int, middle: int, last: int, side: int) -> bool:
    """Puts the second run before the first in the trial list, with all that it waits for, if the first is not that."""
    claims, end = cell.edges[cell.kept[last].edge].claims, last
    while side == _MACHINE and cell.edges[cell.kept[end].edge].frees != claims:
        end = cell.links[2 * end].own
    for n in range(first, end + 1):
        cell.kept[n].mark = 1 if n == end else 0
    keeps_robots, count = side == _ROBOT or uniform(cell.status[0]) < 0.5, 0
    for n in range(end, first, -1):
        move = cell.kept[n]
        if move.mark:
            count += 1
            cell.kept[move.before if move.before >= first else n].mark = 1
            cell.kept[move.turn if move.turn >= first else n].mark = 1
            cell.kept[move.room if move.room >= first and (n != middle or side == _ROBOT) else n].mark = 1
            if move.carrier >= first and keeps_robots and (n != middle or side == _MACHINE):
                cell.kept[move.carrier].mark = 1
    if cell.kept[first].mark:
        return False
    ahead, behind = first, first + count
    for n in range(first, end + 1):
        cell.trial[ahead if cell.kept[n].mark else behind] = cell.current[n]
        ahead, behind = ahead + cell.kept[n].mark, behind + 1 - cell.kept[n].mark
    return True


@inner_kernel
def _change_robots(cell: Cell, n: int, size: int) -> None:
    """Two robots trade their tours from move n on: for that move, for a few, or to the end."""
    status, robots = cell.status[0], len(cell.robots)
    one = cell.trial[n].robot
    other = (one + 1 + int(uniform(status) * (robots - 1))) % robots
    count = size if uniform(status) < 0.4 else 1 + int(uniform(status) ** 2 * 5)
    for k in range(n, size):
        item = cell.trial[k]
        if count and cell.edges[item.edge].is_carried and item.robot in (one, other):
            item.robot, count = one + other - item.robot, count - 1


@inner_kernel
def propose(cell: Cell, size: int, link: int, most: float) -> bool:
    """Changes the trial list, which is the current one, about this link, unless that is likely to cost over `most`."""
    status, middle, side = cell.status[0], link // 2, link % 2
    first, last = cell.links[link].earlier, middle
    if side == _ROBOT and len(cell.robots) > 1 and uniform(status) < 0.1:
        _change_robots(cell, middle if uniform(status) < 0.5 else first, size)
        return True
    share = uniform(status)
    for _ in range(int(uniform(status) ** 2 * _MOST_IN_RUN)):
        if uniform(status) < 3 * share - 1:
            earlier = cell.links[2 * first + side].earlier
            first = earlier if earlier >= 0 else first
        elif cell.links[2 * last + side].later >= 0:
            last = cell.links[2 * last + side].later
    excess = _excess(cell, first, middle, last, side)
    if excess > most or (abs(excess) < 100 * status.gap and uniform(status) > _PLATEAU):
        return False
    return _pull_ahead(cell, first, middle, last, side)
