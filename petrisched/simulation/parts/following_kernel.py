"""Replays a log of firings on the parts themselves. Each place keeps its parts in a ring, the oldest first."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from petrisched._support.arrays import Floats, Ints, record_type
from petrisched._support.compiled import inner_kernel, long_kernel
from petrisched.simulation.random_streams import uniform

OUTSIDE = -1
BINS_PER_OCTAVE = 128
BINS = 48 * BINS_PER_OCTAVE

TRANSFER = record_type(floats="share", ints="source target count room token product finishes to_front unordered")
"""A firing moves `count` parts of a product, and needs `room` for so many in the target.

If `token` is not 0, the firing's server says which token of that many parts goes; in an `unordered` source the others
need not keep their order. Each part in the target takes on a `share` of the time of those that went into it.
"""
PART = record_type(floats="born inherited")
RING = record_type(ints="start size head count")
LEDGER = record_type(floats="shortest", words="stream", longs="used steps")


class Parts(NamedTuple):
    """The `rings` lie in the `pool`. Row k of `tally` is a histogram of product k's flow times and last their sum.

    Its last row is for all finished parts. Bin b > 0 begins at `shortest * 2 ** ((b - 1) / BINS_PER_OCTAVE)`.
    """

    ledger: Any
    rings: Any
    pool: Any
    tally: Floats


@inner_kernel
def _at(ring: Any, position: int) -> int:
    return int(ring.start + ((ring.head + position) & (ring.size - 1)))


@inner_kernel
def _make_room(ledger: Any, pool: Any, ring: Any, room: int) -> bool:
    size = max(ring.size, 4)
    while size < ring.count + room:
        size *= 2
    if ledger.used + size > len(pool):
        return False
    for position in range(ring.count):
        old, new = pool[_at(ring, position)], pool[ledger.used + position]
        new.born, new.inherited = old.born, old.inherited
    ring.start, ring.size, ring.head = ledger.used, size, 0
    ledger.used += size
    return True


@inner_kernel
def _bring_to_front(ledger: Any, pool: Any, ring: Any, transfer: Any, rank: int) -> None:
    while rank > 0:
        ahead = 0 if transfer.unordered else rank - 1
        for k in range(transfer.token):
            one, other = pool[_at(ring, rank * transfer.token + k)], pool[_at(ring, ahead * transfer.token + k)]
            one.born, other.born = other.born, one.born
            one.inherited, other.inherited = other.inherited, one.inherited
        rank = ahead
        ledger.steps += 1


@inner_kernel
def _count(tally: Floats, row: int, time: float, shortest: float) -> None:
    if time == time:  # the age of a part that was there at the start is not known
        level = 0 if time < shortest else min(1 + int(math.log2(time / shortest) * BINS_PER_OCTAVE), BINS - 1)
        tally[row, level] += 1
        tally[row, BINS] += time


@long_kernel
def follow_parts(parts: Parts, starts: Ints, transfers: Any, log: Any) -> int:
    """Returns the number of firings done, which is less than all if the pool is full."""
    ledger, rings, pool, tally = parts.ledger[0], parts.rings, parts.pool, parts.tally
    for done in range(len(log)):
        firing = log[done]
        first, last = starts[firing.transition], starts[firing.transition + 1]
        for k in range(first, last):
            if transfers[k].room:
                ring = rings[transfers[k].target]
                if ring.count + transfers[k].room > ring.size and not _make_room(ledger, pool, ring, transfers[k].room):
                    return done
        rank = firing.server if firing.server >= 0 else 0
        if firing.server < -1:
            rank = int(uniform(ledger) * -firing.server)
        joined = 0.0
        for k in range(first, last):
            transfer = transfers[k]
            if rank and transfer.token:
                ring = rings[transfer.source]
                _bring_to_front(ledger, pool, ring, transfer, min(rank, ring.count // transfer.token - 1))
            for _ in range(transfer.count):
                born, inherited = firing.time, 0.0
                if transfer.source != OUTSIDE:
                    ring = rings[transfer.source]
                    part = pool[ring.start + ring.head]
                    born, inherited = part.born, part.inherited
                    ring.head, ring.count = (ring.head + 1) & (ring.size - 1), ring.count - 1
                if transfer.target != OUTSIDE:
                    ring = rings[transfer.target]
                    if transfer.to_front:
                        ring.head = (ring.head - 1) & (ring.size - 1)
                    part = pool[_at(ring, 0 if transfer.to_front else ring.count)]
                    part.born, part.inherited = born, inherited + joined * transfer.share
                    ring.count += 1
                    continue
                _count(tally, transfer.product, firing.time - born, ledger.shortest)
                if transfer.finishes:
                    _count(tally, len(tally) - 1, firing.time - born + inherited, ledger.shortest)
                else:
                    joined += firing.time - born + inherited
    return len(log)
