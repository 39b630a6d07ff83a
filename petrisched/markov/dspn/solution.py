"""The long run of a net in which at most one fixed time runs at once.

The method is that of Ajmone Marsan and Chiola, "On Petri nets with deterministic and exponentially distributed firing
times", with uniformization for the subordinated chains as in Lindemann, "An improved numerical algorithm for
calculating steady-state solutions of deterministic and stochastic Petri net models".
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from petrisched._support.arrays import Flags, Floats, Ints
from petrisched._support.checks import positive
from petrisched._support.machine import usable_memory
from petrisched._support.text import listing
from petrisched.errors import SolverError, StructureError
from petrisched.markov.ctmc.chain import Chain
from petrisched.markov.ctmc.long_run import closed_classes, members_of
from petrisched.markov.ctmc.tangible_chain import timed_space
from petrisched.markov.dspn import direct, iterative
from petrisched.markov.dspn.clocks import ClockedGraph
from petrisched.markov.dspn.direct import Answer, Budget
from petrisched.markov.dspn.periods import Moves, Periods
from petrisched.net import Deterministic, Net
from petrisched.states import MAX_MARKINGS, StateSpace, explore_under_weights

_CHEAP = Budget(building=3e8, entries=3e6, reducing=2e9)
_BYTES_PER_ENTRY = 200


@dataclass(frozen=True)
class DspnSolution:
    """The long-run averages of a net with fixed and exponential times, from `solve_dspn`.

    Attributes
    ----------
    space
        The reachability graph.
    probabilities
        The share of time in each marking of `space`; 0 for the vanishing ones.
    arc_firings
        The firings per unit time along each arc of `space`, be it exponential, fixed or immediate.
    firings
        Those of each transition, in the net's order.
    error
        A bound on the sum of the errors of `probabilities`.
    firing_errors
        For each transition, a bound on the sum of the errors of its arcs' firings, and so on the error of its own.
    classes
        For each tangible marking in order, the number of its closed class, or -1 if the net leaves it for good.
    """

    space: StateSpace
    probabilities: Floats
    arc_firings: Floats
    firings: Floats
    error: float
    firing_errors: Floats
    classes: Ints


def solve_dspn(net: Net, tolerance: float = 1e-8, max_markings: int = MAX_MARKINGS) -> DspnSolution:
    """Solves a deterministic and stochastic Petri net (DSPN) for its time averages from the initial marking.

    A rate reward is `probabilities @ values`, with a value for each marking, and an impulse reward is
    `arc_firings @ values`, with a value for each arc. A fixed transition's firings do not follow from `probabilities`
    and a rate, since its time can be forgotten; nor do those of the immediate transitions that it sets off.

    Parameters
    ----------
    net
        A bounded net whose times are exponential or `Deterministic`.
    tolerance
        A bound on the sum of the errors of all markings' probabilities; `SolverError` is raised if it is not reached.
    max_markings
        The most markings to explore.

    Returns
    -------
    DspnSolution
        The probabilities and the firings, with bounds on their errors.

    Raises
    ------
    StructureError
        If a time has another shape, if two fixed times run at once in a tangible marking, or if one that resumes
        can be interrupted.
    LimitError
        If a fixed time is too long for the rates beside it.

    Examples
    --------
    >>> import petrisched as ps
    >>> net = ps.Net("M/D/1/2")
    >>> queue = net.place("queue", capacity=2)
    >>> _ = net.timed("arrive", rate=1) >> queue >> net.timed("serve", delay=ps.Deterministic(1))
    >>> solution = solve_dspn(net)
    >>> solution.probabilities.round(6).tolist(), solution.firings.round(6).tolist()
    ([0.268941, 0.462117, 0.268941], [0.731059, 0.731059])
    """
    tolerance = positive(tolerance, "the tolerance")
    delays = _fixed_delays(net)
    net.arrays.require_finite_rates()
    space = explore_under_weights(net, max_markings) if delays.any() else timed_space(net, max_markings)
    graph = ClockedGraph(space, delays)
    moves = graph.moves
    classes = closed_classes(Chain.of(moves.keeping + moves.restarting + moves.firing))
    periods_of = partial(Periods, names=net.transition_names, delays=delays)

    chances, error = np.ones(1), 0.0
    if classes.max() > 0:
        tolerance /= 2
        chances, error = _chances(periods_of(moves), classes, graph.initial, tolerance)
    fired, mass = np.zeros(len(classes)), np.append(chances, 0)[classes]
    # A class of one marking without a fixed time, such as a deadlock, needs no solving, and there may be very many.
    moving = (classes >= 0) & ((np.bincount(classes + 1)[classes + 1] > 1) | (moves.owner >= 0))
    numbers = np.searchsorted(np.unique(classes[moving]), classes)
    inner_error = 0.0
    for states in members_of(np.where(moving, numbers, -1))[0]:
        figures, bound = _shares(periods_of(moves if len(states) == len(classes) else moves.among(states)), tolerance)
        fired[states], mass[states] = figures * chances[classes[states[0]]]
        inner_error = max(inner_error, bound)
    error += inner_error

    probabilities = np.zeros(len(space))
    probabilities[graph.states] = mass
    arc_firings = graph.arc_firings(mass, fired)
    firings = np.bincount(space.arc_transitions, arc_firings, len(delays)).astype(float)
    firing_errors = (error + 1e-15 * len(space) ** 0.5) * graph.most_firings()
    return DspnSolution(space, probabilities, arc_firings, firings, error, firing_errors, classes)


def _fixed_delays(net: Net) -> Floats:
    if others := [t.name for t in net.transitions if t.delay is not None and not isinstance(t.delay, Deterministic)]:
        raise StructureError(
            f"the time of {listing(others)} is not exponential or fixed, which this method needs;"
            " simulate the net, or make all times exponential with net.with_delays(None)"
        )
    return np.array([t.delay.mean if t.delay else 0 for t in net.transitions], float)


def _entered(moves: Moves) -> Flags:
    """The markings in which a period can follow another."""
    entered = np.zeros(len(moves.owner), bool)
    entered[moves.restarting.indices] = entered[moves.firing.indices] = True
    return entered


def _shares(periods: Periods, tolerance: float) -> Answer:
    problem = (periods, np.flatnonzero(_entered(periods.moves)))
    return _solve(partial(direct.shares, *problem), partial(iterative.shares, *problem, tolerance), periods, tolerance)


def _chances(periods: Periods, classes: Ints, initial: Floats, tolerance: float) -> Answer:
    origins = np.flatnonzero((_entered(periods.moves) | (initial > 0)) & (classes < 0))
    if not len(origins):
        return np.bincount(classes + 1, initial)[1:], periods.rounding
    problem = (periods, origins, classes, initial, tolerance)
    return _solve(partial(direct.chances, *problem), partial(iterative.chances, *problem), periods, tolerance)


def _solve(
    directly: Callable[[Budget], Answer], iteratively: Callable[[], Answer], periods: Periods, tolerance: float
) -> Answer:
    """State reduction if it is cheap, else iteration, and state reduction again if that fails and it is bearable."""

    def patiently() -> Answer:
        return directly(Budget(building=3e10, entries=usable_memory() / _BYTES_PER_ENTRY, reducing=2e11))

    best = np.inf
    attempts: list[Callable[[], Answer]] = [partial(directly, _CHEAP), iteratively, patiently]
    for attempt in attempts:
        figures, error = attempt()
        if error <= tolerance:
            return figures, error
        best = min(best, error)
    short = (
        f"fell short; ask for one {1.1 * best / tolerance:.2g} times as large, or" if best < 1 else "found no bound;"
    )
    raise SolverError(
        f"the steady state of {len(periods):,} markings with fixed times is too stiff for the tolerance: the solver"
        f" {short} bring the rates and times closer together, or simulate"
    )
