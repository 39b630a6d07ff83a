"""The model of a real cell: each part's ways through it, with their longest stays and breaks.

If the times have no common tick, every schedule with its starts rounded down to ticks satisfies the model. So its
bounds hold, but its solutions may miss a stay or a break by a few ticks.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple, TypeAlias

from ortools.sat.python import cp_model

from petrisched._support.parallel import checkpoint
from petrisched.errors import LimitError, ModelError
from petrisched.plants import (
    GRIPPER,
    IN,
    OUT,
    Route,
    Shop,
    needs_robot,
    setup_time,
    sites_of,
    stays_of,
    step_with,
    storage_of,
)
from petrisched.scheduling.model.moves import routes_through
from petrisched.scheduling.model.sequencing import Sequencing, Visit
from petrisched.scheduling.model.ticks import Ticks
from petrisched.scheduling.solvers.constraints.formulation import Formulation, Hold, Shift
from petrisched.scheduling.solvers.constraints.places import Places
from petrisched.scheduling.solvers.constraints.robots import Robots, Trip

MAX_CELL_PAIRS = 50_000

Choices: TypeAlias = Mapping[str, Any]
"""Locations, each with the literal that says whether it is the one."""


class Margins(NamedTuple):
    """Ticks to leave before each break and between the moves of two parts, so that rounding cannot spoil a solution."""

    breaks: int = 0
    parts: int = 0


class _Passage(NamedTuple):
    """From one machine to the next: the move off the one, the move onto the other, and the places between them."""

    leaves: Shift
    enters: Shift
    between: Sequence[tuple[Choices, Shift, Shift]] = ()
    parked: tuple[Any, Shift] | None = None
    stays: Any = None


class CellFormulation(Formulation):
    """`given` fixes the machines of each part and the order on each machine; it has no visits to buffers.

    With `is_doubting`, each longest stay holds only under its literal in `limits`.
    """

    def __init__(
        self,
        shop: Shop,
        ticks: Ticks,
        most: int | None,
        given: Sequencing | None = None,
        margins: Margins | None = None,
        is_doubting: bool = False,
    ) -> None:
        super().__init__(shop, ticks, most)
        self.given, self.margins, self.is_doubting = given, margins or Margins(), is_doubting
        self.rounding = int(not ticks.is_exact)
        self.limits: list[tuple[Hold, Any]] = []
        self.trips: list[Trip] = []
        self.shortest: dict[int, int] = {}
        """The least length of each move that a robot may make, by the index of its start."""
        routes = {part: self._routes(part) for part in shop.parts}
        steps = [step for own in routes.values() for route in own for step in route]
        self.is_queued = shop.buffer == "local" or (self.parking.must_pass and self.parking.is_ample)
        self.leaves_at_once = self.is_queued and not any(setup_time(shop, m, p, p) for m in shop.setups for p in routes)
        self.ranks = 3 * (len(steps) + len(shop.parts))
        self.is_ranked = self._needs_ranks(min(ticks(time) for step in steps for time in step.values()))
        self._check_size(routes)
        ends = {part: self.add_part(part, own) for part, own in routes.items()}
        self.robots = Robots(self)
        Places(self).share()
        if given is None:
            self.order_lots(ends)
        self.add_objective(ends)

    def _routes(self, part: str) -> Sequence[Route]:
        routes = self.shop.job_of(part).routes
        if self.given is None:
            return routes
        machines = [visit.location for visit in self.given.paths[part][:-1]]
        return [
            tuple(step_with({m: step[m]}, stays_of(step)) for step, m in zip(routes[number], machines, strict=True))
            for number in routes_through(self.shop, part, machines)
        ]

    def _needs_ranks(self, shortest: int) -> bool:
        """Whether moves could wait for each other in a circuit of no length that is no swap."""
        shop, table = self.shop, self.shop.transport
        if not shortest or shop.buffer == "feeder":
            return True
        times = [time for row in table.values() for time in row.values()] if isinstance(table, Mapping) else [table]
        if shop.has_robot and not all(map(self.ticks, times)):
            return True
        return not (self.is_queued or shop.allows_swaps or (shop.has_robot and shop.robots == 1))

    def needs_order(self, place: str) -> bool:
        """Whether intervals that do not overlap say too little of the visits to this place."""
        return self.is_ranked or place in self.shop.setups or self.margins.parts > 0

    def _check_size(self, routes: Mapping[str, Sequence[Route]]) -> None:
        shop, buffer = self.shop, storage_of(self.shop)
        every = [route for own in routes.values() for route in own]
        visits = Counter(machine for route in every for step in route for machine in step)
        pairs = sum(count**2 for place, count in visits.items() if self.needs_order(place) and not self.given)
        if buffer.slots and not self.parking.is_ample and self.needs_order(""):
            parked = Counter(place for route in every for step in route for place in set(map(buffer.before, step)))
            pairs += int(buffer.slots) * sum(count**2 for count in parked.values())
        if shop.has_robot:
            is_doubled = buffer.slots > 0 and buffer.kind != "local"
            pairs += (visits.total() * (1 + is_doubled) + len(every)) ** 2
        if pairs // 2 > MAX_CELL_PAIRS:
            raise LimitError(
                f"the exact model would order {pairs // 2:,} pairs of visits and moves, and its limit for a real cell"
                f" is {MAX_CELL_PAIRS:,}; use the method search"
            )

    def least_length(self, move: Shift) -> int:
        return self.shortest.get(move.start.index, 0)

    def precedes(self, earlier: Shift, later: Shift, lag: Any, condition: Sequence[Any], ranks: int | None) -> None:
        """`lag` is between the starts. `ranks` is the least step in rank, or None if the lag is sure to be positive."""
        condition = [literal for literal in condition if literal is not True]
        self.model.add(later.start >= earlier.start + lag).only_enforce_if(condition)
        if self.is_ranked and ranks is not None:
            self.model.add(later.rank >= earlier.rank + ranks).only_enforce_if(condition)

    def follows(self, earlier: Shift, later: Shift, gap: int, condition: Sequence[Any]) -> None:
        """The later move starts at least `gap` after the earlier one has ended."""
        self.precedes(earlier, later, earlier.length + gap, condition, None if gap or self.least_length(earlier) else 1)

    def add_route(self, part: str, number: int, route: Route, present: Any) -> Shift:
        checkpoint()
        origins: Choices = {IN: present}
        before = None
        for k, step in enumerate([*route, {OUT: 0}]):
            targets = dict(zip(step, self.one_of(len(step), present), strict=True))
            passage = self._passage(part, number, k, origins, targets, present)
            if before is None:
                release = self.ticks(self.shop.job_of(part).release)
                self.model.add(passage.leaves.start >= release).only_enforce_if(present)
            else:
                for machine, chosen in origins.items():
                    visit, ends = Visit.of(route[k - 1], machine), (before.enters, passage.leaves)
                    self._process(Hold(part, number, k - 1, visit, chosen, *ends, before.parked, before.stays))
            self.paths[part] += (
                Hold(part, number, k, Visit(place), chosen, enters, leaves, stays=passage.stays)
                for places, enters, leaves in passage.between
                for place, chosen in places.items()
            )
            origins, before = targets, passage
        self.paths[part].append(Hold(part, number, len(route), Visit(OUT), present, passage.enters, passage.enters))
        return passage.enters

    def _process(self, hold: Hold) -> None:
        model, ticks, (machine, time, longest) = self.model, self.ticks, hold.visit
        self.paths[hold.part].append(hold)
        self.follows(hold.enters, hold.leaves, ticks(time), [hold.present])
        arrival = hold.enters.start + hold.enters.length
        if longest < math.inf and (most := ticks.up(longest) + self.rounding) <= self.horizon:
            condition = [hold.present]
            if self.is_doubting:
                self.limits.append((hold, model.new_bool_var("")))
                condition.append(self.limits[-1][1])
            model.add(hold.leaves.start <= arrival + most).only_enforce_if(condition)
        closed = [[begins - ticks(time) + 1, ends - 1] for begins, ends in self.breaks(machine)]
        if closed := [span for span in closed if span[0] <= span[1]]:
            allowed = cp_model.Domain.from_intervals(closed).complement()
            allowed = allowed.intersection_with(cp_model.Domain(0, self.horizon))
            model.add_linear_expression_in_domain(arrival, allowed).only_enforce_if(hold.present)

    def breaks(self, machine: str) -> list[tuple[int, int]]:
        return [
            ((-1 if begins < 0 else self.ticks.up(begins)) - self.margins.breaks, self.ticks(ends) - self.rounding)
            for begins, ends in self.shop.breaks.get(machine, ())
        ]

    def _passage(self, part: str, number: int, k: int, origins: Choices, targets: Choices, present: Any) -> _Passage:
        shop, buffer = self.shop, storage_of(self.shop)

        def move(sources: Choices, sinks: Choices, made: Any = present) -> Shift:
            return self._move(part, number, sources, sinks, made)

        if shop.grippers > 1:
            gripper = {GRIPPER: present}
            return self._through([move(origins, gripper), move(gripper, targets)], [gripper], present)
        if shop.buffer == "local" and shop.has_robot and not (OUT in targets and shop.exit == "free"):
            # Passing a queue costs nothing, and frees the machine during the trip.
            outputs = [{buffer.after(machine): chosen for machine, chosen in origins.items()}] * (k > 0)
            inputs = [{buffer.before(machine): chosen for machine, chosen in targets.items()}] * (OUT not in targets)
            moves = [*(move({}, {}) for _ in outputs), move(origins, targets), *(move({}, {}) for _ in inputs)]
            return self._or_staying(part, origins, targets, self._through(moves, outputs + inputs, present))
        if OUT in targets or not (self.parking.is_before(k) or self._can_park_first(part, targets)):
            direct = move(origins, targets)
            return _Passage(direct, direct, stays=True)
        parks = present if self.parking.must_pass else self.both(present, self.model.new_bool_var(""))
        places = {buffer.before(machine): chosen for machine, chosen in targets.items()}
        places = {place: self.both(parks, chosen if len(places) > 1 else True) for place, chosen in places.items()}
        if self.parking.must_pass:
            passage = self._through([move({}, {}), move({}, {})], [places], present)
            return self._or_staying(part, origins, targets, passage._replace(parked=(parks, passage.leaves)))
        parking = move(origins, places, parks)
        enters = move({origin: self.both(chosen, ~parks) for origin, chosen in origins.items()} | places, targets)
        # Where parts swap by themselves, passing through a slot in no time gains nothing.
        self.follows(parking, enters, int(shop.swap and not shop.has_robot), [parks])
        for own, other in zip(parking[:2], enters[:2], strict=True):
            if not isinstance(own, int):
                self.model.add(own == other).only_enforce_if(~parks)
        return _Passage(parking, enters, [(places, parking, enters)], (parks, parking), ~parks)

    def _can_park_first(self, part: str, targets: Choices) -> bool:
        """A robot may gain by bringing a part to the buffer ahead of time, if the table has times for that."""
        before = storage_of(self.shop).before
        ways = ([(IN, before(machine)), (before(machine), machine)] for machine in targets)
        is_possible = self.shop.has_robot and self.parking.exists
        return is_possible and any(all(self._length(part, *way) is not None for way in pair) for pair in ways)

    def _through(self, moves: Sequence[Shift], places: Sequence[Choices], present: Any) -> _Passage:
        between = list(zip(places, moves, moves[1:], strict=False))
        for _, enters, leaves in between:
            self.follows(enters, leaves, 0, [present])
        return _Passage(moves[0], moves[-1], between)

    def _or_staying(self, part: str, origins: Choices, targets: Choices, passage: _Passage) -> _Passage:
        """Passing a buffer is not free if the part comes back to its machine, and that then needs a set-up."""
        if not (same := [m for m in origins if m in targets and setup_time(self.shop, m, part, part)]):
            return passage
        stays = self.model.new_bool_var("")
        self.model.add(passage.enters.start == passage.leaves.start).only_enforce_if(stays)
        self.model.add_bool_or([~stays, *(self.both(origins[m], targets[m]) for m in same)])
        return passage._replace(stays=stays)

    def _length(self, part: str, origin: str, target: str) -> int | None:
        """None if there is no such move."""
        shop = self.shop
        if not (origin in (IN, storage_of(shop).before(target)) or shop.is_machine(origin)):
            return None
        try:
            return self.ticks(shop.move_time(part, origin, target))
        except ModelError:
            return None

    def _move(self, part: str, number: int, origins: Choices, targets: Choices, present: Any) -> Shift:
        shop, model, lengths = self.shop, self.model, {}
        for origin, target in product(origins, targets) if shop.has_robot else ():
            if (ticks := self._length(part, origin, target)) is None:
                model.add_bool_or([]).only_enforce_if(origins[origin], targets[target])
            else:
                lengths[origin, target] = ticks
        values = sorted(set(lengths.values())) or [0]
        length: Any = values[0]
        if len(values) > 1:
            length = model.new_int_var_from_domain(cp_model.Domain.from_values(values), "")
            for (origin, target), ticks in lengths.items():
                model.add(length == ticks).only_enforce_if(origins[origin], targets[target])
        move = Shift(self.time(), self.rank(), length)
        if carried := {way: ticks for way, ticks in lengths.items() if needs_robot(shop, *way)}:
            self.shortest[move.start.index] = values[0]
            if len(carried) < len(lengths):
                present = model.new_bool_var("")
                model.add(present == sum(self.both(origins[origin], targets[target]) for origin, target in carried))
            begins, ends, ways = {}, {}, {}
            for (origin, target), ticks in carried.items():
                first, last = sites_of(shop, origin, target)
                begins[first] = targets[target] if origin == GRIPPER and shop.grippers > 1 else origins[origin]
                ends[last] = origins[origin] if target == GRIPPER and shop.grippers > 1 else targets[target]
                ways[first, last] = ticks
            self.trips.append(Trip(part, number, move, present, begins, ends, ways))
        return move

    def sequencing(self, solver: Any) -> Sequencing:
        def is_skipped(hold: Hold) -> bool:
            is_machine = self.shop.is_machine(hold.visit.location)
            return not is_machine and hold.stays is not None and solver.boolean_value(hold.stays)

        made = {part: [hold for hold in holds if not is_skipped(hold)] for part, holds in self.made(solver).items()}
        paths, stays = self.stays(solver, made)
        sequencing = Sequencing.of_stays(self.shop, paths, stays)
        if not self.shop.has_robot:
            return sequencing
        robots = self.robots.numbers(solver)
        starts = {(part, k): hold.enters.start.index for part, holds in made.items() for k, hold in enumerate(holds)}
        carriers = {event: robots[start] for event, start in starts.items() if start in robots}
        return replace(sequencing, robot=[stay.event for stay in stays], carriers=carriers)
