"""The values of a decision process's waits, with a bound on what rounding does to their drift."""

from __future__ import annotations

import numpy as np

from petrisched._support.arrays import Floats, Ints, rows_of
from petrisched.markov.ctmc.chain import Chain
from petrisched.markov.ctmc.solvers.balance import EPSILON
from petrisched.markov.mdp.choice_graph import ChoiceGraph


def _two_sum(a: Floats, b: Floats) -> tuple[Floats, Floats]:
    """The rounded sum, and exactly what it misses; after Knuth."""
    total = a + b
    taken = total - a
    return total, (a - (total - taken)) + (b - taken)


class Values:
    """The waits' values. If `split`, each is the sum of two floats, since fast rates magnify their rounding.

    If `wide`, what an arc earns is set against its change of value before the rate multiplies them, and the arcs are
    summed in the widest floats that the machine has.
    """

    def __init__(self, graph: ChoiceGraph, earnings: Floats) -> None:
        self.earnings = earnings
        self.graph, self.split = graph, graph.is_stiff and graph.bonuses is None
        self.yields = 0.0 if graph.yields is None else graph.yields
        self.wide = False
        self.coarse, self.fine = np.zeros(graph.waits), np.zeros(graph.waits if self.split else 0)

    def add(self, step: Floats) -> None:
        if not self.split:
            self.coarse += step
            return
        self.coarse, self.fine = _two_sum(self.coarse, step + self.fine)

    def greedy(self, groups: Ints) -> tuple[Ints, Floats | float]:
        if not self.split:
            return self.graph.greedy(self.coarse, groups)
        ranks = np.empty(len(self.coarse))
        ranks[np.lexsort((self.fine, self.coarse))] = np.arange(len(ranks))
        return self.graph.greedy(ranks, groups)

    def rho(self, chain: Chain, rewards: Floats) -> Floats:
        """The rewards plus the drift."""
        if self.wide:
            total = np.zeros(len(chain), np.longdouble) + self.yields
            np.add.at(total, rows_of(chain.starts), self._terms(chain))
            return total.astype(float)
        total = rewards + chain.drift(self.coarse)
        return total + chain.drift(self.fine) if self.split else total

    def _terms(self, chain: Chain) -> Floats:
        sources = rows_of(chain.starts)
        change, missed = _two_sum(self.coarse[chain.targets], -self.coarse[sources])
        change, more = _two_sum(change, self.earnings)
        small = missed + more + (self.fine[chain.targets] - self.fine[sources])
        return chain.rates * (change.astype(np.longdouble) + small)

    def rounding(self, chain: Chain, rewards: Floats) -> Floats:
        """A bound on the rounding in `rho`, other than that relative to the result."""
        arcs = np.diff(chain.starts) + 2
        if self.wide:
            swing = np.bincount(rows_of(chain.starts), np.abs(self._terms(chain)).astype(float), len(chain))
            size = np.abs(self.coarse).max() + np.abs(self.earnings).max()
            missed = 16 * EPSILON**2 * size * self.graph.per_wait(np.ones(len(self.earnings)))
            return float(np.finfo(np.longdouble).eps) * arcs * (swing + np.abs(self.yields)) + missed
        result = chain.rounding(self.coarse) + EPSILON * arcs * np.abs(rewards)
        if self.graph.bonuses is not None:
            size = np.abs(self.coarse).max() + np.abs(self.graph.bonuses).max(initial=0)
            result += 4 * EPSILON * size * self.graph.per_wait(np.ones(len(self.graph.rates)))
        return result + chain.rounding(self.fine) if self.split else result
