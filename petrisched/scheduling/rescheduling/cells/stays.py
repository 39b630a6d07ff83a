"""The times at which the parts in the cell overstay least, once the order of the moves is known."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from petrisched.errors import SolverError
from petrisched.plants import times_of
from petrisched.scheduling.model.sequencing import Event, ImpossibleOrderError
from petrisched.scheduling.model.times import elapsed, in_steps, total
from petrisched.scheduling.rescheduling.cells.situation import CellSituation, Future


def overstay_of(situation: CellSituation, future: Future) -> float:
    """The sum of those to come, in steps of the shop's tolerance."""
    late = [elapsed(deadline, future.starts[part, 1]) for part, deadline in situation.deadlines.items()]
    late += [_stay(future, event) - longest for event, longest in future.stays.items()]
    slack = situation.shop.time_tolerance
    return in_steps(math.fsum(time for time in late if time > slack), slack)


def keeping_stays(situation: CellSituation, unlimited: Future) -> Future:
    """With the least overstay, and with limits under which no later start can add to it."""
    best = unlimited
    for limits in _limits_to_try(situation, unlimited):
        try:
            best = min(best, _limited(unlimited, limits), key=lambda future: overstay_of(situation, future))
        except ImpossibleOrderError:
            continue
        if overstay_of(situation, best) <= overstay_of(situation, replace(unlimited, stays={})):
            break
    limits = {event: max(longest, _stay(best, event)) for event, longest in best.stays.items()}
    deadlines = {(part, 1): max(date, best.starts[part, 1]) for part, date in situation.deadlines.items()}
    return replace(_limited(best, limits), deadlines=deadlines) if limits or deadlines else best


def _stay(future: Future, event: Event) -> float:
    return elapsed(total(future.starts[event], future.move_time(event)), future.starts[event[0], event[1] + 1])


def _limited(future: Future, limits: Mapping[Event, float]) -> Future:
    paths = {part: list(path) for part, path in future.paths.items()}
    for (part, k), longest in limits.items():
        paths[part][k] = paths[part][k]._replace(longest=longest)
    return replace(future, paths=paths)


def _limits_to_try(situation: CellSituation, future: Future) -> Iterator[Mapping[Event, float]]:
    if future.stays and overstay_of(situation, future):
        yield future.stays
        for minds_breaks in (False, True) if "breaks" in future.shop.features else (False,):
            try:
                yield _least_limits(situation, future, minds_breaks)
            except SolverError:
                continue


def _least_limits(situation: CellSituation, future: Future, minds_breaks: bool) -> dict[Event, float]:
    """A linear program over each move's delay and each overstay. To mind the breaks, no operation passes one."""
    from scipy.sparse import coo_array

    from petrisched._support.solvers import LinearProgram

    starts, unit = future.starts, times_of(future.shop).typical or 1
    columns = {event: k for k, event in enumerate(starts)}
    rows: list[tuple[dict[int, float], float]] = [
        ({columns[earlier]: 1, columns[later]: -1}, max(elapsed(starts[earlier], starts[later]) - lag, 0))
        for earlier, later, lag in future.lags()
        if earlier != later
    ]
    overstays = {
        event: len(columns) + k for k, event in enumerate([*future.stays, *((p, 0) for p in situation.deadlines)])
    }
    most = np.full(len(columns) + len(overstays), math.inf)
    for (part, k), column in columns.items():
        _, time, longest = future.paths[part][k]
        if longest < math.inf:
            rows.append(({columns[part, k + 1]: 1, column: -1}, max(longest - _stay(future, (part, k)), 0)))
        elif (part, k) in future.stays:
            row = {columns[part, k + 1]: 1.0, column: -1, overstays[part, k]: -1}
            rows.append((row, future.stays[part, k] - _stay(future, (part, k))))
        elif (part, k) in overstays:
            row = {columns[part, 1]: 1, overstays[part, k]: -1}
            rows.append((row, elapsed(starts[part, 1], situation.deadlines[part])))
        arrives = total(starts[part, k], future.move_time((part, k)))
        for begins, ends in future.breaks_at((part, k)) if minds_breaks else ():
            if ends > arrives + future.shop.time_tolerance:
                most[column] = min(most[column], max(elapsed(arrives, begins) - time, 0) / unit)
    numbers, places, values = zip(*((r, *pair) for r, (row, _) in enumerate(rows) for pair in row.items()), strict=True)
    matrix = coo_array((values, (numbers, places)), shape=(len(rows), len(most)))
    gain = -(np.arange(len(most)) >= len(columns)).astype(float)
    solution = LinearProgram(gain, matrix, (-math.inf, np.array([room for _, room in rows]) / unit), (0, most)).solve()
    # The optimum is a sum of the given times, which this gives back if they are short decimals.
    digits = 11 - math.floor(math.log10(unit))
    return {
        event: total(longest, max(round(float(solution.x[overstays[event]]) * unit, digits), 0))
        for event, longest in future.stays.items()
    }
