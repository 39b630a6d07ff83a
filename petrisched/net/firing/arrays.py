"""The one array view of a net: its firing rule as a table, which the token game and every compiled kernel read."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from petrisched._support.arrays import Flags, Floats, Ints, Sparse, rows_of, starts_of
from petrisched._support.text import listing
from petrisched.errors import ModelError, StructureError
from petrisched.net.firing.evaluator import Laws, fill_changes, fill_intensities
from petrisched.net.firing.laws import LawTable

if TYPE_CHECKING:
    from petrisched.net.net import Net

NO_LIMIT = 2**62


class NetArrays:
    """A net as arrays, which `Net.arrays` gives and every kernel reads. Do not write to them.

    There is one entry for each pair of a transition and a place that it touches, grouped by transition. A transition
    has concession when `least <= tokens <= most` in all its entries, and firing adds `change`. It is enabled when it
    has concession and none of a higher priority has. An optional transition holds no other back.

    Attributes
    ----------
    shape
        The numbers of places and transitions.
    starts
        Where each transition's entries begin, and last the number of entries.
    transition, place
        The two ends of each entry.
    least
        For each entry, the tokens that input and read arcs ask for.
    most
        For each entry, the tokens that inhibitor arcs and capacities allow; 2^62 without a limit.
    change, taken
        For each entry, what a firing adds in all, and what its input arc takes.
    priority, timed, rate, weight, servers
        For each transition, as in `Transition`. The rate of an immediate one is 0.
    optional, resume
        For each transition, as in `Transition`.
    variable
        For each entry, whether an arc between its ends depends on the marking. Such an entry asks for nothing and
        changes nothing in the arrays above; `enabled`, `rates_at` and `after` know the formulas.
    guarded, dependent
        For each transition, whether it has a guard, and whether it has any formula over the marking. A rate or a weight
        that is one is NaN.
    non_exponential
        The names of the transitions whose time is not exponential.
    delayed
        The names of the places that have a delay.
    """

    def __init__(self, net: Net) -> None:
        touched: list[dict[int, dict[str, int]]] = [{} for _ in net.transitions]
        variable = set[tuple[int, int]]()
        for arc in net.arcs:
            if arc.formula is not None:
                variable.add((net[arc.transition].index, net[arc.place].index))
            touched[net[arc.transition].index].setdefault(net[arc.place].index, {})[arc.kind] = arc.weight
        capacities = [place.capacity for place in net.places]
        entries = []
        for number, places in enumerate(touched):
            for place, arcs in sorted(places.items()):
                if (number, place) in variable:
                    entries.append((place, 0, NO_LIMIT, 0, 0, 1))
                    continue
                taken = arcs.get("input", 0)
                change = arcs.get("output", 0) - taken
                most = arcs.get("inhibitor", NO_LIMIT + 1) - 1
                if change > 0 and (capacity := capacities[place]) is not None:
                    most = min(most, capacity - change)
                entries.append((place, max(taken, arcs.get("read", 0)), most, change, taken, 0))
        columns = np.array(entries, np.int64).reshape(-1, 6).T.copy()
        self.shape = (len(capacities), len(touched))
        self._names = net.transition_names
        self.non_exponential = [t.name for t in net.transitions if t.delay is not None]
        self.delayed = [place.name for place in net.places if place.delay]
        self.starts: Ints = starts_of([len(places) for places in touched])
        self.transition: Ints = rows_of(self.starts)
        self.place: Ints = columns[0]
        self.least: Ints = columns[1]
        self.most: Ints = columns[2]
        self.change: Ints = columns[3]
        self.taken: Ints = columns[4]
        self.priority: Ints = np.array([t.priority for t in net.transitions], np.int64)
        self.timed: Flags = self.priority == 0
        self.rate: Floats = np.array([t.rate or 0.0 for t in net.transitions], float)
        self.weight: Floats = np.array([t.weight for t in net.transitions], float)
        self.servers: Floats = np.array([t.servers for t in net.transitions], float)
        self.optional: Flags = np.array([t.optional for t in net.transitions], bool)
        self.resume: Flags = np.array([t.resume for t in net.transitions], bool)
        self.variable: Flags = columns[5] > 0
        self.guarded: Flags = np.array([t.guard is not None for t in net.transitions], bool)
        self.dependent: Flags = self.guarded | np.isnan(self.rate + self.weight)
        self.dependent[self.transition[self.variable]] = True
        self._has_formulas = bool(self.dependent.any())
        self._table = LawTable(net, self)

    def entries(self, transition: int) -> slice:
        """Finds a transition's entries.

        Parameters
        ----------
        transition
            Its index.

        Returns
        -------
        slice
            Their range in each array of entries.
        """
        return slice(self.starts[transition], self.starts[transition + 1])

    def unmet(self, tokens: Ints) -> Flags:
        """Tests every entry's condition.

        Parameters
        ----------
        tokens
            A marking, in the order of the places.

        Returns
        -------
        numpy.ndarray
            For each entry, whether it fails.
        """
        held = tokens[self.place]
        return (held < self.least) | (held > self.most)

    def enabled(self, tokens: Ints, priorities: bool = True) -> Flags:
        """Tests every transition.

        Parameters
        ----------
        tokens
            A marking, in the order of the places.
        priorities
            Without them, concession is enough.

        Returns
        -------
        numpy.ndarray
            For each transition, whether it may fire.
        """
        ready = np.bincount(self.transition[self.unmet(tokens)], minlength=self.shape[1]) == 0
        if self._has_formulas:
            values = self._intensities(tokens, ready & self.dependent)
            ready &= ~self.dependent | (values != 0)
            faulty = np.isnan(values) & (self.priority >= self.priority[ready & ~self.optional].max(initial=0))
            if faulty.any():
                raise self._table.fault(int(faulty.argmax()), tokens)
            ready &= ~np.isnan(values)
        if priorities and ready.any():
            ready &= self.priority >= self.priority[ready & ~self.optional].max(initial=0)
        return ready

    def rates_at(self, tokens: Ints) -> Floats:
        """Computes the rates in a marking: each timed transition's own, times its busy servers.

        Parameters
        ----------
        tokens
            A marking, in the order of the places.

        Returns
        -------
        numpy.ndarray
            The rate of each timed transition that has concession, and 0 for the others.
        """
        return self._intensities(tokens, self.enabled(tokens, priorities=False) & self.timed)

    def _intensities(self, tokens: Ints, chosen: Flags) -> Floats:
        values = np.zeros(self.shape[1])
        fill_intensities(self._table.own_copy(), np.array(tokens, np.int64), np.flatnonzero(chosen), values)
        return values

    def after(self, tokens: Ints, sequence: Sequence[int]) -> Ints:
        """Fires transitions, without testing that they are enabled.

        Parameters
        ----------
        tokens
            A marking, in the order of the places.
        sequence
            The transitions' indices.

        Returns
        -------
        numpy.ndarray
            The marking after them.
        """
        result = tokens.copy()
        for transition in sequence:
            entries = self.entries(transition)
            change = self.change
            if self._has_formulas and self.variable[entries].any():
                laws = self._table.own_copy()
                assert laws.formulas is not None
                fill_changes(laws.transitions, int(transition), laws.effects, laws.formulas, result)
                change = laws.effects["change"]
            result[self.place[entries]] += change[entries]
        return result

    def require_no_place_delays(self) -> None:
        """Raises `StructureError` if a place has a delay."""
        if self.delayed:
            raise StructureError(
                f"{listing(self.delayed)} {'each have' if self.delayed[1:] else 'has'} a delay, and this method takes"
                " times only on transitions; `schedule` takes the net as it is, and net.with_delays_as_transitions()"
                " gives the same net with timed transitions"
            )

    def require_exponential(self) -> None:
        """Raises `StructureError` if some time is not exponential."""
        self.require_no_place_delays()
        if self.non_exponential:
            raise StructureError(
                f"the time of {listing(self.non_exponential)} is not exponential, which this method needs;"
                " simulate the net, or make all times exponential with net.with_delays(None)"
            )

    def require_constant(self, method: str, *, rates: bool = True, guards: bool = True, arcs: bool = True) -> None:
        """Raises `StructureError` if the net has formulas over the marking that a method cannot take.

        Parameters
        ----------
        method
            What to call the method in the message.
        rates, guards, arcs
            Whether it needs constant rates and weights, no guards, and constant arc weights.
        """
        if not self._has_formulas:
            return
        kinds = {
            "an arc that depends on the marking": arcs & np.isin(range(self.shape[1]), self.transition[self.variable]),
            "a guard": guards & self.guarded,
            "a rate or weight that depends on the marking": rates & np.isnan(self.rate + self.weight),
        }
        for what, flags in kinds.items():
            if names := [self._names[transition] for transition in np.flatnonzero(flags)]:
                raise StructureError(
                    f"{listing(names)} {'each have' if names[1:] else 'has'} {what}, which {method} cannot take;"
                    " the state space, the exact measures, the optimal policy and simulation can"
                )

    def require_finite_rates(self) -> None:
        """Raises `ModelError` if a transition has infinitely many servers and no input place.

        Every method that runs on the rates asks this, so it also refuses delays on places, which have none.
        """
        self.require_no_place_delays()
        fed = np.bincount(self.transition[(self.taken > 0) | self.variable], minlength=self.shape[1]) > 0
        for transition in np.flatnonzero(np.isinf(self.servers) & ~fed):
            raise ModelError(
                f"transition {self._names[transition]!r} has infinitely many servers and no input place, so its rate is"
                " infinite; give it a number of servers"
            )

    def matrix(self, values: Ints) -> Sparse:
        """Builds a sparse matrix of places by transitions.

        Parameters
        ----------
        values
            One for each entry, such as `change`.

        Returns
        -------
        scipy.sparse.csr_array
            The matrix.
        """
        from scipy import sparse

        matrix = sparse.csc_array((values, self.place, self.starts), shape=self.shape).tocsr()
        matrix.eliminate_zeros()
        return matrix

    def dense(self, values: Ints) -> Ints:
        """Builds a dense matrix of places by transitions.

        Parameters
        ----------
        values
            One for each entry, such as `change`.

        Returns
        -------
        numpy.ndarray
            The matrix.
        """
        matrix = np.zeros(self.shape, np.int64)
        matrix[self.place, self.transition] = values
        return matrix


def laws_of(arrays: NetArrays) -> Laws:
    """The net as the evaluator's kernels take it, with working memory of the caller's own."""
    return arrays._table.own_copy()


def readers_of(arrays: NetArrays) -> Ints:
    """A row of a transition and a place wherever the transition's formulas or variable arcs need the place's tokens."""
    return arrays._table.readers


def formula_fault(arrays: NetArrays, transition: int, tokens: Ints) -> ModelError:
    """Names the formula, the transition and the marking, where the evaluator gave NaN."""
    return arrays._table.fault(transition, tokens)


def nominal_rates(net: Net) -> Floats:
    """Each timed transition's rate, for the scale of time. A formula is taken at the start, with no place empty."""
    arrays, tokens = net.arrays, np.maximum(net.initial_marking.to_array(), 1)
    rates, known = arrays.rate.copy(), arrays.rate[arrays.rate > 0]
    for number in np.flatnonzero(np.isnan(rates)):
        value = arrays._table.value(int(arrays._table.laws.transitions["formula"][number]), tokens)
        rates[number] = value if 0 < value < np.inf else np.median(known) if len(known) else 1.0
    return rates
