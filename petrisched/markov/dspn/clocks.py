"""Which fixed time runs in each marking, and which firings let it run on."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from petrisched._support.arrays import Floats, Ints, Sparse, entries_of, rows_of
from petrisched._support.text import listing
from petrisched.errors import StructureError
from petrisched.markov.ctmc.chain import Chain
from petrisched.markov.ctmc.tangible_chain import _Vanishing
from petrisched.markov.dspn.kernels import count_servers
from petrisched.markov.dspn.periods import Moves
from petrisched.net import laws_of
from petrisched.states import StateSpace

_TOKENS_AT_ONCE = 2**20


class ClockedGraph:
    """The reachability graph, with a copy of a marking for each fixed time that can run on into it.

    A path stays among a transition's copies as long as that transition keeps concession. So once the vanishing markings
    are eliminated, a move that ends in a copy has kept the clock, and any other has not. `moves` and `initial` run over
    the tangible markings `states`.
    """

    def __init__(self, space: StateSpace, delays: Floats) -> None:
        """`delays` has each transition's fixed time, or 0."""
        self.space, self.delays = space, delays
        self.states = np.flatnonzero(space.tangible)
        size, count = len(space), len(self.states)
        self._keys = _running(space, np.flatnonzero(delays))
        clock, copied = np.divmod(self._keys, size)
        owner = np.full(size, -1)
        owner[copied] = clock
        self._marking = np.concatenate([np.arange(size), copied])
        self._sources, self._rates = rows_of(space.arc_starts), space.arc_rates()
        for transition in np.flatnonzero(space.net.arrays.resume & (delays > 0)).tolist():
            _require_no_pause(space, transition, copied[clock == transition])

        arcs = Chain(space.arc_starts, space.arc_targets, self._rates).among(self._marking, np.arange(size))
        targets = self._node(np.append(np.full(size, -1), clock)[rows_of(arcs.starts)], arcs.targets)
        kept = space.tangible[self._marking]
        self._vanishing = None if kept.all() else _Vanishing(space, Chain(arcs.starts, targets, arcs.rates), kept)
        position = np.arange(len(kept)) if self._vanishing is None else self._vanishing.position
        endings = sparse.eye_array(len(kept), format="csr") if self._vanishing is None else self._vanishing.endings()

        number = np.cumsum(space.tangible) - 1
        self._fixed = np.flatnonzero(delays[space.arc_transitions] > 0)
        self._exponential = np.flatnonzero((space.net.arrays.timed & (delays == 0))[space.arc_transitions])

        def matrix(chosen: Ints, values: Floats, nodes: Ints) -> Sparse:
            return sparse.csr_array((values, (number[self._sources[chosen]], position[nodes])), (count, len(kept)))

        racing, firing = self._exponential, self._fixed
        self._racing = matrix(
            racing, self._rates[racing], self._node(owner[self._sources[racing]], space.arc_targets[racing])
        )
        self._firing = matrix(firing, np.ones(len(firing)), space.arc_targets[firing])
        raced = self._racing @ endings
        onward = raced[:, count:].tocoo()
        original = number[copied[space.tangible[copied]]]
        self.moves = Moves(
            keeping=sparse.csr_array((onward.data, (onward.row, original[onward.col])), (count, count)),
            restarting=raced[:, :count],
            firing=(self._firing @ endings)[:, :count],
            owner=owner[self.states],
        )
        self.initial: Floats = endings[[position[0]]].toarray()[0, :count]

    def _node(self, clocks: Ints, markings: Ints) -> Ints:
        """Each marking's copy for that clock if it has one, and else the marking itself."""
        keys = clocks.astype(np.int64) * len(self.space) + markings
        at = np.searchsorted(self._keys, keys)
        has_copy = (clocks >= 0) & (np.append(self._keys, -1)[at] == keys)
        return np.where(has_copy, len(self.space) + at, markings).astype(np.int32)

    def arc_firings(self, mass: Floats, fired: Floats) -> Floats:
        """The firings of every arc, from each tangible marking's share of time and its fixed firings per unit time."""
        activity = np.zeros(len(self.space))
        if (vanishing := self._vanishing) is not None:
            entries = (self._racing.T @ mass + self._firing.T @ fired)[vanishing.kept :]
            visits = vanishing.visits(entries) / vanishing.total_weight
            activity += np.bincount(self._marking[vanishing.markings], visits, len(self.space))
        activity[self.states] = mass
        firings = activity[self._sources] * self._rates
        firings[self._fixed] = fired[np.searchsorted(self.states, self._sources[self._fixed])]
        return firings

    def most_firings(self) -> Floats:
        """For each transition, a bound on its firings per unit time, whatever the shares of time."""
        most = np.zeros(len(self.delays))
        np.maximum.at(most, self.space.arc_transitions, self._rates)
        if (vanishing := self._vanishing) is not None:
            following = np.append(np.zeros(vanishing.kept), vanishing.firings())
            pace = np.where(self.moves.owner < 0, 0, most[self.moves.owner])
            set_off = (self._racing @ following).max() + (pace * (self._firing @ following)).max()
            most[~self.space.net.arrays.timed] = set_off
        return most


