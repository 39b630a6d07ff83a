"""The cell at the moment of a repair: where the parts are, and what is left to do."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeAlias

from petrisched.errors import SolverError
from petrisched.plants import GRIPPER, IN, OUT, Route, Shop, is_buffer, stays_of, step_with, storage_of
from petrisched.scheduling.checking.replay import first_violation
from petrisched.scheduling.model.moves import Move, by_part
from petrisched.scheduling.model.plan import Plan
from petrisched.scheduling.model.sequencing import Event, Sequencing, Visit, direct_path
from petrisched.scheduling.model.times import Exact, elapsed, exact, exactly, rounded
from petrisched.scheduling.rescheduling.conditions import Conditions

Shift: TypeAlias = tuple[str, Visit]
"""A part's move into a visit. A list of them, in an order of execution, is a future without its times."""

Stage: TypeAlias = tuple[str, int, str]
"""Names a move in any plan: its part, how many operations that has begun before it, and the kind of its destination."""


class Left(NamedTuple):
    """What is left of a part. `held` is its place in the cell, with the time that it still needs there. `routes` are
    the operations after the `begun` ones, by the route's number; the planned route is first."""

    held: Visit | None
    begun: int
    routes: dict[int, Route]
    release: float


def stages(shop: Shop, visits: Iterable[tuple[str, str]], begun: Mapping[str, int] | None = None) -> Iterator[Stage]:
    """Of pairs of part and destination."""
    count = Counter(begun)
    for part, location in visits:
        yield part, count[part], "machine" if shop.is_machine(location) else location.partition(":")[0]
        count[part] += shop.is_machine(location)


