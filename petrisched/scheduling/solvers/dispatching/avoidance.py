"""Deadlock avoidance for dispatching.

With a buffer it is enough to look one move ahead, as with resources of capacity two (Reveliotis, Lawley and Ferreira,
"Polynomial-complexity deadlock avoidance policies for sequential resource allocation systems"). Without one, a move
must leave a state from which a fixed rule gets all parts out, as in the banker's algorithm.
"""

from __future__ import annotations

from petrisched._support.compiled import inner_kernel
from petrisched.scheduling.solvers.dispatching.floor import CENTRAL, NO_BUFFER, NONE, Floor, choose_machines


@inner_kernel
def _drains(floor: Floor, number: int) -> bool:
    """After the part's move, do all get out if each time the first one moves that can, and that closes no ring?

    That rule goes by the state alone, so a state that passes has a move to another that passes.
    """
    machines, parts, steps, options = floor.state.machines, floor.state.parts, floor.steps, floor.options
    left = 0
    for k in range(len(machines)):
        own, holder = machines[k], number if k == parts[number].target else machines[k].holder
        own.mark = NONE  # the machine that its part needs next, for the `step`
        own.step = NONE if holder == NONE or (holder == number and k != parts[number].target) else parts[holder].step
        while own.step != NONE and options[steps[own.step].assigned].machine == k:
            own.step = steps[own.step].after
        if own.step != NONE:
            own.mark = options[steps[own.step].assigned].machine
            left += 1
    k = 0
    while left > 1 and k < len(machines):
        own = machines[k]
        k += 1
        if own.mark != NONE and machines[own.mark].mark == NONE:
            target, step = own.mark, own.step
            while step != NONE and options[steps[step].assigned].machine == target:
                step = steps[step].after
            onward = at = NONE if step == NONE else options[steps[step].assigned].machine
            for _ in range(left):
                if at < 0 or at == target or at + 1 == k:
                    break
                at = machines[at].mark
            if at != target:
                own.mark, machines[target].mark, machines[target].step, k = NONE, onward, step, 0
                left -= step == NONE
    return left <= 1


@inner_kernel
def is_safe(floor: Floor, number: int, parks: bool) -> bool:
    """Whether all parts can still finish if this one goes to its next machine, or to the buffer before that."""
    status, machines, parts = floor.status[0], floor.state.machines, floor.state.parts
    part = parts[number]
    target = machines[part.target]
    if status.swaps or part.place >= len(machines):
        return True
    if status.buffer == NO_BUFFER:
        return _drains(floor, number)
    is_central = status.buffer == CENTRAL
    if (floor.state.clock[0].parked if is_central else target.parked) + parks < status.slots:
        return True
    beyond = NONE if parks else choose_machines(floor, part.step, part.target)
    # The buffer is full. One of its parts must wait in a chain that ends, and not in a ring.
    for first in range(0 if is_central else part.target, len(machines) if is_central else part.target + 1):
        at = first
        for _ in range(len(machines) + 1 if machines[first].parked or (parks and first == part.target) else 0):
            is_empty = at == part.place or machines[at].holder == NONE
            if at == part.target and not parks:
                at = beyond
            elif is_empty or (not is_central and at != part.target and machines[at].parked < status.slots):
                return True
            else:
                at = parts[machines[at].holder].beyond
            if at == NONE:
                return True
    return False
