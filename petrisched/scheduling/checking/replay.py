"""Carries moves out on a model of the floor. It shares nothing with the methods that make schedules."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from petrisched._support.text import clock, listing
from petrisched.errors import ModelError
from petrisched.plants import Shop, stays_of, storage_of, times_of
from petrisched.scheduling.checking.cell_rules import Machines, Robots
from petrisched.scheduling.model.moves import Move
from petrisched.scheduling.model.times import elapsed, is_before
from petrisched.scheduling.rescheduling.events import Breakdown, Cancellation, Disruption, TimeChange

_STORED_DIGITS = 14


class Violation(NamedTuple):
    """Why a schedule cannot run, with the jobs and the machines or buffers concerned."""

    message: str
    jobs: tuple[str, ...] = ()
    machines: tuple[str, ...] = ()


class _RefusedError(Exception):
    pass


def first_violation(
    shop: Shop,
    moves: Sequence[Move],
    events: Sequence[Disruption] = (),
    past: int = 0,
    is_whole: bool = True,
    now: float | None = None,
) -> Violation | None:
    """The first thing that goes wrong.

    The first `past` moves were observed by the time `now`, and the others come after it. The times of the former are
    facts: only their places and their order are checked. A part that they have brought into the cell may be past
    saving, so its longest stays do not bind. Unless it `is_whole`, the moves may leave parts in the shop.
    """
    violation = _replay(shop, moves, events, past, is_whole, now, [shop.time_tolerance] * len(moves))
    # A repair of a stored plan has rounded moves only in its past.
    for count in (len(moves), past) if violation else ():
        if rounding := rounding_in(shop, moves[:count], events):
            slacks = [shop.time_tolerance + 2 * rounding * (number < count) for number in range(len(moves))]
            return _replay(shop, moves, events, past, is_whole, now, slacks)
    return violation


def simultaneous_moves(shop: Shop, moves: Sequence[Move]) -> list[list[Move]]:
    """The moves of a valid schedule in an order of execution, with those that make room for each other together."""
    if not shop.allows_swaps:
        return [[move] for move in moves]
    floor = _Floor(shop, ())
    floor.run(moves, len(moves), [shop.time_tolerance + 2 * rounding_in(shop, moves)] * len(moves))
    return [[moves[number] for number in ring] for ring in floor.rings]


def rounding_in(shop: Shop, moves: Sequence[Move], events: Sequence[Disruption] = ()) -> float:
    """The worth of the 14th digit if the moves were evidently rounded to it, as stored plans may be; or else 0."""
    times = {time for move in moves for time in (move.start, move.end) if 0 < time < math.inf}
    if not times:
        return 0
    decimals = _STORED_DIGITS - 1 - math.floor(math.log10(max(times)))
    dates = {job.release for job in shop.jobs.values()}
    dates |= {value for event in events for value in vars(event).values() if isinstance(value, float)}
    given = {*dates, *times_of(shop).operations, *times_of(shop).moves}
    is_rounded = all(float(f"{time:.{_STORED_DIGITS}g}") == time for time in times - dates)
    is_finer = any(round(time, decimals) != time for time in given)
    return 10.0**-decimals if is_rounded and is_finer and 10.0**-decimals <= 1e-3 * times_of(shop).typical else 0


def _replay(
    shop: Shop,
    moves: Sequence[Move],
    events: Sequence[Disruption],
    past: int,
    is_whole: bool,
    now: float | None,
    slacks: Sequence[float],
) -> Violation | None:
    for number, ((part, _, _, start, _), slack) in enumerate(zip(moves, slacks, strict=True)):
        if now is not None and (is_before(now, start, slack) if number < past else is_before(start, now, slack)):
            claim = "as past" if number < past else "as still to come"
            return Violation(f"a move of {part} at {clock(start)} is listed {claim} at the time {clock(now)}", (part,))
    try:
        floor = _Floor(shop, events)
        floor.run(moves, past, slacks)
        if is_whole:
            floor.close()
    except _RefusedError as refusal:
        return Violation(*refusal.args)
    return None


class _Floor:
    def __init__(self, shop: Shop, events: Sequence[Disruption]) -> None:
        self.shop, self.slack, events = shop, shop.time_tolerance, sorted(events, key=lambda event: event.at)
        self.breakdowns = [event for event in events if isinstance(event, Breakdown)]
        self.changes = [event for event in events if isinstance(event, TimeChange)]
        self.cancellations = [event for event in events if isinstance(event, Cancellation)]
        self.where = dict.fromkeys(shop.parts, "in")
        self.held: dict[str, list[str]] = defaultdict(list)
        self.steps_begun = dict.fromkeys(shop.parts, 0)
        # For each route that a part may still be on, when it can move again.
        self.ready = {p: dict.fromkeys(range(len(shop.job_of(p).routes)), shop.job_of(p).release) for p in shop.parts}
        self.must_leave: dict[str, dict[int, float]] = {}
        self.were_inside: set[str] = set()
        self.rings: list[list[int]] = []
        self.now, self.robots, self.machines = 0.0, Robots(shop), Machines(shop)

    def run(self, moves: Sequence[Move], past: int, slacks: Sequence[float]) -> None:
        done: set[int] = set()
        for number, move in enumerate(moves):
            if number not in done:
                self.slack = slacks[number]
                ring = [number] if self.has_room(move) else self.ring(moves, number, done)
                done.update(ring)
                self.rings.append(ring)
                if len(ring) > 1:
                    self.check_swap([moves[member] for member in ring])
                for member in ring:
                    self.leave(moves[member], member < past)
                for member in ring:
                    self.arrive(moves[member], member < past)

    def check_swap(self, ring: Sequence[Move]) -> None:
        robots = [number for move in ring if (number := self.robots.number(move))]
        if len(set(robots)) < len(robots) and sorted(m.origin for m in ring) == sorted(m.destination for m in ring):
            jobs, places = tuple(move.job for move in ring), tuple(move.origin for move in ring)
            message = f"at {clock(ring[0].start)}, {listing(jobs)} swap on {listing(places)}"
            raise _RefusedError(f"{message}, which takes a robot for each of them", jobs, places)

    def close(self) -> None:
        ends = {part: ("out", "in") if self.is_cancelled(part, math.inf) else ("out",) for part in self.where}
        if inside := tuple(part for part, location in self.where.items() if location not in ends[part]):
            raise _RefusedError(f"the moves end before {listing(inside)} left the shop", inside)

    def is_cancelled(self, part: str, time: float) -> bool:
        names = part, self.shop.parts[part]
        return any(event.job in names and not is_before(time, event.at, self.slack) for event in self.cancellations)

    def down_until(self, machine: str, time: float) -> float | None:
        spans = ((event.at, event.at + event.duration) for event in self.breakdowns if event.machine == machine)
        return next(
            (up for down, up in spans if not is_before(time, down, self.slack) and is_before(time, up, self.slack)),
            None,
        )

    def finished(self, part: str, step: int, machine: str, since: float, work: float) -> float:
        """Runs the machine from the part's arrival, and stops it for each breakdown."""
        for change in self.changes:
            if change.job in (part, self.shop.parts[part]) and change.machine == machine:
                work = change.time if change.step in (None, step + 1) else work
        for event in (event for event in self.breakdowns if event.machine == machine):
            if event.at + event.duration > since and is_before(event.at, since + work, self.slack):
                work, since = work - max(event.at - since, 0), event.at + event.duration
        return since + work

    def move_time(self, part: str, origin: str, target: str) -> float:
        try:
            return self.shop.move_time(part, origin, target)
        except ModelError:
            if target == "out" and isinstance(self.shop.transport, Mapping):
                return max(max(row.values(), default=0) for row in self.shop.transport.values())
            raise

    def has_room(self, move: Move) -> bool:
        place = move.destination
        room = storage_of(self.shop).slots if not self.shop.is_machine(place) else 1
        return place == "out" or not room or sum(part != move.job for part in self.held[place]) < room

    def ring(self, moves: Sequence[Move], first: int, done: set[int]) -> list[int]:
        """The moves of this instant that make room for each other, one for each part."""
        move = moves[first]
        next_moves: dict[str, int] = {}
        for number in range(first, len(moves)):
            if is_before(move.start, moves[number].start, self.slack):
                break
            if number not in done:
                next_moves.setdefault(moves[number].job, number)
        # Through a buffer there may be several rings; the one that is listed together is meant.
        for end in range(first + 1, first + len(next_moves) + 1 if self.shop.allows_swaps else 0):
            listed = moves[first:end]
            if next_moves.get(listed[-1].job) != end - 1:
                break
            if sorted(member.origin for member in listed) == sorted(member.destination for member in listed):
                return list(range(first, end))
        chains, seen = [[first]], {move.destination}
        for chain in chains:
            holders = [next_moves[part] for part in self.held[moves[chain[-1]].destination] if part in next_moves]
            if first in holders:
                if self.shop.allows_swaps:
                    return chain
                jobs, places = zip(*((moves[k].job, moves[k].origin) for k in chain), strict=True)
                message = f"at {clock(move.start)}, {listing(jobs)} deadlock on {listing(places)}"
                raise _RefusedError(f"{message}: each needs the place of the next, and they cannot swap", jobs, places)
            for number in holders:
                makes_room = moves[number].origin != moves[number].destination
                if self.shop.allows_swaps and makes_room and self.has_room(moves[number]):
                    return [*chain, number]
                if moves[number].destination not in seen:
                    seen.add(moves[number].destination)
                    chains.append([*chain, number])
        holding = self.held[move.destination]
        message = (
            f"at {clock(move.start)}, {move.job} moves to {move.destination}, which still holds {listing(holding)}"
        )
        raise _RefusedError(message, (move.job, *holding), (move.destination,))

    def leave(self, move: Move, is_fact: bool) -> None:
        part, origin, target, start, end = move
        if part not in self.where:
            raise _refusal(move, "the shop has no such part")
        if origin != self.where[part] or origin == "out":
            raise _refusal(move, f"it is at {self.where[part]}")
        if is_before(start, self.now, self.slack):
            raise _refusal(move, f"the move before it in the list starts at {clock(self.now)}")
        if cause := self.robots.unknown(move) or (None if is_fact else self.robots.late(move, self.slack)):
            raise _refusal(move, cause)
        if not is_fact and (up := self.down_until(target, start)) is not None:
            raise _refusal(move, f"{target} is down until {clock(up)}")
        times = self.times_at_target(move, is_fact)
        if is_fact and is_before(end, start, self.slack):
            raise _refusal(move, f"it arrives before that, at {clock(end)}")
        lasts = end - start if is_fact else self.move_time(part, origin, target)
        if is_before(end, start + lasts, self.slack) or is_before(start + lasts, end, self.slack):
            raise _refusal(move, f"that takes {clock(lasts)} and not {clock(elapsed(start, end))}")
        self.begin_visit(move, times, is_fact)
        self.now, self.machines.left[origin] = start, (part, start)
        self.robots.make(move)
        if origin != "in":
            self.held[origin].remove(part)
        if self.shop.buffer == "feeder" and (fed := self.held[f"buffer:{target}"]) and origin != f"buffer:{target}":
            raise _refusal(move, f"{fed[0]} is in the feeder and goes first")

    def times_at_target(self, move: Move, is_fact: bool) -> dict[int, float]:
        """For each route on which the part can make this move now, the time that it then needs there."""
        part, origin, target, start, _ = move
        ready = dict.fromkeys(self.ready[part], start) if is_fact else self.ready[part]
        if is_before(start, soonest := min(ready.values()), self.slack):
            raise _refusal(move, f"it is not {'released' if origin == 'in' else 'finished'} until {clock(soonest)}")
        numbers = [number for number, time in ready.items() if not is_before(start, time, self.slack)]
        if (limits := self.must_leave.get(part)) and not is_fact:
            if is_before(latest := max(limits[number] for number in numbers), start, self.slack):
                raise _refusal(move, f"its longest stay ended at {clock(latest)}")
            numbers = [number for number in numbers if not is_before(limits[number], start, self.slack)]
        routes, step, ways = self.shop.job_of(part).routes, self.steps_begun[part], {}
        for number in numbers:
            ways[number] = self.ways(origin, routes[number][step] if step < len(routes[number]) else {"out": 0})
            if self.is_cancelled(part, start):
                # The cell may have heard of it too late.
                way_out = {} if origin == "in" else self.ways(origin, {"out": 0}, is_cancelled=True)
                ways[number] = (ways[number] if is_fact else {}) | way_out
        if times := {number: own[target] for number, own in ways.items() if target in own}:
            return times
        if self.is_cancelled(part, start) and not is_fact:
            raise _refusal(move, "it is cancelled")
        raise _refusal(move, f"it can go only to {' or '.join(dict.fromkeys(w for own in ways.values() for w in own))}")

    def ways(self, origin: str, step: Mapping[str, float], is_cancelled: bool = False) -> dict[str, float]:
        """Where a part can go that has this operation next, each with its time there."""
        if self.shop.grippers > 1:
            return dict(step) if origin == "gripper" else {"gripper": 0}
        if origin.partition(":")[0] == "buffer":
            return {m: time for m, time in step.items() if is_cancelled or origin in ("buffer", f"buffer:{m}")}
        buffer = storage_of(self.shop)
        stays = [buffer.before(machine) for machine in step if buffer.slots and machine != "out"]
        stays += [f"output:{origin}"] * (buffer.kind == "local" and self.shop.is_machine(origin))
        return {**step, **dict.fromkeys(stays, 0)}

    def begin_visit(self, move: Move, times: Mapping[int, float], is_fact: bool) -> None:
        part, _, target, _, end = move
        routes, step = self.shop.job_of(part).routes, self.steps_begun[part]
        ready = {number: self.finished(part, step, target, end, time) for number, time in times.items()}
        if target in self.shop.breaks and not is_fact:
            causes = {number: self.machines.in_break(target, end, done, self.slack) for number, done in ready.items()}
            if not (ready := {number: done for number, done in ready.items() if not causes[number]}):
                raise _refusal(move, str(next(iter(causes.values()))))
        self.ready[part] = ready
        self.must_leave.pop(part, None)
        if is_fact:
            self.were_inside.add(part)
        if self.shop.is_machine(target):
            self.steps_begun[part] += 1
            if self.shop.features and part not in self.were_inside:
                # A time that an event has made longer than the stay lengthens that too.
                stays = {number: stays_of(routes[number][step]).get(target, math.inf) for number in ready}
                self.must_leave[part] = {number: max(end + stays[number], done) for number, done in ready.items()}

    def arrive(self, move: Move, is_fact: bool) -> None:
        if not is_fact and (cause := self.machines.not_set_up(move, self.slack)):
            raise _refusal(move, cause)
        self.where[move.job] = move.destination
        self.held[move.destination].append(move.job)


def _refusal(move: Move, cause: str) -> _RefusedError:
    part, origin, target, start, _ = move
    return _RefusedError(f"at {clock(start)}, {part} moves from {origin} to {target}, but {cause}", (part,))
