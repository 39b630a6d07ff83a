"""Simulated annealing over priorities, machines and routes, each judged by a run of the shop."""

from __future__ import annotations

import math
from typing import Any

from petrisched._support.compiled import by_reference, inner_kernel, lean_kernel
from petrisched.scheduling.solvers.dispatching.events import UNRIVALLED, run
from petrisched.scheduling.solvers.dispatching.floor import GONE, NONE, Floor
from petrisched.simulation import uniform


@inner_kernel
def _restart(floor: Floor) -> None:
    parts, machines, steps = floor.state.parts, floor.state.machines, floor.steps
    floor.state.clock[0] = floor.base.clock[0]
    for k in range(len(machines)):
        machines[k] = floor.base.machines[k]
        machines[k].load = 0
    for k in range(len(parts)):
        parts[k] = floor.base.parts[k]
        if k >= floor.base.clock[0].released:
            parts[k].step = floor.routes[floor.orders[k].route]
        step = parts[k].step
        while step != NONE:
            option = floor.options[steps[step].assigned]
            machines[option.machine].load += option.time
            step = steps[step].after


@inner_kernel
def _judge(floor: Floor) -> float:
    """The cost of a run, with an estimate for the work that is left. It keeps the best whole schedule.

    A makespan is smoothed to the logarithm of a sum of exponentials, so that the parts that end almost last count too.
    """
    status, clock, parts, machines = floor.status[0], floor.state.clock[0], floor.state.parts, floor.state.machines
    is_whole = clock.entered == len(parts) and not clock.inside
    total, latest, mass = 0.0, 0.0, 0.0
    for k in range(len(parts) + (0 if is_whole else len(machines))):
        if k >= len(parts):
            # A machine with little work in sight will soon be idle.
            own = machines[k - len(parts)]
            busy = max(own.done - status.until, 0)
            idle = status.foresight * status.unit / (status.unit + busy + own.queue)
            end, total = status.until + busy + own.load + idle, total + idle
        else:
            part, order = parts[k], floor.orders[k]
            end = float(part.done)
            if part.place != GONE:
                rest = max(part.done - status.until, 0) + (floor.steps[part.step].rest if part.step != NONE else 0)
                end = max(status.until, order.release) + rest
                total += order.share * rest
            total += max(end - order.date, 0.0)
        if not status.is_sum:
            ratio = math.exp(-abs(end - latest) / status.softness)
            mass, latest = mass * ratio + 1 if end > latest else mass + ratio, max(latest, end)
    if is_whole and (total if status.is_sum else latest) < status.best:
        status.best = total if status.is_sum else latest
        for k in range(len(floor.moves)):
            floor.best[k] = floor.moves[k]
            floor.best[k].part = floor.moves[k].part if k < clock.moves else NONE
    return total if status.is_sum else latest + status.softness * math.log(mass)


@inner_kernel
def _change(floor: Floor, move: Any) -> None:
    """Changes what led to this move of the accepted run."""
    status, order, step = floor.status[0], floor.orders[move.part], floor.steps[move.step]
    kind, size, is_open = uniform(status), uniform(status), move.part >= floor.base.clock[0].released
    is_broad, routes = kind < status.breadth, order.last - order.first
    shift = (move.margin + 1e-3) * (1 + size) if move.margin < UNRIVALLED / 2 else -status.unit * size
    if is_broad and kind < status.breadth / 2 and routes > 1 and is_open:
        order.route = order.first + (order.route - order.first + 1 + int(size * (routes - 1))) % routes
    elif kind > 0.7 and step.last - step.first > 1 and (is_open or not status.looks_to_the_end):
        step.assigned = step.first + int(size * (step.last - step.first))
    elif is_broad:
        sign = 1 if uniform(status) < 0.5 else -1
        order.rank += sign * size * 2 * (status.window + 1)
        for k in range(order.low, order.high):
            floor.steps[k].key += sign * shift
    else:
        step.key, step.floor = step.key + shift, step.floor * (shift > 0)


@lean_kernel
def try_changes(memory: Floor, trials: int, count: int) -> int:
    """Makes this many runs from `base`, each with a change to the accepted run, which has `count` moves.

    If `count` is 0, the first run has no change, and is accepted. It returns the new count.
    """
    floor = by_reference(memory)
    status, low, steps = floor.status[0], floor.base.clock[0].moves, floor.steps
    for _ in range(trials):
        # Of a few moves, the closest decision is the likeliest to have been wrong.
        move = floor.accepted[0]
        for draw in range(4 if count > low else 0):
            other = floor.accepted[low + int(uniform(status) * (count - low))]
            move = other if draw == 0 or other.margin < move.margin else move
        order, limit = floor.orders[move.part], math.inf
        route, rank = order.route, order.rank
        for k in range(order.low, order.high):
            floor.saved[k] = steps[k]
        if count > low and move.step != NONE:
            limit = status.cost - status.temperature * math.log(uniform(status))
            _change(floor, move)
        _restart(floor)
        run(floor)
        cost = _judge(floor)
        if cost <= limit:
            status.cost, count = cost, int(floor.state.clock[0].moves)
            for k in range(low, count):
                floor.accepted[k] = floor.moves[k]
        else:
            order.route, order.rank = route, rank
            for k in range(order.low, order.high):
                steps[k] = floor.saved[k]
    return count
