"""Inserts a part into a list of moves, by branch and bound over the ways to merge its moves with the list's.

Each step lays down the part's next move or the list's, with exact times. What a delay will cost later is read from the
latest starts of the list without the part.
"""

from __future__ import annotations

import math
from typing import Any

from petrisched._support.compiled import inner_kernel
from petrisched.scheduling.solvers.cells.tables import Cell
from petrisched.scheduling.solvers.cells.timing import (
    LATENESS,
    OVERSTAY,
    clear,
    lay,
    settle,
    stay_ends,
    take_back,
)
from petrisched.simulation import uniform

_FEW_MOVES = 100
"""A list counts as this much longer in the budget of an insertion."""


@inner_kernel
def line_up(cell: Cell, size: int, lateness: float) -> None:
    """Sorts the timed trial list by a mix of earliest and latest starts, which keeps every order that matters."""
    source, target = cell.trial, cell.spare
    for n in range(size):
        item, move = source[n], cell.laid[n]
        item.time, item.latest, item.guard = move.time, move.latest, move.guard
        item.key = (1 - lateness) * move.time + lateness * move.latest if lateness else move.time
    width = 1
    while width < size:
        # Two passes of a merge sort, to end in the list where it began.
        for _ in range(2):
            for low in range(0, size, 2 * width):
                middle, high = min(low + width, size), min(low + 2 * width, size)
                left, right = low, middle
                for n in range(low, high):
                    if right == high or (left < middle and source[left].key <= source[right].key):
                        target[n] = source[left]
                        left += 1
                    else:
                        target[n] = source[right]
                        right += 1
            source, target, width = target, source, 2 * width


@inner_kernel
def _link(cell: Cell, size: int) -> None:
    """Gives each move the next on its place and its robot, and how far the parts that have begun by then reach."""
    for k in range(len(cell.places)):
        cell.places[k].upcoming = -1
    for k in range(len(cell.robots)):
        cell.robots[k].upcoming = -1
    for n in range(size):
        cell.parts[cell.trial[n].part].last = n
    reach = 0
    for n in range(size):
        reach = max(reach, cell.parts[cell.trial[n].part].last + 1)
        cell.trial[n].reach = reach
    for n in range(size - 1, -1, -1):
        item = cell.trial[n]
        edge = cell.edges[item.edge]
        if edge.claims >= 0:
            item.next_claim, cell.places[edge.claims].upcoming = cell.places[edge.claims].upcoming, n
        if edge.is_carried:
            item.next_use, cell.robots[item.robot].upcoming = cell.robots[item.robot].upcoming, n


@inner_kernel
def _pass(cell: Cell, item: Any, claim: int, use: int) -> None:
    edge = cell.edges[item.edge]
    if edge.claims >= 0:
        cell.places[edge.claims].upcoming = claim
    if edge.is_carried:
        cell.robots[item.robot].upcoming = use


@inner_kernel
def _press(cell: Cell, item: Any, time: float) -> None:
    status = cell.status[0]
    status.excess = max(status.excess, time - item.latest)
    status.harm = max(status.harm, time - item.guard)


@inner_kernel
def _look_ahead(cell: Cell, n: int) -> float:
    """Notes what the part's move n does to the next users of its places and its robot; returns the time it wastes."""
    move, waste = cell.laid[n], 0.0
    edge, family = cell.edges[move.edge], cell.parts[move.part].family
    for side in range(2):
        number = edge.frees if side else edge.claims
        if number < 0 or cell.places[number].capacity > 1:
            continue
        place, setup = cell.places[number], 0.0
        earlier = cell.parts[cell.laid[move.room].part].family if move.room >= 0 else place.family
        if side and move.before >= 0:
            waste += move.time - cell.laid[move.before].time - move.own_lag
        elif not side and place.table >= 0:
            waste += cell.setups[place.table, earlier, family]
        if place.upcoming >= 0:
            item = cell.trial[place.upcoming]
            if place.table >= 0:
                later = cell.parts[item.part].family
                setup = cell.setups[place.table, family, later]
                waste += 0.0 if side else setup - cell.setups[place.table, earlier, later]
            leaves = move.time if side else move.time + edge.length + edge.work
            _press(cell, item, leaves + max(setup - cell.edges[item.edge].length, 0.0))
    if edge.is_carried:
        robot = cell.robots[move.robot]
        site = cell.edges[cell.laid[move.carrier].edge].ends if move.carrier >= 0 else robot.site
        waste += cell.travel[site, edge.begins]
        if robot.upcoming >= 0:
            item = cell.trial[robot.upcoming]
            begins = cell.edges[item.edge].begins
            waste += cell.travel[edge.ends, begins] - cell.travel[site, begins]
            _press(cell, item, move.time + edge.length + cell.travel[edge.ends, begins])
    return waste


