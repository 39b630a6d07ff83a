"""The terms that the learned policy builds its value from: products of two features, and hinges.

A hinge is the excess of a signed sum of a few counts over a typical value. The best value is nearly piecewise linear,
as a fluid model's is, and on the larger benchmark lines random hinges halve the loss that products alone leave.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping
from itertools import combinations_with_replacement, product

import numpy as np

from petrisched._support.arrays import Floats, Ints
from petrisched.net import Net, Role
from petrisched.policies.compiled.features import ONE, Feature, Polynomial
from petrisched.structure import Operation, allocation, components, operations

_ALL_PRODUCTS = 1300
_MOST_PRODUCTS = 1800
_HINGES = 500
_COUNTS_IN_A_HINGE = 4

Count = Mapping[int, float]


class _Terms:
    def __init__(self) -> None:
        self.features = [ONE]
        self.numbers: dict[object, int] = {}
        self.monomials = {(0, 0): None}

    def feature(self, count: Count, *limits: float) -> int:
        key = (frozenset(count.items()), limits)
        if key not in self.numbers:
            self.numbers[key] = len(self.features)
            self.features.append(Feature(dict(count), *limits))
            self.monomials[0, self.numbers[key]] = None
        return self.numbers[key]

    def multiply(self, lefts: list[int], rights: list[int]) -> None:
        if len(self.monomials) < _MOST_PRODUCTS:
            self.monomials |= dict.fromkeys((min(pair), max(pair)) for pair in product(lefts, rights))


def value_terms(net: Net, markings: Ints, shares: Floats, seed: int) -> Polynomial:
    """`markings`, with their shares of the time, say which values are typical."""
    found, random, terms = allocation(net), np.random.default_rng(seed), _Terms()
    roles, modes = found.roles, [place for each in found.resources.values() for place in each.families]
    quotas = [place for place in found.ratios.tolist() if net.places[place].tokens]
    for place in (*found.places.tolist(), *quotas, *modes):
        terms.feature({place: 1})
    flags: list[tuple[Count, int, int]] = [({p: 1}, 0, 0) for p in found.places.tolist() if roles[p] != Role.PROCESSING]
    flags += [flag for place in found.resources for flag in _flags(net, place)]
    flags += [(dict.fromkeys(places, 1), 0, 0) for places in _products(net)]
    flags += _batch_flags(net)
    size = len(terms.features) + len(flags)
    if size * (size + 1) // 2 <= _ALL_PRODUCTS:
        for flag in flags:
            terms.feature(*flag)
        terms.monomials = dict.fromkeys(combinations_with_replacement(range(size), 2))
        pools: list[list[Count]] = [[{place: 1} for place in range(len(net.places))]]
    else:
        pools = _local_products(net, terms)

    for _ in range(min(_HINGES, _MOST_PRODUCTS - len(terms.monomials), len(markings))):
        pool, signed = pools[random.integers(len(pools))], Counter[int]()
        for k in random.permutation(len(pool))[:_COUNTS_IN_A_HINGE]:
            sign = random.choice([-1, 1])
            signed.update({place: int(sign * weight) for place, weight in pool[k].items()})
        typical = markings[random.choice(len(markings), p=shares)]
        terms.feature(signed, float(sum(weight * int(typical[place]) for place, weight in signed.items())))
    return Polynomial(terms.features, np.array(list(terms.monomials)))


def _products(net: Net) -> list[list[int]]:
    """The process places of each product, if there are several."""
    found = allocation(net)
    moves = [[*sources, *targets] for sources, targets in zip(found.sources, found.targets, strict=True)]
    groups = [sorted(group) for group in components(np.flatnonzero(found.parts).tolist(), moves)]
    return groups if len(groups) > 1 else []


def _flags(net: Net, key: int) -> list[tuple[Count, int, int]]:
    """Whether a buffer or monitor is used up, and whether a buffer is empty."""
    listed, resource = operations(net), allocation(net).resources[key]
    free, units = dict.fromkeys(resource.free, 1), int(resource.units)
    flags: list[tuple[Count, int, int]] = [] if key in listed.servers else [(free, 0, 0)]
    return flags + [(free, units, units)] * (key in listed.buffers and units > 1)


def _batch_flags(net: Net) -> list[tuple[Count, int, int]]:
    """Whether a queue is too short for a batch or a kit, and whether it is short by just one."""
    needs = dict.fromkeys((place, n) for sources in allocation(net).sources for place, n in sources.items() if n > 1)
    return [({place: 1}, least, n - 1) for place, n in needs for least in (0, n - 1)]


def _local_products(net: Net, terms: _Terms) -> list[list[Count]]:
    """On a long line: totals by station, times those of the next station, and times the counts at each operation.

    Returns, for each station, the counts around it that a hinge may combine.
    """
    every, found = operations(net).all, allocation(net)
    stations: dict[int, list[Operation]] = defaultdict(list)
    for operation in every:
        stations[operation.station].append(operation)
    queued = {place for operation in every for place in operation.queue}
    parts: list[Callable[[Operation], Iterable[int]]] = [
        lambda op: op.phases,
        lambda op: op.queue,
        lambda op: set(op.after) - queued,
    ]
    totals: dict[int, list[Count]] = {
        station: [dict.fromkeys((p for op in members for p in part(op)), 1) for part in parts]
        for station, members in stations.items()
    }
    stock: Count = dict.fromkeys(found.places.tolist(), 1)
    local = {}
    for station, members in stations.items():
        held = sorted(key for key, units in found.held[members[0].place].items() if units > 0)
        flags = [flag for place in held if place in operations(net).buffers for flag in _flags(net, place)]
        local[station] = [*map(terms.feature, totals[station]), *(terms.feature(*flag) for flag in flags)]
    everything = [terms.feature(stock)]
    terms.multiply(everything, everything)

    pools: list[list[Count]] = []
    for station, members in stations.items():
        ahead = list(dict.fromkeys(every[k].station for op in members for k in op.following))
        further = [every[k].station for other in ahead for op in stations[other] for k in op.following]
        near = list(dict.fromkeys([station, *ahead, *further]))
        terms.multiply(local[station], everything + [k for other in (station, *ahead) for k in local[other]])
        # Where a route begins or ends, it matters which operation a part is at.
        special = [op for op in members if not op.following or not op.before]
        singles: list[Count] = [dict.fromkeys(places, 1) for op in special for places in (op.phases, op.before)]
        terms.multiply(list(map(terms.feature, singles)), everything + [k for other in near for k in local[other]])
        pools.append([*(total for other in near for total in totals[other]), *singles, stock])
    for operation in every:
        at_stage = terms.feature(dict.fromkeys((*operation.phases, *operation.before), 1))
        terms.multiply([at_stage], [at_stage, *everything])
    for operation in every:
        around = (operation.station, *(every[k].station for k in operation.following))
        own = [terms.feature(dict.fromkeys(part(operation), 1)) for part in parts]
        terms.multiply(own, [k for station in around for k in local[station]])
    return pools
