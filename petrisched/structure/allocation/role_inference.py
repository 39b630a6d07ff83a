"""Suggests the roles of a net's places from its structure, also with batches, assembly and change-overs."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Sequence

from petrisched._support.text import listing
from petrisched.errors import StructureError
from petrisched.net import PROCESS_ROLES, Net, Place, Role, given_rewards
from petrisched.structure.allocation.holdings import components, holdings, require_conservation
from petrisched.structure.incidence import Vector


def is_labelled(place: Place) -> bool:
    """Whether a place without a role says in another way that it holds parts."""
    return place.role is None and (place.product, place.parts, place.cost) != (None, None, None)


def general_roles(net: Net, effects: Sequence[Vector]) -> list[Role]:
    """Places that start empty hold parts, unless an operation borrows their tokens. Raises `StructureError`."""
    return _Inference(net, effects).roles()


def mode_groups(
    effects: Sequence[Vector], process: Sequence[int], resource_of: dict[int, int], candidates: Collection[int]
) -> dict[int, int]:
    """Two `candidates` are modes of one resource if a unit that is taken from one comes back to the other."""
    while True:
        broken = holdings(effects, process, resource_of)[1].values()
        pairs = [list(b) for b in broken if len(b) == 2 and not sum(b.values()) and all(k in candidates for k in b)]
        if not pairs:
            return resource_of
        first = {member: group[0] for group in components(set(resource_of.values()), pairs) for member in group}
        resource_of = {place: first[resource] for place, resource in resource_of.items()}


class _Inference:
    def __init__(self, net: Net, effects: Sequence[Vector]) -> None:
        self.net, self.effects, self.timed = net, effects, net.arrays.timed.tolist()
        self.takers, self.givers = defaultdict[int, list[int]](list), defaultdict[int, list[int]](list)
        for number, effect in enumerate(effects):
            for place, change in effect.items():
                (self.givers if change > 0 else self.takers)[place].append(number)
        self.process = {
            p.index for p in net.places if (p.role in PROCESS_ROLES if p.role else not p.tokens or is_labelled(p))
        }
        unlabelled = (p.index for p in net.places if p.role is None and not is_labelled(p))
        self.borrowed = {place for place in unlabelled if any(self.borrows(t, place) for t in self.takers[place])}
        self.process -= self.borrowed

    def ends(self, transition: int, sign: int) -> list[int]:
        """The process places that it fills, or with sign -1 empties."""
        return [place for place, n in self.effects[transition].items() if n * sign > 0 and place in self.process]

    def borrows(self, start: int, place: int) -> bool:
        """Whether the token comes back as the operation ends, while something else that it took has moved on."""
        others = {other for other, change in self.effects[start].items() if change < 0} - {place}
        pending = [(there, others, False) for there in self.ends(start, 1)] if others else []
        seen = {there for there, _, _ in pending}
        for here, kept, has_worked in pending:
            for number in self.takers[here]:
                effect, is_timed = self.effects[number], self.timed[number]
                still_kept = {other for other in kept if effect.get(other, 0) <= 0}
                if effect.get(place, 0) > 0:
                    if still_kept and (is_timed or has_worked):
                        return True
                elif is_timed and still_kept:
                    fresh = set(self.ends(number, 1)) - seen
                    seen |= fresh
                    pending += [(there, still_kept, True) for there in fresh]
        return False

    def roles(self) -> list[Role]:
        places = self.net.places
        self.require_routes()
        shared = {
            p.index: p.index for p in places if p.index not in self.process and p.role not in (Role.RATIO, Role.COUNTER)
        }
        candidates = self.borrowed | {p.index for p in places if p.role == Role.FAMILY}
        resource_of = mode_groups(self.effects, sorted(self.process), shared, candidates)
        several = {resource for place, resource in resource_of.items() if place != resource}
        modes = {place for place, resource in resource_of.items() if resource in several}
        if unused := [places[k].name for k in shared.keys() - modes if not (places[k].tokens or places[k].role)]:
            raise StructureError(f"operations borrow the tokens of {listing(unused)}, which has none")
        held, broken = holdings(self.effects, sorted(self.process), resource_of)
        require_conservation(
            self.net, held, broken, {k for k in shared if places[k].role in (Role.MONITOR, Role.FAMILY)}
        )
        moves = (e for t, e in enumerate(self.effects) if self.ends(t, 1) and self.ends(t, -1))
        passed_on = {place for effect in moves for place in effect}
        least: dict[int, float] = {}
        for bundle in held.values():
            least |= {resource: min(units, least.get(resource, units)) for resource, units in bundle.items()}
        roles = {k: Role.RESOURCE if k in passed_on or least.get(k) != 1 else Role.IDLE for k in shared}
        roles |= dict.fromkeys(modes, Role.FAMILY)
        for place in self.process:
            is_filled = any(self.timed[t] for t in self.givers[place])
            has_room = all(roles[resource] == Role.IDLE for resource in held[place])
            roles[place] = Role.BLOCKED if is_filled and not has_room else Role.WAITING
            if any(self.timed[t] for t in self.takers[place]) or not any(self.timed):
                roles[place] = Role.SETUP if self.precedes_work(place, modes) else Role.PROCESSING
        return [place.role or role for place, role in zip(places, self.with_stoppages(roles, modes), strict=True)]

    def require_routes(self) -> None:
        names, reached = self.net.place_names, {k for k in self.process if self.net.places[k].tokens}
        if not self.process:
            raise StructureError("it has no process place, one that starts empty or has a process role")
        for number, name in enumerate(self.net.transition_names):
            if len(targets := self.ends(number, 1)) > 1 and not all(self.net.places[k].role for k in targets):
                filled = listing(names[place] for place in targets)
                raise StructureError(f"transition {name!r} moves several parts at once to different places ({filled})")
        pending = list(range(len(self.effects)))
        for number in pending:
            if reached.issuperset(self.ends(number, -1)):
                for place in set(self.ends(number, 1)) - reached:
                    reached.add(place)
                    pending += self.takers[place]
        if unfed := [names[place] for place in sorted(self.process - reached)]:
            raise StructureError(f"no part can come from outside to {listing(unfed)}")

    def precedes_work(self, place: int, modes: Collection[int]) -> bool:
        """A part's change-over begins on a unit in some mode, and leads to where a unit in another starts at once."""

        def takes_a_mode(number: int) -> bool:
            return any(change < 0 and other in modes for other, change in self.effects[number].items())

        onward = [there for t in self.takers[place] if len(self.effects[t]) == 2 for there in self.ends(t, 1)]
        return (
            len(onward) == len(self.takers[place]) == 1
            and all(map(takes_a_mode, self.givers[place]))
            and any(map(takes_a_mode, self.givers[onward[0]]))
        )

    def with_stoppages(self, roles: dict[int, Role], modes: set[int]) -> list[Role]:
        """A unit that leaves work with no part changes over if it changes its mode, and fails if that comes by time."""
        rewards = given_rewards(self.net)
        links = (self.ends(t, -1) + self.ends(t, 1) for t in range(len(self.effects)))
        for group in components(self.process, links):
            entries = [t for place in group for t in self.givers[place] if not self.ends(t, -1)]
            exits = [t for place in group for t in self.takers[place] if not self.ends(t, 1)]
            taken = {place for t in entries for place, change in self.effects[t].items() if change < 0}
            given = {place for t in exits for place, change in self.effects[t].items() if change > 0}
            if rewards[exits].any() or any(is_labelled(self.net.places[place]) for place in group):
                continue
            if taken & modes and not taken & given & modes:
                roles |= dict.fromkeys(group, Role.SETUP)
            elif taken and taken <= self.borrowed and all(self.timed[t] for t in entries):
                roles |= dict.fromkeys(group, Role.REPAIR)
        return [roles.get(place, Role.RATIO) for place in range(len(self.net.places))]
