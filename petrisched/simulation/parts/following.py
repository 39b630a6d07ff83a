"""Follows single parts through a net, which its tokens do not: the accounts say what each firing does with them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from petrisched._support.arrays import Sparse, starts_of
from petrisched.net import Net, nominal_rates
from petrisched.simulation.parts.following_kernel import (
    BINS,
    LEDGER,
    OUTSIDE,
    PART,
    RING,
    TRANSFER,
    Parts,
    follow_parts,
)
from petrisched.structure import Accounts

MAX_FOLLOWED_RUNS = 100
MAX_FOLLOWED_PARTS = 2**21
"""Over all runs. Rings are at worst a quarter full, counting those that they outgrew."""
_MOST_STEPS_FOR_A_FIRING = 500
_FINEST_SHARE = 2.0**-12


class Routes:
    """What each transition does with parts. Once one run cannot be followed, `obstacle` says why, and none is."""

    def __init__(self, net: Net, found: Accounts) -> None:
        arrays, self.found, self.obstacle = net.arrays, found, ""
        self.initial = (net.initial_marking.to_array() * found.parts).tolist()
        self.shortest = _FINEST_SHARE / nominal_rates(net).max()
        self.transitions = net.transitions
        moved = (arrays.change * found.parts[arrays.place]).astype(np.int64)
        self.changes: list[dict[int, int]] = [{} for _ in net.transitions]
        self.takers = defaultdict[int, list[int]](list)
        for number, place, count in np.column_stack([arrays.transition, arrays.place, moved])[moved != 0].tolist():
            self.changes[number][place] = count
            self.takers[place] += [number] * (count < 0)
        rows = [self._transfers(number) for number in range(len(self.changes))]
        self.starts = starts_of([len(row) for row in rows])
        self.transfers = np.array([transfer for row in rows for transfer in row], TRANSFER)

    def _transfers(self, number: int) -> list[tuple[Any, ...]]:
        """Those that leave come first, so that their time can pass to the parts that they go into."""
        changes, product, is_timed = self.changes[number], self.found.product, self.transitions[number].timed
        entered = {product[place] for place, count in changes.items() if count > 0}
        share = 1 / max(sum(count for count in changes.values() if count > 0), 1)
        rows, seen = [], {OUTSIDE}
        for source, target, count in sorted(self._pairs(changes), key=lambda pair: pair[1] != OUTSIDE):
            kind, takers = product[max(source, target)], [self.transitions[k] for k in self.takers[source]]
            has_servers = source not in seen and (is_timed or any(taker.delay for taker in takers))
            is_unordered = all(t.timed and t.delay is None and t.servers == takers[0].servers for t in takers)
            to_front = not is_timed and self._is_sent_back(source, target)
            room, token = changes.get(target, 0), -changes[source] if has_servers else 0
            rows.append((share, source, target, count, room, token, kind, entered <= {kind}, to_front, is_unordered))
            seen.add(source)
        return rows

    def _pairs(self, changes: Mapping[int, int]) -> Iterator[tuple[int, int, int]]:
        """A part stays in its product. What is left over leaves, and what is missing is new."""
        left, product = dict(changes), self.found.product
        for source in [place for place, count in changes.items() if count < 0]:
            for target in left:
                if product[target] == product[source] and (count := min(-left[source], left[target])) > 0:
                    left[source], left[target] = left[source] + count, left[target] - count
                    yield source, target, count
        for place, count in left.items():
            if count:
                yield (place, OUTSIDE, -count) if count < 0 else (OUTSIDE, place, count)

    def _is_sent_back(self, source: int, target: int) -> bool:
        """Whether an immediate firing takes a part from work to where it waits. It is then the first in line."""
        at_work, stays = (any(self.transitions[k].timed for k in self.takers[place]) for place in (source, target))
        return at_work and not stays and target != OUTSIDE


class Follower:
    """The observer of one run."""

    def __init__(self, routes: Routes, seed: int, number: int, runs: int) -> None:
        self.routes, self.most, self.fired = routes, MAX_FOLLOWED_PARTS // runs, 0
        ledger, rings = np.zeros(1, LEDGER), np.zeros(len(routes.initial), RING)
        if self._has_room_for(sum(routes.initial)):
            rings["count"] = routes.initial
            rings["size"] = [count and 1 << int(count).bit_length() for count in routes.initial]
            rings["start"] = np.cumsum(rings["size"]) - rings["size"]
        ledger["used"], ledger["shortest"] = rings["size"].sum(), routes.shortest
        ledger["stream"] = np.random.SeedSequence([seed, number, 1]).generate_state(1, np.uint64)
        pool = np.zeros(ledger["used"][0] + 1024, PART)
        pool["born"] = np.nan
        self.parts = Parts(ledger, rings, pool, np.zeros((len(routes.found.products) + 1, BINS + 1)))

    def _has_room_for(self, parts: float) -> bool:
        if parts > self.most:
            self.routes.obstacle = f"a replication holds over {self.most:,} parts"
        return parts <= self.most

    def __call__(self, log: Any) -> bool:
        routes, self.fired = self.routes, self.fired + len(log)
        while len(log) and not routes.obstacle:
            log = log[follow_parts(self.parts, routes.starts, routes.transfers, log) :]
            if len(log) and self._has_room_for(self.parts.rings["count"].sum()):
                self.parts = self.parts._replace(pool=np.concatenate([self.parts.pool] * 2))
        if self.parts.ledger["steps"][0] > _MOST_STEPS_FOR_A_FIRING * self.fired:
            routes.obstacle = "thousands of parts overtake each other in one place"
        return not routes.obstacle


def collect_tallies(followers: Sequence[Follower]) -> Sparse:
    """A row for each, with what it has counted since the last call."""
    from scipy import sparse

    tallies = [follower.parts.tally.reshape(-1) for follower in followers]
    filled = [np.flatnonzero(tally > 0) for tally in tallies]
    counts = np.concatenate([tally[bins] for tally, bins in zip(tallies, filled, strict=True)])
    for tally in tallies:
        tally[:] = 0
    starts = starts_of([len(bins) for bins in filled])
    return sparse.csr_array((counts, np.concatenate(filled), starts), shape=(len(tallies), len(tallies[0])))
