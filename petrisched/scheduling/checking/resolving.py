"""Carries machine sequences out, and resolves each deadlock by sending a part through a buffer.

From Fahmy, "A hierarchical control system for scheduling and supervising flexible manufacturing cells".
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from copy import copy
from typing import Any, NamedTuple

from petrisched._support.parallel import checkpoint
from petrisched._support.text import listing
from petrisched.errors import LimitError
from petrisched.plants import IN, OUT, storage_of
from petrisched.scheduling.checking.departures import Departure
from petrisched.scheduling.model.marked_graph import empty_circuits
from petrisched.scheduling.model.sequencing import Event, Sequencing, Slot, Visit
from petrisched.scheduling.model.times import is_before

MAX_DEAD_ENDS = 20_000

Shift = tuple[str, bool]
"""A part's move, and whether it is into a buffer."""


class Deadlock(NamedTuple):
    """waits: the parts that wait for their next machines, each with that machine and the part that it waits for.
    overdue: a visit that has to end now, if that is what fails.
    """

    time: float
    waits: dict[str, tuple[str, str]]
    overdue: Event | None = None

    def circle(self) -> tuple[tuple[str, ...], str]:
        """Parts that wait for each other, and that in words."""
        chain = [next(iter(self.waits))]
        while (ahead := self.waits[chain[-1]][1]) not in chain:
            chain.append(ahead)
        jobs = tuple(chain[chain.index(ahead) :])
        return jobs, listing([f"{part} needs {self.waits[part][0]} after {self.waits[part][1]}" for part in jobs])


def resolve(
    direct: Sequencing,
    starts: Mapping[Event, float] | None = None,
    most: int = MAX_DEAD_ENDS,
    departures: Mapping[Event, Departure] | None = None,
) -> Sequencing | Deadlock:
    """`direct` has no stays in buffers. With `starts`, every part must claim its machine at that time.

    A part goes to a buffer only in a deadlock, or for one of the `departures`. First tried is the one that blocks in
    the most circular blocks, and the others if that ends badly, so a deadlock is returned only if there is no way out.
    """
    blocks: Counter[Event] | None = None
    choices, seen = [iter([_State(direct, starts, departures or {})])], set()
    furthest, dead_ends = None, 0
    while choices:
        checkpoint()
        if (state := next(choices[-1], None)) is None:
            choices.pop()
            if (dead_ends := dead_ends + 1) > most:
                raise LimitError(f"{most:,} ways to use the buffers all deadlock, and more remain; give the moves")
            continue
        state.settle()
        if not state.steps:
            return state.sequencing()
        if (key := (tuple(state.steps.items()), tuple(state.where.values()))) not in seen:
            seen.add(key)
            furthest = (
                state if furthest is None or sum(state.turns.values()) > sum(furthest.turns.values()) else furthest
            )
            if blocks is None and starts is None and storage_of(direct.shop).slots:
                blocks = Counter(event for _, blocking in empty_circuits(direct) for event in blocking)
            choices.append(state.ways_out(blocks or Counter()))
    assert furthest is not None
    return furthest.deadlock()


