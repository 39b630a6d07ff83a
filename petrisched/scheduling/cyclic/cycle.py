"""A cyclic schedule without its times, and the times that follow from it."""

from __future__ import annotations

import heapq
import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property, partial
from itertools import count, pairwise
from typing import NamedTuple

from petrisched.plants import OUT, Shop, is_buffer, storage_of
from petrisched.scheduling.cyclic.ratio import TimedArc, earliest_starts, fraction, max_cycle_ratio, plain
from petrisched.scheduling.model.moves import Move
from petrisched.scheduling.model.sequencing import Event, Sequencing, Slot, Visit

STAY, HANDOVER, FEEDER, ROBOT, LONGEST_STAY, START_UP = (
    "stay",
    "handover",
    "feeder",
    "robot",
    "longest stay",
    "start-up",
)


class Precedence(NamedTuple):
    """The move `later` of lot `n + lots` starts at least `time` after the move `earlier` of lot `n`.

    `lots` may be negative: the robot often serves an older lot next. `resource` is a location, or a robot's name.
    """

    kind: str
    resource: str
    earlier: Event
    later: Event
    time: Fraction
    lots: int


class Rotation(NamedTuple):
    """The cyclic order in which a robot makes its moves, or in which moves claim a machine or a slot.

    After `events[k]` of lot `n` comes the next of `events` of lot `n + lots[k]`. The sum of `lots` is the number of
    tokens: 1, or the number of a buffer's slots that take these turns in alternation.
    """

    resource: str
    events: tuple[Event, ...]
    lots: tuple[int, ...]


class Timing(NamedTuple):
    """The least cycle time of a cycle, the earliest starts of a lot's moves, and the circuit that sets the time."""

    cycle: Cycle
    cycle_time: Fraction
    starts: dict[Event, Fraction]
    critical: list[Precedence]

    @property
    def span(self) -> Fraction:
        return max(start + self.cycle.move_time(event) for event, start in self.starts.items())

    @property
    def moves(self) -> tuple[Move, ...]:
        cycle, once = self.cycle, self.cycle.once
        robots = {event: number for number, tour in once.tours.items() for event in tour}
        spans = {e: (self.starts[e], self.starts[e] + cycle.move_time(e)) for e in cycle.in_a_lot}
        return tuple(
            Move(e[0], once.origin(e), once.visit(e).location, plain(start), plain(end), robots.get(e))
            for e, (start, end) in spans.items()
        )


