"""What set-ups, breaks and longest stays ask of operations whose starts are given."""

from __future__ import annotations

import math
from collections.abc import Mapping
from itertools import zip_longest
from typing import NamedTuple

from petrisched._support.text import clock
from petrisched.plants import setup_time
from petrisched.scheduling.checking.cell_rules import Machines
from petrisched.scheduling.checking.reading import InvalidError
from petrisched.scheduling.model.sequencing import Event, Sequencing
from petrisched.scheduling.model.times import is_before, total


class Departure(NamedTuple):
    """When a part has to be off its machine, and why. If that is never, it has to stay for its next operation."""

    latest: float
    cause: str = ""


def departures_of(direct: Sequencing, starts: Mapping[Event, float]) -> dict[Event, Departure]:
    """For the visits after which a part cannot simply wait where it is, or in a buffer, until its next start.

    It raises `InvalidError` if an operation runs into a break, or leaves no time for a set-up.
    """
    shop, found = direct.shop, {}
    machines, slack = Machines(shop), shop.time_tolerance
    for (machine, _), order in direct.orders.items() if shop.features else ():
        for event, later in zip_longest(order, order[1:]):
            (part, k), visit, start = event, direct.visit(event), starts[event]
            end, onward = total(start, visit.time), starts[part, k + 1]
            if cause := machines.in_break(machine, start, end, slack):
                raise InvalidError(f"{part} starts on {machine} at {clock(start)}, but {cause}", (part,), (machine,))
            departure = Departure(total(start, visit.longest), "its longest stay ends")
            setup = setup_time(shop, machine, part, later[0]) if later else 0
            if setup and later == (part, k + 1) and not is_before(departure.latest, onward, slack):
                found[event] = Departure(math.inf)
            elif setup and is_before(starts[later], ready := total(end, setup), slack):
                message = f"{later[0]} starts on {machine} at {clock(starts[later])}, and the set-up after {part}"
                jobs = tuple(dict.fromkeys((later[0], part)))
                raise InvalidError(f"{message} lasts until {clock(ready)}", jobs, (machine,))
            elif setup:
                departure = min(departure, Departure(total(starts[later], -setup), f"the set-up for {later[0]} begins"))
            if event not in found and is_before(departure.latest, onward, slack):
                found[event] = departure
    return found
