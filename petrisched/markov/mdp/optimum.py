"""The policy of a decision process that has the highest throughput, or the least cost."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from petrisched._support.arrays import Floats, Ints, Sparse
from petrisched.errors import ModelError, SolverError, StructureError
from petrisched.markov.ctmc.solvers.balance import EPSILON
from petrisched.markov.mdp.evaluation import (
    TOLERANCE,
    Throughput,
    deadlock_under,
    mean_of,
    odds_matrix,
    shares_under,
    throughput_under,
)
from petrisched.markov.mdp.occupation_lp import solve_occupation_lp
from petrisched.markov.mdp.plant_measures import performance_in, timed_accounts
from petrisched.markov.mdp.policy_iteration import Gains, best_gains
from petrisched.markov.mdp.precise_iteration import precise_gains
from petrisched.markov.mdp.process import DecisionProcess
from petrisched.net import Marking, MarkingLike
from petrisched.structure import Objective, holding_costs

_LP_TOLERANCE = 1e-6


class Optimum:
    """An optimal policy and its relative values, by the method "iteration" or "lp".

    From the initial marking, both the optimum and this policy's throughput or cost lie within `bounds`. A cost counts
    as a negative reward, so the higher value is the better one under both objectives.
    """

    def __init__(
        self,
        process: DecisionProcess,
        method: str = "iteration",
        tolerance: float = TOLERANCE,
        objective: Objective = "throughput",
    ) -> None:
        self.process, self.objective = process, objective
        self._graph, self._doubt = process._graph, 0.0 if objective == "cost" else process._doubt
        if objective == "cost":
            self._graph = replace(process._graph, bonuses=None, yields=-process._costs)
        self._earnings = np.zeros(len(self._graph.rates)) if objective == "cost" else process._earnings
        gains = self._solve(method, max(tolerance, _LP_TOLERANCE) if method == "lp" else tolerance)
        self._choice, self._values = gains.choice, gains.values
        self._greedy, self._certain = gains.greedy, gains.certain
        self.bounds = self._bounds_of(gains)

    def throughput(self) -> Throughput:
        """The objective's own figure comes from the bounds, and the others from the policy's Markov chain."""
        process, (lower, upper), odds = self.process, self.bounds, self._odds(self._choice)
        middle, error = (lower + upper) / 2, (upper - lower) / 2
        if self.objective == "cost":
            found = throughput_under(process, odds, TOLERANCE)
            measures = found.performance
            assert measures is not None
            return found._replace(performance=replace(measures, cost=middle, errors=measures.errors | {"cost": error}))
        produces = self._certain and (lower > 0 or upper < 0)
        chances = (0.0, 0.0) if produces else deadlock_under(process, odds)
        performance = None
        # The throughput is known even if the chain is too stiff for its other measures.
        with suppress(SolverError):
            if timed_accounts(process.net):
                performance = performance_in(process, *shares_under(process, odds, TOLERANCE))
        return Throughput(middle, error, *chances, performance)

    def choose(self, marking: MarkingLike) -> Marking:
        """The marking to wait in."""
        process = self.process
        return process._waiting_marking(self._choice[process._node[process.space.index(marking)]])

    def choose_many(self, markings: Ints) -> Ints:
        """The marking to wait in, for each row."""
        process, space = self.process, self.process.space
        return space.to_array(process._waits[self._choice[process._node[space.indices_of(markings)]]])

    def value(self, marking: MarkingLike) -> float:
        """The relative value of a marking in which the net waits."""
        process, number = self.process, self.process.space.index(marking)
        wait = int(np.searchsorted(process._waits, number))
        if number not in process._waits[wait : wait + 1]:
            raise ModelError(f"the net does not wait in {process.space[number]}; ask for an action's marking")
        return float(self._values[wait])

    def decision_values(self) -> tuple[Ints, Floats]:
        """The markings in which a decision is taken, the initial one first, and the value of the best action."""
        process = self.process
        return process.space.to_array(process._decisions), self._values[self._choice[process._node[process._decisions]]]

    def tables(self) -> tuple[Ints, Floats, Ints, Ints]:
        """The waiting markings and their values; and where values cannot decide, the markings and the rows chosen."""
        process, space = self.process, self.process.space
        listed = np.flatnonzero((process._node >= len(process._waits)) & (not self._greedy))
        return space.to_array(process._waits), self._values, space.to_array(listed), self._choice[process._node[listed]]

    def _solve(self, method: str, tolerance: float) -> Gains:
        process, found = self.process, None
        largest = float(np.abs(self._graph.rewards(self._earnings)).max())

        def closes(gains: Gains, floor: float) -> bool:
            lower, upper = self._bounds_of(gains)
            return upper - lower <= 1.01 * tolerance * max(abs(upper), floor)

        def iterate() -> Gains:
            return best_gains(self._graph, self._earnings, self._doubt, tolerance)

        # The LP cannot see markings that are rarer than its tolerance, such as those with long queues.
        for attempt in (self._by_lp, iterate) if method == "lp" else (iterate,):
            with suppress(SolverError), np.errstate(all="ignore"):
                if closes(found := attempt(), 0):
                    return found
        reason = "floats have too few digits for more"
        try:
            with np.errstate(all="ignore"):
                exact = (self._graph, self._earnings) if self.objective == "cost" else process._unshifted
                found = precise_gains(*exact, np.zeros(self._graph.waits) if found is None else found.values)
        except SolverError as error:
            reason = str(error)
        # No relative tolerance can be met at an optimum of 0.
        if found is not None and closes(found, 1e-5 * largest):
            return found
        reached = "" if found is None else " lies between {:.12g} and {:.12g}, but".format(*self._bounds_of(found))
        raise SolverError(
            f"the optimal {self.objective}{reached} was not found to a relative tolerance of {tolerance:g}: {reason};"
            " ask for a larger tolerance, make the fastest transitions immediate, or use the learned policy"
        )

    def _bounds_of(self, gains: Gains) -> tuple[float, float]:
        first = gains.choice[self.process._node[0]]
        lower, upper = float(gains.lower[first]), float(gains.upper[first])
        lower, upper = min(lower, upper), max(lower, upper)
        if self.objective == "throughput":
            return lower, upper
        # Each wait's cost is a rounded sum over the places, whose terms cancel only if some are negative.
        costs = holding_costs(self.process.net)
        size = abs(lower) if costs.min() >= 0 else float(np.abs(costs) @ self.process._place_bounds)
        rounding = len(costs) * EPSILON * size
        return max(-upper - rounding, 0.0 if costs.min() >= 0 else -np.inf) + 0.0, rounding - lower

    def _odds(self, choice: Ints) -> Sparse:
        return odds_matrix(self.process, self.process._decisions, choice[self.process._node[self.process._decisions]])

    def _by_lp(self) -> Gains:
        """Trusts the solver with neither bound: the policy is evaluated, and the dual values are tested."""
        graph, rewards = self._graph, self._graph.rewards(self._earnings)
        if graph.bonuses is not None:
            raise StructureError("the linear program takes no rewards that depend on the sequence; use 'iteration'")
        choice, values = solve_occupation_lp(graph, rewards)
        if self.objective == "cost":
            shares, seen = shares_under(self.process, self._odds(choice), TOLERANCE)
            earned, error = mean_of(shares, rewards[seen], np.abs(rewards[seen]))
        else:
            earned, error = throughput_under(self.process, self._odds(choice), TOLERANCE)[:2]
        greedy = graph.chain(graph.best(values, np.full(len(graph), -1, np.int32)))
        rho = rewards + greedy.drift(values)
        upper = (rho + greedy.rounding(values) + self._doubt + 4 * EPSILON * np.abs(rewards)).max()
        return Gains(choice, values, np.full(graph.waits, earned - error), np.full(graph.waits, upper))
