"""The operations of a resource allocation system, as dispatching rules see them."""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from petrisched.errors import StructureError
from petrisched.net import Net, Role, memoized, nominal_rates
from petrisched.structure.allocation.general_model import allocation
from petrisched.structure.incidence import incidence_rows


@dataclass(frozen=True)
class Operation:
    """A place that a timed transition empties: a stage of a line. Places are given by their indices in the net.

    phases: the places of a part that has its resources: `place`, further phases of its time, its variants for other
        families and batch sizes, its `repairs`, and those of its `setups` that hold the part.
    time: the mean for each part of its largest batch, over all phases, with repairs and without change-overs.
        A rate that depends on the marking counts with its nominal value, which serves to rank and to scale.
    before: where parts wait for it, from the end of the previous operation on.
    after: where they wait once it has ended, until the next one starts.
    queue: those of `before` that are at its station already.
    following: the operations that can come next, by their positions in the list.
    station: the scarcest resource that it holds, servers first; -1 if it holds none.
    batch: the parts of a token in `place`, which is its largest batch.
    starts: `place`, and the places in which its variants begin.
    setups, repairs: the places of the change-overs for it, with or without the part, and of its repairs.
    """

    place: int
    phases: tuple[int, ...]
    time: float
    before: tuple[int, ...]
    after: tuple[int, ...]
    queue: tuple[int, ...]
    following: tuple[int, ...]
    station: int
    batch: int = 1
    starts: tuple[int, ...] = ()
    setups: tuple[int, ...] = ()
    repairs: tuple[int, ...] = ()


@dataclass(frozen=True)
class Operations:
    """`all` is in the order of `depth`: the fewest firings that bring a new part to each place with parts.

    `servers` are the resources that only parts in process hold, and `buffers` the others, as in `allocation`.
    """

    all: tuple[Operation, ...]
    depth: dict[int, int]
    servers: tuple[int, ...]
    buffers: tuple[int, ...]


def operations(net: Net) -> Operations:
    """Raises `StructureError` if the net is not a resource allocation system with times."""
    return memoized(net, "operations", lambda: _Reader(net).operations())


