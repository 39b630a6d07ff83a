"""A GSPN's Markov chain: its reachability graph with the vanishing markings eliminated."""

from __future__ import annotations

from contextlib import suppress
from functools import cached_property

import numpy as np
from scipy import sparse

from petrisched._support.arrays import Flags, Floats, Ints, Sparse, rows_of, starts_of
from petrisched._support.machine import usable_memory
from petrisched._support.progress import report
from petrisched.errors import LimitError
from petrisched.markov.ctmc import vanishing_kernels
from petrisched.markov.ctmc.chain import Chain
from petrisched.markov.ctmc.long_run import closed_classes, leading_to
from petrisched.net import Net, laws_of
from petrisched.states import StateSpace, closed_components, explore_under_weights, strong_components, timeless_trap

MAX_CYCLE = 1500
"""The most vanishing markings that can all reach each other without time passing."""
_MOST_UNTIMED = 1_000_000


def timed_space(net: Net, max_markings: int) -> StateSpace:
    net.arrays.require_exponential()
    net.arrays.require_finite_rates()
    if net.arrays.timed.any():
        return explore_under_weights(net, max_markings)
    # Such a net has an answer only if it ends at once; any other lacks its rates.
    with suppress(LimitError):
        space = explore_under_weights(net, min(max_markings, _MOST_UNTIMED))
        TangibleChain(space)
        return space
    raise timeless_trap(net, net.initial_marking, [])


class TangibleChain:
    """`chain` runs over the markings `states` from the distribution `initial`.

    Markings in `absorbing` stay in the chain even if they are vanishing, and lose their arcs.
    """

    def __init__(self, space: StateSpace, absorbing: Flags | None = None) -> None:
        self.space = space
        self.whole = _all_arcs(space)
        kept = space.tangible if absorbing is None else space.tangible | absorbing
        moving = self.whole if absorbing is None else _without_arcs_from(self.whole, absorbing)
        self.states: Ints | slice = slice(None)
        self._leading: dict[bytes, Flags] = {}
        self.vanishing: _Vanishing | None = None
        self.initial = np.zeros(int(kept.sum()), np.uint8)
        if kept.all():
            self.chain, self.initial[0] = moving, 1
            return
        report("Eliminating vanishing markings")
        self.states = np.flatnonzero(kept)
        self.vanishing = _Vanishing(space, self.whole, kept)
        endings = self.vanishing.endings()
        timed = moving.among(self.states, self.vanishing.position)
        self.timed: Sparse = sparse.csr_array((timed.rates, timed.targets, timed.starts), (len(timed), len(space)))
        self.chain = Chain.of(self.timed @ endings)
        self.initial = endings[[self.vanishing.position[0]]].toarray()[0]

    def activity(self, mass: Floats) -> Floats:
        """For every marking, what its arcs' rates or weights are multiplied by to give their firing rates."""
        if self.vanishing is None:
            return mass
        activity = np.zeros(len(self.space))
        activity[self.states] = mass
        visits = self.vanishing.visits((self.timed.T @ mass)[len(mass) :])
        activity[self.vanishing.markings] = visits / self.vanishing.total_weight
        return activity

    @cached_property
    def dead(self) -> Flags:
        """The chain's states in which nothing is enabled."""
        return (self.space.arc_starts[1:] == self.space.arc_starts[:-1])[self.states]

    @cached_property
    def is_irreducible(self) -> bool:
        classes = closed_classes(self.chain)
        return bool(classes.min() == classes.max())

    def leading_to_firing(self, transitions: Flags) -> Flags:
        """The chain's states from which one of these transitions can still fire."""
        key = transitions.tobytes()
        if key not in self._leading:
            enabling = np.zeros(len(self.space), bool)
            enabling[rows_of(self.space.arc_starts)[transitions[self.space.arc_transitions]]] = True
            self._leading[key] = leading_to(self.whole, enabling)[self.states]
        return self._leading[key]

    def most_immediate_firings(self) -> float:
        """The highest rate, over the tangible markings, at which they set off immediate firings."""
        if self.vanishing is None:
            return 0.0
        return float((self.timed @ np.append(np.zeros(len(self.chain)), self.vanishing.firings())).max())


def _all_arcs(space: StateSpace) -> Chain:
    laws = laws_of(space.net.arrays)
    if space.arc_transitions.dtype == np.uint8 and not len(laws.places) and laws.formulas is None and space.arc_count:
        # Rates that are the same in every marking are stored once for each transition.
        return Chain(space.arc_starts, space.arc_targets, laws.transitions["speed"].copy(), space.arc_transitions)
    return Chain(space.arc_starts, space.arc_targets, space.arc_rates())


def _rows(matrix: Sparse) -> tuple[Ints, Ints, Floats]:
    chain = Chain.of(matrix)
    return chain.starts, chain.targets, chain.rates


