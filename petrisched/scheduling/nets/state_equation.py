"""What the state equation, m = m0 + Cx with m, x >= 0, says of a goal."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from petrisched._support.arrays import Flags, Floats
from petrisched._support.solvers import LinearProgram
from petrisched.net import Net


class StateEquation:
    """Only the `usable` transitions fire. It says nothing of the `opaque` places, whose arcs are formulas."""

    def __init__(self, net: Net, goal: Mapping[str, int], usable: Flags | None = None) -> None:
        arrays, count = net.arrays, len(net.places)
        self.opaque: Flags = np.bincount(arrays.place[arrays.variable], minlength=count) > 0
        self.usable: Flags = np.ones(arrays.shape[1], bool) if usable is None else usable
        self.incidence = arrays.matrix(arrays.change * ~self.opaque[arrays.place] * self.usable[arrays.transition])
        self.initial: Floats = net.initial_marking.to_array().astype(float)
        self.least, self.most = np.zeros(count), np.array([place.capacity or np.inf for place in net.places], float)
        for name, tokens in goal.items():
            self.least[net[name].index] = self.most[net[name].index] = tokens

    @property
    def changes(self) -> tuple[Floats, Floats]:
        """The least and the most by which each place changes on the way to the goal."""
        return np.where(self.opaque, 0, self.least - self.initial), np.where(self.opaque, 0, self.most - self.initial)

    def fewest_firings(self) -> Floats | None:
        """Counts that lead to the goal; None proves that it cannot be reached."""
        found = LinearProgram(-np.ones(len(self.usable)), self.incidence, self.changes, (0, np.inf)).solve()
        return found.x if found.status == "optimal" else None

    def greatest(self, weights: Floats) -> float:
        """Of a weighted sum of tokens in the goal, which must be within reach."""
        found = LinearProgram(self.incidence.T @ weights, self.incidence, self.changes, (0, np.inf)).solve()
        return found.value + float(weights @ self.initial) if found.status == "optimal" else np.inf

    def emptied(self) -> Flags:
        """The places that are empty in every marking of the goal."""
        return ~self.opaque & (self._widest(0, 0)[1] < 1e-3)

    def inner_marking(self) -> Floats:
        """Close to the initial marking, with a trace of a token in each place that has one on some way to the goal."""
        return self.initial + self.incidence @ self._widest(np.inf, 1e-6)[0]

    def surplus(self) -> Floats:
        """Tokens that firings can heap up again and again, in every free place where they can."""
        places, transitions = self.incidence.shape
        matrix, sizes = sparse.hstack([self.incidence, -sparse.identity(places)]), [transitions, places]
        rows, limits = (
            (0, np.where(self.most < np.inf, 0, np.inf)),
            np.append(np.full(transitions, np.inf), self.most == np.inf),
        )
        found = LinearProgram(np.repeat([0, 1], sizes), matrix, rows, (0, limits)).solve()
        return self.incidence @ found.x[:transitions] if found.status == "optimal" else np.zeros(places)

    def _widest(self, later: float, cost: float) -> tuple[Floats, Floats]:
        """Firings that leave a trace in as many places as can be, and each place's share of a full trace.

        Up to `later` more firings lead on to the goal. A trace is below one over the number of places, so that the
        optimum leaves one wherever a whole token can be.
        """
        (places, transitions), (least, most) = self.incidence.shape, self.changes
        incidence, trace, sizes = self.incidence, 0.02 / places, [transitions, transitions, places]
        matrix = sparse.bmat([[incidence, None, -sparse.identity(places)], [incidence, incidence, None]])
        rows = np.concatenate([-self.initial, least]), np.concatenate([np.full(places, np.inf), most])
        limits = np.repeat([np.inf, later, trace], sizes)
        found = LinearProgram(np.repeat([-cost, 0, 1], sizes), matrix, rows, (0, limits)).solve()
        if found.status != "optimal":
            return np.zeros(transitions), np.ones(places)
        return found.x[:transitions], found.x[-places:] / trace
