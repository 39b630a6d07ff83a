"""A least batch size, after Neuts, "A general class of bulk queues with Poisson input"."""

from __future__ import annotations

from collections import defaultdict
from functools import cached_property
from typing import Any

import numpy as np

from petrisched._support.arrays import starts_of
from petrisched._support.checks import whole
from petrisched.net import Net
from petrisched.policies.compiled.features import forms_of
from petrisched.policies.compiled.preference_kernels import Gates, Preference
from petrisched.policies.compiled.preferences import parts_in
from petrisched.policies.protocol import Traits
from petrisched.policies.rules.derived import DerivedRule
from petrisched.structure import allocation, components, operations


class LeastBatch(DerivedRule):
    """A least batch size: no change-over, and no batch of a size that is free, until `size` parts wait for it.

    It waits only while more can come: while a part of the product is in process, or one can arrive at a queue that is
    shorter than `size`. So it causes no deadlock. All else is as in the rule `base`.
    """

    name = "least-batch"
    _traits = Traits("waits for enough parts before a change-over or a batch")
    _starts_learning = False

    def __init__(self, net: Net, size: int = 2, base: str = "lbfs") -> None:
        super().__init__(net, base)
        self.size = whole(size, "the least batch size", 1)
        self._gates = _gates(self.net, self.size)
        self.idling = bool(len(self._gates.transitions))

    @cached_property
    def _ranking(self) -> tuple[Preference, list[int]]:
        preference, order = self._rule._ranking
        return preference._replace(gates=self._gates), order

    def to_data(self) -> dict[str, Any]:
        return {"rule": self.name, "size": self.size, "base": self.base}


def _gates(net: Net, size: int) -> Gates:
    found, arrays = allocation(net), net.arrays
    queues, sizes = defaultdict[int, set[int]](set), dict[int, int]()
    for operation in (operation for operation in operations(net).all if operation.before):
        has_sizes = len({found.parts[place] for place in operation.starts}) > 1
        for place in (*operation.setups, *operation.starts * has_sizes):
            queues[place].update(operation.before)
            sizes[place] = size if place in operation.setups else min(size, operation.batch)
    # One of a higher priority cannot be left enabled while others fire.
    may_wait = ~arrays.timed & (arrays.priority == arrays.priority[~arrays.timed].min(initial=arrays.priority.max()))
    entries = np.flatnonzero(may_wait[arrays.transition] & (arrays.change > 0) & np.isin(arrays.place, list(queues)))
    gated = {int(arrays.transition[k]): int(arrays.place[k]) for k in entries if sizes[arrays.place[k]] > 1}

    touched = [[*sources, *targets] for sources, targets in zip(found.sources, found.targets, strict=True)]
    products = components(np.flatnonzero(found.parts).tolist(), touched)
    product_of = {place: k for k, places in enumerate(products) for place in places}
    supply: list[list[tuple[int, int]]] = [[] for _ in products]
    for number in (t for t in np.flatnonzero(arrays.timed & ~arrays.dependent).tolist() if touched[t]):
        supply[product_of[touched[number][0]]].append((number, -1 if found.sources[number] else touched[number][0]))
    return Gates(
        transitions=np.array(list(gated), np.int64),
        sizes=np.array([sizes[place] for place in gated.values()], np.int64),
        waiting=forms_of(parts_in(net, queues[place]) for place in gated.values()),
        products=np.array([product_of[min(queues[place])] for place in gated.values()], np.int64),
        supply_starts=starts_of(list(map(len, supply))),
        supply=np.array([row for rows in supply for row in rows], np.int64).reshape(-1, 2),
    )
