"""Work in process, flow time, cost and the use of the resources, from the long run of a policy."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from petrisched._support.arrays import Flags, entries_of
from petrisched.errors import StructureError
from petrisched.markov.ctmc.long_run import Shares
from petrisched.markov.ctmc.occupancy import rounding_of
from petrisched.markov.mdp.process import DecisionProcess
from petrisched.net import Net, memoized, shifted_to_timed
from petrisched.structure import Accounts, Performance, accounts, exact_performance


def timed_accounts(net: Net) -> Accounts | None:
    """The net's accounts, with what immediate transitions count moved to timed ones. None if it has no accounts.

    An action says where the net waits, and not how it got there. A figure that depends on the way is NaN.
    """
    return memoized(net, "timed accounts", lambda: _shifted(net))


def _shifted(net: Net) -> Accounts | None:
    try:
        found = accounts(net)
    except StructureError:
        return None
    matrix, offset, transitions = found.matrix.tolil(), found.offset.copy(), len(net.transitions)
    for row in np.unique(found.matrix[:, np.flatnonzero(~net.arrays.timed)].nonzero()[0]).tolist():
        if (shifted := shifted_to_timed(net, found.matrix[[row], :transitions].toarray()[0])) is None:
            offset[row] = np.nan
        else:
            matrix[row, :transitions] = shifted
    return replace(found, matrix=sparse.csr_array(matrix), offset=offset)


def performance_in(process: DecisionProcess, shares: Shares, seen: Flags) -> Performance | None:
    """`shares` are those of the time in the waits `seen`."""
    if (found := timed_accounts(process.net)) is None:
        return None
    graph, space, waits = process._graph, process.space, np.flatnonzero(seen)
    arcs, transitions = entries_of(graph.starts, waits), len(process.net.transitions)
    labels, rates = process._race_labels[arcs], graph.rates[arcs]
    flows = np.bincount(labels, rates * np.repeat(shares.mass, np.diff(graph.starts)[waits]), transitions)
    mass, fastest = np.zeros(len(space)), np.zeros(transitions)
    mass[process._waits[waits]] = shares.mass
    np.maximum.at(fastest, labels, rates)
    means, largest = np.append(flows, space.mean_tokens(mass)), np.append(fastest, process._place_bounds)
    # Both distributions sum to 1, so half the error lies on each side.
    errors = shares.error * np.minimum(largest / 2, means + 1e-290 * largest if shares.relative else np.inf)
    return exact_performance(found, means, errors + (1e-14 + rounding_of(len(waits))) * means)
