"""Howard's policy iteration with direct solutions in long decimals, for processes that are too stiff for floats.

The bounds are those of `policy_iteration`. A choice changes only for a gain that rounding cannot explain, and the
digits double whenever no such change is left and the bounds are still apart.
"""

from __future__ import annotations

import decimal
from decimal import Decimal
from typing import Any

import numpy as np

from petrisched._support.arrays import Flags, Floats, Ints, rows_of
from petrisched._support.progress import report
from petrisched.errors import SolverError
from petrisched.markov.ctmc.long_run import closed_classes, leading_to, members_of, stationary
from petrisched.markov.ctmc.solvers.balance import EPSILON
from petrisched.markov.ctmc.solvers.precise_totals import ZERO, Decimals, PreciseTotals, decimals
from petrisched.markov.mdp.choice_graph import ChoiceGraph
from petrisched.markov.mdp.policy_iteration import Gains, values_on_the_way

_FIRST_DIGITS, _MOST_DIGITS = 70, 5000
_MOST_ARCS = 5_000_000
_ROUNDS = 1000
_CLOSED = Decimal("1e-18")
_NOTHING: Any = Decimal("1e-80")
"""The share of the slowest rate of reward below which a gain is not told from 0."""


def precise_gains(graph: ChoiceGraph, earnings: Floats, guess: Floats) -> Gains:
    """`earnings` are what each arc of a race brings. The first policy is greedy on the values `guess`."""
    if len(graph.targets) > _MOST_ARCS:
        raise SolverError(f"{graph.waits:,} markings are too many for the direct solver")
    with decimal.localcontext(decimal.Context(_FIRST_DIGITS, Emin=decimal.MIN_EMIN, Emax=decimal.MAX_EMAX)):
        search = _Search(graph, earnings, guess)
        groups = search.groups
        least, most, values = search.within_components()
        if len(least) > 1:
            lower, upper = search.among_components(least, most)
        else:
            lower, upper = np.full(graph.waits, float(least[0])), np.full(graph.waits, float(most[0]))
            values = values_on_the_way(graph, graph.rewards(earnings) - lower, groups, values)
            search.choice[groups < 0] = graph.greedy(values, groups)[0][groups < 0]
    lower, upper = lower - 4 * EPSILON * np.abs(lower), upper + 4 * EPSILON * np.abs(upper)
    return Gains(search.choice, values, lower, upper, certain=len(least) == 1)


