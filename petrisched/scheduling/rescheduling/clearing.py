"""A first way to go on from the cell's state: the plan's own, or else any by which the parts in the cell get out."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

from petrisched._support.parallel import checkpoint
from petrisched._support.text import listing
from petrisched.errors import LimitError, ModelError
from petrisched.plants import GRIPPER, OUT, is_buffer, setup_time, storage_of
from petrisched.scheduling.model.sequencing import Visit
from petrisched.scheduling.rescheduling.situation import Shift, Situation

MAX_STATES = 100_000


def feasible_order(situation: Situation) -> list[Shift]:
    """A future that cannot deadlock. Parts that the plan lacks go last."""
    planned = situation.as_planned(situation.left)
    if planned is not None and situation.can_run(situation.sequencing(shifts := situation.completed(planned))):
        return shifts
    outside = situation.as_planned(situation.left.keys() - situation.held.keys()) or []
    return situation.completed([*way_out(situation), *outside])


def way_out(situation: Situation) -> list[Shift]:
    """For the parts in the cell."""
    return _Clearing(situation).run()


class _Spot(NamedTuple):
    """A part, where it is, and how far along which route."""

    part: str
    location: str
    route: int | None = None
    step: int = 0


_State: TypeAlias = tuple[_Spot, ...]
_Way: TypeAlias = tuple[_Spot, Visit]


class _Clearing:
    """A depth-first search over the places of the parts in the cell."""

    def __init__(self, situation: Situation) -> None:
        self.situation, self.buffer = situation, storage_of(situation.shop)

    def run(self) -> list[Shift]:
        first = tuple(_Spot(part, held.location) for part, held in self.situation.held.items())
        pending: list[tuple[_State, list[Shift]]] = [(first, [])]
        seen, fewest = {first}, first
        while pending:
            checkpoint()
            state, shifts = self._without_the_free(*pending.pop())
            if not state:
                return shifts
            fewest = min(fewest, state, key=len)
            for ways in self._choices(state):
                moved = {spot.part: spot for spot, _ in ways}
                if (after := tuple(moved.get(spot.part, spot) for spot in state)) not in seen:
                    seen.add(after)
                    pending.append((after, shifts + [(spot.part, visit) for spot, visit in ways]))
            if len(seen) > MAX_STATES:
                raise LimitError(
                    f"the cell has left the plan's order, and {MAX_STATES:,} states show no way out for its parts;"
                    " take one of them out"
                )
        stuck = listing(f"{spot.part} on {self.situation.held[spot.part].location}" for spot in fewest)
        raise ModelError(f"happened: these moves leave the cell in deadlock: {stuck} cannot all get out")

    def _ways(self, spot: _Spot) -> Iterator[_Way]:
        """Whether or not there is room."""
        routes = self.situation.left[spot.part].routes
        if self.buffer.kind == GRIPPER and spot.location != GRIPPER:
            yield spot._replace(location=GRIPPER), Visit(GRIPPER)
            return
        for number in routes if spot.route is None else [spot.route]:
            if spot.step == len(routes[number]):
                yield spot._replace(location=OUT), Visit(OUT)
                continue
            for machine in (step := routes[number][spot.step]):
                place = self.buffer.before(machine)
                if not is_buffer(spot.location) and self.buffer.slots and place != GRIPPER:
                    yield _Spot(spot.part, place, number, spot.step), Visit(place)
                if not is_buffer(spot.location) or spot.location == place:
                    yield _Spot(spot.part, machine, number, spot.step + 1), Visit.of(step, machine)

    def _is_allowed(self, held: Counter[str], origin: str, target: str) -> bool:
        feeder = self.buffer.before(target)
        return self.buffer.kind != "feeder" or origin == feeder or not held[feeder]

    def _has_room(self, held: Counter[str], target: str) -> bool:
        return held[target] < (self.buffer.slots if is_buffer(target) or target == self.buffer.before(target) else 1)

    def _way_out(self, spot: _Spot, others: Counter[str]) -> list[Shift] | None:
        """While the others stay where they are."""
        pending: list[tuple[_Spot, list[Shift]]] = [(spot, [])]
        seen = {spot}
        while pending:
            here, shifts = pending.pop()
            if here.location == OUT:
                return shifts
            for there, visit in self._ways(here):
                is_open = self._has_room(others, visit.location) and self._is_allowed(others, here.location, there[1])
                if is_open and there not in seen:
                    seen.add(there)
                    pending.append((there, [*shifts, (spot.part, visit)]))
        return None

    def _without_the_free(self, state: _State, shifts: list[Shift]) -> tuple[_State, list[Shift]]:
        """A part that can get out on its own does so, which never harms the others."""
        held, count = Counter(spot.location for spot in state), -1
        while len(state) != count:
            count = len(state)
            for spot in state:
                held[spot.location] -= 1
                if way := self._way_out(spot, held):
                    state, shifts = tuple(other for other in state if other != spot), shifts + way
                else:
                    held[spot.location] += 1
        return state, shifts

    def _choices(self, state: _State) -> Iterator[list[_Way]]:
        held = Counter(spot.location for spot in state)
        wanted = [
            (spot.location, way)
            for spot in state
            for way in self._ways(spot)
            if self._is_allowed(held, spot.location, way[1].location)
        ]
        for k, (origin, way) in enumerate(wanted):
            if way[1].location == origin or self._has_room(held, way[1].location):
                yield [way]
            elif self.situation.shop.allows_swaps:
                yield from self._rings([(origin, way)], wanted[k + 1 :])

    def _rings(self, chain: list[tuple[str, _Way]], wanted: list[tuple[str, _Way]]) -> Iterator[list[_Way]]:
        """Each move takes the place that the one before it leaves."""
        if chain[-1][0] == chain[0][1][1].location:
            if self._can_swap(chain):
                yield [way for _, way in chain]
            return
        for origin, way in wanted:
            if way[1].location == chain[-1][0] and all(origin != other for other, _ in chain):
                yield from self._rings([*chain, (origin, way)], wanted)

    def _can_swap(self, ring: list[tuple[str, _Way]]) -> bool:
        """Each part needs a robot of its own, and each set-up must be done while the part is on its way."""
        shop, leaving = self.situation.shop, {origin: spot.part for origin, (spot, _) in ring}
        return (len(ring) <= shop.robots or not shop.has_robot) and all(
            setup_time(shop, target, leaving[target], part) <= shop.move_time(part, origin, target)
            for origin, ((part, target, _, _), _) in ring
        )
