"""The state of a shop under dispatching, and the moves that change it.

A part's `place` is a machine m, or the number of machines plus m while it waits for m in a buffer.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from petrisched._support.arrays import Ints, record_type
from petrisched._support.compiled import inner_kernel

NONE, GONE = -1, -2
"""No part or machine. As places: not yet in the shop, and out of it."""
NO_BUFFER, CENTRAL, INPUT, FEEDER = range(4)

STEP = record_type(floats="key", ints="first last assigned floor rest after chosen")
"""An operation of one route of one part. `key` is the fixed share of its priority, and it does not start before
`floor`. `first` and `last` delimit its options, of which one is `assigned` in advance and one `chosen` on the way.
`rest` is the work from here on, and `after` the next step."""
OPTION = record_type(ints="machine time entry")
"""`entry` is the time of the move from `in`."""
ORDER = record_type(floats="rank share", ints="release date due route first last low high")
"""What is fixed about a part. `first` and `last` delimit its routes, and `low` and `high` their steps. Each tick after
`date` counts in a mean objective, and each tick of its work delays the others by `share` in all."""
PART = record_type(ints="step place done target beyond next")
"""It can leave its place at `done`, for its next `step` on the machine `target`. `beyond` is the first other machine
that it needs, and `next` the part behind it in the target's list."""
MACHINE = record_type(ints="wake holder done inside outside parked fed queue load mark step")
"""`inside` and `outside` begin the lists of the parts that need it next; the first holds the work `queue`. `parked` of
them are in a buffer, and `fed` went there last. `load` is its assigned work that has not begun. Nothing can
happen at it before `wake`. `mark` and `step` are scratch."""
CLOCK = record_type(ints="now robot released entered inside parked moves")
MOVE = record_type(floats="margin", ints="part step option place start")
"""`margin` is the rise in its priority at which another part would have gone first."""
WEIGHTS = "time slack late lead since wait queue starving second load blocking outside parking cap window haste loyalty"
STATUS = record_type(
    floats=f"{WEIGHTS} unit score margin softness foresight breadth temperature cost best",
    words="stream",
    longs="buffer slots has_robot swaps is_sum wake until looks_to_the_end",
)
"""`rules.py` explains the weights. `score` and `margin` are those of the part that was picked last. `breadth` is the
share of the changes that concern a whole part."""


class State(NamedTuple):
    clock: Any
    parts: Any
    machines: Any


class Floor(NamedTuple):
    """Parts are numbered in the order of their releases. `routes` are first steps, and `lags` the times of the moves
    between places, with `out` last. A run goes from `base`, and writes `moves`."""

    status: Any
    steps: Any
    options: Any
    orders: Any
    routes: Ints
    lags: Ints
    state: State
    base: State
    moves: Any
    accepted: Any
    best: Any
    saved: Any


@inner_kernel
def choose_machines(floor: Floor, step: int, machine: int) -> int:
    """Settles where a part goes after this step on this machine, up to the first other machine, which it returns."""
    status, steps, options, machines = floor.status[0], floor.steps, floor.options, floor.state.machines
    while steps[step].after != NONE:
        step = steps[step].after
        own, least = steps[step], 1e300
        own.chosen = own.assigned
        if own.last - own.first > 1 and not status.looks_to_the_end:
            for k in range(own.first, own.last):
                other = machines[options[k].machine]
                cost = other.queue + max(other.done - floor.state.clock[0].now, 0) + status.haste * options[k].time
                cost -= status.loyalty * (k == own.assigned)
                if cost < least:
                    own.chosen, least = k, cost
        # Another part in the feeder would go first, so there even a part that stays needs its machine anew.
        if options[own.chosen].machine != machine or status.buffer == FEEDER:
            return int(options[own.chosen].machine)
    return NONE


@inner_kernel
def make_move(floor: Floor, number: int, parks: bool) -> None:
    """Starts a part's move to the buffer, or else to its next machine or out."""
    clock, machines, parts, options = floor.state.clock[0], floor.state.machines, floor.state.parts, floor.options
    part, move = parts[number], floor.moves[clock.moves]
    origin, is_leaving = part.place, part.target == NONE
    part.place = GONE if is_leaving else part.target + parks * len(machines)
    move.part, move.step, move.place, move.start = number, part.step, part.place, clock.now
    move.margin, move.option = floor.status[0].margin, NONE if parks or is_leaving else floor.steps[part.step].chosen
    lag = (
        options[move.option].entry
        if origin == NONE
        else floor.lags[origin, 2 * len(machines) if is_leaving else part.place]
    )
    clock.moves, clock.robot = clock.moves + 1, clock.now + lag
    if origin >= len(machines):
        machines[part.target].parked -= 1
        clock.parked -= 1
    elif origin != NONE and machines[origin].holder == number:  # in a swap, the next part may be there already
        machines[origin].holder, machines[origin].wake = NONE, 0
    if origin == NONE or is_leaving:
        clock.entered += origin == NONE
        clock.inside += 1 - 2 * is_leaving
        for k in range(len(machines)):
            machines[k].wake = machines[k].done  # other parts may now be let in
    if is_leaving:
        part.done = clock.robot
        return
    step, machine = floor.steps[part.step], machines[part.target]
    if parks:
        machine.parked, machine.fed, machine.wake, clock.parked = machine.parked + 1, number, 0, clock.parked + 1
        return
    ahead = machine.outside if origin == NONE else machine.inside
    if ahead != number:
        while parts[ahead].next != number:
            ahead = parts[ahead].next
        parts[ahead].next = part.next
    elif origin == NONE:
        machine.outside = part.next
    else:
        machine.inside = part.next
    machine.queue -= options[step.chosen].time * (origin != NONE)
    machines[options[step.assigned].machine].load -= options[step.assigned].time
    if origin != part.target or floor.status[0].buffer == FEEDER:
        part.beyond = choose_machines(floor, part.step, part.target)
    machine.wake = machine.done = part.done = clock.robot + options[step.chosen].time
    machine.holder, part.step, part.target = number, step.after, NONE
    if step.after != NONE:
        option = options[floor.steps[step.after].chosen]
        onward = machines[option.machine]
        part.target, part.next, onward.inside = option.machine, onward.inside, number
        onward.queue, onward.wake = onward.queue + option.time, min(onward.wake, part.done)
