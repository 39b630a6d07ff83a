"""The best long-run reward of a decision process, between a lower and an upper bound.

Take any values v on the waits, act greedily on them, and let `rho = reward + drift(v)`. The greedy policy earns at
least the least rho, and no policy earns more than the greatest. So the bounds hold however v was found.

Policy iteration is from Howard, "Dynamic programming and Markov processes", and such bounds are from Odoni, "On finding
the maximal gain for Markov decision processes".
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from petrisched._support.arrays import Floats, Ints
from petrisched._support.progress import report
from petrisched.errors import SolverError
from petrisched.markov.ctmc.chain import Chain
from petrisched.markov.ctmc.long_run import closed_classes
from petrisched.markov.ctmc.solvers.backward import expected_total, expected_total_directly
from petrisched.markov.ctmc.solvers.balance import EPSILON
from petrisched.markov.mdp.choice_graph import ChoiceGraph
from petrisched.markov.mdp.relative_values import relative_values
from petrisched.markov.mdp.values import Values

_ROUNDS = 500
_START_UP_ROUNDS = 12
_PATIENCE = 10
_STEPS = 150
_DIRECT_SIZE = 30_000
_SMALL = 2000


@dataclass(frozen=True)
class Gains:
    """`choice` is each node's wait. From each wait, that policy earns at least `lower`, and none more than `upper`."""

    choice: Ints
    values: Floats
    lower: Floats
    upper: Floats
    greedy: bool = False
    """Whether any action of the highest value will do, wherever the policy is asked."""
    certain: bool = False
    """Whether every policy ends in the same end component, so that the gain does not depend on chance."""


def best_gains(graph: ChoiceGraph, earnings: Floats, doubt: Floats | float, tolerance: float) -> Gains:
    """`earnings` are what each arc of a race brings, and `doubt` bounds the rounding in each wait's rate of them.

    Where floats do not suffice, the bounds are wider than the tolerance, or `SolverError` is raised.
    """
    groups = graph.end_components()
    if groups.max() > 0:
        return _choose_among_components(graph, groups, _iterate(graph, earnings, doubt, groups, tolerance / 2))
    # Every policy ends in the one end component, so its gain is that of all markings.
    within = _iterate(graph, earnings, doubt, groups, tolerance)
    lower, upper = np.nanmin(within.lower), np.nanmax(within.upper)
    values = values_on_the_way(graph, graph.rewards(earnings) - (lower + upper) / 2, groups, within.values)
    choice = np.where(groups < 0, graph.greedy(values, groups)[0], within.choice)
    return Gains(choice, values, np.full(graph.waits, lower), np.full(graph.waits, upper), within.greedy, True)


def values_on_the_way(graph: ChoiceGraph, surplus: Floats, groups: Ints, values: Floats) -> Floats:
    """Values outside the end component, so that start-up is handled well too. No bound depends on them."""
    outside, values = groups[: graph.waits] < 0, values.copy()
    for _ in range(_START_UP_ROUNDS):
        choice, bonus = graph.greedy(values, groups)
        chain = graph.chain(choice)
        source = np.where(outside, surplus + bonus + chain.drift(values), 0)
        if np.abs(source).max() <= 1e-8 * np.abs(surplus).max():
            break
        step, miss = _approximately(chain, np.where(outside, 1e-6 * chain.exit_rates, np.inf), source)
        if not miss < 0.2:
            break
        values += step
    return values


