"""Read arcs, capacities and numbers of servers, said with the means that another tool has."""

from __future__ import annotations

import math
from dataclasses import dataclass
from enum import StrEnum
from typing import TypeAlias

from petrisched.net import ArcKind, Expression, Net, Operation, Tokens, Value


class Dialect(StrEnum):
    PT = "pt"  # PNML without times, weights or priorities
    PNML = "pnml"
    PIPE = "pipe"
    PNPRO = "pnpro"


@dataclass(frozen=True)
class Helper:
    """An added place, which holds the free room of a place or the servers of a timed transition.

    That of an optional transition is empty, so that it never fires, as is right where the weights decide.
    """

    owner: str


Key: TypeAlias = str | Helper
Weights: TypeAlias = dict[ArcKind, int]


@dataclass(frozen=True)
class Encoding:
    """The helpers' tokens, every arc to write, and the pairs of place and transition whose arcs were changed."""

    helpers: dict[Helper, int]
    arcs: dict[tuple[ArcKind, Key, str], Value]
    changed: dict[tuple[str, str], None]


def pairs_of(net: Net) -> dict[tuple[str, str], Weights]:
    """The pairs of a place and a transition between which all arcs are constant."""
    pairs: dict[tuple[str, str], Weights] = {}
    variable = variable_pairs(net)
    for arc in net.arcs:
        if (arc.place, arc.transition) not in variable:
            pairs.setdefault((arc.place, arc.transition), {})[arc.kind] = arc.weight
    return pairs


def variable_pairs(net: Net) -> dict[tuple[str, str], dict[ArcKind, Value]]:
    """The other pairs."""
    pairs: dict[tuple[str, str], dict[ArcKind, Value]] = {
        (arc.place, arc.transition): {} for arc in net.arcs if arc.formula is not None
    }
    for arc in net.arcs if pairs else ():
        if (arc.place, arc.transition) in pairs:
            pairs[arc.place, arc.transition][arc.kind] = arc.weight if arc.formula is None else arc.formula
    return pairs


def needs_formulas(net: Net) -> bool:
    """Whether the net has more than numbers and whole tokens can say."""
    return (
        any(t.formula is not None or t.guard is not None for t in net.transitions)
        or any(arc.formula is not None for arc in net.arcs)
        or any(place.declared.get("continuous") for place in net.places)
    )


def overflow_at(capacity: int | None, weights: Weights) -> int | None:
    """The fewest tokens at which the transition would overfill the place, if it can."""
    change = weights.get("output", 0) - weights.get("input", 0)
    return None if capacity is None or change <= 0 else max(capacity - change + 1, 0)


def stated_servers(servers: float, dialect: Dialect) -> float:
    """PNML can say one server or infinitely many; for PIPE a helper then limits them."""
    if dialect == Dialect.PNPRO or servers in (1, math.inf):
        return servers
    return math.inf if dialect == Dialect.PIPE else 1


def encode(net: Net, dialect: Dialect) -> Encoding:
    """Saved files are checked against this when they are read, so a change here needs a new format version."""
    result = Encoding({}, {(arc.kind, arc.place, arc.transition): arc.weight for arc in net.arcs}, {})
    if dialect == Dialect.PT:
        result.helpers.update({Helper(p.name): p.capacity - p.tokens for p in net.places if p.capacity is not None})
    inhibiting = dialect in (Dialect.PNML, Dialect.PNPRO)
    for (place, transition), formulas in variable_pairs(net).items():
        result.changed[place, transition] = None
        result.arcs.pop(("read", place, transition), None)
        stand_ins = _plain_formulas(place, formulas, net[place].capacity if inhibiting else None)
        result.arcs.update({(kind, place, transition): weight for kind, weight in stand_ins.items()})
    for (place, transition), weights in pairs_of(net).items():
        plain = _plain(weights, overflow_at(net[place].capacity, weights) if inhibiting else None)
        if plain != weights:
            result.changed[place, transition] = None
            result.arcs.pop(("read", place, transition), None)
            result.arcs.update({(kind, place, transition): weight for kind, weight in plain.items()})
        if Helper(place) in result.helpers and (change := weights.get("output", 0) - weights.get("input", 0)):
            result.arcs["input" if change > 0 else "output", Helper(place), transition] = abs(change)
    for t in net.transitions:
        if (dialect == Dialect.PIPE and 1 < t.servers < math.inf) or (t.optional and dialect != Dialect.PT):
            result.helpers[helper := Helper(t.name)] = 0 if t.optional else int(t.servers)
            result.arcs["input", helper, t.name] = result.arcs["output", helper, t.name] = 1
    return result


def _plain_formulas(place: str, weights: dict[ArcKind, Value], capacity: int | None) -> dict[ArcKind, Value]:
    """As `_plain`, where a weight depends on the marking."""
    plain = dict(weights)
    taken, given = weights.get("input", 0), weights.get("output", 0)
    if capacity is not None and given not in (0, taken):
        overflow = _extreme("max", capacity + 1 + taken - given, 0)
        overflow = _extreme("min", overflow, plain["inhibitor"]) if "inhibitor" in plain else overflow
        plain["inhibitor"] = overflow or 0 * Tokens(place)  # only a formula may come to 0
    if "read" in plain:
        needed = _extreme("max", plain.pop("read"), taken) if taken else plain.pop("read")
        back = needed - taken if taken else needed
        plain |= {"input": needed, "output": given + back if given else back}
    return {kind: weight for kind, weight in plain.items() if weight != 0}


def _extreme(which: str, *values: Value) -> Value:
    if any(isinstance(value, Expression) for value in values):
        return Operation(which, values)
    return (min if which == "min" else max)(values)  # type: ignore[type-var]


def _plain(weights: Weights, overflow: int | None) -> Weights:
    """A read arc becomes a loop, and a capacity an inhibitor arc."""
    plain = dict(weights)
    needed = plain.pop("read", 0)
    if overflow is not None:
        plain["inhibitor"] = max(min(overflow, plain.get("inhibitor", overflow)), 1)
        if overflow == 0:  # it can never fire, and no arc has weight 0: ask for a token, and for none
            needed = max(needed, 1)
    if (loop := needed - plain.get("input", 0)) > 0:
        plain["input"], plain["output"] = needed, plain.get("output", 0) + loop
    return plain
