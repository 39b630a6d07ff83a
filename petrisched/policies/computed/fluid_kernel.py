"""Value iteration over the markings near a decision.

Only the first `len(waits)` markings have their arcs. A table of arcs is their sources, targets and earnings.
"""

from __future__ import annotations

import math
from typing import TypeAlias

import numpy as np

from petrisched._support.arrays import Flags, Floats, Ints
from petrisched._support.compiled import inner_kernel, kernel

Arcs: TypeAlias = tuple[Ints, Ints, Floats]

_DAMPING = 0.8
"""The share of each update that is made. Below 1, parts that go round in step cannot make the values oscillate."""


@inner_kernel
def _longest_paths(heads: Ints, tails: Ints, earned: Floats, values: Floats) -> None:
    """Bellman and Ford's method. The arcs are nearly in order, so a few passes do."""
    for _ in range(len(values)):
        changed = False
        for arc in range(len(heads)):
            if earned[arc] + values[tails[arc]] > values[heads[arc]]:
                values[heads[arc]], changed = earned[arc] + values[tails[arc]], True
        if not changed:
            return


@kernel
def action_values(
    moves: Arcs, races: Arcs, rates: Floats, waits: Flags, income: Floats, fluid: Floats, sweeps: int
) -> Floats:
    """The value of the action from marking 0 to each marking, or minus infinity where there is none.

    `moves` are the immediate arcs and `races` the timed ones. A marking without arcs keeps its `fluid` value. The
    result is empty if an action may lie beyond such a marking.
    """
    inner, earned_on_the_way = len(waits), np.full(len(fluid), -math.inf)
    earned_on_the_way[0] = 0.0
    _longest_paths(moves[1], moves[0], moves[2], earned_on_the_way)
    for marking in range(inner, len(fluid)):
        if earned_on_the_way[marking] > -math.inf:
            return np.zeros(0)

    stay, waiting, total, live = np.zeros(inner), np.full(inner, -math.inf), 0.0, 0
    for arc in range(len(rates)):
        stay[races[0][arc]] += rates[arc]
    for marking in range(inner):
        if waits[marking]:
            waiting[marking] = fluid[marking]
        if stay[marking] > 0:
            stay[marking] = 1 / stay[marking]
            total, live = total + stay[marking], live + 1

    best, flow = np.copy(fluid), np.zeros(inner)
    heads, tails, earned = np.copy(moves[0][::-1]), np.copy(moves[1][::-1]), np.copy(moves[2][::-1])
    for _ in range(sweeps if live else 0):
        for marking in range(inner):
            best[marking], flow[marking] = waiting[marking], income[marking]
        _longest_paths(heads, tails, earned, best)
        for arc in range(len(rates)):
            target = races[1][arc]
            after = best[target] if best[target] > -math.inf else fluid[target]  # a timeless trap has no action
            flow[races[0][arc]] += rates[arc] * (races[2][arc] + after)
        # The gain is not known. It is taken to be that at which the fluid's values are right on average.
        gain = 0.0
        for marking in range(inner):
            if stay[marking] > 0:
                gain += (flow[marking] * stay[marking] - fluid[marking]) / total
        for marking in range(inner):
            if stay[marking] > 0:
                waiting[marking] += _DAMPING * ((flow[marking] - gain) * stay[marking] - waiting[marking])
            elif waits[marking]:
                waiting[marking] += (income[marking] - gain) * total / live
    for marking in range(inner):
        waiting[marking] += earned_on_the_way[marking]
    return waiting