@inner_kernel
def _is_new(cell: Cell, n: int, frame: Any, edge: Any, robot: int, size: int) -> bool:
    """Whether making this move here differs from making it one move of the list earlier."""
    if edge.lift > 0:
        # The part leaves ahead of its arrival only when it is in the way.
        place = cell.places[edge.frees]
        wanted = cell.edges[cell.trial[frame.done].edge].claims if frame.done < size else -1
        return bool(wanted == edge.frees and place.claims - place.frees >= place.capacity)
    if n == frame.own + 1:
        return bool(edge.lift == 0)
    last = cell.laid[n - 1]
    other = cell.edges[last.edge]
    if other.frees >= 0 and other.frees in (edge.claims, edge.passes):
        return True
    return bool(edge.is_carried and other.is_carried and last.robot == robot)


@inner_kernel
def _is_dominated(cell: Cell, frame: Any, size: int) -> bool:
    """Whether the part has waited at this point of the list before, as early and as cheaply."""
    status, key = cell.status[0], frame.node * (size + 1) + frame.done
    memo, cost = (
        cell.memo[key & (len(cell.memo) - 1)],
        frame.weight * frame.excess + OVERSTAY * frame.harm + frame.extra,
    )
    if (
        memo.key == key
        and memo.stamp == status.stamp
        and memo.ready <= frame.ready
        and memo.cost <= cost + status.margin
    ):
        return True
    memo.key, memo.stamp, memo.ready, memo.cost = key, status.stamp, frame.ready, cost
    return False


@inner_kernel
def _own_step(cell: Cell, n: int, part: int, number: int, robot: int, horizon: float, size: int) -> int:
    """Fills the next frame. Returns 1, or 0 if there is no room, or -1 if the longest stay cannot be kept."""
    status, frame, after = cell.status[0], cell.frames[n], cell.frames[n + 1]
    if not lay(cell, n, part, number, robot, 0.0):
        return 0
    move, edge, owner = cell.laid[n], cell.edges[number], cell.parts[part]
    move.latest, move.guard = math.inf if status.is_sum else horizon - edge.rest, math.inf
    status.excess, status.harm = frame.excess, frame.harm
    if not settle(cell, n):
        take_back(cell, n)
        return -1
    ends = stay_ends(cell, n)
    move.guard, status.excess = max(ends, move.time), max(status.excess, move.time - move.latest)
    after.extra = frame.extra + status.thrift * _look_ahead(cell, n) + OVERSTAY * max(move.time - ends, 0.0)
    if edge.planned > -math.inf:
        after.extra += status.weight * max(move.time + edge.length - edge.planned, 0.0)
    after.node, after.done, after.own, after.ready = edge.target, frame.done, n, move.time + edge.length
    after.weight = frame.weight if frame.own >= 0 else 1 + status.crowding * (size - frame.done)
    # A stay of another part that spans this one's exit may still turn out too long.
    after.until = cell.trial[frame.done - 1].reach if status.has_stays and frame.done else frame.done
    end = move.time + edge.rest
    after.cost = status.haste * end + LATENESS * max(end - owner.due, 0.0) + max(end - owner.date, 0.0)
    return 1


