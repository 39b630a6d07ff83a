"""A schedule without its times: who goes where, and in which order. Every method returns one."""

from __future__ import annotations

import heapq
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple, TypeAlias

from petrisched.errors import ModelError, SolverError
from petrisched.plants import (
    GRIPPER,
    IN,
    OUT,
    Shop,
    Step,
    is_buffer,
    needs_robot,
    setup_time,
    sites_of,
    stays_of,
    storage_of,
    travel_between,
)
from petrisched.scheduling.model.moves import Move, completions, measure, operations_of
from petrisched.scheduling.model.time_windows import hasten_into_windows, within_windows
from petrisched.scheduling.model.times import Exact, exact, exactly, rounded, total

Event: TypeAlias = tuple[str, int]
"""A part's move into the visit of this number."""


class ImpossibleOrderError(SolverError):
    """No times keep a sequencing's orders. Only a method's fault lets a user see this."""

    def __init__(self, cause: str) -> None:
        super().__init__(f"a method returned a schedule that {cause}; please report this with the shop")


class NoScheduleError(ModelError):
    """It is proved that the shop has no schedule, or none with the given sequences."""

    def __init__(self) -> None:
        super().__init__(
            "the shop has no schedule: in no order of moves do the robots come for every part within its longest stay;"
            " lengthen the stays, or shorten the `travel` from a machine to itself"
        )


class Visit(NamedTuple):
    location: str
    time: float = 0
    longest: float = math.inf
    """The longest stay."""

    @classmethod
    def of(cls, step: Step, machine: str) -> Visit:
        return cls(machine, step[machine], stays_of(step).get(machine, math.inf))


def direct_path(shop: Shop, visits: Iterable[Visit]) -> list[Visit]:
    """From machine to machine and to `out`, by way of the grippers if there are two."""
    return [stop for visit in (*visits, Visit(OUT)) for stop in (*[Visit(GRIPPER)] * (shop.grippers > 1), visit)]


class Slot(NamedTuple):
    """What holds one part: a machine, or one slot of a buffer."""

    location: str
    number: int = 0


class Stay(NamedTuple):
    """A solver's visit to a machine or buffer: the event that begins it, and when it begins and ends."""

    enters: tuple[float, ...]
    leaves: tuple[float, ...]
    event: Event


