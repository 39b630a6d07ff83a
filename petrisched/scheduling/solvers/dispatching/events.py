"""Runs a shop through time. A free machine takes the part with the least score; `rules.py` says what that is.

Numbers of parts are widened as they are read, so that each kernel is compiled for one type only.
"""

from __future__ import annotations

import numpy as np

from petrisched._support.compiled import inner_kernel
from petrisched.scheduling.solvers.dispatching.avoidance import is_safe
from petrisched.scheduling.solvers.dispatching.floor import (
    CENTRAL,
    FEEDER,
    NONE,
    Floor,
    make_move,
)

NEVER = 2**31 - 1
UNRIVALLED = 1e300


@inner_kernel
def _score(floor: Floor, number: int) -> float:
    status, machines, part = floor.status[0], floor.state.machines, floor.state.parts[number]
    step, now, load = floor.steps[part.step], floor.state.clock[0].now, machines[part.target].load
    slack = (floor.orders[number].due - now if status.is_sum else load) - status.lead * step.rest
    score = step.key + status.time * floor.options[step.chosen].time + status.since * (part.done - now)
    score += status.wait * max(max(part.done, step.floor) - now, 0) + slack * (
        status.slack if slack > 0 else status.late
    )
    score += status.outside if part.place == NONE else status.blocking * (part.place < len(machines))
    if step.after != NONE:
        step = floor.steps[step.after]
        onward = machines[floor.options[step.assigned].machine]
        queue = onward.queue + max(onward.done - now, 0)
        score += queue * (status.queue + status.starving / (queue + 2 * status.unit)) + status.load * (
            load - onward.load
        )
        if step.after != NONE:
            score += status.second * machines[floor.options[floor.steps[step.after].assigned].machine].queue
    return float(score)


@inner_kernel
def _pick(floor: Floor, machine: int) -> int:
    """The part that the machine would take now. If it would rather wait, it sets the time to `wake`."""
    status, clock, parts, own = floor.status[0], floor.state.clock[0], floor.state.parts, floor.state.machines[machine]
    best, least, second, wake, is_refused = NONE, UNRIVALLED, UNRIVALLED, NEVER, False
    for is_outside in range(1 + (clock.inside < status.cap)):
        number = int(np.int64(own.outside if is_outside else own.inside))
        while number != NONE:
            part = parts[number]
            if not (is_outside and clock.inside and floor.orders[number].rank > clock.entered + status.window):
                score, ready = _score(floor, number), max(part.done, floor.steps[part.step].floor)
                wake = min(wake, ready) if ready > clock.now else wake
                if score >= least:
                    second = min(second, score)
                elif own.holder != NONE or ready > clock.now or is_safe(floor, number, False):
                    best, least, second = number if ready <= clock.now else NONE, score, least
                else:
                    is_refused = True
            number = part.next
    if best == NONE and not is_refused:
        own.wake = wake
    status.score, status.margin, status.wake = least, second - least, min(status.wake, wake)
    return best


@inner_kernel
def _may_park(floor: Floor, number: int) -> bool:
    """Whether the buffer has room for it."""
    status, clock, parts = floor.status[0], floor.state.clock[0], floor.state.parts
    target = floor.state.machines[parts[number].target]
    if (clock.parked if status.buffer == CENTRAL else target.parked) >= status.slots:
        return False
    # A feeder settles who goes next, so it is kept for a more urgent part that is on its way.
    other = int(np.int64(target.inside if status.buffer == FEEDER else NONE))
    while other != NONE:
        if parts[other].done > clock.now and _score(floor, other) < _score(floor, number):
            return False
        other = parts[other].next
    return True


