"""The earliest times of a list of moves, kept up as moves are laid down and taken back one by one.

A longest stay is an arc back in time, and a break pushes an operation behind it. A swap needs a move that is split in
two halves, which free the origin and claim the destination at the same time, with other moves between them in the list.
"""

from __future__ import annotations

import math
from typing import Any

from petrisched._support.compiled import inner_kernel
from petrisched.scheduling.solvers.cells.tables import Cell

OVERSTAY, LATENESS = 1e8, 1e4
"""The weights of a repair's overstays and of its urgent parts' lateness, beside the objective."""
_MOST_SWEEPS = 6


@inner_kernel
def clear(cell: Cell) -> None:
    cell.status[0].airborne = 0
    cell.status[0].changes = 0
    for k in range(len(cell.places)):
        cell.places[k].claims = 0
        cell.places[k].frees = 0
    for k in range(len(cell.robots)):
        cell.robots[k].last = -1
    for k in range(len(cell.parts)):
        part = cell.parts[k]
        part.last = -1
        if part.is_in and part.holds >= 0:
            cell.places[part.holds].claims += 1


@inner_kernel
def _next_break(cell: Cell, edge: Any, time: float) -> int:
    """The first that is not over when a move that starts then arrives."""
    low, high = edge.first_break, edge.last_break
    while low < high:
        middle = (low + high) // 2
        if cell.breaks[middle, 1] - edge.length > time:
            high = middle
        else:
            low = middle + 1
    return int(low)


@inner_kernel
def after_breaks(cell: Cell, edge: Any, time: float) -> float:
    for k in range(_next_break(cell, edge, time), edge.last_break):
        if time + edge.length + edge.work <= cell.breaks[k, 0]:
            break
        time = cell.breaks[k, 1] - edge.length
        cell.status[0].has_jumped = 1
    return time


@inner_kernel
def _earliest(cell: Cell, move: Any) -> float:
    time: float = move.time
    if move.before >= 0:
        time = max(time, cell.laid[move.before].time + move.own_lag)
    if move.room >= 0:
        time = max(time, cell.laid[move.room].time + move.room_lag)
    if move.carrier >= 0:
        time = max(time, cell.laid[move.carrier].time + move.robot_lag)
    if move.turn >= 0:
        time = max(time, cell.laid[move.turn].time + move.turn_lag)
    return time


@inner_kernel
def lay(cell: Cell, n: int, part: int, number: int, robot: int, floor: float) -> bool:
    """Makes the edge of this number move n, unless there is no room. `settle` then keeps its longest stay."""
    status, edge, move, owner = cell.status[0], cell.edges[number], cell.laid[n], cell.parts[part]
    if edge.passes >= 0 and cell.places[edge.passes].claims > cell.places[edge.passes].frees:
        return False
    # Between the halves of a move, all arcs but those of a swap have some length, so that a deadlock shows.
    gap = status.gap if status.airborne else 0.0
    time = max(floor, max(edge.floor, owner.release))
    move.room = move.turn = move.carrier = -1
    if edge.claims >= 0:
        place = cell.places[edge.claims]
        token, family, setup = place.claims - place.capacity, place.family, 0.0
        if token >= place.frees:
            return False
        place.claims += 1
        if token >= 0:
            move.room = cell.freed[place.offset + token]
            family = cell.parts[cell.laid[move.room].part].family
        if place.table >= 0:
            setup = cell.setups[place.table, family, owner.family] - edge.length
            time = max(time, place.left + setup if token < 0 else 0.0)
        move.room_lag = max(setup, 0.0 if status.can_swap else gap)
    if edge.passes >= 0:
        place = cell.places[edge.passes]
        if place.frees:
            move.turn, move.turn_lag = cell.freed[place.offset + place.frees - 1], gap
        cell.freed[place.offset + place.frees] = n
        place.claims += 1
        place.frees += 1
    if edge.frees >= 0:
        place = cell.places[edge.frees]
        cell.freed[place.offset + place.frees] = n
        place.frees += 1
    if edge.is_carried:
        own = cell.robots[robot]
        if own.last >= 0:
            last = cell.edges[cell.laid[own.last].edge]
            move.carrier, move.robot_lag = own.last, max(last.length + cell.travel[last.ends, edge.begins], gap)
        else:
            time = max(time, own.free + cell.travel[own.site, edge.begins])
        own.last = n
    move.part, move.edge, move.robot, move.before, move.mark = part, number, robot, owner.last, status.changes
    move.most = math.inf
    if owner.last >= 0:
        length = cell.edges[cell.laid[owner.last].edge].length
        move.own_lag = max(length + edge.dwell, gap if edge.lift >= 0 else 0.0)
        if edge.is_hard:
            move.most = length + edge.limit
    owner.last = n
    status.airborne += edge.lift
    move.time = time
    move.time = _earliest(cell, move)
    if edge.first_break < edge.last_break:
        move.time = after_breaks(cell, edge, move.time)
    return True


@inner_kernel
def take_back(cell: Cell, n: int) -> None:
    """Undoes `lay` and `settle` for the last move."""
    status, move = cell.status[0], cell.laid[n]
    edge = cell.edges[move.edge]
    while status.changes > move.mark:
        status.changes -= 1
        cell.laid[cell.changes[status.changes].move].time = cell.changes[status.changes].time
    if edge.claims >= 0:
        cell.places[edge.claims].claims -= 1
    if edge.frees >= 0:
        cell.places[edge.frees].frees -= 1
    if edge.passes >= 0:
        cell.places[edge.passes].claims -= 1
        cell.places[edge.passes].frees -= 1
    if edge.is_carried:
        cell.robots[move.robot].last = move.carrier
    cell.parts[move.part].last = move.before
    status.airborne -= edge.lift


