"""A policy's relative values by iteration, for chains that take long to forget where they began.

With a faint discount, an error in the gain adds a huge constant to the values, and a Krylov method stalls on it. So the
gain is an unknown too, tied to the mean of the values. That deflates the one small eigenvalue, and changes the solution
by a constant only.
"""

from __future__ import annotations

import numpy as np

from petrisched._support.arrays import Flags, Floats, entries_of
from petrisched.markov.ctmc.chain import Chain
from petrisched.markov.ctmc.solvers.chain_kernels import sweep_values
from petrisched.markov.ctmc.solvers.krylov import solve_fixed_point

_PASSES, _STEPS = 4, 150


def relative_values(chain: Chain, inside: Flags, leak: float, source: Floats, accuracy: float) -> tuple[Floats, float]:
    """Solves `leak * x - drift(x) = source - gain` in the closed set `inside`, for x and some constant gain.

    Returns x, and the largest error left in any one equation, relative to the largest source.
    """
    # A policy comes to few of the waits, and one step gives the values of the others.
    entered = np.zeros(len(chain), bool)
    entered[chain.targets[entries_of(chain.starts, np.flatnonzero(inside))]] = True
    core = chain.among(np.flatnonzero(entered), np.cumsum(entered) - 1)
    exits = core.exit_rates + leak

    def preconditioned(values: Floats) -> Floats:
        sweep_values(*core.arrays, exits, -1, True, values)
        return values

    lift = preconditioned(np.ones(len(core)))
    price = 1 / lift.mean()
    lift *= price

    def sweep(values: Floats) -> None:
        level = values.mean()
        sweep_values(*core.arrays, exits, -1, False, values)
        values -= level * lift

    found, residual, largest = np.zeros(len(core)), source[entered], np.abs(source).max()
    for _ in range(_PASSES):
        reached = solve_fixed_point(sweep, found, preconditioned(residual), accuracy / 20, _STEPS)
        residual = source[entered] - price * found.mean() + core.drift(found) - leak * found
        if (miss := float(np.abs(residual).max() / largest)) < accuracy or not reached < 0.5:
            break
    values, rest = np.zeros(len(chain)), inside & ~entered
    values[entered] = found
    values[rest] = (source - price * found.mean() + chain.drift(values))[rest] / (chain.exit_rates[rest] + leak)
    return values, miss
