"""What limits the flows and the marking of a continuous net; both fluid programs are built from these."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from petrisched._support.arrays import Flags, Floats, Ints, Sparse
from petrisched._support.text import listing
from petrisched.net import NO_LIMIT, Net
from petrisched.structure import output_weights


def speed_limits(net: Net, rate: Floats) -> tuple[Sparse, Sparse]:
    """Matrices for `used @ flows <= held @ marking`: a timed transition's flow needs fluid in each input place."""
    arrays = net.arrays
    entries = np.flatnonzero(arrays.timed[arrays.transition] & (arrays.taken > 0))
    rows, transitions = np.arange(len(entries)), arrays.transition[entries]
    needed = arrays.taken[entries] / rate[transitions]
    used = sparse.csr_array((needed, (rows, transitions)), shape=(len(rows), arrays.shape[1]))
    held = sparse.csr_array((np.ones(len(rows)), (rows, arrays.place[entries])), shape=(len(rows), arrays.shape[0]))
    return used, held


def capacities(net: Net) -> Floats:
    return np.array([np.inf if place.capacity is None else place.capacity for place in net.places], float)


def counted_output(net: Net) -> Floats:
    """What each transition finishes. A net without transitions need not say."""
    return output_weights(net) if net.transitions else np.zeros(0)


def means_only(net: Net, consequence: str) -> tuple[str, ...]:
    """A note for a result that ignores the shapes of the times, if any is not exponential."""
    if not (names := net.arrays.non_exponential):
        return ()
    return (
        f"Fixed and other non-exponential times ({listing(names)}) are ignored but for their means: {consequence}.",
    )


def race_shares(net: Net) -> tuple[Ints, Floats]:
    """For each transition, the first of those that it always races against, and its share of their firings.

    Exponential transitions with the same conditions are always under way together, so chance picks among them in the
    ratio of their rates. A fluid program that could pick would skip slow phases, rework and failures. A time that
    resumes is served in full, so it keeps that ratio in the long run too. One with a formula races with no other.
    """
    arrays, leaders = net.arrays, dict[object, int]()
    leader = np.arange(len(net.transitions))
    for t in net.transitions:
        if t.timed and (t.delay is None or arrays.resume[t.index]) and not arrays.dependent[t.index]:
            columns = (
                column[arrays.entries(t.index)].tolist()
                for column in (arrays.place, arrays.least, arrays.most, arrays.taken)
            )
            conditions = tuple(row for row in zip(*columns, strict=True) if row[1] or row[2] < NO_LIMIT)
            leader[t.index] = leaders.setdefault((conditions, t.servers), t.index) if conditions else t.index
    speed = np.where(arrays.timed & ~arrays.dependent, arrays.rate, 1)
    return leader, speed / np.bincount(leader, speed, len(leader))[leader]


def restarting(net: Net) -> Flags:
    """The transitions whose time can be cut short and drawn again, and so need not keep its mean.

    An exponential time keeps it, and so does one that resumes.
    """
    arrays = net.arrays
    takers = np.bincount(arrays.place[(arrays.change < 0) | arrays.variable], minlength=arrays.shape[0])
    exposed = (arrays.most < NO_LIMIT) | (arrays.least > 0) & (takers[arrays.place] > (arrays.change < 0))
    interrupted = arrays.dependent | (np.bincount(arrays.transition[exposed], minlength=arrays.shape[1]) > 0)
    return interrupted & ~arrays.resume & np.array([t.delay is not None for t in net.transitions], bool)
