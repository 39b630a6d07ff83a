"""The exact throughput of a policy: the long run of the Markov chain that it makes of the decision process."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from petrisched._support.arrays import Flags, Floats, Ints, Sparse, entries_of
from petrisched._support.progress import report
from petrisched.markov.ctmc.chain import Chain
from petrisched.markov.ctmc.deadlock import chances_from, chances_of, fates
from petrisched.markov.ctmc.long_run import Shares, closed_classes, long_run
from petrisched.markov.ctmc.solvers.balance import EPSILON
from petrisched.markov.mdp.plant_measures import performance_in
from petrisched.markov.mdp.process import DecisionProcess, ListedDecision
from petrisched.states import Action, Decision, not_on_offer, reachable
from petrisched.structure import Performance

TOLERANCE = 1e-8
_DECISIONS_AT_ONCE = 2000
_FEW_DIGITS = 1e-5

Ask = Callable[[Decision], Mapping[Action, float]]
"""A policy: the probability of each action in a decision."""
AskMany = Callable[[Ints], Ints]
"""A deterministic policy on many markings at once, one a row: the markings to wait in."""


class Throughput(NamedTuple):
    """A long-run throughput, a bound on its error, the chances of deadlock and partial deadlock, and the rest."""

    value: float
    error: float
    deadlock: float
    partial_deadlock: float
    performance: Performance | None = None


def exact_throughput(process: DecisionProcess, ask: Ask, ask_many: AskMany | None, tolerance: float) -> Throughput:
    """From the initial marking. `ask_many`, if there is one, is used in place of `ask`."""
    process._rewards  # noqa: B018 - a net without output fails before the policy is asked anything
    return throughput_under(process, _ask_everywhere(process, ask, ask_many), tolerance)


def throughput_under(process: DecisionProcess, odds: Sparse, tolerance: float) -> Throughput:
    """`odds` holds the chance of going from each marking (row) to each wait (column)."""
    shares, seen = shares_under(process, odds, tolerance)
    performance = performance_in(process, shares, seen)
    if process._is_shifted and shares.classes is None:
        # Finding what each action earns takes long, and is needed only if the shifted rewards cancel.
        throughput, error = mean_of(shares, process._rewards[seen], np.abs(process._rewards[seen]))
        error += float(shares.mass @ np.broadcast_to(process._doubt, len(seen))[seen])
        if error < _FEW_DIGITS * abs(throughput) and not process._graph.is_stiff:
            return Throughput(throughput, error, 0.0, 0.0, performance)
    rewards, sizes = (rates[seen] for rates in process._rewards_under(odds))
    classes = np.zeros(len(rewards), np.int8) if shares.classes is None else shares.classes
    throughput, error = mean_of(shares, rewards, sizes)
    fate = fates(classes, np.diff(process._graph.starts)[: len(seen)][seen] == 0, sizes > 0)
    return Throughput(throughput, error, *chances_of(fate, shares.mass), performance)


def shares_under(process: DecisionProcess, odds: Sparse, tolerance: float) -> tuple[Shares, Flags]:
    """The shares of time in the waits that the policy comes to, and which waits those are."""
    chain, initial, seen = _chain_under(process, odds)
    return long_run(chain, initial, tolerance), seen


def mean_of(shares: Shares, rewards: Floats, sizes: Floats) -> tuple[float, float]:
    """With a bound on its error. `sizes` are the rewards with losses counted as gains."""
    size = float(shares.mass @ sizes)
    error = shares.error * (min(size, np.ptp(rewards) / 2) if shares.relative else np.ptp(rewards) / 2)
    return float(shares.mass @ rewards), float(error + EPSILON * (16 + len(rewards) ** 0.5) * size)


def deadlock_under(process: DecisionProcess, odds: Sparse) -> tuple[float, float]:
    """The probabilities of deadlock and of partial deadlock alone."""
    chain, initial, seen = _chain_under(process, odds)
    dead = np.diff(process._graph.starts)[: len(seen)][seen] == 0
    fate = fates(closed_classes(chain), dead, process._rewards_under(odds)[1][seen] > 0)
    return chances_from(chain, fate, initial, TOLERANCE)


def _chain_under(process: DecisionProcess, odds: Sparse) -> tuple[Chain, Floats, Flags]:
    """The chain over the waits that the policy comes to, its initial distribution, and which waits those are."""
    graph = process._graph
    races = sparse.csr_array(
        (graph.rates, process._race_ends, graph.starts[: graph.waits + 1]), shape=(graph.waits, len(process.space))
    )
    chain = Chain.of(races @ odds)
    initial = odds[[0]].toarray()[0]
    seen = reachable(chain.starts, chain.targets, np.flatnonzero(initial))
    return chain.among(np.flatnonzero(seen), np.cumsum(seen) - 1), initial[seen], seen


def odds_matrix(process: DecisionProcess, markings: Ints, waits: Ints, chances: Floats | float = 1.0) -> Sparse:
    shape = (len(process.space), process._graph.waits)
    return sparse.csr_array((np.broadcast_to(chances, len(markings)), (markings, waits)), shape=shape)


def _ask_everywhere(process: DecisionProcess, ask: Ask, ask_many: AskMany | None) -> Sparse:
    """Walks outwards from the initial marking, so that a costly policy is not asked where it never comes."""
    graph = process._graph
    decided, waited = np.zeros(len(process.space), bool), np.zeros(graph.waits, bool)
    frontier: Ints = np.zeros(1, np.int64)
    parts: list[tuple[Any, ...]] = []
    asked = 0
    while len(frontier):
        decided[frontier] = True
        starts, options = graph.actions(process._node[frontier])
        single = np.diff(starts) == 1
        wave = [(frontier[single], options[starts[:-1][single]], np.ones(single.sum()))]
        for batch in np.array_split(np.flatnonzero(~single), 1 + len(frontier) // _DECISIONS_AT_ONCE):
            if ask_many and len(batch):
                chosen = process.space.indices_of(ask_many(process.space.to_array(frontier[batch])))
                wave.append((frontier[batch], np.searchsorted(process._waits, chosen), np.ones(len(batch))))
            else:
                wave += [_ask(process, ask, frontier[k], options[starts[k] : starts[k + 1]]) for k in batch]
            asked += len(batch)
            report(f"Asking the policy: {asked:,} decisions")
        parts.append(tuple(np.concatenate(column) for column in zip(*wave, strict=True)))
        fresh = np.unique(parts[-1][1])
        fresh = fresh[~waited[fresh]]
        waited[fresh] = True
        frontier = np.unique(process._race_ends[entries_of(graph.starts, fresh)])
        frontier = frontier[~decided[frontier]]
    return odds_matrix(process, *(np.concatenate(column) for column in zip(*parts, strict=True)))


def _ask(process: DecisionProcess, ask: Ask, number: int, waits: Ints) -> tuple[Ints, Ints, Floats]:
    decision = ListedDecision(process, number, waits)
    odds = ask(decision)
    for action in odds:
        if action.marking not in decision.waits:
            raise not_on_offer(decision, action)
    chosen = np.array([decision.waits[action.marking] for action in odds])
    return np.full(len(odds), number), chosen, np.array(list(odds.values()))
