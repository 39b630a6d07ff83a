"""The decision process as one graph in which chance and choice take turns."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from petrisched._support.arrays import Floats, Ints, rows_of, starts_of
from petrisched._support.compiled import kernel
from petrisched.markov.ctmc.chain import Chain
from petrisched.markov.mdp.path_rewards import best_paths
from petrisched.states import strong_components

_STIFF = 1e5


@dataclass(frozen=True)
class ChoiceGraph:
    """The first `waits` nodes are markings in which the net waits; their arcs have `rates`, and chance picks one.

    In the other nodes a policy picks an arc, and every arc leads to a lower node. An action is thus a path down to
    a wait. Listing the actions would take far more room, above all with idling. `bonuses`, if any, are what each
    arc of a choice earns, and `yields` what each wait earns for a unit of time in it.
    """

    waits: int
    starts: Ints
    targets: Ints
    rates: Floats
    bonuses: Floats | None = None
    yields: Floats | None = None

    def __len__(self) -> int:
        return len(self.starts) - 1

    @property
    def is_stiff(self) -> bool:
        return len(self.rates) > 0 and bool(self.rates.max() > _STIFF * self.rates.min())

    def best(self, values: Floats, groups: Ints) -> Ints:
        """For each node, the wait of the highest value that it can reach within its group."""
        return _best(self.starts, self.targets, values, groups)

    def greedy(self, values: Floats, groups: Ints) -> tuple[Ints, Floats | float]:
        """As `best` with the bonuses counted, and the rate at which each wait then earns them."""
        if self.bonuses is None:
            return self.best(values, groups), 0.0
        choice, earned = best_paths(self.starts, self.targets, self.bonuses, values, groups)
        return choice, self.per_wait(earned[self.targets[: len(self.rates)]])

    def per_wait(self, amounts: Floats) -> Floats:
        """The rate at which each wait earns, given what each arc of a race brings."""
        return np.bincount(rows_of(self.starts[: self.waits + 1]), self.rates * amounts, self.waits)

    def rewards(self, earnings: Floats) -> Floats:
        """As `per_wait`, with the yields."""
        return self.per_wait(earnings) if self.yields is None else self.per_wait(earnings) + self.yields

    def chain(self, choice: Ints) -> Chain:
        """The chain over the waits when each node leads to the wait `choice[node]`."""
        return Chain(self.starts[: self.waits + 1], choice[self.targets[: len(self.rates)]], self.rates)

    def actions(self, nodes: Ints) -> tuple[Ints, Ints]:
        """The waits that each of these nodes can reach, in compressed rows."""
        return _actions(self.starts, self.targets, self.waits, nodes)

    def end_components(self) -> Ints:
        """Numbers the largest sets in which some policy can stay for ever and go everywhere; -1 elsewhere."""
        groups = np.zeros(len(self), np.int32)
        starts, targets = self.starts, self.targets
        while True:
            component = np.where(groups < 0, -1, strong_components(starts, targets)[1]).astype(np.int32)
            groups = component.copy()
            _drop_leaky(self.starts, self.targets, self.waits, groups)
            # Only a component that lost some nodes and kept others can have come apart.
            if not np.isin(component[(groups < 0) & (component >= 0)], groups[groups >= 0]).any():
                break
            starts, targets = _arcs_within(self.starts, self.targets, groups)
        groups[groups >= 0] = np.unique(groups[groups >= 0], return_inverse=True)[1]
        return groups


def grouped(sources: Ints, targets: Ints, size: int) -> tuple[Ints, Ints]:
    """Arcs in any order as compressed rows."""
    starts = starts_of(np.bincount(sources, minlength=size))
    return starts, _scatter(sources, targets, starts)


@kernel
def _scatter(sources: Ints, targets: Ints, starts: Ints) -> Ints:
    cursor = np.copy(starts)
    result = np.empty(len(targets), np.int32)
    for arc in range(len(targets)):
        result[cursor[sources[arc]]] = targets[arc]
        cursor[sources[arc]] += 1
    return result


@kernel
def _best(starts: Ints, targets: Ints, values: Floats, groups: Ints) -> Ints:
    best = np.arange(len(groups), dtype=np.int32)
    for node in range(len(values), len(groups)):
        found = -1
        for arc in range(starts[node], starts[node + 1]):
            option = best[targets[arc]]
            if (groups[node] < 0 or groups[targets[arc]] == groups[node]) and (
                found < 0 or values[option] > values[found]
            ):
                found = option
        best[node] = found
    return best


@kernel
def _actions(starts: Ints, targets: Ints, waits: int, nodes: Ints) -> tuple[Ints, Ints]:
    offsets = np.zeros(len(nodes) + 1, np.int64)
    found = np.empty(16 * len(nodes), np.int32)
    seen = np.zeros(len(starts) - 1, np.int32)
    stack = np.empty(len(seen), np.int32)
    count = 0
    for k in range(len(nodes)):
        stack[0], height = nodes[k], 1
        while height:
            height -= 1
            node = stack[height]
            if node < waits:
                if count == len(found):
                    found = np.concatenate((found, found))
                found[count] = node
                count += 1
                continue
            for arc in range(starts[node], starts[node + 1]):
                if seen[targets[arc]] != k + 1:
                    seen[targets[arc]] = k + 1
                    stack[height] = targets[arc]
                    height += 1
        offsets[k + 1] = count
    return offsets, found[:count]


@kernel
def _drop_leaky(starts: Ints, targets: Ints, waits: int, groups: Ints) -> None:
    """Drops the waits that chance can take out of their group, and the choices with no way to stay in it."""
    changed = True
    while changed:
        changed = False
        for step in range(len(groups)):
            node = waits - 1 - step if step < waits else step
            if groups[node] >= 0:
                inside = 0
                for arc in range(starts[node], starts[node + 1]):
                    inside += groups[targets[arc]] == groups[node]
                if inside < (starts[node + 1] - starts[node] if node < waits else 1):
                    groups[node] = -1
                    changed = True


@kernel
def _arcs_within(starts: Ints, targets: Ints, groups: Ints) -> tuple[Ints, Ints]:
    offsets = np.zeros(len(starts), np.int64)
    kept = np.empty(len(targets), np.int32)
    count = 0
    for node in range(len(groups)):
        for arc in range(starts[node], starts[node + 1]):
            if groups[node] >= 0 and groups[targets[arc]] == groups[node]:
                kept[count] = targets[arc]
                count += 1
        offsets[node + 1] = count
    return offsets, kept[:count]