def _running(space: StateSpace, fixed: Ints) -> Ints:
    """The sorted keys `transition * len(space) + marking` of wherever a fixed transition has a busy server."""
    arrays, laws = space.net.arrays, laws_of(space.net.arrays)
    keys, step = [np.zeros(0, np.int64)], 1 + _TOKENS_AT_ONCE // max(arrays.shape[0], len(fixed), 1)
    for first in range(0, len(space), step):
        markings = space.to_array(np.arange(first, min(first + step, len(space))))
        servers = np.zeros((len(fixed), len(markings)), np.int64)
        for row, transition in enumerate(fixed.tolist()):
            entries = arrays.entries(transition)
            held = markings[:, arrays.place[entries]]
            met = ((held >= arrays.least[entries]) & (held <= arrays.most[entries])).all(axis=1)
            servers[row, met] = 1
            if arrays.dependent[transition] or arrays.servers[transition] > 1:
                # As in the simulator, a formula that is undefined in a vanishing marking stops the clock.
                servers[row, met] = count_servers(laws, transition, markings[met].astype(np.int64)).clip(0)
        crowded = (servers.sum(axis=0) > 1) & space.tangible[first : first + step]
        if crowded.any():
            raise _too_many_clocks(space, first + int(crowded.argmax()), fixed, servers[:, crowded.argmax()])
        rows, numbers = np.nonzero(servers)
        keys.append(fixed[rows] * len(space) + first + numbers)
    return np.sort(np.concatenate(keys))


def _require_no_pause(space: StateSpace, transition: int, running: Ints) -> None:
    """A marking does not say how much of a paused time is left."""
    arcs, names = entries_of(space.arc_starts, running), space.net.transition_names
    pausing = arcs[(space.arc_transitions[arcs] != transition) & ~np.isin(space.arc_targets[arcs], running)]
    if len(pausing):
        raise StructureError(
            f"in net {space.net.name!r}, {names[space.arc_transitions[pausing[0]]]!r} can interrupt the fixed time of"
            f" {names[transition]!r}, which then resumes; the exact solution takes only fixed times that start again."
            " Simulate the net, or use phases (in a System, write the time as Erlang(k, T))"
        )


def _too_many_clocks(space: StateSpace, marking: int, fixed: Ints, servers: Ints) -> StructureError:
    names = space.net.transition_names
    clocks = [
        repr(names[transition]) + (f" with {count} busy servers" if count > 1 else "")
        for transition, count in zip(fixed.tolist(), servers.tolist(), strict=True)
        if count
    ]
    path = space.path_to(marking)
    way = f"which the firings {listing(path, 30)} reach" if path else "where the net starts"
    return StructureError(
        f"net {space.net.name!r} runs several fixed times at once, those of {listing(clocks)}, in the marking"
        f" {space[marking]}, {way}; the exact solution takes one at a time. Simulate the net, or use phases: replace a"
        " fixed time T by k exponential transitions in a row, each with mean=T/k (in a System, write the time as"
        " Erlang(k, T)); net.with_delays(None) gives every time one phase"
    )
