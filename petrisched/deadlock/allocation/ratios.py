"""Whether the places that ration loading let every product in for ever."""

from __future__ import annotations

import numpy as np

from petrisched._support.text import listing
from petrisched.deadlock.allocation.stages import DeadTransitionError
from petrisched.net import Net
from petrisched.structure import OUTSIDE, processes, ratio_net

_MOST_ROUNDS = 100_000


def ratios_are_proved_live(net: Net) -> bool:
    """False where only the whole state space can tell. Raises `DeadTransitionError` if they bring loading to a halt.

    The supervised parts can always be finished, after which any load has its resources. So the ratio places decide
    alone. If no two of their transitions compete, the order of firing does not matter, and one run shows it all.
    """
    found = processes(net)
    if not len(found.ratios):
        return True
    touching = net.incidence[found.ratios].any(axis=0)
    part = ratio_net(net, found.ratios)
    if (found.source[touching] != OUTSIDE).any() or ((part.pre > 0).sum(axis=1) > 1).any():
        return False
    arrays, tokens = part.arrays, part.initial_marking.to_array()
    incidence, fired = part.incidence, np.zeros(len(part.transitions), np.int64)
    seen: dict[bytes, np.ndarray] = {}
    for _ in range(_MOST_ROUNDS):
        if (before := seen.get(tokens.tobytes())) is not None:
            if stopped := [name for name, same in zip(part.transition_names, before == fired, strict=True) if same]:
                raise DeadTransitionError(
                    f"{listing(part.place_names)} ration new parts, and stop {listing(stopped)} for ever"
                )
            return True
        seen[tokens.tobytes()] = fired.copy()
        # Every transition fires as often as it can at once, which keeps large lots quick.
        times = np.full(len(fired), np.iinfo(np.int64).max)
        np.minimum.at(
            times, arrays.transition[arrays.taken > 0], (tokens[arrays.place] // arrays.taken.clip(1))[arrays.taken > 0]
        )
        times[times == np.iinfo(np.int64).max] = 1
        tokens, fired = tokens + incidence @ times, fired + times
        if tokens.max() > 2**50:
            break
    return False