@inner_kernel
def _list_step(cell: Cell, n: int) -> bool:
    """Lays down the list's next move and fills the next frame, if that can be."""
    status, frame, after = cell.status[0], cell.frames[n], cell.frames[n + 1]
    item, move = cell.trial[frame.done], cell.laid[n]
    if not lay(cell, n, item.part, item.edge, item.robot, item.time):
        return False
    move.latest, move.guard, status.excess, status.harm = item.latest, item.guard, frame.excess, frame.harm
    if move.most < math.inf and not settle(cell, n):
        take_back(cell, n)
        return False
    _press(cell, item, move.time)
    _pass(cell, item, item.next_claim, item.next_use)
    cell.frames[n + 1] = frame
    after.done += 1
    return True


@inner_kernel
def insert(cell: Cell, size: int, part: int, low: int, high: int, horizon: float, most: float) -> int:
    """Returns the new size of the trial list, which `line_up` has sorted, or -1.

    The part enters after between `low` and `high` of its moves, and delays none by over `most` beyond its latest start.
    """
    status, owner, robots = cell.status[0], cell.parts[part], len(cell.robots)
    owner.is_in = 1
    _link(cell, size)
    clear(cell)
    status.stamp += 1
    root = cell.frames[0]
    root.node, root.done, root.own, root.choice, root.until = owner.start, 0, -1, 0, 0
    root.excess = root.harm = root.extra = root.ready = root.cost = 0.0
    root.weight = 1.0
    bound, count, n, steps, first_robot = math.inf, 0, 0, 0, int(uniform(status) * robots)
    budget = status.effort * (_FEW_MOVES + size)
    while n >= 0:
        steps += 1
        frame = cell.frames[n]
        node, is_outside = cell.nodes[frame.node], frame.own < 0
        cost = frame.cost + frame.weight * frame.excess + OVERSTAY * frame.harm + frame.extra
        choices = (node.last - node.first) * robots
        is_open = cost < bound and frame.excess <= most and frame.choice <= choices
        if is_outside and (not is_open or frame.done > high or (steps > budget and count)):
            break
        if is_open and not is_outside:
            if not choices and frame.done >= frame.until and not status.airborne:
                bound, count, is_open = cost - status.margin, n - frame.done, False
                k = frame.own
                for own in range(count - 1, -1, -1):
                    found = cell.found[own]
                    found.part, found.edge, found.robot, found.reach = part, cell.laid[k].edge, cell.laid[k].robot, k
                    k = cell.laid[k].before
            elif steps > budget and (count or steps > 4 * budget):
                is_open = False
            elif frame.choice == 0 and choices and not node.is_limited:
                is_open = not _is_dominated(cell, frame, size)
        if is_outside and frame.done < low:
            frame.choice = choices
        has_moved = False
        while is_open and not has_moved and frame.choice < choices:
            number, turn = node.first + frame.choice // robots, frame.choice % robots
            edge, robot = cell.edges[number], (turn + first_robot) % robots
            frame.choice += 1 if edge.is_carried else robots
            if not (_is_new(cell, n, frame, edge, robot, size) or (is_outside and frame.done == low and not edge.lift)):
                continue
            if (edge.claims >= 0 or edge.is_carried) and uniform(status) < status.blink:
                continue
            outcome = _own_step(cell, n, part, number, robot, horizon, size)
            has_moved = outcome > 0
            if outcome < 0 and (choices == 1 or edge.lift < 0) and robots == 1 and node.last - node.first == 1:
                is_open = False  # to wait longer will not help
        if is_open and not has_moved:
            frame.choice += 1
            has_moved = frame.done < size and _list_step(cell, n)
        if has_moved:
            n += 1
            cell.frames[n].excess, cell.frames[n].harm, cell.frames[n].choice = status.excess, status.harm, 0
        elif is_outside:
            break
        else:
            n -= 1
            take_back(cell, n)
            if frame.own != n:
                _pass(cell, cell.trial[frame.done - 1], frame.done - 1, frame.done - 1)
    if not count:
        return -1
    own = count - 1
    for n in range(size + count - 1, cell.found[0].reach - 1, -1):
        if own >= 0 and cell.found[own].reach == n:
            cell.trial[n] = cell.found[own]
            own -= 1
        else:
            cell.trial[n] = cell.trial[n - own - 1]
    return size + count
