"""Short digests by which a stored result knows its net."""

from __future__ import annotations

import hashlib
import json

from petrisched.net.net import Net


def digest(data: object) -> str:
    return hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()[:24]


def fingerprint(net: Net) -> dict[str, str]:
    """Stored files hold these, so their recipe is part of the file formats. The order of nodes does not count."""
    places = sorted((p.name, p.tokens, p.capacity or 0) for p in net.places)
    transitions = sorted((t.name, t.priority, float(t.servers)) for t in net.transitions)
    arcs = sorted((arc.kind, arc.place, arc.transition, arc.weight) for arc in net.arcs)
    rates = sorted((t.name, f"{t.rate or 0:.9e}", f"{t.output:.9e}") for t in net.transitions)
    laws = [(t.name, str(t.formula)) for t in net.transitions if t.formula is not None]
    conditions = [(t.name, str(t.guard)) for t in net.transitions if t.guard is not None]
    conditions += [(f"{a.kind} {a.place} {a.transition}", str(a.formula)) for a in net.arcs if a.formula is not None]
    optional = sorted(t.name for t in net.transitions if t.optional)
    costs = sorted((p.name, f"{p.cost:.9e}") for p in net.places if p.cost is not None)
    delays = sorted(("delay", p.name, f"{p.delay:.9e}") for p in net.places if p.delay)
    return {
        "structure": digest([places, transitions, arcs, *_with_values(net, conditions), *optional]),
        "rates": digest([*rates, *_with_values(net, laws), *costs, *delays]),
    }


def _with_values(net: Net, formulas: list[tuple[str, str]]) -> list[object]:
    """Nothing for a net without formulas over the marking."""
    return [sorted(formulas), {name: f"{value:.9e}" for name, value in net.parameters.items()}] if formulas else []
