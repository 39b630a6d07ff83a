"""A real cell at the moment of a repair: also where its robots are, what its machines are set up for, and its stays."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property

from petrisched.errors import ModelError
from petrisched.plants import (
    GRIPPER,
    IN,
    OUT,
    is_buffer,
    needs_robot,
    setup_time,
    sites_of,
    stays_of,
    storage_of,
    travel_between,
)
from petrisched.scheduling.model.sequencing import Event, Sequencing
from petrisched.scheduling.model.times import Exact, exact, total
from petrisched.scheduling.rescheduling.situation import Shift, Situation, stages


@dataclass(frozen=True)
class Future(Sequencing):
    """inside: the parts in the cell. stands: each robot's site, and when it is free there.
    stays: the longest stays that these parts have yet to begin, and should keep. `paths` has those that they will keep.
    """

    inside: frozenset[str] = frozenset()
    stands: Sequence[tuple[str, float]] = ()
    stays: Mapping[Event, float] = field(default_factory=dict)

    def travel(self, earlier: Event | None, later: Event) -> float:
        """To a robot's first move, from time 0."""
        if earlier:
            return super().travel(earlier, later)
        site, free = self.stands[self.carriers.get(later, 1) - 1]
        return total(free, travel_between(self.shop, site, self.sites(later)[0]))

    def breaks_at(self, event: Event) -> Sequence[tuple[float, float]]:
        """An operation that has begun goes on."""
        return () if event[0] in self.inside and not event[1] else super().breaks_at(event)


class CellSituation(Situation):
    """A move may begin while another robot's is under way."""

    def _first_start(self, now: float) -> float:
        return now

    @cached_property
    def stands(self) -> list[tuple[str, float]]:
        stands: list[tuple[str, float]] = [(IN, 0)] * self.shop.robots
        for move in self.past:
            if needs_robot(self.shop, move.origin, move.destination):
                number = (move.robot or 1) - 1
                stands[number] = sites_of(self.shop, move.origin, move.destination)[1], max(move.end, stands[number][1])
        return stands

    @cached_property
    def last_parts(self) -> dict[str, tuple[str, float]]:
        """Of the empty machines that have set-ups, each with the time at which it left."""
        taken = {visit.location for visit in self.held.values()}
        return {m.origin: (m.job, m.start) for m in self.past if m.origin in self.shop.setups and m.origin not in taken}

    @cached_property
    def deadlines(self) -> dict[str, float]:
        """When the longest stays that have begun end."""
        found = {}
        for part, (location, _, _) in self.held.items():
            left = self.left[part]
            if self.shop.is_machine(location):
                step = self.conditions.routes(part)[next(iter(left.routes))][left.begun - 1]
                if location in stays_of(step):
                    found[part] = total(self._done[part][-1].end, stays_of(step)[location])
        return found

    def planned_robots(self, shifts: Sequence[Shift]) -> list[int]:
        """The plan's robot for each move that the plan has; for the others, each robot in turn."""
        begun = {part: rest.begun for part, rest in self.left.items()}
        named = stages(self.shop, ((part, visit.location) for part, visit in shifts), begun)
        return [
            (stage in self.planned and self.planned[stage].robot) or k % self.shop.robots + 1
            for k, stage in enumerate(named)
        ]

    def sequencing(self, shifts: Iterable[Shift], robots: Sequence[int] | None = None) -> Future:
        """With every move as early as it can be, and no limit on the stays of the parts in the cell."""
        shifts = list(shifts)
        paths, events, floors, lengths = self._laid_out(shifts)
        moves = events[len(self.held) :]
        stays = {e: paths[e[0]][e[1]].longest for e in moves if e[0] in self.held}
        for part, k in stays:
            paths[part][k] = paths[part][k]._replace(longest=math.inf)
        carriers = dict(zip(moves, self.planned_robots(shifts) if robots is None else robots, strict=True))
        ordered = Sequencing.in_order(self.shop, paths, events, carriers)
        future = Future(
            **vars(replace(ordered, robot=ordered.robot and moves, floors=floors, lengths=lengths)),
            inside=frozenset(self.held),
            stands=self.stands,
            stays={event: longest for event, longest in stays.items() if longest < math.inf},
        )
        for slot, (first, *_) in future.orders.items():
            if slot.location in self.last_parts:
                part, left = self.last_parts[slot.location]
                setup = setup_time(self.shop, slot.location, part, first[0])
                floors[first] = max(floors[first], total(left, setup, -future.move_time(first)))
        return future

    def _arrival(self, part: str, origin: str, ready: Exact, target: str) -> Exact:
        """The soonest, straight or by way of the grippers or a buffer."""
        shop, opens, buffer = self.shop, exact(self.opens.get(target, 0)), storage_of(self.shop)

        def by_way_of(place: str) -> Exact:
            there = ready + exact(self.conditions.move_time(part, origin, place)) if place != origin else ready
            return max(there, opens) + exact(self.conditions.move_time(part, place, target))

        if shop.grippers > 1:
            return by_way_of(GRIPPER)
        arrivals = [by_way_of(origin)]
        with suppress(ModelError):
            if target != OUT and buffer.slots and not is_buffer(origin):
                arrivals.append(by_way_of(buffer.before(target)))
        return min(arrivals)
