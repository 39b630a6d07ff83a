"""A net read as a resource allocation system: parts that move from place to place and hold resources.

This covers the S3PR nets of Ezpeleta, Colom and Martínez, "A Petri net based deadlock prevention policy for flexible
manufacturing systems", and S4PR nets, in which a part may hold several units of several resources. This is the
strict reading, with one part for each firing, on which the supervisors' proofs rest; `allocation` is the general one.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from petrisched._support.arrays import Flags, Ints
from petrisched._support.text import listing
from petrisched.errors import StructureError
from petrisched.net import PROCESS_ROLES, Net, Role, memoized
from petrisched.structure.allocation.role_inference import general_roles
from petrisched.structure.allocation.role_search import readings
from petrisched.structure.incidence import Vector, incidence_rows

_Reading = TypeVar("_Reading")
OUTSIDE = -1
"""Where a part comes from when it is loaded, and goes when it is finished."""


@dataclass(frozen=True)
class Processes:
    """Places and transitions are given by their indices in the net.

    places: the process places, whose tokens are parts.
    ratios: the places that ration loading. No part in the system waits for them.
    resources: all other places but those of families: resources, monitors, and idle places, which limit the parts.
    usage: what a part in each process place (column) holds of each resource (row). Only a monitor's can be negative.
    capacity: the units of each resource. Each row of `usage`, with its resource, is a P-semiflow with this sum.
        They are real numbers if the net starts with a fraction of a token.
    source, target: for each transition, the positions in `places` between which it moves a part, or `OUTSIDE`.
    """

    places: Ints
    ratios: Ints
    resources: Ints
    usage: Ints
    capacity: Ints
    source: Ints
    target: Ints


def processes(net: Net) -> Processes:
    """Raises `StructureError` with the reason if the net is no such system."""
    return read_once(net, "processes", _first_reading)


def read_once(net: Net, key: str, read: Callable[[Net], _Reading | str]) -> _Reading:
    """Keeps a reading of the net, or the reason why there is none."""
    found = memoized(net, key, lambda: read(net))
    if isinstance(found, str):
        raise StructureError(f"net {net.name!r} is not a system of parts that hold resources: {found}")
    return found


def _first_reading(net: Net) -> Processes | str:
    """Most nets start without parts, and that reading of the places without a role costs nothing."""
    if len(varying := np.unique(net.arrays.transition[net.arrays.variable])):
        return f"an arc of {listing(net.transition_names[t] for t in varying)} depends on the marking"
    is_process = np.array([p.role in PROCESS_ROLES if p.role else not p.tokens for p in net.places], bool)
    try:
        return _read(net, is_process, np.array([p.role == Role.RATIO for p in net.places], bool))
    except StructureError as error:
        reason = str(error)
    if not all(place.role for place in net.places):
        # The P-semiflows might read an assembly backwards, with its machines as the parts.
        with suppress(StructureError):
            general_roles(net, incidence_rows(net, transposed=True))
            return reason
    for reading in readings(net):
        with suppress(StructureError):
            return _read(net, *reading)
    hint = " (with the marked places as resources; the P-semiflows allow no other reading)"
    return reason + hint * (not all(place.role for place in net.places))


def _read(net: Net, is_process: Flags, is_ratio: Flags) -> Processes:
    is_resource = ~is_process & ~is_ratio & np.array([place.role != Role.FAMILY for place in net.places], bool)
    places, resources = np.flatnonzero(is_process), np.flatnonzero(is_resource)
    if not len(places):
        raise StructureError("it has no process place, one that starts empty or has a process role")
    position = np.where(is_process, np.cumsum(is_process), np.cumsum(is_resource)) - 1

    effects = incidence_rows(net, transposed=True)
    source, target = np.full((2, len(effects)), OUTSIDE)
    leaving = defaultdict(list)
    for transition, effect in enumerate(effects):
        for ends, sign in ((source, -1), (target, 1)):
            moved = [place for place, change in effect.items() if is_process[place] and change * sign > 0]
            if sum(abs(effect[place]) for place in moved) > 1:
                names = listing(net.place_names[place] for place in moved)
                raise StructureError(
                    f"transition {net.transition_names[transition]!r} moves several parts at once ({names})"
                )
            if moved:
                ends[transition] = position[moved[0]]
        for place in (place for place, change in effect.items() if is_ratio[place] and change < 0):
            if source[transition] != OUTSIDE:
                raise StructureError(
                    f"a part in the system waits for the ratio place {net.place_names[place]!r} at transition"
                    f" {net.transition_names[transition]!r}, and ratios may only hold back new parts"
                )
        leaving[source[transition]].append(transition)

    is_monitor = np.array([net.places[place].role == Role.MONITOR for place in resources], bool)
    held = {OUTSIDE: np.zeros(len(resources), np.int64)}
    queue = deque([OUTSIDE])
    while queue:
        for transition in leaving[here := queue.popleft()]:
            after = held[here].copy()
            for place, change in effects[transition].items():
                if is_resource[place]:
                    after[position[place]] -= change
            there = int(target[transition])
            if there not in held:
                held[there] = after
                queue.append(there)
            if (wrong := (after != held[there]) | (after < 0) & ~is_monitor).any():
                resource = net.place_names[resources[wrong.argmax()]]
                raise StructureError(
                    f"at transition {net.transition_names[transition]!r}, a part has not given back to {resource!r}"
                    " just what it took"
                )
    if unfed := [net.place_names[place] for k, place in enumerate(places) if k not in held]:
        raise StructureError(f"no part can come from outside to {listing(unfed)}")
    usage = np.stack([held[k] for k in range(len(places))], axis=1)
    tokens = np.array([place.tokens for place in net.places])
    capacity = tokens[resources] + usage @ tokens[places]
    found = Processes(places, np.flatnonzero(is_ratio), resources, usage, capacity, source, target)
    _require_every_family(net, found, effects)
    _require_preemptions(net, found)
    return found


def _require_every_family(net: Net, found: Processes, effects: Sequence[Vector]) -> None:
    """The family places can be left out only if a part that gets a free unit can start whatever its family is."""
    owners = {p.index: net.place_index.get(p.resource or "") for p in net.places if p.role == Role.FAMILY}
    if not owners:
        return
    sizes, surplus = Counter(owners.values()), defaultdict[int | None, float](float)
    for place, owner in owners.items():
        if owner is None or owner not in found.resources:
            raise StructureError(f"no resource place counts the units of the family {net.place_names[place]!r}")
        surplus[owner] += net.places[place].tokens - net.places[owner].tokens / sizes[owner]
    after_setup = {
        int(source): int(target)
        for source, target in zip(found.source, found.target, strict=True)
        if OUTSIDE not in (source, target) and net.places[found.places[source]].role == Role.SETUP
    }
    process, choices = set(found.places.tolist()), defaultdict(set)
    for number, effect in enumerate(effects):
        gaps = defaultdict[int | None, int](int)
        for place, change in effect.items():
            gaps[owners.get(place, place)] += change if place in owners else -change * (place in sizes)
        if any(gaps.values()) or any(abs(gap) > 1e-9 for gap in surplus.values()):
            name = net.transition_names[number]
            raise StructureError(f"at transition {name!r}, the family places do not add up to the free units")
        if taken := frozenset(place for place, change in effect.items() if place in owners and change < 0):
            target = int(found.target[number])
            for _ in sizes:
                target = after_setup.get(target, target)
            stage = OUTSIDE if target == OUTSIDE else net.places[found.places[target]].stage or target
            shared = frozenset(item for item in effect.items() if item[0] not in process and item[0] not in owners)
            choices[int(found.source[number]), stage, shared].add(taken)
    for options in choices.values():
        families = next(iter(options))
        if len(options) != math.prod(sizes[owners[place]] for place in families):
            names = listing(net.place_names[place] for place in sorted(families))
            raise StructureError(f"a part can take a unit from {names}, but not from every other family")


def _require_preemptions(net: Net, found: Processes) -> None:
    """A policy need not fire an optional transition, so it may only give up early what time would set free."""
    arrays, onward = net.arrays, defaultdict(set)
    real = np.array([net.places[place].role != Role.MONITOR for place in found.resources], bool)
    for source, target in zip(found.source[arrays.timed].tolist(), found.target[arrays.timed].tolist(), strict=True):
        onward[source].add(target)
    for number in np.flatnonzero(arrays.optional):
        source, target = int(found.source[number]), int(found.target[number])
        if OUTSIDE not in (source, target) and onward[source]:
            later = [source]
            for here in later:
                later += onward[here] - {OUTSIDE, *later}
            kept = found.usage[real, target]
            ends = (found.usage[real, here] for here in later if not onward[here])
            freed = found.usage[real, source] > kept
            if (kept <= found.usage[real, source]).all() and all((end <= kept)[freed].all() for end in ends):
                continue
        raise StructureError(f"the optional transition {net.transition_names[number]!r} is not a preemption")


def ratio_net(net: Net, ratios: Ints) -> Net:
    """The ratio places, with one transition for each distinct effect on them."""
    part, seen = Net(net.name), set()
    places = {int(k): part.place(net.place_names[k], net.places[k].tokens, continuous=True) for k in ratios}
    for name, effect in zip(net.transition_names, incidence_rows(net, transposed=True), strict=True):
        changes = frozenset((place, change) for place, change in effect.items() if place in places)
        if changes and changes not in seen:
            seen.add(changes)
            transition = part.immediate(name)
            for place, change in sorted(changes):
                part.add_arc("output" if change > 0 else "input", places[place], transition, abs(change))
    return part
