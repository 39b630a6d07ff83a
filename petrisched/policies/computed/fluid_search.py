"""Values the actions of a decision by a limited look-ahead, with the fluid's value where it ends.

The fluid may idle, share a unit among parts, and never waits by chance. The first firings are therefore taken as the
net must take them. See Bertsekas, "Dynamic programming and optimal control", on limited look-ahead.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from copy import copy

import numpy as np

from petrisched._support.arrays import Floats, Ints, rows_of
from petrisched._support.checks import whole
from petrisched._support.parallel import checkpoint
from petrisched.errors import LimitError, SolverError, StructureError
from petrisched.fluid import Lookahead, is_plain_line
from petrisched.net import Marking, Net, Role
from petrisched.policies.computed.fluid_kernel import action_values
from petrisched.policies.protocol import Remembered
from petrisched.states import Action, Decision, Explorer, Firing, action_to
from petrisched.structure import Objective, holding_costs, output_weights

_MARKINGS, _MARKINGS_OF_A_LINE = 1500, 500
_STRAYING = 0.1
"""What a unit of distance from the fluid's start costs, in parts. The LP's value is flat over many markings, and only
its central solution says which of them leave room for chance."""
_MOST_MARKINGS = 100_000
_FEWEST_SWEEPS, _MOST_SWEEPS, _MARKINGS_FOR_A_SWEEP = 30, 300, 15
"""More markings hold longer cycles, such as a whole lot in ratio, and the values must go round them."""
_MOST_TANGENTS = 64
_MARKINGS_FOR_A_TANGENT = 8
_HOP = 300
_HOPS_IN_A_WALK = 16
_INWARDS = 0.2
"""How far a tangent's point lies towards the mean of its neighbours. The LP's value has a kink at whole markings."""


def refuse_counters(net: Net) -> None:
    if any(place.role == Role.COUNTER for place in net.places):
        raise StructureError(
            f"net {net.name!r} has counters, which the fluid relaxation would take for parts;"
            " use a rule with fixed keys, such as fifo, lbfs or spt-lbfs"
        )


def lookahead_size(net: Net, given: int | None) -> int:
    """A line needs less, since it has no mix of products or routes for the fluid to misjudge."""
    if given is None:
        return _MARKINGS_OF_A_LINE if is_plain_line(net) else _MARKINGS
    if (size := whole(given, "the look-ahead", 0)) > _MOST_MARKINGS:
        raise LimitError(f"the look-ahead is limited to {_MOST_MARKINGS:,} markings; for more, use the optimal policy")
    return size


class Choices:
    """The actions that the look-ahead leads to, kept by marking."""

    def __init__(self, net: Net, fluid: Lookahead, objective: Objective, size: int) -> None:
        self.net, self.ends, self.sequences = net, Remembered(), Remembered()
        self.search = LocalSearch(net, fluid, objective, size) if size and fluid.is_cheap else None

    def best(self, tokens: Ints, distances: Callable[[Ints], Floats]) -> Action | None:
        """None where there is no look-ahead. `distances` are those of markings, in rows, from the fluid's start."""
        net, search = self.net, self.search

        def choose() -> Ints:
            if search is None or (found := search.actions(tokens)) is None:
                return np.zeros(0, np.int64)
            ends, values = found
            return ends[np.round(values - _STRAYING * distances(ends), 9).argmax()].copy()

        def way() -> Ints:
            action = action_to(Decision(net, Marking(net.place_index, tokens.tolist())), end)
            return np.array([net.get_transition(name).index for name in action.sequence], np.int64)

        if not len(chosen := self.ends.get(tokens, choose)):
            return None
        end = Marking(net.place_index, chosen.tolist())
        return Action(end, lambda: tuple(net.transition_names[t] for t in self.sequences.get(tokens, way)))


class LocalSearch:
    """Solves the decision process on the `size` markings nearest to a decision. Threads can share one."""

    def __init__(self, net: Net, fluid: Lookahead, objective: Objective, size: int) -> None:
        self.net, self.fluid, self.size = net, fluid, size
        self.explorer = Explorer(net, Firing.PRIORITIES)
        places, transitions = net.arrays.shape
        self.is_cost = objective == "cost"
        self.earned = np.zeros(transitions) if self.is_cost else output_weights(net) / fluid.scale
        self.income = -holding_costs(net) / fluid.scale if self.is_cost else np.zeros(places)
        self.tangents = self._tangents_at(self._sample())

    def _sample(self) -> list[Floats]:
        """Points along random walks from the initial marking. A walk that is shut in is soon begun again."""
        source, start = np.random.default_rng(0), self.net.initial_marking.to_array()
        count = min(1 + len(self.explorer.run(start, 2 * _HOP)) // _MARKINGS_FOR_A_TANGENT, _MOST_TANGENTS)
        points, tokens = [], start
        for hop in range(count):
            near = self.explorer.run(tokens if hop % _HOPS_IN_A_WALK else start, _HOP).to_array()
            tokens = near[source.integers(len(near) // 2, len(near))].astype(np.int64)
            points.append((1 - _INWARDS) * tokens + _INWARDS * near.mean(axis=0))
        return points

    def _tangents_at(self, points: list[Floats]) -> Floats:
        """One in each row. The LP's value is concave, so the least of them is near it and costs no further LP."""
        found = [np.zeros((0, len(self.net.places) + 1))]
        for point in points:
            checkpoint()
            with suppress(SolverError):
                found.append(self.fluid.tangent(point)[None] / self.fluid.scale)
        return np.concatenate(found)

    def actions(self, tokens: Ints) -> tuple[Ints, Floats] | None:
        """The markings to wait in, and their values in parts; None if there are too many to value."""
        # A search may widen its explorer's fields.
        space = copy(self.explorer).run(tokens, self.size)
        markings, inner = space.to_array(), min(self.size, len(space))
        tangents = self.tangents
        if self.is_cost:
            # Queues grow far beyond the sample, and the slopes of the cost grow with them.
            tangents = np.concatenate([tangents, self._tangents_at([markings.mean(axis=0)])])
        if not len(tangents):
            return None
        values = (tangents[:, :-1] @ markings.T.astype(float) + tangents[:, -1:]).min(axis=0)
        arcs = rows_of(space.arc_starts).astype(np.int64), space.arc_targets.astype(np.int64)
        timed, earned = self.net.arrays.timed[space.arc_transitions], self.earned[space.arc_transitions]
        moves, races = ((arcs[0][kind], arcs[1][kind], earned[kind]) for kind in (~timed, timed))
        waits, income = space.tangible[:inner], markings[:inner] @ self.income
        sweeps = min(max(self.size // _MARKINGS_FOR_A_SWEEP, _FEWEST_SWEEPS), _MOST_SWEEPS)
        found = action_values(moves, races, space.arc_rates()[timed], waits, income, values - values[0], sweeps)
        offered = np.flatnonzero(found > -np.inf)
        return (markings[offered].astype(np.int64), found[offered]) if len(offered) else None
