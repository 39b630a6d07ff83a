"""Refuses a net whose arrivals have no limit, before its markings are listed."""

from __future__ import annotations

from petrisched._support.text import listing
from petrisched.errors import SolverError, UnboundedError, UnstableError
from petrisched.fluid import endless_arrivals, require_stable
from petrisched.net import IF_IGNORED, Net, fixed_times
from petrisched.states import explore_part

_MARKINGS_FOR_A_WITNESS = 2000


class UnstableAndUnboundedError(UnstableError, UnboundedError):
    """An unstable net has infinitely many markings too, and a caller may be prepared for either."""


def refuse_endless_arrivals(net: Net) -> None:
    """Raises `UnboundedError`, which is also an `UnstableError` if the net cannot keep up with them."""
    if not (sources := endless_arrivals(net)):
        return
    error = UnboundedError(
        f"net {net.name!r} is unbounded{f' {IF_IGNORED}' * bool(fixed_times(net))}: nothing limits the arrivals"
        f" ({listing(sources)}), and the optimal policy and the exact measures must list all markings; give each such"
        " product a limit (in a net, give its queue a capacity), or simulate"
    )
    found = explore_part(net, untimed=False, max_markings=_MARKINGS_FOR_A_WITNESS).error
    if isinstance(found, UnboundedError) and not any(place.role for place in net.places):
        error = found
    try:
        require_stable(net)
    except SolverError:
        pass  # it is unbounded whatever its loads
    except UnstableError as cause:
        message = f"{cause}. It is unbounded, so the exact methods need such a limit in any case"
        error = UnstableAndUnboundedError(message, cause.resources, cause.load)
    if isinstance(found, UnboundedError):
        error.prefix, error.cycle, error.places = found.prefix, found.cycle, found.places
    raise error