def _iterate(graph: ChoiceGraph, earnings: Floats, doubt: Floats | float, groups: Ints, tolerance: float) -> Gains:
    """Policy iteration within each group, with a discount on the correction that fades as the bounds close.

    The discount keeps the equations solvable under policies that split a group into classes, or nearly do.
    """
    inside = groups[: graph.waits] >= 0
    group = groups[: graph.waits][inside]
    values, rewards = Values(graph, earnings), graph.rewards(earnings)
    found, narrowest = None, np.inf
    caution, accuracy, direct = 0.1, 0.05, False
    closest, previous, stalled, stalls = np.inf, np.inf, 0, 0
    # Sparse LU subtracts, and so loses the slow rates of a stiff process.
    stiff, ceiling, floor = graph.is_stiff, np.full(1, np.inf), np.full(1, -np.inf)
    # A gain of 0 allows no relative tolerance, but only rewards that cancel can hide it.
    gain, near_zero = None, 0.0 if values.split and not np.any(doubt) else 1e-5
    # Costs grow with the queues, so the first guesses at the gain are far off.
    may_deflate = not stiff and group.max() == 0
    deflated = may_deflate and graph.yields is not None
    direct_size = 0 if stiff else _DIRECT_SIZE
    for _ in range(_ROUNDS):
        choice, bonus = values.greedy(groups)
        chain, largest = graph.chain(choice), np.abs(rewards + bonus).max()
        rho = values.rho(chain, rewards + bonus)[inside]
        least, most = np.full(group.max() + 1, np.inf), np.full(group.max() + 1, -np.inf)
        np.minimum.at(least, group, rho)
        np.maximum.at(most, group, rho)
        # Of costs, the best is the smallest in size.
        size = np.abs(most).max() if graph.yields is None else np.abs(most).min()
        gap, scale = (most - least).max(), max(size, near_zero * largest)
        report(f"Optimizing over {graph.waits:,} markings: between {least.max():.9g} and {most.max():.9g}")
        if not np.isfinite(gap):
            break
        if gap <= tolerance * scale or (stiff and gap < narrowest):
            rounding = (doubt + values.rounding(chain, rewards + bonus))[inside] + 8 * EPSILON * np.abs(rho)
            np.minimum.at(least, group, rho - rounding)
            np.maximum.at(most, group, rho + rounding)
            if (width := (most - least).max()) < narrowest or width <= tolerance * scale:
                lower, upper = np.full((2, graph.waits), np.nan)
                lower[inside], upper[inside], narrowest = least[group], most[group], width
                found = Gains(choice, values.coarse.copy(), lower, upper, graph.bonuses is None and not values.split)
            if width <= tolerance * scale:
                break
            if 2 * rounding.max() > tolerance * scale >= gap:
                if values.wide or not values.split:
                    break
                values.wide, ceiling, floor = True, np.full(1, np.inf), np.full(1, -np.inf)
                continue

        # With exact steps the lower bound never falls. Rough ones are cheaper, but can go round in circles.
        # In long queues the gap falls by little in each round, as better choices spread from the boundary.
        is_falling, previous = deflated and gap < 0.95 * previous, gap
        closest, stalled = (gap, 0) if gap < closest / 2 else (closest, stalled + (not is_falling))
        if stalled == _PATIENCE:
            if (stalls := stalls + 1) > (1 if graph.waits <= _SMALL else 20) and stiff:
                break
            values.wide = values.split and (values.wide or values.rounding(chain, rewards).max() > tolerance * scale)
            accuracy, direct, stalled = max(accuracy / 100, 1e-8), graph.waits <= direct_size // 3 or direct, 0
        if stiff:
            # A fast rate magnifies each change of choice, so the best bounds so far say more than the latest.
            least = floor = np.maximum(floor, least)
            most = ceiling = np.minimum(ceiling, most)
            gap = max((most - least).max(), tolerance * scale / 10)
        one_firing = largest / chain.exit_rates.max(initial=np.finfo(float).tiny)
        leak = np.where(inside, caution * gap / max(np.ptp(values.coarse), one_firing), np.inf)
        source = np.zeros(graph.waits)
        # A wrong gain adds a large constant to the step, whose rounding the fast rates would magnify.
        gain = np.clip(gain, least, most) if stiff and gain is not None else (least + most) / 2
        source[inside] = rho - gain[group]
        if stiff:
            # Correcting what is close enough would only stir up the choices that tie.
            source[np.abs(source) < tolerance * scale / 4] = 0
        if not direct:
            if deflated:
                step, miss = relative_values(chain, inside, float(leak.min()), source, accuracy)
            else:
                step, miss = _approximately(chain, leak, source, accuracy)
            if not miss < 0.2:
                deflated = may_deflate
                # A stronger discount makes the equations easier, at the price of more rounds.
                direct = graph.waits <= direct_size
                caution *= 1 if direct else 4
                if not (direct or miss < 1):
                    continue
            elif caution > 0.1:
                caution /= 1.5
        if direct:
            step = expected_total_directly(chain, leak, source)
        constant = np.bincount(group, step[inside]) / np.bincount(group)
        step[inside] -= constant[group]
        gain = gain + leak.min() * constant
        values.add(step)
    if found is None:
        raise SolverError(f"policy iteration did not reach a relative tolerance of {tolerance:g}")
    return found


