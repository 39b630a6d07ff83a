"""The steady state of a large net from its tangible markings alone, which takes a fraction of the memory."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from petrisched._support.arrays import Flags, Floats, rows_of
from petrisched.errors import UnboundedError
from petrisched.markov.ctmc.chain import Chain
from petrisched.markov.ctmc.long_run import leading_to, long_run
from petrisched.markov.ctmc.measures import Measures
from petrisched.markov.ctmc.occupancy import Occupancy, rounding_of
from petrisched.markov.ctmc.solvers.chain_kernels import flows_by_label
from petrisched.markov.ctmc.tangible_chain import TangibleChain, timed_space
from petrisched.net import Expression, Net, places_in, rewards_in
from petrisched.states import Explorer, Firing, StateSpace, TangibleGraph, explore_part, explore_tangible

_MOST_LISTED = 1_000_000
"""Markings of a net with formulas. Any other net keeps its whole graph for as long as the limit allows."""


class Eliminated(NamedTuple):
    """`initial` is the chance of each of the graph's first markings being the first in which time passes."""

    graph: TangibleGraph
    initial: Floats


def eliminated(net: Net, max_markings: int) -> Eliminated | None:
    """None if only the whole reachability graph serves."""
    start = Explorer(net, Firing.IMMEDIATE, max_markings, optional=False).run(net.initial_marking.to_array())
    first = TangibleChain(start)
    graph = explore_tangible(net, start.to_array()[first.states], max_markings)
    return None if graph is None else Eliminated(graph, first.initial.astype(float))


def graph_to_solve(net: Net, measures: Mapping[str, Expression], max_markings: int) -> StateSpace | Eliminated:
    """The whole reachability graph, unless it is large, over a third vanishing, and no measure needs its arcs."""
    arrays, terms = net.arrays, (term for measure in measures.values() for term in rewards_in(measure))
    if arrays.timed.all() or not arrays.timed.any() or any(t.transition and places_in(t.formula) for t in terms):
        return timed_space(net, max_markings)
    arrays.require_finite_rates()
    limit = min(max_markings, _MOST_LISTED) if arrays.dependent.any() else max_markings
    space, expanded, error = explore_part(net, untimed=False, max_markings=limit, optional=False)
    if error is None:
        return space
    if isinstance(error, UnboundedError):
        raise error
    is_worthwhile = 3 * space.tangible[:expanded].sum() < 2 * expanded
    del space
    if is_worthwhile and (found := eliminated(net, max_markings)):
        return found
    if limit == max_markings:
        raise error
    return timed_space(net, max_markings)


def measures_on_the_fly(source: Eliminated, measures: Mapping[str, Expression], tolerance: float) -> Measures:
    graph, initial = source
    net, chain = graph.markings.net, Chain(graph.starts, graph.targets, graph.rates, graph.codes)
    shares = long_run(chain, np.pad(initial, (0, len(chain) - len(initial))), tolerance)

    def firings_under(mass: Floats) -> Floats:
        flows, highest = np.zeros((2, len(graph.rates)))
        flows_by_label(chain.starts, chain.codes, chain.codes, chain.table, mass, flows, highest)
        return graph.firings.T @ flows

    def producing(counted: Flags) -> Flags:
        enabling = np.zeros(len(chain), bool)
        enabling[rows_of(chain.starts)[(graph.firings @ counted > 0)[chain.codes]]] = True
        return leading_to(chain, enabling)

    # No marking fires a transition faster than the most arcs of any marking would, each at its highest rate.
    ways, most = graph.firings.tocoo(), np.zeros(len(net.transitions))
    np.maximum.at(most, ways.col, ways.data * graph.rates[ways.row] * np.diff(chain.starts).max())
    error = shares.error + 2 * rounding_of(len(chain))
    recurrent = None if shares.classes is None else shares.classes >= 0
    firings = firings_under(shares.mass)
    ever = firings if firings.all() else firings_under(np.ones(len(chain)) if recurrent is None else 1.0 * recurrent)
    occupancy = Occupancy(graph.markings, shares.mass, firings, error, error * most)
    return Measures(occupancy, measures, None, recurrent, producing, (np.diff(chain.starts) == 0, ever > 0))
