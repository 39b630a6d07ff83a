"""Reads a net as parts that follow routes and hold resources, from its arcs and times alone."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from petrisched.net import Net, Transition
from petrisched.scheduling.nets.replay import fixed_time


class NoShopError(Exception):
    """The net's optimum would not be exactly that of a shop."""


def require(condition: object, cause: str) -> None:
    if not condition:
        raise NoShopError(cause)


class Hop(NamedTuple):
    """A transition as a part's step to a place, or out of the net. It can fire `time` after the part came."""

    transition: str
    target: str | None
    time: float
    taken: frozenset[str]
    given: frozenset[str]


class PartRoutes:
    """The net as acyclic state machines that start in `lots`, and take and give back single units of `resources`.

    `hops` lead on from each place that a part can reach, and `held` is what it has there. A resource that can never
    hold a part up counts as neither held nor taken.

    Raises `NoShopError` unless the net is like that, and is in its goal exactly when all parts are through.
    """

    def __init__(self, net: Net, goal: Mapping[str, int]) -> None:
        require(all(arc.kind in ("input", "output") and arc.formula is None for arc in net.arcs), "special arcs")
        require(all(t.guard is None and t.formula is None and t.priority <= 1 for t in net.transitions), "conditions")
        require(all(place.capacity is None for place in net.places), "capacities")
        self.net, tokens = net, dict(net.initial_marking)
        self.inputs: dict[str, dict[str, int]] = {name: {} for name in net.transition_names}
        self.outputs: dict[str, dict[str, int]] = {name: {} for name in net.transition_names}
        self.takers: dict[str, list[Transition]] = {name: [] for name in net.place_names}
        for arc in net.arcs:
            (self.inputs if arc.kind == "input" else self.outputs)[arc.transition][arc.place] = arc.weight
            self.takers[arc.place] += [net[arc.transition]] * (arc.kind == "input")
        filled = {place for outputs in self.outputs.values() for place in outputs}
        marked = {place: count for place, count in tokens.items() if count and self.takers[place]}
        self.resources = {place: count for place, count in marked.items() if place in filled}
        self.lots = {place: count for place, count in marked.items() if place not in filled}
        require(self.lots, "no parts")
        require(not any(net[place].delay for place in self.resources), "a resource with a delay")
        require(all(inputs.keys() - self.resources.keys() for inputs in self.inputs.values()), "a step without a part")
        self.hops: dict[str, list[Hop]] = {}
        self.held: dict[str, frozenset[str]] = dict.fromkeys(self.lots, frozenset())
        self._follow()
        self.reached = {source: self._reached_from(source) for source in self.lots}
        self._check_goal(tokens, goal)
        self._check_servers()
        self._drop_idle_resources()

    def _follow(self) -> None:
        places = list(self.lots)
        for place in places:
            self.hops[place] = [self._hop(place, transition) for transition in self.takers[place]]
            for hop in self.hops[place]:
                require(hop.given <= self.held[place] and not hop.taken & self.held[place], "several units")
                held = (self.held[place] - hop.given) | hop.taken
                require(not held or (hop.target is not None and self.takers[hop.target]), "a resource is kept")
                if hop.target is not None:
                    places += [hop.target] * (hop.target not in self.held)
                    require(self.held.setdefault(hop.target, held) == held, "a place holds no fixed resources")
        waiting = Counter(hop.target for place in places for hop in self.hops[place])
        ordered = list(self.lots)
        for target in (hop.target for place in ordered for hop in self.hops[place]):
            waiting[target] -= 1
            ordered += [target] if target is not None and not waiting[target] else []
        require(len(ordered) == len(places), "a route has a loop")

    def _hop(self, place: str, transition: Transition) -> Hop:
        inputs, outputs = self.inputs[transition.name], self.outputs[transition.name]
        require({*inputs.values(), *outputs.values()} == {1}, "weights")
        taken, given = frozenset(inputs.keys() - {place}), frozenset(outputs.keys() & self.resources.keys())
        targets = outputs.keys() - given
        require(taken <= self.resources.keys() and len(targets) <= 1, "parts join or split")
        time = 0 if place in self.lots else self.net[place].delay
        if transition.timed:
            # It cannot be held back, which is no loss only if the part has no other way and needs nothing for this.
            require(not taken and len(self.takers[place]) == 1 and not time, "a timed transition in conflict")
            time = fixed_time(transition)
        return Hop(transition.name, next(iter(targets), None), time, taken, given)

    def _reached_from(self, source: str) -> list[str]:
        places, seen = [source], {source}
        for target in (hop.target for place in places for hop in self.hops[place]):
            if target is not None and target not in seen:
                seen.add(target)
                places.append(target)
        return places

    def _ends(self, source: str) -> Iterator[str | None]:
        for hop in (hop for place in self.reached[source] for hop in self.hops[place]):
            if hop.target is None or not self.hops[hop.target]:
                yield hop.target

    def _check_goal(self, tokens: dict[str, int], goal: Mapping[str, int]) -> None:
        final = tokens | dict.fromkeys(self.lots, 0)
        for source, lot in self.lots.items():
            ends = set(self._ends(source))
            counted = [end for end in ends if end is not None and end in goal]
            require(len(ends) == 1 or not counted, "the goal chooses between routes")
            final |= {end: final[end] + lot for end in counted}
            inside = (place for place in self.reached[source] if self.hops[place])
            require(counted or all(place in goal for place in inside), "the goal does not need every part")
        require(all(final[place] == count for place, count in goal.items()), "the goal is not the end of all routes")

    def _check_servers(self) -> None:
        visitors = Counter[str]()
        for source, lot in self.lots.items():
            visitors.update(dict.fromkeys(self.reached[source], lot))
        for place, hops in self.hops.items():
            most = min([visitors[place], *(self.resources[resource] for resource in self.held[place])])
            servers = (self.net[hop.transition].servers for hop in hops if self.net[hop.transition].timed)
            require(min(servers, default=math.inf) >= most, "parts queue for a transition's servers")

    def _drop_idle_resources(self) -> None:
        """Those with a unit for every part that needs one, and those only held with another that is no less scarce."""
        users, places = Counter[str](), dict[str, list[str]]()
        for source, lot in self.lots.items():
            users.update(dict.fromkeys({name for place in self.reached[source] for name in self.held[place]}, lot))
        for place, held in self.held.items():
            for name in held:
                places.setdefault(name, []).append(place)
        for name in (name for name in self.resources if name in places):
            units, bundles = self.resources[name], [self.held[place] for place in places[name]]
            is_implied = any(self.resources[other] <= units for other in frozenset.intersection(*bundles) - {name})
            # A machine or slot that only one part visits stays, so that the shop keeps its kind of buffer.
            is_plenty = units >= (users[name] if max(map(len, bundles)) > 1 else max(sum(self.lots.values()), 2))
            if is_implied or is_plenty:
                self.held |= {place: self.held[place] - {name} for place in places[name]}
        require(all(len(held) <= 1 for held in self.held.values()), "a part holds several resources")
        for hops in self.hops.values():
            hops[:] = [hop._replace(taken=hop.taken & self.held.get(hop.target or "", frozenset())) for hop in hops]