@dataclass(frozen=True)
class Cycle:
    """paths: the visits of each part of one lot, of which the last is `out`.
    order: all events, as one cycle makes them. The moves of a swap follow each other.
    rounds: cycle `c` makes an event for the lot `c - rounds[event]`.
    carriers: the robot of each event that needs one, if not the first.
    """

    shop: Shop
    paths: dict[str, list[Visit]]
    order: Sequence[Event]
    rounds: Mapping[Event, int]
    carriers: Mapping[Event, int]

    @cached_property
    def once(self) -> Sequencing:
        """For what the paths say of each move, and for the robots' tours of one cycle. It has no other orders."""
        robot = list(self.order) if self.shop.has_robot else None
        return Sequencing(self.shop, self.paths, {}, robot, carriers=self.carriers)

    @property
    def in_a_lot(self) -> list[Event]:
        return sorted(self.order, key=self.rounds.__getitem__)

    @cached_property
    def _move_times(self) -> dict[Event, Fraction]:
        return {event: fraction(self.once.move_time(event)) for event in self.order}

    def move_time(self, event: Event) -> Fraction:
        return self._move_times[event]

    def robot_name(self, number: int) -> str:
        name = "robot" if self.shop.robots == 1 else f"robot {number}"
        return name + " " * (name in self.shop.machines)

    def tokens(self, precedence: Precedence) -> int:
        """Those of its place in the marked graph, as a cycle of the steady state begins."""
        return precedence.lots + self.rounds[precedence.later] - self.rounds[precedence.earlier]

    def _lots(self, earlier: Event, later: Event, cycles: int) -> int:
        return cycles - self.rounds[later] + self.rounds[earlier]

    def slots(self, location: str) -> float:
        return 1 if self.shop.is_machine(location) else math.inf if location == OUT else storage_of(self.shop).slots

    @cached_property
    def claims(self) -> dict[str, list[Event]]:
        """The moves of a cycle into each location that can be full."""
        found = defaultdict(list)
        for event in self.order:
            found[self.once.visit(event).location].append(event)
        return {location: events for location, events in found.items() if self.slots(location) < math.inf}

    @cached_property
    def _successors(self) -> dict[Event, tuple[Event, int]]:
        """For each claim, the one that next gets its slot, and how many lots later that is.

        A claim takes the slot that has been free longest, so the n-th claim waits for the (n - free)-th departure.
        """
        position, found = {event: k for k, event in enumerate(self.order)}, {}
        for location, claims in self.claims.items():
            leaving = sorted(map(_next, claims), key=position.__getitem__)
            free = int(self.slots(location)) - sum(self.rounds[_next(claim)] - self.rounds[claim] for claim in claims)
            for number, claim in enumerate(claims):
                cycles, index = divmod(number - free, len(claims))
                part, k = leaving[index]
                found[part, k - 1] = claim, self._lots((part, k), claim, -cycles)
        return found

    @cached_property
    def rotations(self) -> list[Rotation]:
        """Those of the machines and of the slots of finite buffers, and then those of the robots."""
        found, ahead = [], dict(self._successors)
        for location, claims in self.claims.items():
            for event in claims:
                turns = {}
                while event in ahead:
                    following, turns[event] = ahead.pop(event)
                    event = following
                found += [Rotation(location, tuple(turns), tuple(turns.values()))] * bool(turns)
        for number, tour in sorted(self.once.tours.items()):
            found.append(Rotation(self.robot_name(number), tuple(tour), tuple(lots for *_, lots in self._round(tour))))
        return found

    def _round(self, events: Sequence[Event]) -> Iterator[tuple[Event, Event, int]]:
        for k, (earlier, later) in enumerate(pairwise([*events, events[0]]), 1):
            yield earlier, later, self._lots(earlier, later, int(k == len(events)))

    def _stay(self, event: Event) -> Fraction:
        return self.move_time(event) + fraction(self.once.visit(event).time)

    def _setup(self, location: str, claim: Event, later: Event) -> Fraction:
        """From the start of the move away, which follows the one claim, to the start of the other."""
        if location not in self.shop.setups or self.once.origin(later) == location:
            return Fraction(0)
        return max(fraction(self.once.setup(claim, later, Slot(location))) - self.move_time(later), Fraction(0))

    def _drive(self, earlier: Event, later: Event) -> Fraction:
        return self.move_time(earlier) + fraction(self.once.travel(earlier, later))

    @cached_property
    def precedences(self) -> list[Precedence]:
        """All that the moves' times must keep, however many lots are made."""
        found = []
        for event in self.once.events:
            location, _, longest = self.once.visit(event)
            if location != OUT:
                found.append(Precedence(STAY, location, event, _next(event), self._stay(event), 0))
            if longest < math.inf:
                limit = self.move_time(event) + fraction(longest)
                found.append(Precedence(LONGEST_STAY, location, _next(event), event, -limit, 0))
        for claim, (later, lots) in self._successors.items():
            if (_next(claim), lots) != (later, 0):
                location = self.once.visit(claim).location
                time = self._setup(location, claim, later)
                found.append(Precedence(HANDOVER, location, _next(claim), later, time, lots))
        for machine, claims in self.claims.items():
            for claim, later, lots in self._round(claims) if self.shop.buffer == "feeder" else ():
                # A part in a feeder goes next, so it enters only once one that passes the feeder is on the machine.
                if is_buffer(feeder := self.once.origin(later)) and not is_buffer(self.once.origin(claim)):
                    found.append(Precedence(FEEDER, feeder, claim, (later[0], later[1] - 1), Fraction(0), lots))
            if machine in self.shop.setups:
                for claim, later, time, lots in self._shortcuts(claims, partial(self._setup, machine), self._stay):
                    found.append(Precedence(START_UP, machine, _next(claim), later, time, lots))
        for number, tour in self.once.tours.items():
            name = self.robot_name(number)
            found += (Precedence(ROBOT, name, a, b, self._drive(a, b), lots) for a, b, lots in self._round(tour))
            if "empty travel" in self.shop.features:
                found += (Precedence(START_UP, name, *arc) for arc in self._shortcuts(tour, self._drive, lambda _: 0))
        return found

    def _shortcuts(
        self,
        events: Sequence[Event],
        lag: Callable[[Event, Event], Fraction],
        busy: Callable[[Event], Fraction | int],
    ) -> Iterator[tuple[Event, Event, Fraction, int]]:
        """Turns that become neighbours where the lots of all turns between them are not made, at a start-up or a
        close-down. Without the triangle inequality, the direct way may then take longer than the way round."""
        steps = [float(lag(earlier, later) + busy(later)) for earlier, later, _ in self._round(events)]
        spread = max(self.rounds.values()) - min(self.rounds.values())
        for first, earlier in enumerate(events):
            below, above, passed = -math.inf, math.inf, 0.0
            for number in count(first + 1):
                cycles, index = divmod(number, len(events))
                passed += steps[index - 1]
                later = events[index]
                if below < (lots := self._lots(earlier, later, cycles)) < above:
                    if number > first + 1 and (time := lag(earlier, later)) + busy(later) > passed * (1 + 1e-12):
                        yield earlier, later, time, lots
                    below, above = (lots, above) if lots < 0 else (below, lots)
                if not above or cycles > spread + 1:
                    break

    @cached_property
    def _arcs(self) -> list[TimedArc]:
        index = {event: k for k, event in enumerate(self.once.events)}
        return [TimedArc(index[p.earlier], index[p.later], p.time, p.lots) for p in self.precedences]

    @cached_property
    def timing(self) -> Timing | None:
        """None if the cycle deadlocks or cannot keep the longest stays. Its own cycle has the order of the times."""
        if (ratio := max_cycle_ratio(len(self.order), self._arcs)) is None or not ratio[0]:
            return None
        starts = dict(zip(self.once.events, earliest_starts(len(self.order), self._arcs, ratio[0]), strict=True))
        retimed = replace(self, rounds={event: start // ratio[0] for event, start in starts.items()})
        if (order := self._executed(retimed, {event: start % ratio[0] for event, start in starts.items()})) is None:
            return None
        return Timing(replace(retimed, order=order), ratio[0], starts, [self.precedences[k] for k in ratio[1]])

    def _executed(self, retimed: Cycle, phases: Mapping[Event, Fraction]) -> list[Event] | None:
        unmarked = [p for p in self.precedences if p.kind != LONGEST_STAY and retimed.tokens(p) <= 0]
        group = swap_rings(self.shop, self.order, unmarked)
        waiting, waiters = dict.fromkeys(group.values(), 0), defaultdict(list)
        for kind, _, earlier, later, _, _ in unmarked:
            if kind != HANDOVER or group[earlier] is not group[later]:
                waiting[group[later]] += 1
                waiters[group[earlier]].append(group[later])
        keys = {ring: (phases[ring[0]], -retimed.rounds[ring[0]], ring) for ring in waiting}
        ready, order = sorted(keys[ring] for ring, arcs in waiting.items() if not arcs), list[Event]()
        while ready:
            order += (ring := heapq.heappop(ready)[-1])
            for other in waiters[ring]:
                waiting[other] -= 1
                if not waiting[other]:
                    heapq.heappush(ready, keys[other])
        return order if len(order) == len(self.order) else None


def _next(event: Event) -> Event:
    return event[0], event[1] + 1


def swap_rings(shop: Shop, events: Sequence[Event], unmarked: Sequence[Precedence]) -> dict[Event, tuple[Event, ...]]:
    """For each event, those that happen together with it since they make room for each other in a ring."""
    makes_room_for = {p.earlier: p.later for p in unmarked if p.kind == HANDOVER and shop.allows_swaps}
    group: dict[Event, tuple[Event, ...]] = {}
    for first in events:
        chain, event = [], first
        while event not in group:
            group[event] = (event,)
            chain.append(event)
            event = makes_room_for.get(event, event)
        if event in chain:
            group |= dict.fromkeys(ring := tuple(chain[chain.index(event) :]), ring)
    return group
