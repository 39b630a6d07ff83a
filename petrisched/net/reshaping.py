"""Gives the times of a net another shape, and keeps what exponential ones left unsaid."""

from __future__ import annotations

from collections import defaultdict
from typing import TYPE_CHECKING, Any

from petrisched._support.text import listing
from petrisched.errors import StructureError
from petrisched.net.delays import Delay
from petrisched.net.nodes import Role

if TYPE_CHECKING:
    from petrisched.net.net import Net


def changes_of_shape(net: Net, shape: Delay | None) -> dict[str, dict[str, Any]]:
    """The new arguments of the timed transitions.

    An exponential time has no memory, so a net need not say that interrupted work resumes. Its roles show it.
    """
    if shape is None:
        return {t.name: {"rate": t.rate, "mean": None, "delay": None} for t in net.transitions if t.delay}
    inputs, outputs = defaultdict[str, set[str]](set), defaultdict[str, set[str]](set)
    for arc in net.arcs:
        if arc.kind in ("input", "output"):
            (inputs if arc.kind == "input" else outputs)[arc.transition].add(arc.place)
    down = {place.name for place in net.places if place.role == Role.REPAIR}
    failures = {t.name for t in net.transitions if outputs[t.name] & down and not inputs[t.name] & down}
    interrupted = {place for t in net.transitions if t.optional or t.name in failures for place in inputs[t.name]}
    reshaped = [t for t in net.transitions if t.timed and t.name not in failures]
    if varying := [t.name for t in reshaped if t.formula is not None]:
        raise StructureError(f"the rate of {listing(varying)} depends on the marking, so its time stays exponential")
    return {
        t.name: {"rate": None, "mean": None, "delay": shape.with_mean(1 / t.rate)}
        | ({"resume": True} if inputs[t.name] & interrupted else {})
        for t in reshaped
        if t.rate is not None
    }
