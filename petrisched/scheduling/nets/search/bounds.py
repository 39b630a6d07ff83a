"""Lower bounds on the time to the goal, as tables that the search evaluates in every state.

A resource is a P-semiflow, a capacity or a transition's servers. Each token that is taken has kept its resources busy
for the delay of its place, and for the time of its transition. The least such work that leads to the goal is a linear
program over the state equation. Its dual is a potential for each place, which bounds the work from any marking.
"""

from __future__ import annotations

import time
from typing import NamedTuple

import numpy as np
from scipy import sparse

from petrisched._support.arrays import Floats, Sparse
from petrisched._support.solvers import LinearProgram
from petrisched.errors import SolverError
from petrisched.scheduling.nets.search.firing import NEVER, NO_SLOT, ROW
from petrisched.scheduling.nets.search.model import Model
from petrisched.structure import p_semiflows

_MOST_SEMIFLOWS = 500
_MOST_RESOURCES = 16
_MOST_MIXES = 4
_MOST_PRODUCTS = 6


class Row(NamedTuple):
    """The work is `potential @ counts + constant`. It begins when a token comes to one of the `begins`."""

    weights: Floats
    potential: Floats
    constant: float
    pace: float = 1
    tail: float = 0
    begins: int | None = None


class Bounds:
    """Sets the tails of the model's slots. The last row counts the firings that are still needed, and is no bound.

    Past the `deadline`, only the first resource gets its row.
    """

    def __init__(self, model: Model, deadline: float) -> None:
        self.model, self.deadline, self.inner = model, deadline, model.equation.inner_marking()
        slots, places = model.slots, model.places
        self.time, self.server = slots["time"].astype(float), slots["server"][:places]
        self.stay = self.time[:places] + np.where(self.server == NO_SLOT, 0, self.time[self.server])
        self.after = self._set_tails()
        self.usage = self._usage()
        found = [*self._work_rows(), *self._product_rows(), self._firings_row()]
        self.rows = np.zeros(len(found), ROW)
        for field in ("constant", "pace", "tail"):
            self.rows[field] = [getattr(row, field) for row in found]
        self.weights = np.column_stack([row.weights for row in found])
        self.potentials = np.column_stack([row.potential for row in found])
        self.leads = self._leads(found)
        start = np.concatenate([model.equation.initial, np.zeros(len(slots) - places)])
        self.initial_work: Floats = start @ self.potentials + self.rows["constant"]

    def _set_tails(self) -> Floats:
        """For each transition, the least time from its firing to the goal, by the places that must end up empty."""
        model = self.model
        drains = (model.slots["most"][: model.places] == 0) & ~model.equation.opaque
        gives, tail = model.gives & drains[model.place], np.full(model.places, np.inf)
        while True:
            after, lower = np.zeros(model.transitions), np.full(model.places, np.inf)
            np.maximum.at(after, model.transition[gives], (self.stay + tail)[model.place[gives]])
            np.minimum.at(lower, model.place[model.takes], after[model.transition[model.takes]])
            if np.array_equal(lower, tail):
                break
            tail = lower
        model.slots["tail"][: model.places] = np.where(drains & model.matters, np.minimum(tail, NEVER), -1)
        return np.minimum(after, NEVER)

    def _usage(self) -> Sparse:
        """The time for which one firing of each transition (column) has used the tokens or servers of each slot."""
        model = self.model
        taken = model.net.arrays.taken * model.takes
        lines = np.concatenate([model.place, np.arange(model.places, len(model.slots))])
        columns, counts = np.concatenate([model.transition, model.timed]), np.append(taken, np.ones(len(model.timed)))
        usage = sparse.csr_array((counts * self.time[lines], (lines, columns)), (len(model.slots), model.transitions))
        usage.eliminate_zeros()
        return usage

    def _resources(self) -> Sparse:
        """For each resource, the share of it that a token or a busy server of each slot holds."""
        model, net, arrays = self.model, self.model.net, self.model.net.arrays
        shares = [{p.index: 1 / p.capacity} for p in net.places if p.capacity]
        for semiflow in p_semiflows(net, limit=_MOST_SEMIFLOWS, partial=True):
            if total := sum(weight * net[name].tokens for name, weight in semiflow.items()):
                shares.append({net[name].index: weight / total for name, weight in semiflow.items()})
        # Clocks that race run on the same token, and so may a clock and a delay if the place has another taker.
        runs = model.takes & arrays.timed[model.transition]
        runs &= model.is_sole_taker | ((model.for_places(runs) == 1) & (self.time[: model.places] == 0))[model.place]
        slot = model.moves["slot"][model.transition[runs]]
        size = len(model.slots)
        holds = sparse.identity(size) + sparse.csr_array((arrays.taken[runs], (model.place[runs], slot)), (size, size))
        shares += [{model.places + k: 1 / n} for k, n in enumerate(arrays.servers[model.timed]) if n < np.inf]
        lines = [k for k, share in enumerate(shares) for _ in share]
        columns, values = [s for share in shares for s in share], [v for share in shares for v in share.values()]
        direct = sparse.csr_array((values, (lines, columns)), (len(shares), size), dtype=float)
        is_used = (np.diff(self.usage.indptr) > 0).astype(float)
        return sparse.csr_array(direct @ holds @ sparse.diags(is_used))

    def _work_rows(self) -> list[Row]:
        """The busiest resources, and the mixes of resources that are the bottleneck where routes can be chosen."""
        resources = self._resources()
        costs = sparse.csr_array(resources @ self.usage)
        left = np.flatnonzero(costs.sum(axis=1) > 0)
        busiest = left[np.argsort(-(costs @ self.model.firings)[left], kind="stable")][:_MOST_RESOURCES]
        choices = [self._dual(costs, np.array([k])) for k in busiest if k == busiest[0] or self._has_time()]
        for _ in range(_MOST_MIXES):
            if len(left) < 2 or not self._has_time() or (found := self._dual(costs, left)) is None:
                break
            used = np.flatnonzero(found[0])
            choices += [found] * bool(len(used) > 1 or used[0] not in busiest)
            left = np.setdiff1d(left, used)
        rows = []
        for mix, potential in filter(None, choices):
            weights, tail = resources.T @ mix, self.after[costs.T @ mix > 0].min()
            rows.append(self._row(weights, potential)._replace(tail=tail))
        return rows

    def _has_time(self) -> bool:
        return time.monotonic() < self.deadline

    def _dual(self, costs: Sparse, among: Floats, surplus: Floats | float = 0) -> tuple[Floats, Floats] | None:
        """The mix of some resources that has the most work, and its potential; None if floats spoil the proof."""
        equation, chosen = self.model.equation, costs[among]
        scale, places, usable = chosen.max(), self.model.places, np.flatnonzero(equation.usable)
        drops = sparse.csr_array(-equation.incidence.T)[usable]
        matrix = sparse.bmat([[drops, -sparse.csr_array(chosen.T)[usable] / scale], [None, np.ones((1, len(among)))]])
        rows = np.append(np.full(len(usable), -np.inf), 1), np.append(np.zeros(len(usable)), 1)
        is_known = ~equation.opaque & self.model.matters
        lowest = np.append(np.where(is_known, -np.inf, 0), np.zeros(len(among)))
        highest = np.append(np.where(is_known & (equation.least == equation.most), np.inf, 0), np.ones(len(among)))
        gain = np.append(self.inner + surplus - equation.least, np.zeros(len(among)))
        try:
            found = LinearProgram(gain, matrix, rows, (lowest, highest)).solve()
        except SolverError:
            return None
        if found.status != "optimal":
            return None
        x = np.clip(found.x, lowest, highest)
        x[places:] *= x[places:] > 1e-12
        if (matrix @ x)[:-1].max() > 1e-12 or abs(x[places:].sum() - 1) > 1e-12:
            return None
        mix = np.zeros(costs.shape[0])
        mix[among] = x[places:]
        return mix, x[:places] * scale

    def _row(self, weights: Floats, potential: Floats) -> Row:
        """The tokens and servers that are there have done their work, but for what their timers have left."""
        padded = np.append(potential, np.zeros(len(weights) - len(potential)))
        return Row(weights, padded - weights * self.time, -float(potential @ self.model.equation.least))

    def _product_rows(self) -> list[Row]:
        """Where the goal leaves parts behind no token has a tail, but a token must still come to each of its places."""
        model, size = self.model, len(self.model.slots)
        if ((model.slots["tail"][: model.places] >= 0) & (model.equation.initial > 0)).any():
            return []
        lacking = np.flatnonzero(model.equation.least > model.equation.initial)[:_MOST_PRODUCTS]
        return [Row(np.zeros(size), -np.eye(1, size, p)[0], model.equation.least[p], 0, 0, p) for p in lacking]

    def _firings_row(self) -> Row:
        """Tokens that can be had without end count for nothing, or the search would take heaping them for progress."""
        surplus = self.model.equation.surplus() * (self.model.fewest + 1)
        found = self._dual(sparse.csr_array(np.ones((1, self.model.transitions))), np.array([0]), surplus)
        row = self._row(np.zeros(len(self.model.slots)), found[1] if found else np.zeros(self.model.places))
        return row._replace(pace=0, tail=-float(NEVER))

    def _leads(self, rows: list[Row]) -> Floats:
        """The least time from when a token leaves each place until it can begin new work of each row.

        Every firing takes or reads a token from each of its carriers, which are the places of its parts, if it has any.
        """
        model, arrays = self.model, self.model.net.arrays
        place, transition, places = model.place, model.transition, model.places
        needs = (arrays.least > 0) & model.usable[transition]
        is_part = (model.equation.initial == 0) | (model.for_places(model.gives) == 0)
        carries = needs & is_part[place]
        carries |= needs & ~model.for_transitions(carries)[transition]
        begins = (self.weights * self.time[:, None])[:places] > 0
        for k, row in enumerate(rows):
            if row.begins is not None:
                begins[row.begins, k] = True
        works = np.zeros((model.transitions, len(rows)), bool)
        works[model.timed] = (self.weights * self.time[:, None])[places:] > 0
        # A token that is only read need not wait for the transition that takes it.
        is_read = model.for_places(carries & ~model.is_sole_taker) > 0
        stay = np.where(is_read, self.time[:places], self.stay)[:, None]
        is_served = np.zeros((places, len(rows)), bool)
        np.logical_or.at(is_served, place[carries], works[transition[carries]])
        at_once = np.where(begins, 0, np.where(is_served, self.time[:places, None], np.inf))
        lead = np.full((places, len(rows)), np.inf)
        while True:
            onward, lower = np.full(works.shape, np.inf), np.full(lead.shape, np.inf)
            np.minimum.at(onward, transition[model.gives], np.minimum(at_once, stay + lead)[place[model.gives]])
            np.minimum.at(lower, place[carries], onward[transition[carries]])
            if np.array_equal(lower, lead):
                break
            lead = lower
        sources = model.usable & ~model.for_transitions(carries)
        self.rows["anytime"] = ((onward < np.inf) | works)[sources].any(axis=0)
        is_unsure = is_served | ((is_read & (self.server != NO_SLOT))[:, None] & (lead < np.inf))
        return np.vstack([np.where(is_unsure, -np.inf, lead), np.full((len(model.timed), len(rows)), np.inf)])
