"""Joins the places that a part passes, and takes and gives back the resources by which they differ."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, TypeAlias

from petrisched.net import Delay, Net, Place, Transition
from petrisched.plants.routing import Equipment, require_few_moves, times

Settings: TypeAlias = tuple[tuple[str, str], ...]
"""The family that a part's unit is set up for, for each resource with set-ups that the part has."""


def family_place(resource: str, family: str) -> str:
    return f"{resource}.{family}"


def suffix(word: str, settings: Settings) -> str:
    return f"_{word}_" + "_".join(family for _, family in settings) if settings else ""


def timing(time: float | Delay) -> dict[str, Any]:
    return {"delay" if isinstance(time, Delay) else "mean": time}


@dataclass(frozen=True)
class End:
    """One side of a move: `count` tokens in a place, each of which has `held`, with units that are set up so."""

    place: Place
    held: Counter[str]
    settings: Settings = ()
    count: int = 1

    def times(self, count: int) -> End:
        return End(self.place, self.held, self.settings, self.count * count)

    @property
    def has(self) -> Counter[str]:
        return times(self.count, self.held + Counter(family_place(*setting) for setting in self.settings))


@dataclass
class Wiring:
    """The net that is being written. `families` are those of each resource with set-ups."""

    net: Net
    equipment: Equipment
    families: Mapping[str, Sequence[str]]
    timed: bool
    moves: int = 0

    def settings_after(self, kept: Settings, resources: Iterable[str]) -> list[Settings]:
        """How the units of these resources can be set up: one that a part keeps is as it was, and a new one any way."""
        known = dict(kept)
        options = [
            [(resource, family) for family in ([known[resource]] if resource in known else self.families[resource])]
            for resource in sorted(self.families.keys() & set(resources))
        ]
        require_few_moves(math.prod(map(len, options)))
        return list(product(*options))

    def connect(self, transition: Transition, sources: Sequence[End], targets: Sequence[End]) -> None:
        self.moves += bool(self.families)
        require_few_moves(self.moves)
        for end in sources:
            end.count * end.place >> transition
        for end in targets:
            transition >> end.count * end.place
        old, new = (sum((end.has for end in ends), Counter[str]()) for ends in (sources, targets))
        for resource, units in (new - old).items():
            units * self.net[resource] >> transition
        for resource, units in (old - new).items():
            transition >> units * self.net[resource]
