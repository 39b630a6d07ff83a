"""For the library's own builders of large nets, where the checks of users' input would take most of the time."""

from __future__ import annotations

from petrisched.net.net import Net
from petrisched.net.nodes import Arc, ArcKind, Place, Role, Transition


def add_place_unchecked(net: Net, name: str, tokens: int, role: Role | None, delay: float = 0) -> Place:
    """The name must be new, and nothing may have been derived from the net since it last changed."""
    given = {"tokens": tokens, "role": role, "capacity": None, "stage": None} | ({"delay": delay} if delay else {})
    net._places[name] = Place(name, tokens, role, None, None, None, len(net._places), net, given, delay=delay)
    return net._places[name]


def add_immediate_unchecked(net: Net, name: str) -> Transition:
    """A plain immediate transition, on the same terms."""
    given = {"weight": 1, "priority": 1, "output": 0}
    net._transitions[name] = Transition(name, None, None, 1, 1.0, 1, 0.0, len(net._transitions), net, given)
    return net._transitions[name]


def add_arc_unchecked(net: Net, kind: ArcKind, place: Place, transition: Transition) -> None:
    """An arc of weight 1, on the same terms."""
    net._arcs[kind, place.name, transition.name] = Arc(kind, place.name, transition.name, 1, 1)
