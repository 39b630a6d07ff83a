"""Which nets a rule decides greedily, and their operations as the roles of their places show them."""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Sequence

import numpy as np

from petrisched.errors import StructureError
from petrisched.net import NO_LIMIT, PROCESS_ROLES, Net, Role, memoized, nominal_rates
from petrisched.policies.compiled.greedy import GreedyDriver
from petrisched.policies.rules.operations import NetOperation

LARGE = 1000
"""With more immediate transitions, a search in each decision is too slow."""


def is_decided_greedily(net: Net, rule: str, has_fixed_keys: bool) -> bool:
    """Where the search cannot follow the parts, since counters have a say, or would be slow and is not needed.

    It is not needed if priorities order the firings anyway, or if no firing enables or holds back another but by taking
    its tokens.
    """
    arrays, roles = net.arrays, [place.role for place in net.places]
    immediate = ~arrays.timed
    if Role.PROCESSING not in roles or arrays.variable.any() or (arrays.dependent | arrays.optional)[immediate].any():
        return False
    if Role.COUNTER in roles and not has_fixed_keys:
        raise StructureError(
            f"the rule {rule} needs more than fixed keys and waiting times, and net {net.name!r} has counters, so that"
            " rules decide it one firing at a time; use a rule with fixed keys, such as fifo, lbfs or spt-lbfs"
        )
    if Role.COUNTER in roles or not has_fixed_keys:
        return has_fixed_keys
    own = immediate[arrays.transition]
    are_linked = np.isin(arrays.place[own & (arrays.change > 0)], arrays.place[own & (arrays.least > 0)]).any()
    are_plain = not are_linked and (arrays.most[own] == NO_LIMIT).all()
    return bool(immediate.sum() > LARGE and (are_plain or np.ptp(arrays.priority[immediate]) > 0))


def greedy_driver(net: Net, ranked: Sequence[NetOperation], by_age: bool) -> GreedyDriver:
    """A transition is as urgent as the operation to which it brings a part; any other comes first."""
    arrays, rank = net.arrays, np.full(len(net.places), len(ranked))
    for k, operation in reversed(list(enumerate(ranked))):
        rank[[net.place_index[place] for place in (operation.place, *operation.before)]] = k
    serves, gives = np.full(arrays.shape[1], len(ranked)), arrays.change > 0
    np.minimum.at(serves, arrays.transition[gives], rank[arrays.place[gives]])
    order = np.argsort(np.where(serves < len(ranked), serves, -1), kind="stable")
    aged = np.array([by_age and place.role in (Role.WAITING, Role.BLOCKED) for place in net.places])
    return GreedyDriver(net, order[~arrays.timed[order]].tolist(), aged)


def labelled_operations(net: Net) -> tuple[NetOperation, ...]:
    """One for each place with the role "processing"."""
    return memoized(net, "labelled operations", lambda: _Flows(net).operations())


class _Flows:
    """How tokens pass between the process places, by their indices; -1 is the outside."""

    def __init__(self, net: Net) -> None:
        self.net, self.roles, arrays = net, [place.role for place in net.places], net.arrays
        self.forward, self.backward = defaultdict[int, list[int]](list), defaultdict[int, list[int]](list)
        self.rates, self.stations = defaultdict[int, float](float), dict[int, int]()
        entries, starts = list(zip(arrays.place.tolist(), arrays.change.tolist(), strict=True)), arrays.starts.tolist()
        for first, last, rate in zip(starts, starts[1:], nominal_rates(net).tolist(), strict=False):
            moved = [(place, change) for place, change in entries[first:last] if self.roles[place] in PROCESS_ROLES]
            targets = [place for place, change in moved if change > 0]
            freed = [
                place for place, change in entries[first:last] if change > 0 and self.roles[place] == Role.RESOURCE
            ]
            for source in [place for place, change in moved if change < 0] or [-1]:
                self.rates[source] += rate
                self.forward[source] += targets
                self.stations |= {source: freed[0]} if freed else {}
                for target in targets:
                    self.backward[target].append(source)

    def around(self, start: int, arcs: dict[int, list[int]]) -> tuple[list[int], list[int]]:
        """The places up to the nearest operations, and those of these operations."""
        between, ends = [start], dict[int, None]()
        for here in between:
            for place in arcs[here]:
                if place >= 0 and self.roles[place] == Role.PROCESSING:
                    ends[place] = None
                elif place >= 0 and place not in between:
                    between.append(place)
        return between[1:], list(ends)

    def operations(self) -> tuple[NetOperation, ...]:
        depth, pending, names = {-1: 0}, deque([-1]), self.net.place_names
        while pending:
            for place in self.forward[here := pending.popleft()]:
                if place not in depth:
                    depth[place] = depth[here] + 1
                    pending.append(place)
        busy = [place for place, role in enumerate(self.roles) if role == Role.PROCESSING]
        busy.sort(key=lambda place: depth.get(place, len(depth) + place))
        number, listed = {place: k for k, place in enumerate(busy)}, []
        for place in busy:
            before, (after, following) = self.around(place, self.backward)[0], self.around(place, self.forward)
            listed.append(
                NetOperation(
                    index=number[place],
                    place=names[place],
                    phases=(names[place],),
                    time=1 / self.rates[place] if self.rates[place] else 0.0,
                    before=tuple(names[other] for other in before),
                    queue=tuple(names[other] for other in before if not self.rates[other]),
                    after=tuple(names[other] for other in after),
                    following=tuple(sorted(number[other] for other in following)),
                    station=names[self.stations[place]] if place in self.stations else None,
                )
            )
        return tuple(listed)
