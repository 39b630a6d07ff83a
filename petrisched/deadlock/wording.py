"""Monitors and stages in plain words, such as "at most 3 parts in stages 1 and 2"."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from itertools import takewhile
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from petrisched._support.text import counted
from petrisched.errors import StructureError
from petrisched.net import PROCESS_ROLES, Constraint, Net, Place, Role
from petrisched.structure import OUTSIDE, known_roles, processes

_NUMBER = "([1-9][0-9]{0,8})"
_LONGEST_PHRASE = 80
_STATES = {Role.WAITING: "waiting", Role.PROCESSING: "in process", Role.BLOCKED: "finished"}


class Sentence(NamedTuple):
    """A monitor's limit. A long one goes on in `clauses`: one for each weight, or else for each product."""

    limit: str
    clauses: tuple[str, ...] = ()

    def __str__(self) -> str:
        return f"{self.limit} {'; '.join(self.clauses)}".strip()


def joined(words: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def products(net: Net) -> list[tuple[str, list[Place]]]:
    """The process places that belong together, under the prefix that their names share, or under "" if none."""
    found = processes(net)
    inner = (found.source != OUTSIDE) & (found.target != OUTSIDE)
    moves = sparse.coo_array(
        (np.ones(inner.sum()), (found.source[inner], found.target[inner])), [len(found.places)] * 2
    )
    routes: dict[int, list[Place]] = defaultdict(list)
    for route, index in zip(connected_components(moves, directed=False)[1], found.places, strict=True):
        routes[route].append(net.places[index])
    merged: dict[str | int, list[Place]] = defaultdict(list)
    for number, places in routes.items():
        pieces = zip(*((place.stage or place.name).split(".")[:-1] for place in places), strict=False)
        prefix = ".".join(same[0] for same in takewhile(lambda same: len(set(same)) == 1, pieces))
        merged[prefix or number] += places
    return [(key if isinstance(key, str) else "", places) for key, places in merged.items()]


class Wording:
    """Puts sets of one net's places, and constraints on them, in words.

    >>> import petrisched as ps
    >>> net = ps.supervise(ps.load_net("example:two-station"))
    >>> print(Wording(net).monitor(net.monitors[0].constraint))
    at most 3 parts in stages 1 and 2
    """

    def __init__(self, net: Net) -> None:
        self.net, self.roles = net, known_roles(net)
        self.product: dict[str, str] = {}
        self.after, self.before = defaultdict[str, set[str]](set), defaultdict[str, set[str]](set)
        with suppress(StructureError):
            self.product = {place.name: name for name, places in products(net) for place in places}
            found = processes(net)
            stages = [net.places[k].stage or net.place_names[k] for k in found.places]
            for source, target in zip(found.source, found.target, strict=True):
                if OUTSIDE not in (source, target):
                    self.after[stages[source]].add(stages[target])
                    self.before[stages[target]].add(stages[source])
        self.stages: dict[str, list[str]] = defaultdict(list)
        for place in net.places:
            self.stages[place.stage or ""].append(place.name)

    def monitor(self, constraint: Constraint) -> Sentence:
        """The constraint is a monitor's own, whose numbers are whole."""
        weights = {place: int(str(weight)) for place, weight in constraint.weights.items()}
        bound, limit = int(str(constraint.bound)), "at most"
        if not weights:
            return Sentence("no limit")
        if max(weights.values()) < 0:
            weights, bound, limit = {place: -weight for place, weight in weights.items()}, -bound, "at least"
        are_parts = all(self.roles[place] in PROCESS_ROLES and self.net[place].parts in (None, 1) for place in weights)
        noun = "part" if are_parts else "token"
        groups = _by_value(weights)
        if len(groups) == 1:
            (weight,) = groups
            whole = bound // weight if limit == "at most" else -(-bound // weight)
            amount = f"{limit} {counted(whole, noun)}" if whole or limit == "at least" else f"no {noun}"
            phrases, where = self.by_product(set(weights)), self.places(weights)
            if len(phrases) > 1 and len(where) > _LONGEST_PHRASE:
                return Sentence(f"{amount} in these together:", tuple(phrases))
            return Sentence(f"{amount} in {where}")
        counts = tuple(
            f"{counted(weight, 'point')} in {self.places(groups[weight])}" for weight in sorted(groups, reverse=True)
        )
        return Sentence(f"{limit} {counted(bound, 'point')}, where a {noun} counts", counts)

    def places(self, names: Iterable[str], whole_stages: bool = False) -> str:
        """Such as "stages 1 to 3 of A, and stage 2 (waiting) of B". With `whole_stages`, a place means its stage."""
        phrases = self.by_product(set(names), whole_stages)
        return ", and ".join(filter(None, [", ".join(phrases[:-1]), *phrases[-1:]]))

    def by_product(self, chosen: set[str], whole_stages: bool = False) -> list[str]:
        stages: dict[str, dict[str, str]] = defaultdict(dict)
        loose: dict[str, list[str]] = defaultdict(list)
        for place in sorted(map(self.net.get_place, chosen), key=lambda place: place.index):
            product = self.product.get(place.name, "")
            own, states = stages[product], "" if whole_stages else self.states(place, chosen)
            if place.stage and states is not None:
                own[place.stage] = states
            else:
                loose[product].append(_without(product, place.name))
        phrases = []
        for product, own in stages.items():
            words = [self.stages_of(product, own)] if own else []
            words += [f"place{'s' * (len(loose[product]) > 1)} {joined(loose[product])}"] * bool(loose[product])
            phrases.append(joined(words) + f" of {product}" * bool(product))
        return phrases

    def stages_of(self, product: str, states: Mapping[str, str]) -> str:
        """Numbers in a row become a range. So do names, where they are all that lies between two stages."""
        names = {stage: _without(product, stage) for stage in states}
        noun = "operation" if all(re.fullmatch(f"op{_NUMBER}", name) for name in names.values()) else "stage"
        pattern = re.compile({"operation": "op", "stage": "stage"}[noun] + _NUMBER)
        numbers = {stage: int(found[1]) for stage, name in names.items() if (found := pattern.fullmatch(name))}

        def label(stage: str) -> str:
            return str(numbers.get(stage, f"“{names[stage]}”")) + f" ({states[stage]})" * bool(states[stage])

        def is_range(run: list[str]) -> bool:
            if run[0] in numbers and run[-1] in numbers:
                return [numbers.get(stage) for stage in run] == list(range(numbers[run[0]], numbers[run[-1]] + 1))
            return self.between(run[0], run[-1]) == set(run)

        words, rest = [], list(states)
        while rest:
            whole = list(takewhile(lambda stage: not states[stage], rest))
            length = next((k for k in range(len(whole), 2, -1) if is_range(whole[:k])), 1)
            words.append(label(rest[0]) + f" to {label(rest[length - 1])}" * (length > 1))
            rest = rest[length:]
        return f"{noun}{'s' * (len(states) > 1)} {joined(words)}"

    def between(self, first: str, last: str) -> set[str]:
        """The stages on any way from one stage to another, with both."""
        return _reached(first, self.after) & _reached(last, self.before)

    def states(self, place: Place, chosen: set[str]) -> str | None:
        """Which parts of the place's stage are chosen: "" for all, and None where only its own name can say."""
        if not place.stage:
            return None
        members = self.stages[place.stage]
        inside = dict.fromkeys(self.roles[name] for name in members if name in chosen)
        outside = {self.roles[name] for name in members if name not in chosen}
        if not outside:
            return ""
        if not outside.isdisjoint(inside) or not inside.keys() <= _STATES.keys():
            return None
        return " or ".join(word for role, word in _STATES.items() if role in inside)


def _by_value(weights: Mapping[str, int]) -> dict[int, list[str]]:
    groups = defaultdict(list)
    for place, weight in weights.items():
        groups[weight].append(place)
    return groups


def _without(product: str, name: str) -> str:
    return name.removeprefix(f"{product}.") if product else name


def _reached(start: str, neighbours: Mapping[str, set[str]]) -> set[str]:
    seen, front = set[str](), {start}
    while front:
        seen |= front
        front = {other for stage in front for other in neighbours[stage]} - seen
    return seen
