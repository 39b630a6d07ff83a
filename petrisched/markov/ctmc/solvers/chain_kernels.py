"""Compiled passes over a chain. Forward and backward equations both read the one row-wise matrix.

Unsigned indices spare the hottest loops a test for negative ones.
"""

from __future__ import annotations

import numpy as np

from petrisched._support.arrays import Floats, Ints
from petrisched._support.compiled import inner_kernel, kernel


@inner_kernel
def arc_rate(codes: Ints, table: Floats, arc: int | np.uint64) -> float:
    return table[codes[arc]] if len(codes) else table[arc]


@kernel
def exit_rates(starts: Ints, targets: Ints, codes: Ints, table: Floats) -> Floats:
    total = np.zeros(len(starts) - 1)
    for state in range(len(total)):
        leaving = 0.0
        for arc in range(np.uint64(starts[state]), np.uint64(starts[state + 1])):
            if targets[arc] != state:
                leaving += arc_rate(codes, table, arc)
        total[state] = leaving
    return total


@kernel
def drift(starts: Ints, targets: Ints, codes: Ints, table: Floats, values: Floats) -> Floats:
    result = np.empty(len(starts) - 1)
    for state in range(len(result)):
        total = 0.0
        for arc in range(np.uint64(starts[state]), np.uint64(starts[state + 1])):
            total += arc_rate(codes, table, arc) * (values[np.uint32(targets[arc])] - values[state])
        result[state] = total
    return result


@kernel
def swing(starts: Ints, targets: Ints, codes: Ints, table: Floats, values: Floats) -> Floats:
    """The sum of the sizes of the terms of `drift`, times their number, which bounds its rounding."""
    result = np.zeros(len(starts) - 1)
    for state in range(len(result)):
        for arc in range(starts[state], starts[state + 1]):
            result[state] += arc_rate(codes, table, arc) * abs(values[targets[arc]] - values[state])
        result[state] *= starts[state + 1] - starts[state] + 2
    return result


@kernel
def net_inflow(starts: Ints, targets: Ints, codes: Ints, table: Floats, mass: Floats) -> Floats:
    """`mass` times the generator."""
    result = np.zeros(len(mass))
    for state in range(len(mass)):
        outflow = 0.0
        for arc in range(np.uint64(starts[state]), np.uint64(starts[state + 1])):
            if targets[arc] != state:
                flow = mass[state] * arc_rate(codes, table, arc)
                result[np.uint32(targets[arc])] += flow
                outflow += flow
        result[state] -= outflow
    return result


@kernel
def sweep_values(
    starts: Ints,
    targets: Ints,
    codes: Ints,
    table: Floats,
    exits: Floats,
    pinned: int,
    with_source: bool,
    values: Floats,
) -> None:
    """One Gauss–Seidel pass, in place, on `exits * x = rates @ x`. Most arcs lead to higher numbers, so it runs down.

    `with_source`, it is the pass from x = 0 on `exits * x = values + rates @ x`. The state `pinned` stays at 0.
    """
    for step in range(len(values)):
        state = np.uint64(len(values) - 1 - step)
        total, stay = values[state] if with_source else 0.0, (np.int64(state) != pinned) / exits[state]
        values[state] = 0.0
        first, last = np.uint64(starts[state]), np.uint64(starts[state + np.uint64(1)])
        if with_source:
            for arc in range(first, last):
                if targets[arc] > np.int64(state):
                    total += arc_rate(codes, table, arc) * values[np.uint32(targets[arc])]
        else:
            for arc in range(first, last):
                total += arc_rate(codes, table, arc) * values[np.uint32(targets[arc])]
        values[state] = total * stay


@kernel
def sweep_flows(starts: Ints, targets: Ints, codes: Ints, table: Floats, exits: Floats, inflow: Floats) -> None:
    """One Gauss–Seidel pass on the balance equations, in place: each state in turn passes its inflow on.

    What is left in `inflow` came from higher-numbered states, and is all that the next pass needs.
    """
    for state in range(len(inflow)):
        mass = inflow[state] / exits[state]
        for arc in range(np.uint64(starts[state]), np.uint64(starts[state + 1])):
            inflow[np.uint32(targets[arc])] += mass * arc_rate(codes, table, arc)
        inflow[state] = 0.0


@kernel
def mass_from_flows(
    starts: Ints, targets: Ints, codes: Ints, table: Floats, exits: Floats, returning: Floats
) -> Floats:
    """The masses that the pass of `sweep_flows` meets."""
    mass = np.copy(returning)
    for state in range(len(mass)):
        mass[state] /= exits[state]
        for arc in range(starts[state], starts[state + 1]):
            if targets[arc] > state:
                mass[targets[arc]] += mass[state] * arc_rate(codes, table, arc)
    return mass


@kernel
def flows_by_label(
    starts: Ints, labels: Ints, codes: Ints, table: Floats, weights: Floats, totals: Floats, highest: Floats
) -> None:
    """Adds each arc's rate, times its state's weight, to its label's total; also finds each label's highest rate."""
    for state in range(len(weights)):
        weight = weights[state]
        for arc in range(np.uint64(starts[state]), np.uint64(starts[state + 1])):
            rate, label = arc_rate(codes, table, arc), labels[arc]
            totals[label] += weight * rate
            if rate > highest[label]:
                highest[label] = rate


@kernel
def uniformized_steps(
    starts: Ints, targets: Ints, codes: Ints, table: Floats, pace: float, weights: Floats, mass: Floats, total: Floats
) -> None:
    """For each weight, adds that much of `mass` to `total`, and then moves `mass` on by one step."""
    following = np.zeros(len(mass))
    for weight in weights:
        for state in range(len(mass)):
            if mass[state] > 1e-200:  # smaller ones would soon be denormal, and slow
                share, outflow = mass[state] / pace, 0.0
                for arc in range(starts[state], starts[state + 1]):
                    if targets[arc] != state:
                        following[np.uint32(targets[arc])] += share * arc_rate(codes, table, arc)
                        outflow += arc_rate(codes, table, arc)
                following[state] += share * (pace - outflow)
        for state in range(len(mass)):
            total[state] += weight * mass[state]
            mass[state], following[state] = following[state], 0.0