class _State:
    """`steps` has each unfinished part's next event, and `turns` how far each machine is in its sequence."""

    def __init__(
        self, direct: Sequencing, starts: Mapping[Event, float] | None, departures: Mapping[Event, Departure]
    ) -> None:
        self.departures = departures
        self.direct, self.starts, self.buffer = direct, starts, storage_of(direct.shop)
        self.steps, self.where = dict.fromkeys(direct.paths, 0), dict.fromkeys(direct.paths, IN)
        self.turns = {slot.location: 0 for slot in direct.orders}
        self.held: Counter[str] = Counter()
        self.trail: Any = None
        self.now, self.slack = 0.0, direct.shop.time_tolerance

    def target(self, part: str) -> str:
        return self.direct.paths[part][self.steps[part]].location

    def in_line(self, machine: str, behind: int = 0) -> Event | None:
        order, turn = self.direct.orders[Slot(machine)], self.turns[machine] + behind
        return order[turn] if turn < len(order) else None

    def is_up(self, part: str) -> bool:
        """Whether only a lack of room can keep the part from its next machine."""
        event, target = (part, self.steps[part]), self.target(part)
        is_due = self.starts is None or not is_before(self.now, self.starts[event], self.slack)
        return is_due and (target == OUT or self.in_line(target) == event)

    def claimant(self, machine: str) -> str | None:
        event = self.in_line(machine)
        return event[0] if event and self.steps[event[0]] == event[1] and self.is_up(event[0]) else None

    def departure(self, part: str) -> Departure | None:
        """That of the visit to the machine on which the part is."""
        found = self.departures.get((part, self.steps[part] - 1))
        return found if found and self.direct.shop.is_machine(self.where[part]) else None

    def is_overdue(self, part: str) -> bool:
        return (found := self.departure(part)) is not None and not is_before(self.now, found.latest, self.slack)

    def may_park(self, part: str) -> bool:
        event, target, origin = (part, self.steps[part]), self.target(part), self.where[part]
        if not self.buffer.slots or target == OUT or not (self.direct.shop.is_machine(origin) or origin == IN):
            return False
        if (departure := self.departure(part)) and departure.latest == math.inf:
            return False
        if self.buffer.kind != "feeder":
            return origin != IN and (self.claimant(origin) not in (None, part) or self.is_overdue(part))
        if self.starts is not None and event[1]:
            before = part, event[1] - 1
            if is_before(self.now, self.starts[before] + self.direct.visit(before).time, self.slack):
                return False
        return self.in_line(target, self.held[self.buffer.before(target)]) == event

    def destination(self, shift: Shift) -> str:
        return self.buffer.before(self.target(shift[0])) if shift[1] else self.target(shift[0])

    def has_room(self, shift: Shift) -> bool:
        place = self.destination(shift)
        return place in (OUT, self.where[shift[0]]) or self.held[place] < (self.buffer.slots if shift[1] else 1)

    def apply(self, shift: Shift) -> None:
        (part, parks), place = shift, self.destination(shift)
        self.held[self.where[part]] -= 1
        self.held[place] += 1
        self.where[part], self.trail = place, (self.trail, shift)
        if place == OUT:
            del self.steps[part]
        elif not parks:
            self.steps[part] += 1
            self.turns[place] += 1

    def settle(self) -> None:
        """Makes the moves that cannot harm: onto machines, and into feeders."""
        before: Any = ()
        while self.steps and before is not self.trail:
            before = self.trail
            if self.starts is not None:
                self.now = min(self.starts[event] for event in self.steps.items())
                self.now = min([self.now, *(found.latest for found in map(self.departure, self.steps) if found)])
            for part in list(self.steps):
                if self.is_up(part) and self.has_room((part, False)):
                    self.apply((part, False))
                elif self.buffer.kind == "feeder" and self.may_park(part) and self.has_room((part, True)):
                    self.apply((part, True))

    def ways_out(self, blocks: Counter[Event]) -> Iterator[_State]:
        parts = sorted(self.steps, key=lambda part: -blocks[part, self.steps[part]])
        parking = [(part, True) for part in parts if self.may_park(part)]
        swapping = (
            [(part, False) for part in parts if self.is_up(part)] + parking if self.direct.shop.allows_swaps else []
        )
        rings = [ring for shift in swapping if not self.has_room(shift) for ring in self.rings([shift], parking)]
        plain = [ring for ring in rings if not any(parks for _, parks in ring)]
        for shifts in plain[:1] or [*([shift] for shift in parking if self.has_room(shift)), *rings]:
            state = copy(self)
            state.steps, state.where = self.steps.copy(), self.where.copy()
            state.turns, state.held = self.turns.copy(), self.held.copy()
            for shift in shifts:
                state.apply(shift)
            yield state

    def rings(self, chain: list[Shift], parking: list[Shift]) -> Iterator[list[Shift]]:
        """The swaps that begin with these moves, of which each takes the place that the one before it leaves."""
        freed = self.where[chain[-1][0]]
        if freed == self.destination(chain[0]):
            yield chain
            return
        takers = [shift for shift in parking if self.destination(shift) == freed]
        if self.direct.shop.is_machine(freed) and (claimant := self.claimant(freed)):
            takers = [(claimant, False)]
        for shift in takers:
            if self.where[shift[0]] not in (self.where[part] for part, _ in chain):
                yield from self.rings([*chain, shift], parking)

    def deadlock(self) -> Deadlock:
        waits = {}
        for part, step in self.steps.items():
            if (machine := self.target(part)) != OUT and (self.starts is None or self.is_up(part)):
                ahead = self.in_line(machine)
                holder = next((other for other in self.steps if self.where[other] == machine), part)
                waits[part] = machine, ahead[0] if ahead and ahead != (part, step) else holder
        overdue = ((part, step - 1) for part, step in self.steps.items() if self.is_overdue(part))
        return Deadlock(self.now, waits, next(overdue, None))

    def sequencing(self) -> Sequencing:
        shifts, trail = [], self.trail
        while trail:
            trail, shift = trail
            shifts.append(shift)
        remaining = {part: path[::-1] for part, path in self.direct.paths.items()}
        paths: dict[str, list[Visit]] = {part: [] for part in remaining}
        events = []
        for part, parks in reversed(shifts):
            events.append((part, len(paths[part])))
            paths[part].append(
                Visit(self.buffer.before(remaining[part][-1].location)) if parks else remaining[part].pop()
            )
        return Sequencing.in_order(self.direct.shop, paths, events)