class _Search:
    """The policy takes each node to the wait `choice[node]`, and earns `earned[node]` on the way."""

    def __init__(self, graph: ChoiceGraph, earnings: Floats, guess: Floats) -> None:
        self.graph, self.groups = graph, graph.end_components()
        self.group = self.groups[: graph.waits]
        self.racers, self.ends = rows_of(graph.starts[: graph.waits + 1]), graph.targets[: len(graph.rates)]
        self.rates, self.earnings = decimals(graph.rates), decimals(earnings)
        amounts = np.zeros(len(graph.targets)) if graph.bonuses is None else graph.bonuses.copy()
        self.bonuses = decimals(amounts).tolist()
        amounts[: len(earnings)] = earnings
        sources = rows_of(graph.starts)
        self.earning = sources[(amounts != 0) & (self.groups[sources] == self.groups[graph.targets])]
        yields = np.zeros(graph.waits) if graph.yields is None else graph.yields
        self.yields, self.earning = decimals(yields), np.append(self.earning, np.flatnonzero(yields))
        slowest = np.abs(amounts).max(initial=0) * graph.rates.min(initial=1e300)
        self.slowest = Decimal(float(slowest + np.abs(yields).max()))
        self.choice, self.earned = self.greedy(decimals(guess), self.groups)

    def greedy(self, values: Decimals, groups: Ints, with_bonuses: bool = True) -> tuple[Ints, Decimals]:
        graph = self.graph
        starts, targets, group = graph.starts.tolist(), graph.targets.tolist(), groups.tolist()
        best, earned, worth = list(range(len(graph))), [ZERO] * len(graph), values.tolist()
        for node in range(graph.waits, len(graph)):
            most = None
            for arc in range(starts[node], starts[node + 1]):
                onward, bonus = targets[arc], self.bonuses[arc]
                if group[node] < 0 or group[onward] == group[node]:
                    value = worth[onward] + bonus if bonus and with_bonuses else worth[onward]
                    if most is None or value > most:
                        most, best[node], earned[node] = value, best[onward], earned[onward] + bonus
            worth.append(most)
        return np.array(best, np.int32), np.array(earned, object)

    def per_wait(self, amounts: Decimals) -> Decimals:
        """With the yields."""
        result = self.yields.copy()
        np.add.at(result, self.racers, self.rates * amounts)
        return result

    def rho(self, values: Decimals, choice: Ints, earned: Decimals) -> Decimals:
        return self.per_wait(self.earnings + earned[self.ends] + (values[choice[self.ends]] - values[self.racers]))

    def within_components(self) -> tuple[Decimals, Decimals, Floats]:
        """Bounds on the gain of staying in each end component, and the values of the waits."""
        inside, count = self.group >= 0, self.group.max() + 1
        group, changed = self.group[inside], np.zeros(len(self.graph), bool)
        idle = np.bincount(self.groups[self.earning] + 1, minlength=count + 1)[1:] == 0
        for _ in range(_ROUNDS):
            anchors = self.one_class_each(changed)
            pinned = ~inside
            pinned[anchors] = True
            totals = PreciseTotals(self.graph.chain(self.choice), pinned)
            rewards = np.where(inside, self.per_wait(self.earnings + self.earned[self.ends]), ZERO)
            parts, times = totals.solve(rewards), totals.solve(np.full(len(rewards), Decimal(1)))
            if totals.noise(times) > _CLOSED:
                _more_digits()
                continue
            gains = (rewards + totals.drift(parts))[anchors] / (1 + totals.drift(times)[anchors])
            values = parts - gains[self.group] * times
            noise = totals.noise(np.abs(parts) + np.abs(gains[self.group]) * times + np.abs(self.earned).max())
            noise += np.abs(rewards).max().scaleb(3 - decimal.getcontext().prec)
            best, bonus = self.greedy(values, self.groups)
            least, most = np.full(count, Decimal("inf")), np.full(count, Decimal("-inf"))
            np.minimum.at(least, group, self.rho(values, self.choice, self.earned)[inside] - noise)
            np.maximum.at(most, group, self.rho(values, best, bonus)[inside] + noise)
            report(f"Optimizing in long decimals: between {least.max():.9g} and {most.max():.9g}")
            least[idle] = most[idle] = ZERO
            if (most - least <= np.maximum(_CLOSED * np.abs(most), _NOTHING * self.slowest)).all():
                return least, most, values.astype(float).clip(-1e300, 1e300)
            advantage = values[best] + bonus - values[self.choice] - self.earned
            changed = (self.groups >= 0) & (advantage > 4 * noise * times.max())
            self.choice[changed], self.earned[changed] = best[changed], bonus[changed]
            if not changed[self.ends].any():
                _more_digits()
        raise SolverError("policy iteration in long decimals did not settle")

    def one_class_each(self, changed: Flags) -> Ints:
        """Leaves one closed class in each end component, and returns the likeliest wait of each.

        A closed class that holds a changed choice earns more than the last policy did, so such a one is kept.
        """
        chain = self.graph.chain(self.choice)
        classes = closed_classes(chain)
        closed = np.flatnonzero(classes >= 0)
        is_new = np.bincount(self.racers, changed[self.ends], len(chain))[closed] > 0
        ranked = closed[np.argsort(~is_new, kind="stable")]
        kept = classes[ranked[np.unique(self.group[ranked], return_index=True)[1]]]
        members, position = members_of(classes)
        anchors = np.array([members[number][0] for number in kept])
        for k, states in enumerate(members[number] for number in kept):
            if len(states) > 1:
                anchors[k] = states[stationary(chain.among(states, position), 0.1).mass.argmax()]
        if len(kept) < len(members):
            self.steer_to(leading_to(chain, np.isin(classes, kept)) & (self.group >= 0))
        return anchors

    def steer_to(self, goals: Flags) -> None:
        from scipy import sparse
        from scipy.sparse.csgraph import dijkstra

        graph, sources = self.graph, rows_of(self.graph.starts)
        within = self.groups[sources] == self.groups[graph.targets]
        arcs = sparse.csr_array((np.ones(within.sum()), (graph.targets[within], sources[within])), (len(graph),) * 2)
        distance = dijkstra(arcs, indices=np.flatnonzero(goals), unweighted=True, min_only=True)
        nearest, bonus = self.greedy(decimals(-distance[: graph.waits]), self.groups, with_bonuses=False)
        astray = (self.groups >= 0) & ~goals[self.choice]
        self.choice[astray], self.earned[astray] = nearest[astray], bonus[astray]

    def among_components(self, least: Decimals, most: Decimals) -> tuple[Floats, Floats]:
        """Bounds from each wait. A tiny advantage counts, since the choice may come up again very many times."""
        anywhere, scale = np.full_like(self.groups, -1), np.abs(most).max()
        staying = ((least + most) / 2)[self.group]
        for _ in range(_ROUNDS):
            chain = self.graph.chain(self.choice)
            closed = closed_classes(chain) >= 0
            totals, final = PreciseTotals(chain, closed), np.where(closed, staying, ZERO)
            gains = final + totals.solve(totals.drift(final))
            error = totals.noise(gains) * totals.solve(np.full(len(chain), Decimal(1))).max()
            best = self.greedy(gains, anywhere, with_bonuses=False)[0]
            better = gains[best] > gains[self.choice] + 4 * error
            self.choice[better] = best[better]
            if better.any():
                continue
            if error <= _NOTHING * scale:
                slack = np.where(closed, (most - least)[self.group], ZERO)
                slack += totals.solve(totals.drift(slack)) + error
                return (gains - slack).astype(float), (gains + slack).astype(float)
            _more_digits()
        raise SolverError("policy iteration in long decimals did not settle on a set of markings to stay in")


def _more_digits() -> None:
    context = decimal.getcontext()
    if context.prec > _MOST_DIGITS:
        raise SolverError(f"some markings are left too seldom for {context.prec:,} digits to tell")
    context.prec *= 2
