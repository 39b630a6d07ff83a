"""A plan as a firing sequence of its shop's timed net."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from petrisched._support.machine import collector_paused
from petrisched._support.text import clock
from petrisched.errors import ModelError, SolverError
from petrisched.plants import IN, Leg, ShopPatterns, Stop, enters_by_buffer, is_buffer, needs_robot, sites_of
from petrisched.scheduling.checking.replay import first_violation, simultaneous_moves
from petrisched.scheduling.model.moves import Move
from petrisched.scheduling.model.times import is_before, total
from petrisched.scheduling.nets.firings import Firing
from petrisched.scheduling.nets.replay import Replay

if TYPE_CHECKING:
    from petrisched.scheduling.model.plan import Plan


def firings_of(plan: Plan) -> tuple[Firing, ...]:
    if violation := first_violation(plan.shop, plan.moves):
        raise ModelError(f"the shop's net knows no disruptions, and without them {violation.message}")
    for move in () if enters_by_buffer(plan.shop) else plan.moves:
        if move.origin == IN and is_buffer(move.destination):
            raise ModelError(f"{move.job} enters by way of {move.destination}, and the shop's net has no such move")
    return fire(plan)


@collector_paused()
def fire(plan: Plan) -> tuple[Firing, ...]:
    """Fires the plan on the part of the net that it touches, in a time that is linear in its moves but for a sort."""
    writer = _Writer(plan)
    firings, net = writer.firings(), writer.patterns.net
    replay = Replay(net)
    replay.slack = max(replay.slack, 4 * writer.slack)
    faults = (f"{name!r} at {clock(time)}: {cause}" for name, time in firings if (cause := replay.fire(name, time)))
    if fault := next(faults, None) or replay.missed(net.goal or {}):
        raise SolverError(f"the shop's net cannot fire the schedule ({fault}); please report this with the shop")
    return firings


class _Writer:
    """Lists each firing after those that it needs, with its own time, which may lie before theirs in the list."""

    def __init__(self, plan: Plan) -> None:
        shop = self.shop = plan.shop
        self.plan, self.patterns, self.listed = plan, ShopPatterns(shop), list[Firing]()
        self.slack = shop.time_tolerance + 2 * plan._rounding
        has_routes = any(len(job.routes) > 1 for job in shop.jobs.values())
        routes = {operation.job: operation.route - 1 for operation in plan.operations} if has_routes else {}
        self.stops = {part: Stop(job, routes.get(part, 0), 0, IN) for part, job in shop.parts.items()}
        self.robots: dict[int, tuple[str, float]] = {}
        self.left: dict[str, tuple[str | None, float]] = {}
        self.breaks_over = dict.fromkeys(shop.breaks, 0)

    def add(self, name: str | None, time: float) -> None:
        if name is not None:
            self.listed.append(Firing(name, time))

    def firings(self) -> tuple[Firing, ...]:
        for job in self.shop.parts.values():
            self.add(self.patterns.release(job), 0)
        for moves in simultaneous_moves(self.shop, self.plan.moves):
            robots = [robot for move in moves if (robot := self.robot_of(move))]
            if len(moves) > 1 and len(set(robots)) == len(robots):
                self.add_swap(moves)
            else:
                # Moves that share a robot are no ring, and each finds room once the next is made.
                for move in reversed(moves):
                    self.add_move(move)
        makespan = self.plan.makespan
        for machine in self.shop.breaks:
            self.add_breaks(machine, makespan, is_last=True)
        return self.in_order()

    def in_order(self) -> tuple[Firing, ...]:
        """By time. Among times that only noise sets apart, the order of the list counts."""
        listed, moments = self.listed, list[list[int]]()
        for k in sorted(range(len(listed)), key=lambda k: listed[k].time):
            if not moments or is_before(listed[moments[-1][-1]].time, listed[k].time, self.slack):
                moments.append([])
            moments[-1].append(k)
        ordered: list[Firing] = []
        for firing in (listed[k] for moment in moments for k in sorted(moment)):
            is_early = ordered and firing.time < ordered[-1].time
            ordered.append(Firing(firing.transition, ordered[-1].time) if is_early else firing)
        return tuple(ordered)

    def robot_of(self, move: Move) -> int | None:
        return (move.robot or 1) if needs_robot(self.shop, move.origin, move.destination) else None

    def add_move(self, move: Move) -> None:
        leg = self.begin(move)
        self.add_setup(leg, move.start)
        self.add(self.patterns.move(leg), move.start)
        self.left[move.origin] = leg.origin.job, move.start
        self.end(move, leg)

    def add_swap(self, moves: Sequence[Move]) -> None:
        legs, now, freed = [self.begin(move) for move in moves], moves[0].start, {move.origin for move in moves}
        begins, turns, ends = self.patterns.swap()
        for leg in (leg for leg in legs if leg.target.location not in freed):
            self.add_setup(leg, now)
        for name in (begins, *map(self.patterns.lift, legs), turns):
            self.add(name, now)
        self.left |= {leg.origin.location: (leg.origin.job, now) for leg in legs}
        for leg in legs:
            if leg.target.location in freed:
                self.add_setup(leg, now)
            self.add(self.patterns.put(leg), now)
        self.add(ends, now)
        for move, leg in zip(moves, legs, strict=True):
            self.end(move, leg)

    def begin(self, move: Move) -> Leg:
        """What comes before a move: the robot's way to it, and the breaks of its destination."""
        if self.patterns.travels and (robot := self.robot_of(move)):
            site, since = self.robots.get(robot, (IN, 0))
            begins, ends = sites_of(self.shop, move.origin, move.destination)
            self.add_passage(self.patterns.travel(site, begins), since, move.start)
            self.robots[robot] = ends, move.end
        if move.destination in self.shop.breaks:
            self.add_breaks(move.destination, move.end)
        return self.patterns.leg(self.stops[move.job], move.destination)

    def end(self, move: Move, leg: Leg) -> None:
        self.add(self.patterns.arrival(leg), move.end)
        if finish := self.patterns.finish(leg.target):
            self.add(finish, total(move.end, self.patterns.work(leg.target)))
        self.stops[move.job] = leg.target

    def add_setup(self, leg: Leg, now: float) -> None:
        last, since = self.left.get(leg.target.location, (None, 0))
        self.add_passage(self.patterns.setup(last, leg), since, now)

    def add_passage(self, names: Sequence[str], since: float, until: float) -> None:
        """One that takes time begins as early as it can."""
        self.listed += map(Firing, names, (since, until) if len(names) > 1 else (until,))

    def add_breaks(self, machine: str, now: float, is_last: bool = False) -> None:
        """Those that are over by now, at their own dates; in the end, also the start of one that is under way."""
        spans = self.shop.breaks[machine]
        while (number := self.breaks_over[machine]) < len(spans):
            begins, ends = spans[number]
            is_over = not is_before(now, ends, self.slack)
            if not (is_over or (is_last and is_before(begins, now, self.slack))):
                return
            times = (0, max(begins, 0), *[ends] * is_over)
            self.listed += map(Firing, self.patterns.pause(machine, number), times)
            self.breaks_over[machine] += 1