class Situation:
    """`plan` was followed, more or less, by the moves `past`. No further move can begin before `start`.

    In a sequencing of what is `left`, a part in the cell begins with a move of no length to where it is.
    """

    def __init__(self, plan: Plan, conditions: Conditions, past: Sequence[Move], now: float) -> None:
        self.plan, self.conditions, self.past, self.shop = plan, conditions, tuple(past), conditions.shop
        self.start = self._first_start(now)
        self.opens = {machine: spans[-1][1] for machine, spans in conditions.down.items() if spans[-1][1] > self.start}
        self.planned = dict(
            zip(stages(self.shop, ((m.job, m.destination) for m in plan.moves)), plan.moves, strict=True)
        )
        self._done, routes = by_part(past), {op.job: op.route - 1 for op in plan.operations}
        left = {part: self._left_of(part, routes.get(part, 0)) for part in self.shop.parts}
        self.left = {part: rest for part, rest in left.items() if rest}
        # Machines first: a part entered a feeder after the one ahead of it had reached the machine.
        held = [(part, rest.held) for part, rest in self.left.items() if rest.held]
        self.held = dict(sorted(held, key=lambda pair: is_buffer(pair[1].location)))
        self.urgent = {
            part: due for part, due in conditions.urgent.items() if part in self.left and self.is_wanted(part)
        }

    def _first_start(self, now: float) -> float:
        return max([now, *(move.end for move in self.past if self.shop.has_robot)])

    def is_wanted(self, part: str) -> bool:
        return part not in self.conditions.cancelled

    def _left_of(self, part: str, planned: int) -> Left | None:
        done, routes, job = self._done.get(part, []), self.conditions.routes(part), self.shop.job_of(part)
        numbers = sorted(range(len(routes)), key=lambda number: number != planned)
        if not done:
            fresh = Left(None, 0, {number: routes[number] for number in numbers}, max(job.release, self.start))
            return fresh if self.is_wanted(part) else None
        if (place := done[-1].destination) == OUT:
            return None
        machines = [move.destination for move in done if self.shop.is_machine(move.destination)]
        begun, rests, times = len(machines), {}, {}
        for number in numbers:
            rest = routes[number][begun:]
            if is_buffer(place) and rest:
                near = {m: time for m, time in rest[0].items() if storage_of(self.shop).before(m) == place}
                rest = (step_with(near, stays_of(rest[0])), *rest[1:])
            spent = [step[machine] for step, machine in zip(routes[number], machines, strict=False) if machine in step]
            if len(spent) == begun and (not is_buffer(place) or (rest and rest[0])):
                rests[number], times[number] = rest, spent
        # The part can change to another route only if that began with the same operations.
        first = next(iter(rests))
        rests = {number: rest for number, rest in rests.items() if times[number] == times[first]}
        ready = self.conditions.finish(place, done[-1].end, times[first][-1] if self.shop.is_machine(place) else 0)
        held = Visit(place, max(elapsed(self.start, ready), 0))
        return Left(held, begun, rests if self.is_wanted(part) else {first: ()}, self.start)

    def as_planned(self, parts: Collection[str]) -> list[Shift] | None:
        """These parts' other moves in the plan's order, or None if one has left its planned path."""
        seen: Counter[str] = Counter()
        steps: Counter[str] = Counter()
        shifts, gone = [], set()
        for part, _, location, _, _ in self.plan.moves:
            seen[part] += 1
            if part not in parts or part in gone:
                continue
            if seen[part] <= len(done := self._done.get(part, ())):
                if done[seen[part] - 1].destination != location:
                    return None
            elif not self.is_wanted(part):
                shifts += [(part, Visit(GRIPPER))] * (self.shop.grippers > 1 and location == GRIPPER)
                shifts.append((part, Visit(OUT)))
                gone.add(part)
            else:
                route = next(iter(self.left[part].routes.values()))
                is_machine = self.shop.is_machine(location)
                shifts.append((part, Visit.of(route[steps[part]], location) if is_machine else Visit(location)))
                steps[part] += is_machine
        return shifts

    def completed(self, planned: list[Shift]) -> list[Shift]:
        """With the parts that have no moves yet behind the others, one at a time."""
        known = {part for part, _ in planned}
        parts = [part for part in self.left if part not in known]
        return planned + [
            (part, visit)
            for part in sorted(parts, key=lambda part: self.left[part].release)
            for route in list(self.left[part].routes.values())[:1]
            for visit in direct_path(self.shop, (Visit.of(step, min(step, key=step.__getitem__)) for step in route))
        ]

    def sequencing(self, shifts: Iterable[Shift]) -> Sequencing:
        """With every move as early as it can be."""
        paths, events, floors, lengths = self._laid_out(shifts)
        return replace(Sequencing.in_order(self.shop, paths, events), floors=floors, lengths=lengths)

    def _laid_out(
        self, shifts: Iterable[Shift]
    ) -> tuple[dict[str, list[Visit]], list[Event], dict[Event, float], dict[Event, float]]:
        """The paths, the events in order, and their floors and lengths."""
        paths: dict[str, list[Visit]] = {}
        events: list[Event] = []
        floors, lengths = dict[Event, float](), dict[Event, float]()
        for part, visit in (*self.held.items(), *shifts):
            path = paths.setdefault(part, [])
            events.append(event := (part, len(path)))
            floors[event] = self.left[part].release
            if part in self.held and not path:
                lengths[event] = 0
            elif not self.is_wanted(part):
                lengths[event] = self.conditions.move_time(part, path[-1].location, visit.location)
            elif visit.location in self.opens:
                floors[event] = max(floors[event], self.opens[visit.location])
            path.append(visit)
        return paths, events, floors, lengths

    def to_come(self, sequencing: Sequencing) -> list[Event]:
        """Its real moves, in the order of execution."""
        return [(part, k) for part, k in sequencing.starts if k or part not in self.held]

    def planned_for(self, sequencing: Sequencing) -> dict[Event, Move]:
        """The plan's move for each one that the plan has too."""
        events = self.to_come(sequencing)
        begun = {part: rest.begun for part, rest in self.left.items()}
        named = stages(self.shop, ((event[0], sequencing.visit(event).location) for event in events), begun)
        return {event: self.planned[stage] for event, stage in zip(events, named, strict=True) if stage in self.planned}

    def all_moves(self, sequencing: Sequencing) -> tuple[Move, ...]:
        """The past, and then the future."""
        moves = dict(zip(sequencing.starts, sequencing.moves, strict=True))
        return (*self.past, *(moves[event] for event in self.to_come(sequencing)))

    def can_run(self, sequencing: Sequencing, is_whole: bool = True) -> bool:
        try:
            moves = self.all_moves(sequencing)
            return not first_violation(self.shop, moves, self.conditions.events, len(self.past), is_whole)
        except SolverError:
            return False

    @exactly
    def earliest_end(self, part: str) -> float:
        """If the part had the cell to itself."""
        left, ends = self.left[part], []
        for route in left.routes.values():
            place, wait, _ = left.held or Visit(IN)
            ready = {place: exact(left.release) + exact(wait)}
            for step in (*route, {OUT: 0}):
                ready = {
                    target: exact(time) + min(self._arrival(part, *way, target) for way in ready.items())
                    for target, time in step.items()
                }
            ends.append(ready[OUT])
        return rounded(min(ends))

    def _arrival(self, part: str, origin: str, ready: Exact, target: str) -> Exact:
        shop, opens = self.shop, exact(self.opens.get(target, 0))
        direct = max(ready, opens) + exact(self.conditions.move_time(part, origin, target))
        if not (shop.has_robot and storage_of(shop).slots and self.shop.is_machine(origin) and target != OUT):
            return direct
        parked = ready + exact(shop.move_time(part, origin, place := storage_of(shop).before(target)))
        return min(direct, max(parked, opens) + exact(shop.move_time(part, place, target)))