@inner_kernel
def _delay(cell: Cell, k: int, time: float, n: int) -> int:
    """Delays move k, and those of its part that longest stays pull along. Returns the first of these, or else n."""
    status, first = cell.status[0], n
    while status.changes < len(cell.changes):
        move = cell.laid[k]
        cell.changes[status.changes].move, cell.changes[status.changes].time = k, move.time
        status.changes += 1
        edge = cell.edges[move.edge]
        move.time = after_breaks(cell, edge, time) if edge.first_break < edge.last_break else time
        status.excess = max(status.excess, move.time - move.latest)
        status.harm = max(status.harm, move.time - move.guard)
        time = move.time - move.most
        if k == n or move.before < 0 or time <= cell.laid[move.before].time:
            break
        k = first = move.before
    return first


@inner_kernel
def settle(cell: Cell, n: int) -> bool:
    """Delays earlier moves until the stay before move n is short enough; False if none can make it so."""
    status, move = cell.status[0], cell.laid[n]
    while move.before >= 0 and move.time - move.most > cell.laid[move.before].time:
        was, status.has_jumped = move.time, 0
        first = min(_delay(cell, move.before, move.time - move.most, n), move.before)
        while first < n:
            low, first = first, n
            for k in range(low + 1, n + 1):
                time = _earliest(cell, cell.laid[k])
                if time > cell.laid[k].time:
                    first = min(first, _delay(cell, k, time, n))
            # A delay that comes back to the move has gone round a circuit of positive length.
            if (move.time > was and not status.has_jumped) or status.changes == len(cell.changes):
                return False
    return True


@inner_kernel
def evaluate(cell: Cell, size: int) -> float:
    """Times the trial list. Returns its cost without the deviation, which is infinite if it cannot run."""
    status = cell.status[0]
    clear(cell)
    for n in range(size):
        item, status.changes = cell.trial[n], 0
        if not lay(cell, n, item.part, item.edge, item.robot, 0.0):
            return math.inf
        if cell.laid[n].most < math.inf and not settle(cell, n):
            return math.inf
    cost, status.makespan = 0.0, status.least
    for n in range(size):
        cost += OVERSTAY * max(cell.laid[n].time - stay_ends(cell, n), 0.0)
    for k in range(len(cell.parts)):
        part = cell.parts[k]
        if part.last >= 0:
            end = cell.laid[part.last].time + cell.edges[cell.laid[part.last].edge].length
            status.makespan = max(status.makespan, end)
            cost += LATENESS * max(end - part.due, 0.0) + max(end - part.date, 0.0)
    return cost if status.is_sum else cost + float(status.makespan)


@inner_kernel
def stay_ends(cell: Cell, n: int) -> float:
    """When move n must start to keep a longest stay that is not hard."""
    move = cell.laid[n]
    edge = cell.edges[move.edge]
    if edge.is_hard or edge.limit == math.inf:
        return math.inf
    if move.before < 0:
        return float(edge.limit)
    return float(cell.laid[move.before].time + cell.edges[cell.laid[move.before].edge].length + edge.limit)


@inner_kernel
def _hasten(cell: Cell, k: int, move: Any, lag: float) -> None:
    if k >= 0:
        cell.laid[k].latest = min(cell.laid[k].latest, move.latest - lag)
        cell.laid[k].guard = min(cell.laid[k].guard, move.guard - lag)


@inner_kernel
def find_latest(cell: Cell, size: int, horizon: float) -> None:
    """How late each timed move may start at no cost, if all must be out by the horizon. With stays, an estimate."""
    status, has_arcs_back = cell.status[0], False
    for n in range(size):
        move = cell.laid[n]
        has_arcs_back = has_arcs_back or move.most < math.inf
        part, move.latest, move.guard = cell.parts[move.part], math.inf, max(stay_ends(cell, n), move.time)
        if part.last == n:
            move.latest = max(min(horizon, min(part.date, part.due)) - cell.edges[move.edge].length, move.time)
    sweeps = _MOST_SWEEPS if has_arcs_back else 1
    for sweep in range(sweeps):
        for n in range(size - 1, -1, -1):
            move = cell.laid[n]
            edge = cell.edges[move.edge]
            if edge.first_break < edge.last_break:
                k = _next_break(cell, edge, move.latest)
                if k < edge.last_break and move.latest + edge.length + edge.work > cell.breaks[k, 0]:
                    move.latest = max(cell.breaks[k, 0] - edge.length - edge.work, move.time)
            _hasten(cell, move.before, move, move.own_lag)
            _hasten(cell, move.room, move, move.room_lag)
            _hasten(cell, move.carrier, move, move.robot_lag)
            _hasten(cell, move.turn, move, move.turn_lag)
        is_settled = True
        for n in range(size if sweep + 1 < sweeps else 0):
            move = cell.laid[n]
            if move.most < math.inf:
                before = cell.laid[move.before]
                reach = move.most + status.gap
                if before.latest + reach < move.latest or before.guard + reach < move.guard:
                    _hasten(cell, n, before, -move.most)
                    is_settled = False
        if is_settled:
            break


@inner_kernel
def deviation(cell: Cell, size: int) -> float:
    """The sum of the operations' shifts, if each waits for its planned start as far as that costs nothing."""
    find_latest(cell, size, cell.status[0].makespan)
    total = 0.0
    for n in range(size):
        move = cell.laid[n]
        edge = cell.edges[move.edge]
        if edge.planned > -math.inf:
            start = edge.planned - edge.length
            total += max(move.time - start, 0.0) + max(start - min(move.latest, move.guard), 0.0)
    return total