class _Reader:
    """Optional transitions are preemptions, and no part of the routes."""

    def __init__(self, net: Net) -> None:
        self.net, self.found, arrays = net, allocation(net), net.arrays
        self.roles, self.timed = self.found.roles, arrays.timed.tolist()
        self.speeds = (nominal_rates(net) if np.isnan(arrays.rate).any() else arrays.rate).tolist()
        self.moves = np.flatnonzero(~arrays.optional).tolist()
        self.leaving, self.entering = defaultdict[int, list[int]](list), defaultdict[int, list[int]](list)
        self.forward, self.backward = defaultdict[int, list[int]](list), defaultdict[int, list[int]](list)
        for number in self.moves:
            sources, targets = self.found.sources[number], self.found.targets[number]
            for place in sources:
                self.leaving[place].append(number)
                self.forward[place] += targets
            for place in targets:
                self.entering[place].append(number)
                self.backward[place] += sources
        self.engaged = {
            place
            for place, numbers in self.leaving.items()
            if self.roles[place] in (Role.SETUP, Role.REPAIR) or any(self.timed[number] for number in numbers)
        }

    def operations(self) -> Operations:
        found, depth = self.found, self.depths()
        firsts = sorted((p for p in self.engaged & depth.keys() if self.begins(p, depth)), key=lambda p: (depth[p], p))
        if not firsts:
            name = self.net.name
            raise StructureError(f"no timed transition of net {name!r} works on a part, so it has no operations")
        variants, stops = defaultdict(list), set(firsts)
        for place in firsts:
            variants[self.variant_key(place)].append(place)
        groups = [sorted(group, key=lambda place: -found.parts[place]) for group in variants.values()]
        number = {place: k for k, group in enumerate(groups) for place in group}

        real = {key for key, resource in found.resources.items() if resource.role == Role.RESOURCE}
        held = {place: {k for k, n in bundle.items() if n > 0 and k in real} for place, bundle in found.held.items()}
        buffers = {
            key for place, keys in held.items() if found.parts[place] and place not in self.engaged for key in keys
        }
        servers, lone_setups, listed = real - buffers, self.lone_setups(), []
        for group in groups:
            place, chains = group[0], [self.phases(first, stops) for first in group]
            working = list(dict.fromkeys(phase for chain in chains for phase in chain))
            setups = self.setups(working)
            before = self.neighbourhood(working + setups, self.backward)[0]
            after, reached = self.neighbourhood(working, self.forward)
            depth |= {other: depth[place] - (other in before) for other in before + setups if other not in depth}
            changes = (other for first in group for other in lone_setups.get(first, ()))
            operation = Operation(
                *(place, (*working, *setups), self.mean_time(chains[0]) / found.parts[place].item()),
                *(tuple(before), tuple(after), tuple(p for p in before if held[p] >= held[place] - servers)),
                following=tuple(sorted({number[other] for other in reached if other in number})),
                station=min(held[place], key=lambda r: (r not in servers, found.resources[r].units, r), default=-1),
                batch=int(found.parts[place]),
                starts=tuple(group),
                setups=(*setups, *dict.fromkeys(changes)),
                repairs=tuple(other for other in working if self.roles[other] == Role.REPAIR),
            )
            listed.append(operation)
        return Operations(tuple(listed), depth, tuple(sorted(servers)), tuple(sorted(buffers)))

    def depths(self) -> dict[int, int]:
        """An assembly waits for all its parts. A closed cycle begins where its parts are at the start."""
        found, depth = self.found, dict[int, int]()
        missing = [len(sources) for sources in found.sources]
        queue = deque((place, 1) for t in self.moves if not missing[t] for place in found.targets[t])
        marked = [place for place in found.places.tolist() if self.net.places[place].tokens and found.parts[place]]
        while queue or marked:
            place, steps = queue.popleft() if queue else (marked.pop(0), 1)
            if place not in depth:
                depth[place] = steps
                for number in self.leaving.get(place, ()):
                    missing[number] -= 1
                    queue += [(there, steps + 1) for there in found.targets[number] if not missing[number]]
        return depth

    def continues(self, number: int, place: int) -> bool:
        """Whether the transition brings a part to the place within its operation: to a phase, or to or from repair."""
        sources, held = self.found.sources[number], self.found.held
        if len(sources) != 1 or (source := next(iter(sources))) not in self.engaged or self.roles[source] == Role.SETUP:
            return False
        is_repair = Role.REPAIR in (self.roles[source], self.roles[place])
        return is_repair or (self.timed[number] and held[source] == held[place])

    def begins(self, place: int, reached: Mapping[int, int]) -> bool:
        """A part that resumes after a preemption comes from a place that no route reaches."""
        return self.roles[place] not in (Role.SETUP, Role.REPAIR) and any(
            self.found.sources[number].keys() <= reached.keys() and not self.continues(number, place)
            for number in self.entering[place]
        )

    def variant_key(self, place: int) -> Hashable:
        """Equal for the places of one stage that differ in their units' families, or in the size of the batch."""
        found = self.found
        used = frozenset(key for key in found.held[place] if found.resources[key].role == Role.RESOURCE)
        if (stage := self.net.places[place].stage) and any(found.resources[key].families for key in used):
            return stage, used
        queues = frozenset(self.backward[place]) - self.engaged
        sizes = {found.parts[other] for queue in queues for other in self.forward[queue] if other in self.engaged}
        return (queues, used) if len(sizes) > 1 else place

    def phases(self, first: int, firsts: set[int]) -> list[int]:
        members = [first]
        for member in members:
            onward = ((t, there) for t in self.leaving[member] for there in self.found.targets[t])
            fresh = (there for t, there in onward if there in self.engaged and self.continues(t, there))
            members += [
                there
                for there in dict.fromkeys(fresh)
                if there not in firsts and there not in members and self.roles[there] != Role.SETUP
            ]
        return members

    def setups(self, working: Sequence[int]) -> list[int]:
        members = list(working)
        for member in members:
            earlier = dict.fromkeys(self.backward[member])
            members += [other for other in earlier if self.roles[other] == Role.SETUP and other not in members]
        return members[len(working) :]

    def lone_setups(self) -> dict[int, list[int]]:
        """For a place in which an operation begins, the change-overs without a part to the family that it needs."""
        found = self.found
        lone = {p for p in found.places.tolist() if self.roles[p] == Role.SETUP and not found.parts[p]}
        earlier, needed = defaultdict[int, list[int]](list), defaultdict[int, list[int]](list)
        arrays = self.net.arrays
        for effect in incidence_rows(self.net, transposed=True) if lone else ():
            for place in (p for p, n in effect.items() if n > 0 and (p in lone or self.roles[p] == Role.FAMILY)):
                earlier[place] += [other for other, change in effect.items() if change < 0 and other in lone]
        for entry in np.flatnonzero(np.isin(arrays.place, list(earlier)) & (arrays.least > 0)):
            chain = list(earlier[int(arrays.place[entry])])
            for place in chain:
                chain += set(earlier[place]).difference(chain)
            for place in found.targets[arrays.transition[entry]]:
                needed[place] += chain
        return needed

    def neighbourhood(self, start: Sequence[int], arcs: Mapping[int, list[int]]) -> tuple[list[int], list[int]]:
        """The waiting places up to the nearest operations, and the places in which those begin or end."""
        seen, pending, own = set[int](), list(start), set(start)
        while pending:
            here = pending.pop()
            fresh = set(arcs[here]) - seen - (own if here in own else set())
            seen |= fresh
            pending += (p for p in fresh if p not in self.engaged or (self.roles[p] == Role.SETUP and p not in own))
        return sorted(seen - self.engaged), sorted(seen & self.engaged)

    def mean_time(self, phases: Sequence[int]) -> float:
        """Each phase's mean stay, and then the time from where it leads."""
        number = {place: k for k, place in enumerate(phases)}
        jumps, stays = np.eye(len(phases)), np.zeros(len(phases))
        for k, place in enumerate(phases):
            exits = {t: self.speeds[t] for t in self.leaving[place] if self.timed[t]}
            stays[k] = 1 / sum(exits.values()) if exits else 0
            exits = exits or dict.fromkeys(self.leaving[place], 1.0)
            for transition, speed in exits.items():
                for there in self.found.targets[transition].keys() & number.keys():
                    jumps[k, number[there]] -= speed / sum(exits.values())
        return float(stays[0] if len(phases) == 1 else np.linalg.lstsq(jumps, stays, rcond=None)[0][0])