@dataclass(frozen=True)
class Sequencing:
    """paths: each part's visits, of which the last is `out`. Some parts may be missing while a schedule is built.
    orders: the events that claim each machine and slot, in order. An unlimited buffer has none.
    robot: if the shop has robots, the events in an order that each robot keeps for its own.
    carriers: the robot of each event that needs one, if not the first.
    floors, lengths: in a repair, when events can start at the earliest, and the times of moves that the shop lacks.
    deadlines: in a repair, the starts that `latest_starts` never exceeds.
    turns: the handovers of a feeder whose part is cancelled, and so is not in the machine's order.
    """

    shop: Shop
    paths: dict[str, list[Visit]]
    orders: dict[Slot, list[Event]]
    robot: list[Event] | None = None
    floors: Mapping[Event, float] = field(default_factory=dict)
    lengths: Mapping[Event, float] = field(default_factory=dict)
    turns: tuple[tuple[Event, Event, Slot], ...] = ()
    carriers: Mapping[Event, int] = field(default_factory=dict)
    deadlines: Mapping[Event, float] = field(default_factory=dict)

    @classmethod
    def in_order(
        cls,
        shop: Shop,
        paths: dict[str, list[Visit]],
        events: Sequence[Event],
        carriers: Mapping[Event, int] | None = None,
    ) -> Sequencing:
        """From all events in an order of execution, in which the moves of a swap follow each other."""
        orders: dict[Slot, list[Event]] = defaultdict(list)
        position = {event: k for k, event in enumerate(events)}
        free_from: dict[str, list[int]] = defaultdict(list)
        for part, k in events:
            location = paths[part][k].location
            if shop.is_machine(location):
                orders[Slot(location)].append((part, k))
            elif location != OUT and not storage_of(shop).is_unlimited:
                # A slot that is free already, or a new one, or else the one that this swap is about to free.
                slots = free_from[location]
                number = next((n for n, free in enumerate(slots) if free < position[part, k]), len(slots))
                number = number if number < storage_of(shop).slots else slots.index(min(slots))
                slots[number : number + 1] = [position[part, k + 1]]
                orders[Slot(location, number)].append((part, k))
        turns = tuple(_turns(paths, orders, position)) if shop.buffer == "feeder" else ()
        robot = list(events) if shop.has_robot else None
        return cls(shop, paths, dict(orders), robot, turns=turns, carriers=carriers or {})

    @classmethod
    def of_stays(cls, shop: Shop, paths: dict[str, list[Visit]], stays: Iterable[Stay]) -> Sequencing:
        """Each stay takes the slot that has been free longest."""
        orders: dict[Slot, list[Event]] = defaultdict(list)
        free_from: dict[str, list[tuple[float, ...]]] = defaultdict(list)
        for _, leaves, (part, k) in sorted(stays):
            location = paths[part][k].location
            if shop.is_machine(location) or (location != OUT and not storage_of(shop).is_unlimited):
                slots = free_from[location]
                is_full = len(slots) >= (1 if shop.is_machine(location) else storage_of(shop).slots)
                number = slots.index(min(slots)) if is_full else len(slots)
                slots[number : number + 1] = [leaves]
                orders[Slot(location, number)].append((part, k))
        return cls(shop, paths, dict(orders))

    @classmethod
    def of_moves(cls, shop: Shop, moves: Sequence[Move], times: Sequence[float] | None = None) -> Sequencing:
        """Of moves that `verify` accepts. With other `times` for their operations, no stay is limited."""
        if times is None:
            operations = operations_of(shop, moves)
            visits = [Visit.of(shop.job_of(op.job).routes[op.route - 1][op.step - 1], op.machine) for op in operations]
        else:
            visits = list(map(Visit, (move.destination for move in moves if shop.is_machine(move.destination)), times))
        paths: dict[str, list[Visit]] = {part: [] for part in shop.parts}
        events, ahead = [], iter(visits)
        for part, _, location, _, _ in moves:
            events.append((part, len(paths[part])))
            paths[part].append(next(ahead) if shop.is_machine(location) else Visit(location))
        paths = {part: path for part, path in paths.items() if path}
        return cls.in_order(shop, paths, events, {e: m.robot for e, m in zip(events, moves, strict=True) if m.robot})

    @classmethod
    def one_by_one(cls, shop: Shop, after: Sequencing | None = None) -> Sequencing:
        """The schedule that cannot deadlock: one part in the shop at a time, behind those that `after` has."""
        placed, events = (after.paths, list(after.starts)) if after else ({}, [])
        paths = {
            part: direct_path(shop, (Visit.of(s, min(s, key=s.__getitem__)) for s in shop.job_of(part).routes[0]))
            for part in sorted(shop.parts, key=lambda part: shop.job_of(part).release)
            if part not in placed
        }
        events += [(part, k) for part, path in paths.items() for k in range(len(path))]
        return cls.in_order(shop, placed | paths, events, after.carriers if after else None)

    @property
    def events(self) -> Iterator[Event]:
        return ((part, k) for part, path in self.paths.items() for k in range(len(path)))

    def origin(self, event: Event) -> str:
        return self.paths[event[0]][event[1] - 1].location if event[1] else IN

    def visit(self, event: Event) -> Visit:
        return self.paths[event[0]][event[1]]

    def move_time(self, event: Event) -> float:
        if event in self.lengths:
            return self.lengths[event]
        return self.shop.move_time(event[0], self.origin(event), self.visit(event).location)

    def floor(self, event: Event) -> float:
        return self.floors[event] if event in self.floors else self.shop.job_of(event[0]).release

    def breaks_at(self, event: Event) -> Sequence[tuple[float, float]]:
        return self.shop.breaks.get(self.visit(event).location, ())

    def sites(self, event: Event) -> tuple[str, str]:
        return sites_of(self.shop, self.origin(event), self.visit(event).location)

    @cached_property
    def tours(self) -> dict[int, list[Event]]:
        """The events of each robot that has any, in its order."""
        found: dict[int, list[Event]] = {}
        for event in self.robot or ():
            if needs_robot(self.shop, self.origin(event), self.visit(event).location):
                found.setdefault(self.carriers.get(event, 1), []).append(event)
        return found

    def travel(self, earlier: Event | None, later: Event) -> float:
        """A robot's way between two of its moves, or from `in` to its first."""
        return travel_between(self.shop, self.sites(earlier)[1] if earlier else IN, self.sites(later)[0])

    def setup(self, leaving: Event, later: Event, slot: Slot) -> float:
        """Of a handover: the least time from the start of the one move to the end of the other."""
        return setup_time(self.shop, slot.location, leaving[0], later[0])

    def handovers(self) -> Iterator[tuple[Event, Event, Slot]]:
        """Each event that makes room, with the one that waits for it."""
        for slot, order in self.orders.items():
            for (part, k), later in pairwise(order):
                if (part, k + 1) != later:
                    yield (part, k + 1), later, slot
                # A part in a feeder goes next, so it enters only once the one before it is on the machine.
                if self.shop.buffer == "feeder" and is_buffer(self.origin(later)) and part != later[0]:
                    yield (part, k), (later[0], later[1] - 1), Slot(self.origin(later))
        yield from self.turns

    def lags(self) -> Iterator[tuple[Event, Event, float]]:
        """The least time from the start of one event to that of another. Longest stays and breaks come on top."""
        for part, k in self.events:
            if k:
                yield (part, k - 1), (part, k), total(self.move_time((part, k - 1)), self.paths[part][k - 1].time)
        for earlier, later, slot in self.handovers():
            setup = self.setup(earlier, later, slot) if slot.location in self.shop.setups else 0
            yield earlier, later, setup and max(total(setup, -self.move_time(later)), 0)
        for earlier, later in (pair for tour in self.tours.values() for pair in pairwise(tour)):
            time = self.move_time(earlier)
            yield earlier, later, total(time, self.travel(earlier, later)) if self.shop.features else time

    @cached_property
    def starts(self) -> dict[Event, float]:
        """The earliest, in an order of execution. It raises `ImpossibleOrderError` if no times keep the orders."""
        return {event: rounded(start) for event, start in self._exact_starts.items()}

    @cached_property
    @exactly
    def _exact_starts(self) -> dict[Event, Exact]:
        group = self.swap_groups()
        waiting = dict.fromkeys(group.values(), 0)
        earliest = {members: exact(max(map(self.floor, members))) for members in waiting}
        for first, *_ in self.tours.values():
            earliest[group[first]] = max(earliest[group[first]], exact(self.travel(None, first)))
        arcs = defaultdict(list)
        for earlier, later, lag in self.lags():
            if group[earlier] is not group[later] or earlier[0] == later[0]:
                arcs[group[earlier]].append((group[later], exact(lag)))
                waiting[group[later]] += 1
            elif lag:
                raise ImpossibleOrderError("swaps parts that a set-up or a robot keeps apart")
        rank = {part: k for k, part in enumerate(self.paths)}
        ready = [(earliest[members], rank[members[0][0]], members) for members, count in waiting.items() if not count]
        heapq.heapify(ready)
        starts: dict[Event, Exact] = {}
        while ready:
            now, _, members = heapq.heappop(ready)
            starts |= dict.fromkeys(members, now)
            for other, length in arcs[members]:
                earliest[other] = max(earliest[other], now + length)
                waiting[other] -= 1
                if not waiting[other]:
                    heapq.heappush(ready, (earliest[other], rank[other[0][0]], other))
        if len(starts) < len(group):
            raise ImpossibleOrderError("deadlocks")
        if {"breaks", "longest stays"}.isdisjoint(self.shop.features):
            return starts
        if (delayed := within_windows(self, group, arcs, starts)) is None:
            raise ImpossibleOrderError("cannot keep the longest stays")
        return delayed

    @exactly
    def latest_starts(self, limits: Mapping[Event, float]) -> dict[Event, float]:
        """How late each event can start, if none may start after its limit."""
        limits = {**limits, **{e: min(date, limits.get(e, date)) for e, date in self.deadlines.items()}}
        group, position = self.swap_groups(), {event: k for k, event in enumerate(self.starts)}
        latest = {members: exact(min(limits.get(e, math.inf) for e in members)) for members in group.values()}
        arcs = defaultdict(list)
        for earlier, later, lag in sorted(self.lags(), key=lambda arc: -position[arc[0]]):
            latest[group[earlier]] = min(latest[group[earlier]], latest[group[later]] - exact(lag))
            arcs[group[earlier]].append((group[later], exact(lag)))
        if not {"breaks", "longest stays"}.isdisjoint(self.shop.features):
            hasten_into_windows(self, group, arcs, latest)
        return {event: rounded(latest[group[event]]) for event in position}

    def swap_groups(self) -> dict[Event, tuple[Event, ...]]:
        """Events that wait for each other in a ring happen together, where the shop can swap."""
        group: dict[Event, tuple[Event, ...]] = {}
        makes_room_for: dict[Event, Event] = {}
        for earlier, later, slot in self.handovers() if self.shop.allows_swaps else ():
            # Who takes the place that a move frees goes before who only waits for its turn at a feeder.
            if earlier not in makes_room_for or slot.location == self.origin(earlier):
                makes_room_for[earlier] = later
        for first in self.events:
            chain, event = [], first
            while event not in group:
                group[event] = (event,)
                chain.append(event)
                event = makes_room_for.get(event, event)
            if event in chain:
                group |= dict.fromkeys(ring := tuple(chain[chain.index(event) :]), ring)
        return group

    @cached_property
    @exactly
    def moves(self) -> tuple[Move, ...]:
        ends = {event: rounded(start + exact(self.move_time(event))) for event, start in self._exact_starts.items()}
        robots = {event: number for number, tour in self.tours.items() for event in tour}
        return tuple(
            Move(event[0], self.origin(event), self.visit(event).location, start, ends[event], robots.get(event))
            for event, start in self.starts.items()
        )

    @cached_property
    def value(self) -> float:
        return measure(self.shop, self.shop.objective, completions(self.moves))

    def without_needless_stays(self) -> Sequencing:
        """A part waits on its machine, and not in a buffer, unless another needs the machine meanwhile."""
        if self.robot is not None or self.shop.features:
            return self
        position = {event: k for k, event in enumerate(self.starts)}
        claimant = {earlier: later for earlier, later, slot in self.handovers() if self.shop.is_machine(slot.location)}
        group = self.swap_groups()
        needless = {
            (part, k)
            for part, k in self.events
            if is_buffer(self.paths[part][k].location)
            and (part, k) not in self.lengths
            and len(group[part, k]) == len(group[part, k + 1]) == 1
            and ((part, k) not in claimant or position[claimant[part, k]] >= position[part, k + 1])
        }
        return self.without_stays(needless)

    def settled(self) -> Sequencing:
        """With the slots that its moves alone imply, so that a plan's marked graph has the plan's times."""
        current = self
        for _ in range(20 if 1 < storage_of(self.shop).slots < math.inf else 0):
            before, current = current, self.in_order(self.shop, self.paths, list(current.starts), self.carriers)
            if current.moves == before.moves:
                break
        return current

    def without_stays(self, stays: Iterable[Event]) -> Sequencing:
        gone = set(stays)
        paths: dict[str, list[Visit]] = {part: [] for part in self.paths}
        renamed = {}
        for event in (event for event in self.events if event not in gone):
            renamed[event] = event[0], len(paths[event[0]])
            paths[event[0]].append(self.visit(event))
        orders = {slot: [renamed[event] for event in order if event in renamed] for slot, order in self.orders.items()}
        floors, lengths = (
            {renamed[event]: time for event, time in times.items() if event in renamed}
            for times in (self.floors, self.lengths)
        )
        turns = tuple((renamed[earlier], renamed[later], slot) for earlier, later, slot in self.turns)
        return replace(self, paths=paths, orders=orders, floors=floors, lengths=lengths, turns=turns)


def _turns(
    paths: Mapping[str, Sequence[Visit]], orders: Mapping[Slot, Sequence[Event]], position: Mapping[Event, int]
) -> Iterator[tuple[Event, Event, Slot]]:
    for slot, order in orders.items():
        for part, k in order if is_buffer(slot.location) else ():
            if paths[part][k + 1].location == OUT:
                claims = orders.get(Slot(slot.location.partition(":")[2]), ())
                ahead = sum(position[claim] < position[part, k + 1] for claim in claims)
                yield from ((claim, (part, k), slot) for claim in claims[:ahead][-1:])
                yield from (((part, k + 1), claim, slot) for claim in claims[ahead:][:1])


class Found(NamedTuple):
    """What a method ends with: its best schedule if it has one, and a bound on the objective."""

    sequencing: Sequencing | None
    bound: float = 0
    notes: tuple[str, ...] = ()
    interrupted: bool = False
