"""The pending firings, at a cost for each that does not grow with their number.

Time is cut into slots about as long as the gap between firings. A clock waits in its slot's list on a wheel, and
only the clocks of the current slot are sorted, in a small heap. Bursts and ties thus cost a logarithm at worst.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from petrisched._support.compiled import inner_kernel, lean_kernel

NONE = -1
ON_WHEEL, STOPPED = -1, -2
CLOCK = np.dtype(
    [("time", "f8"), ("tie", "f4")]
    + [(name, "i4") for name in ("spot", "next", "previous", "owner", "older", "newer", "side")],
    align=True,
)
"""`spot` is the clock's index in the heap, or ON_WHEEL or STOPPED. `older` and `newer` link one owner's clocks.

A suspended clock is STOPPED, with what remains as its `time`; see `age_memory` for its `side`.
"""


@inner_kernel
def _slot(status: Any, time: float) -> int:
    return int(min((time - status.origin) * status.slots_per_time, 2.0**60))


@inner_kernel
def _precedes(first: Any, second: Any) -> bool:
    return bool(first.time < second.time or (first.time == second.time and first.tie < second.tie))


@inner_kernel
def _settle(clocks: Any, heap: Any, size: int, number: int, spot: int) -> None:
    """Puts the clock into the heap's hole at `spot`, and moves it up or down to its place."""
    while spot > 0 and _precedes(clocks[number], clocks[heap[(spot - 1) >> 1]]):
        heap[spot] = heap[(spot - 1) >> 1]
        clocks[heap[spot]].spot = spot
        spot = (spot - 1) >> 1
    while 2 * spot + 1 < size:
        child = 2 * spot + 1
        if child + 1 < size and _precedes(clocks[heap[child + 1]], clocks[heap[child]]):
            child += 1
        if not _precedes(clocks[heap[child]], clocks[number]):
            break
        heap[spot] = heap[child]
        clocks[heap[spot]].spot = spot
        spot = child
    heap[spot] = number
    clocks[number].spot = spot


@inner_kernel
def start_clock(status: Any, clocks: Any, wheel: Any, heap: Any, number: int, time: float) -> None:
    clock = clocks[number]
    clock.time = time
    status.running += 1
    slot = _slot(status, time)
    if slot <= status.slot:
        status.heap_size += 1
        _settle(clocks, heap, status.heap_size, number, status.heap_size - 1)
        return
    spoke = slot & (len(wheel) - 1)
    clock.spot, clock.next, clock.previous = ON_WHEEL, wheel[spoke], NONE
    if wheel[spoke] != NONE:
        clocks[wheel[spoke]].previous = number
    wheel[spoke] = number


@inner_kernel
def stop_clock(status: Any, clocks: Any, wheel: Any, heap: Any, number: int) -> None:
    clock = clocks[number]
    status.running -= 1
    if clock.spot == ON_WHEEL:
        if clock.previous == NONE:
            wheel[_slot(status, clock.time) & (len(wheel) - 1)] = clock.next
        else:
            clocks[clock.previous].next = clock.next
        if clock.next != NONE:
            clocks[clock.next].previous = clock.previous
    else:
        status.heap_size -= 1
        if clock.spot < status.heap_size:
            _settle(clocks, heap, status.heap_size, heap[status.heap_size], clock.spot)
    clock.spot = STOPPED


@inner_kernel
def earliest_clock(status: Any, clocks: Any, wheel: Any, heap: Any) -> int:
    """The clock that rings next, or NONE."""
    turned = 0
    while status.heap_size == 0:
        if status.running == 0:
            return NONE
        status.slot += 1
        turned += 1
        if turned > len(wheel):  # a whole empty turn: skip to the next clock
            status.slot = 2**60
            for number in range(len(clocks)):
                if clocks[number].spot == ON_WHEEL:
                    status.slot = min(status.slot, _slot(status, clocks[number].time))
        number = wheel[status.slot & (len(wheel) - 1)]
        while number != NONE:
            following = clocks[number].next
            if _slot(status, clocks[number].time) <= status.slot:
                stop_clock(status, clocks, wheel, heap, number)
                start_clock(status, clocks, wheel, heap, number, clocks[number].time)
            number = following
    return int(heap[0])


@lean_kernel
def rebuild_agenda(status: Any, clocks: Any, wheel: Any, heap: Any, slots_per_time: float) -> None:
    for spoke in range(len(wheel)):
        wheel[spoke] = NONE
    status.origin, status.slots_per_time = status.now, slots_per_time
    status.slot = status.heap_size = status.running = 0
    for number in range(len(clocks)):
        if clocks[number].spot != STOPPED:
            start_clock(status, clocks, wheel, heap, number, clocks[number].time)
