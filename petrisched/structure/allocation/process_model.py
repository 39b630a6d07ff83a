"""A net read as a resource allocation system: parts that move from place to place and hold resources.

This covers the S3PR nets of Ezpeleta, Colom and Martínez, "A Petri net based deadlock prevention policy for flexible
manufacturing systems", and S4PR nets, in which a part may hold several units of several resources.
"""

from __future__ import annotations

from collections import defaultdict, deque
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from petrisched._support.arrays import Flags, Ints
from petrisched._support.text import listing, weighted_sum
from petrisched.errors import ModelError, StructureError
from petrisched.net import PROCESS_ROLES, Marking, MarkingLike, Net, Role, memoized
from petrisched.structure.allocation.role_search import readings
from petrisched.structure.incidence import incidence_rows
from petrisched.structure.semiflows import p_semiflows

OUTSIDE = -1
"""Where a part comes from when it is loaded, and goes when it is finished."""


@dataclass(frozen=True)
class Processes:
    """Places and transitions are given by their indices in the net.

    places: the process places, whose tokens are parts.
    ratios: the places that ration loading. No part in the system waits for them.
    resources: all other places: resources, monitors, and idle places, which limit the parts of one kind.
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
    found = memoized(net, "processes", lambda: _first_reading(net))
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
    return Processes(places, np.flatnonzero(is_ratio), resources, usage, capacity, source, target)


def infer_roles(net: Net) -> dict[str, Role]:
    """The role of every place of a resource allocation system: the one given, or the one that its P-semiflows suggest.

    A process place is `processing` if a timed transition empties it, `blocked` if one fills it, and otherwise
    `waiting`; in a net without timed transitions, all are `processing`. A place that every part of one kind holds from
    entry to exit is `idle`, and one that only rations loading is `ratio`. Any other is a `resource`.

    Parameters
    ----------
    net : Net
        A net in which each transition moves at most one part, and a part gives back just what it took, as in S3PR and
        S4PR nets. No arc may depend on the marking; guards, rates and weights may.

    Returns
    -------
    dict
        The `Role` of each place, by name.

    Raises
    ------
    StructureError
        If the net is no such system. The message says why.

    Examples
    --------
    >>> import petrisched as ps
    >>> roles = ps.infer_roles(ps.load_net("example:shared-robot"))
    >>> roles["working"].value, roles["finished"].value
    ('processing', 'blocked')
    """
    found, timed = processes(net), net.arrays.timed
    roles = dict.fromkeys(found.ratios.tolist(), Role.RATIO)
    for k, place in enumerate(found.places):
        kind = Role.BLOCKED if timed[found.target == k].any() else Role.WAITING
        roles[place] = Role.PROCESSING if timed[found.source == k].any() or not timed.any() else kind
    inner = (found.source != OUTSIDE) & (found.target != OUTSIDE)
    for place, usage in zip(found.resources, found.usage, strict=True):
        throughout = usage.max() == 1 and (usage[found.source[inner]] == usage[found.target[inner]]).all()
        roles[place] = Role.IDLE if throughout else Role.RESOURCE
    return {place.name: place.role or roles[place.index] for place in net.places}


def known_roles(net: Net) -> dict[str, Role | None]:
    """The inferred roles where the net allows that, and otherwise the given ones."""
    try:
        return dict(infer_roles(net))
    except StructureError:
        return {place.name: place.role for place in net.places}


def complete_marking(net: Net, parts: MarkingLike) -> Marking:
    """The marking with these parts in process places, in which resources and monitors hold what the parts leave free.

    Parameters
    ----------
    net : Net
        If it is no resource allocation system, the places that are not named are empty.
    parts : mapping or Marking
        The tokens by place. A ratio place that is not named follows from those that are, or else is as at the start.

    Returns
    -------
    Marking
        The tokens in every place.

    Raises
    ------
    ModelError
        If the parts need more of a resource than it has, or a count that you gave breaks a P-semiflow.

    Examples
    --------
    >>> import petrisched as ps
    >>> ps.complete_marking(ps.load_net("example:two-station"), {"busy1": 1, "wait2": 2})
    Marking({'busy1': 1, 'wait2': 2, 'W1.slots': 1, 'W2.servers': 1})
    """
    given, _ = net.marking(parts), net.initial_marking  # which refuses a net with fractions of tokens
    try:
        found = processes(net)
    except StructureError:
        return given
    tokens = given.to_array()
    free = found.capacity - found.usage @ tokens[found.places]
    named = {str(place) for place in parts}
    if any(net.place_names[place] not in named for place in found.ratios):
        _complete_ratios(net, found, tokens, named)
    elif (free == tokens[found.resources]).all():
        return given
    for place, left, units in zip(found.resources, free, found.capacity, strict=True):
        name = net.place_names[place]
        if left < 0:
            raise ModelError(f"the parts in this marking need {units - left} of {name!r}, which has {units}")
        if name in named and tokens[place] != left:
            raise ModelError(f"the parts in this marking leave {left} in {name!r}, not {tokens[place]}; leave it out")
    tokens[found.resources] = free
    return Marking(net.place_index, tokens.tolist())


def _complete_ratios(net: Net, found: Processes, tokens: Ints, named: set[str]) -> None:
    unnamed = {net.place_names[place] for place in found.ratios} - named
    for name in unnamed:
        tokens[net[name].index] = net[name].tokens
    for flow in memoized(net, "ratio semiflows", lambda: p_semiflows(ratio_net(net, found), partial=True)):
        excess = sum(weight * (tokens[net[name].index] - net[name].tokens) for name, weight in flow.items())
        free = [name for name in flow if name in unnamed]
        if excess and (len(free) != 1 or excess % flow[free[0]] or excess > flow[free[0]] * net[free[0]].tokens):
            total = sum(weight * net[name].tokens for name, weight in flow.items())
            raise ModelError(f"this marking breaks {weighted_sum(flow.items())} = {total}, which always holds")
        if excess:
            tokens[net[free[0]].index] -= excess // flow[free[0]]


def ratio_net(net: Net, found: Processes) -> Net:
    """The ratio places, with one transition for each distinct effect on them."""
    part, seen = Net(net.name), set()
    places = {int(k): part.place(net.place_names[k], net.places[k].tokens, continuous=True) for k in found.ratios}
    for name, effect in zip(net.transition_names, incidence_rows(net, transposed=True), strict=True):
        changes = frozenset((place, change) for place, change in effect.items() if place in places)
        if changes and changes not in seen:
            seen.add(changes)
            transition = part.immediate(name)
            for place, change in sorted(changes):
                part.add_arc("output" if change > 0 else "input", places[place], transition, abs(change))
    return part
