"""What the tokens of each process place hold: the resources' P-invariants, found place by place."""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import TypeAlias

from petrisched.errors import StructureError
from petrisched.net import Net
from petrisched.structure.incidence import Vector

Bundle: TypeAlias = dict[int, float]
"""The units of each resource, by the index of its place."""

_ROUNDING = 1e-9


def holdings(
    effects: Sequence[Vector], places: Sequence[int], resource_of: Mapping[int, int]
) -> tuple[dict[int, Bundle], dict[int, Bundle]]:
    """The bundle of each of the process `places`, and the units that each transition which breaks an invariant makes.

    A firing conserves each resource, so where it touches one place whose bundle is unknown, that bundle follows. In a
    closed cycle nothing is known at first, and the earliest of its `places` is taken to hold nothing. `resource_of`
    names the resource whose free units each other place counts.
    """
    process = set(places)
    unknown_at = [process.intersection(effect) for effect in effects]
    touching = defaultdict(list)
    for number, unknown in enumerate(unknown_at):
        for place in unknown:
            touching[place].append(number)
    held: dict[int, Bundle] = {}
    ready = deque(number for number, unknown in enumerate(unknown_at) if len(unknown) == 1)

    def imbalance(effect: Vector) -> Bundle:
        total = defaultdict[int, float](float)
        for place, change in effect.items():
            if place in resource_of:
                total[resource_of[place]] += change
            elif place in held:
                for resource, units in held[place].items():
                    total[resource] += change * units
        return {resource: units for resource, units in total.items() if abs(units) > _ROUNDING}

    def settle(place: int, bundle: Bundle) -> None:
        held[place] = bundle
        for other in touching[place]:
            unknown_at[other].discard(place)
            if len(unknown_at[other]) == 1:
                ready.append(other)

    for seed in places:
        while ready:
            for place in list(unknown_at[number := ready.popleft()]):
                change = effects[number][place]
                settle(place, {resource: -units / change for resource, units in imbalance(effects[number]).items()})
        if seed not in held:
            settle(seed, {})
    return held, {number: broken for number, effect in enumerate(effects) if (broken := imbalance(effect))}


def require_conservation(
    net: Net, held: Mapping[int, Bundle], broken: Mapping[int, Bundle], exempt: Collection[int]
) -> None:
    """Raises `StructureError` unless the parts give back just what they took, of all resources but the `exempt`."""
    names = net.place_names
    for number, resource in ((t, k) for t, imbalance in broken.items() for k in imbalance if k not in exempt):
        at = f"at transition {net.transition_names[number]!r}, " if number < len(net.transitions) else ""
        raise StructureError(f"{at}a part has not given back to {names[resource]!r} just what it took")
    for place, resource in ((p, k) for p, bundle in held.items() for k in bundle if bundle[k] < 0 and k not in exempt):
        raise StructureError(f"in {names[place]!r}, a part has given back to {names[resource]!r} more than it took")


def components(nodes: Iterable[int], links: Iterable[Sequence[int]]) -> list[list[int]]:
    """The sets of nodes that the links join, each in order, and in the order of their first nodes."""
    neighbours = defaultdict(list)
    for link in links:
        for node in link[1:]:
            neighbours[link[0]].append(node)
            neighbours[node].append(link[0])
    seen, found = set[int](), []
    for first in sorted(nodes):
        if first not in seen:
            seen.add(first)
            members = [first]
            for member in members:
                fresh = set(neighbours[member]) - seen
                seen |= fresh
                members += fresh
            found.append(sorted(members))
    return found
