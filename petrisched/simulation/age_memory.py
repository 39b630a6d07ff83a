"""Age memory: the suspended clocks of transitions that resume.

With several servers, a part that starts must not take over the remaining time of one that is under repair. So a clock
remembers the side place, if any, to which its token went, and only a token that returns from there resumes it.
"""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import numpy as np

from petrisched._support.arrays import record_type
from petrisched._support.compiled import inner_kernel
from petrisched.net import NO_LIMIT, Net
from petrisched.simulation.agenda import NONE

FORGETS, RESUMES, RESUMES_BY_TOKEN = range(3)
AGE = record_type(words="stream", ints="manner suspended side")
"""For each transition: its latest `suspended` clock, and the `side` place that it moves tokens to or from."""


def ages_of(net: Net) -> Any:
    """Empty if no transition resumes. An exponential time needs no memory."""
    arrays = net.arrays
    resuming = [t.index for t in net.transitions if t.resume and t.delay is not None]
    ages = np.zeros(arrays.shape[1] if resuming else 0, AGE)
    ages["suspended"] = ages["side"] = NONE
    homes = set[int]()  # the places in which each token has a clock of its own
    for number in resuming:
        at = arrays.entries(number)
        tested = at.start + np.flatnonzero((arrays.least[at] > 0) | (arrays.most[at] < NO_LIMIT))
        is_plain = np.isinf(arrays.servers[number]) and not arrays.dependent[number] and len(tested) == 1
        is_home = is_plain and arrays.least[tested[0]] == 1 == -arrays.change[tested[0]]
        ages["manner"][number] = RESUMES_BY_TOKEN if is_home else RESUMES
        homes.update(arrays.place[tested].tolist() if is_home else ())
    if homes:
        _mark_sides(net, homes, ages)
    return ages


def _mark_sides(net: Net, homes: set[int], ages: Any) -> None:
    """A side place is empty at first, gets each token from one home, and gives each back to it."""
    arrays, start = net.arrays, net.initial_marking.to_array()
    changers, at_home = defaultdict[int, dict[int, int]](dict), defaultdict[int, dict[int, int]](dict)
    moving = (arrays.change != 0) | arrays.variable
    for number, place, change in np.column_stack([arrays.transition, arrays.place, arrays.change])[moving].tolist():
        if place in homes:
            at_home[number][place] = change
        else:
            changers[place][number] = change
    for place, changes in changers.items():
        home = next(iter(at_home[next(iter(changes))]), NONE)
        is_side = not start[place] and all(at_home[number] == {home: -change} for number, change in changes.items())
        if is_side and set(changes.values()) == {1, -1} and (ages["side"][list(changes)] == NONE).all():
            ages["side"][list(changes)] = place


@inner_kernel
def count_suspended(age: Any, clocks: Any, side: int) -> int:
    count, number = 0, age.suspended
    while number != NONE:
        count += int(clocks[number].side == side)
        number = clocks[number].older
    return count


@inner_kernel
def take_suspended(age: Any, clocks: Any, side: int, skipped: int) -> int:
    """Removes the latest clock of this side but for `skipped` others."""
    newer, number = NONE, age.suspended
    while skipped or clocks[number].side != side:
        skipped -= int(clocks[number].side == side)
        newer, number = number, clocks[number].older
    if newer == NONE:
        age.suspended = clocks[number].older
    else:
        clocks[newer].older = clocks[number].older
    return int(number)