def _without_arcs_from(chain: Chain, states: Flags) -> Chain:
    staying = ~states[rows_of(chain.starts)]
    return Chain(starts_of(np.where(states, 0, np.diff(chain.starts))), chain.targets[staying], chain.rates[staying])


class _Vanishing:
    """The kept markings are renumbered from 0, and the vanishing ones follow, the last to be passed through first."""

    def __init__(self, space: StateSpace, whole: Chain, kept: Flags) -> None:
        self.kept = int(kept.sum())
        silenced = _without_arcs_from(whole, kept)
        count, component = strong_components(silenced.starts, silenced.targets)
        trapped = closed_components(silenced.starts, silenced.targets, component, count)[component] & ~kept
        if trapped.any():
            first = int(trapped.argmax())
            inside = (component == component[first])[rows_of(space.arc_starts)]
            raise timeless_trap(space.net, space[first], space.arc_transitions[inside].tolist())
        self.markings = np.flatnonzero(~kept)
        self.markings = self.markings[np.argsort(component[self.markings], kind="stable")]
        self.position = np.cumsum(kept, dtype=np.int32) - 1
        self.position[self.markings] = self.kept + np.arange(len(self.markings))

        arcs = whole.among(self.markings, self.position)
        sources = rows_of(arcs.starts)
        self.total_weight = np.bincount(sources, arcs.rates)
        chances = arcs.rates / self.total_weight[sources]
        group = component[self.markings]
        cyclic = np.append(np.full(self.kept, -1), group)[arcs.targets] == group[sources]

        def part(chosen: Flags, shift: int) -> Sparse:
            offsets = starts_of(np.bincount(sources[chosen], minlength=len(group)))
            return sparse.csr_array(
                (chances[chosen], arcs.targets[chosen] - shift, offsets), (len(group), len(kept) - shift)
            )

        onward = part(~cyclic, 0)
        self.repeats = None
        if cyclic.any():
            self.repeats = _visits_in_cycles(space.net, part(cyclic, self.kept), onward.sum(axis=1), group)
            onward = self.repeats @ onward
        self.onward = _rows(onward)

    def endings(self) -> Sparse:
        """For every marking in the new order, the chance of each kept marking being the first that it comes to."""
        rows = len(self.markings)
        starts, position = np.zeros(rows + 1, np.int64), np.zeros(self.kept, np.int64)
        targets, chances = np.zeros(2 * rows, np.int32), np.zeros(2 * rows)
        row = 0
        while row < rows:
            previous = row
            row = vanishing_kernels.absorb_rows(*self.onward, self.kept, row, starts, targets, chances, position)
            if row == previous:
                if 2 * 12 * len(targets) > usable_memory() / 3:
                    raise LimitError("eliminating the vanishing markings would fill the memory; simulate the net")
                targets, chances = np.resize(targets, 2 * len(targets)), np.resize(chances, 2 * len(chances))
        ends = sparse.csr_array((chances[: starts[-1]], targets[: starts[-1]], starts), (rows, self.kept))
        return sparse.vstack([sparse.eye_array(self.kept, format="csr"), ends], format="csr")

    def visits(self, entries: Floats) -> Floats:
        """The rate of visits to each vanishing marking, given the rates at which timed firings enter them."""
        vanishing_kernels.pass_forward(*self.onward, self.kept, entries)
        return entries if self.repeats is None else self.repeats.T @ entries

    def firings(self) -> Floats:
        """From each vanishing marking, the mean number of firings until time passes again."""
        totals = np.ones(len(self.markings)) if self.repeats is None else self.repeats.sum(axis=1)
        vanishing_kernels.pass_backward(*self.onward, self.kept, totals)
        return totals


def _visits_in_cycles(net: Net, within: Sparse, leaving: Floats, group: Ints) -> Sparse:
    firsts = np.flatnonzero(np.diff(group, prepend=-1))
    sizes = np.diff(firsts, append=len(group))
    if sizes.max() > MAX_CYCLE or 24 * float((sizes**2).sum()) > usable_memory() / 3:
        raise LimitError(
            f"immediate transitions of net {net.name!r} cycle through {sizes.max():,} markings, and the limit is"
            f" {MAX_CYCLE:,}; give independent cycles different priorities, or simulate the net"
        )
    blocks, offsets = np.empty((sizes**2).sum()), starts_of(sizes**2)
    arrays = _rows(within)
    batch = np.cumsum(sizes**3 + 100) // 10**9
    for members in np.split(np.arange(len(sizes)), np.flatnonzero(np.diff(batch)) + 1):
        vanishing_kernels.visits_in_cycles(
            *arrays, leaving, firsts[members], sizes[members], blocks[offsets[members[0]] :]
        )
    starts = starts_of(np.repeat(sizes, sizes))
    columns = np.arange(len(blocks)) + (np.repeat(firsts, sizes) - starts[:-1])[rows_of(starts)]
    return sparse.csr_array((blocks, columns, starts), (len(group), len(group)))