def _approximately(chain: Chain, leak: Floats, source: Floats, accuracy: float = 0.05) -> tuple[Floats, float]:
    """`expected_total`, with the largest error left in any one equation, relative to the largest source."""
    free = np.isfinite(leak)
    total, residual = np.zeros(len(chain)), source.copy()
    for _ in range(4):
        correction, reached = expected_total(chain, leak, residual, 1e-3, _STEPS)
        total += correction
        residual[free] = (source + chain.drift(total))[free] - leak[free] * total[free]
        miss = float(np.abs(residual).max() / np.abs(source).max())
        if miss < accuracy or not reached < 0.01:
            break
    return total, miss


def _choose_among_components(graph: ChoiceGraph, groups: Ints, within: Gains) -> Gains:
    """Starts by staying in every end component, and redirects a choice only where that raises the expected gain."""
    staying = np.nan_to_num((within.lower + within.upper) / 2)
    slack = float(np.nanmax(within.upper - within.lower)) / 2
    noise = 1e-12 * np.abs(staying).max()
    if (graph.is_stiff or graph.waits <= _SMALL) and np.nanmax(within.upper) > np.nanmin(within.lower):
        # An advantage below the noise can add up, if the choice comes again very many times.
        raise SolverError("floats cannot compare the sets of markings to stay in")
    choice, anywhere = within.choice.copy(), np.full_like(groups, -1)
    for _ in range(_ROUNDS):
        gains, error = _expected_at_the_end(graph.chain(choice), staying, noise)
        best = graph.best(gains, anywhere)
        better = gains[best] > gains[choice] + 2 * (error + noise)
        if not better.any():
            return Gains(choice, within.values, gains - slack - error, gains + slack + 3 * error + 2 * noise)
        choice[better] = best[better]
    raise SolverError("policy iteration did not settle on a set of markings to stay in")


def _expected_at_the_end(chain: Chain, final: Floats, accuracy: float) -> tuple[Floats, float]:
    """From each state, the mean of `final` over the closed class in which the chain ends, and an error bound."""
    closed = closed_classes(chain) >= 0
    spread = float(np.ptp(final[closed]))
    if spread <= accuracy:
        return np.where(closed, final, final[closed].max()), spread
    leak = np.where(closed, np.inf, 0.0)

    def solve(source: Floats) -> Floats:
        if len(chain) <= _DIRECT_SIZE:
            return expected_total_directly(chain, leak, source)
        return expected_total(chain, leak, source, 1e-8, 10 * _STEPS)[0]

    times = solve(np.ones(len(chain)))
    pace = -chain.drift(times)[~closed].max(initial=-1)
    expected, error = np.where(closed, final, final[closed].max()), np.inf
    for _ in range(4):
        residual = np.where(closed, 0, chain.drift(expected))
        if pace > 0 and (error := np.abs(residual).max() * times.max() / pace) <= accuracy:
            break
        expected = expected + solve(residual)
    return np.nan_to_num(expected).clip(final[closed].min(), final[closed].max()), min(spread, float(error))