@inner_kernel
def _swap(floor: Floor) -> bool:
    """Turns one ring of parts, if there is any."""
    status, machines, parts, now = floor.status[0], floor.state.machines, floor.state.parts, floor.state.clock[0].now
    is_fed, status.margin = status.buffer == FEEDER, UNRIVALLED
    for first in range(len(machines)):
        machines[first].mark = NONE
    for first in range(len(machines)):
        at = first
        while machines[at].holder != NONE and machines[at].done <= now and machines[at].mark == NONE:
            if is_fed and not machines[at].parked:
                break
            machines[at].mark = first
            at = parts[machines[at].holder].target
        if machines[at].mark == first:
            number = int(np.int64(machines[at].holder))
            while number != NONE:
                target = machines[parts[number].target]
                displaced = NONE if parts[number].target == at else target.holder
                for parks in range(1 + is_fed):
                    make_move(floor, target.fed if is_fed and not parks else number, parks > 0)
                number = displaced
            return True
    # A part in a full central buffer changes places with the one on its next machine.
    for at in range(len(machines) if status.buffer == CENTRAL and floor.state.clock[0].parked == status.slots else 0):
        holder = machines[at].holder
        if holder != NONE and machines[at].done <= now and machines[at].parked:
            number, best, least = int(np.int64(machines[at].inside)), NONE, UNRIVALLED
            while number != NONE:
                score = _score(floor, number)
                if parts[number].place >= len(machines) and score < least:
                    best, least = number, score
                number = parts[number].next
            for parks in range(2):
                make_move(floor, holder if parks else best, parks > 0)
            return True
    return False


@inner_kernel
def _release(floor: Floor) -> int:
    """Lists the parts whose time has come, and returns the next release."""
    clock, orders = floor.state.clock[0], floor.orders
    while clock.released < len(orders) and orders[clock.released].release <= clock.now:
        part = floor.state.parts[clock.released]
        step = floor.steps[part.step]
        part.target, step.chosen = floor.options[step.assigned].machine, step.assigned
        machine = floor.state.machines[part.target]
        part.done, part.next = orders[clock.released].release, machine.outside
        machine.outside, machine.wake = clock.released, 0
        clock.released += 1
    return int(orders[clock.released].release) if clock.released < len(orders) else NEVER


@inner_kernel
def run(floor: Floor) -> None:
    """From the state as it is, until all parts are out or the time `until` has come.

    Each turn makes the most urgent move that can be made. A part is parked only if another needs its machine.
    """
    status, clock, machines, parts = floor.status[0], floor.state.clock[0], floor.state.machines, floor.state.parts
    while clock.now < status.until:
        status.wake = wake = _release(floor)
        best, least, margin, parks, now = NONE, UNRIVALLED, UNRIVALLED, False, clock.now
        for k in range(np.uint64(len(machines))):
            own = machines[k]
            if own.wake > now:
                wake = min(wake, own.wake)
                continue
            number, is_fed, here = (
                int(np.int64(own.holder)),
                status.buffer == FEEDER and own.parked > 0,
                int(np.int64(k)),
            )
            if number != NONE and own.done > now:
                own.wake, wake = own.done, min(wake, own.done)
            elif number != NONE and parts[number].target == NONE:
                best, margin, parks = number, UNRIVALLED, False
                break
            elif is_fed == (number == NONE) and (is_fed or parts[number].target == here):
                number = own.fed if is_fed else number
                score = _score(floor, number) if status.has_robot else -UNRIVALLED
                if score < least:
                    best, least, margin, parks = number, score, least - score, False
            elif number == NONE or (least > -UNRIVALLED and _may_park(floor, number)):
                picked = own.fed if is_fed else _pick(floor, here)
                if picked != NONE and number == NONE and not status.has_robot:
                    best, margin, parks = picked, status.margin, False
                    break
                if picked != NONE and number == NONE and status.score < least:
                    best, least, margin, parks = picked, status.score, min(status.margin, least - status.score), False
                elif picked != NONE and number != NONE:
                    score = _score(floor, number) + status.parking
                    if score < least and is_safe(floor, number, True):
                        best, least, margin, parks = number, score, least - score, True
        if best != NONE:
            status.margin = margin
            make_move(floor, best, parks)
            clock.now = clock.robot
        elif not (status.swaps and _swap(floor)):
            if min(wake, status.wake) == NEVER:
                return
            clock.now = min(wake, status.wake)
