"""The times that a search of the markings ignores.

Exponential, Erlang and lognormal times can be as short or as long as any order of firings needs. Deterministic and
uniform ones cannot, nor can the delays of places, so with them the net makes only some of the sequences in its
reachability graph.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from petrisched._support.text import listing
from petrisched.net.delays import Deterministic, Uniform

if TYPE_CHECKING:
    from petrisched.net.net import Net

IF_IGNORED = "if times are ignored"


def fixed_times(net: Net) -> tuple[str, ...]:
    """The places and transitions whose times can rule out an order of firings."""
    transitions = (t.name for t in net.transitions if isinstance(t.delay, Deterministic | Uniform))
    return (*(place.name for place in net.places if place.delay), *transitions)


def ignored_times_notes(net: Net) -> tuple[str, ...]:
    """What a result that rests on the order of firings alone has to say of itself, if anything."""
    if not (names := fixed_times(net)):
        return ()
    return (
        f"This analysis ignores the fixed times of {listing(names, 4)}. What it rules out is ruled out with them too,"
        " but they may not allow a sequence or a marking that it finds.",
    )
