"""The model of a shop without the features of a real cell. Its one robot, if it has any, makes every move."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from itertools import combinations, product
from typing import Any

from ortools.sat.python import cp_model

from petrisched._support.parallel import checkpoint
from petrisched.errors import LimitError
from petrisched.plants import IN, OUT, Route, Shop, possible_moves, storage_of
from petrisched.scheduling.model.sequencing import Sequencing, Visit
from petrisched.scheduling.model.ticks import Ticks
from petrisched.scheduling.solvers.constraints.formulation import FEW_PAIRS, Formulation, Hold, Shift

MAX_PAIRS = 150_000


class PlainFormulation(Formulation):
    def __init__(self, shop: Shop, ticks: Ticks, most: int | None) -> None:
        super().__init__(shop, ticks, most)
        self.is_ample, self.must_pass = self.parking.is_ample, self.parking.must_pass
        steps = [step for part in shop.parts for route in shop.job_of(part).routes for step in route]
        self.ranks = 2 * len(steps) + len(shop.parts)
        self.is_ranked = self._needs_ranks(min(ticks(time) for step in steps for time in step.values()))
        self.carried: list[tuple[str, Shift, Any]] = []
        ends = {part: self.add_part(part, shop.job_of(part).routes) for part in shop.parts}
        self._share_places()
        self._share_robot()
        self.order_lots(ends)
        self.add_objective(ends)

    def _needs_ranks(self, shortest: int) -> bool:
        shop = self.shop
        if not shop.has_robot:
            return not shortest or not (shop.swap or self.is_ample)
        moves = ((part, *move) for part in shop.parts for move in possible_moves(shop, shop.job_of(part)))
        return not all(self.ticks(shop.move_time(*move)) for move in moves)

    def _move(self, part: str, origins: Mapping[str, Any], targets: Mapping[str, Any], present: Any) -> Shift:
        """Each origin and target comes with the literal that says whether it is the one."""
        start, rank = self.time(), self.rank()
        length: Any = 0
        if self.shop.has_robot:
            ways = [way for way in product(origins, targets) if self._is_way(*way)]
            lengths = {way: self.ticks(self.shop.move_time(part, *way)) for way in ways}
            length = self.model.new_int_var_from_domain(cp_model.Domain.from_values(list(lengths.values())), "")
            for (origin, target), ticks in lengths.items():
                self.model.add(length == ticks).only_enforce_if(origins[origin], targets[target])
            self.carried.append((part, Shift(start, rank, length), present))
        return Shift(start, rank, length)

    def _is_way(self, origin: str, target: str) -> bool:
        return origin == IN or self.shop.is_machine(origin) or origin == storage_of(self.shop).before(target)

    def _follows(self, earlier: Shift, later: Shift, lag: Any, condition: list[Any], is_strict: bool = True) -> None:
        self.model.add(later.start >= earlier.start + earlier.length + lag).only_enforce_if(condition)
        if self.is_ranked:
            self.model.add(later.rank >= earlier.rank + is_strict).only_enforce_if(condition)

    def add_route(self, part: str, number: int, route: Route, present: Any) -> Shift:
        model = self.model
        origins: dict[str, Any] = {IN: present}
        waiting: list[tuple[Visit, Any, Shift, Any]] = []
        for k, step in enumerate([*route, {OUT: 0}]):
            targets = dict(zip(step, self.one_of(len(step), present), strict=True))
            if OUT not in step and self.parking.is_before(k):
                enters, leaves, parked = self._through_buffer(part, origins, targets, present)
            else:
                enters, parked = self._move(part, origins, targets, present), None
                leaves = enters
            if not k:
                model.add(leaves.start >= self.ticks(self.shop.job_of(part).release)).only_enforce_if(present)
            holds = [
                Hold(part, number, k - 1, visit, chosen, arrival, leaves, fed)
                for visit, chosen, arrival, fed in waiting
            ]
            for hold in holds:
                self._follows(hold.enters, leaves, self.ticks(hold.visit.time), [hold.present])
            places = parked[1].items() if parked else ()
            self.paths[part] += holds + [
                Hold(part, number, k, Visit(place), chosen, leaves, enters) for place, chosen in places
            ]
            fed = parked and (parked[0], leaves)
            waiting = [(Visit(machine, step[machine]), chosen, enters, fed) for machine, chosen in targets.items()]
            origins = targets
        self.paths[part].append(Hold(part, number, len(route), Visit(OUT), present, enters, enters))
        return enters

    def _through_buffer(
        self, part: str, origins: Mapping[str, Any], targets: Mapping[str, Any], present: Any
    ) -> tuple[Shift, Shift, tuple[Any, dict[str, Any]]]:
        """The moves onto the next machine and off the last, which are one unless the part parks; and where it parks."""
        model, buffer = self.model, storage_of(self.shop)
        parks = present if self.must_pass else self.both(present, model.new_bool_var(""))
        places = {buffer.before(machine): chosen for machine, chosen in targets.items()}
        places = {place: self.both(parks, chosen if len(places) > 1 else True) for place, chosen in places.items()}
        if self.must_pass:
            enters, leaves = (self._move(part, {}, {}, present) for _ in range(2))
        else:
            direct = {origin: self.both(chosen, ~parks) for origin, chosen in origins.items()}
            enters, parking = (
                self._move(part, direct | places, targets, present),
                self._move(part, origins, places, parks),
            )
            leaves = parking._replace(length=self.time() if self.shop.has_robot else 0)
            for own, other in zip(leaves, enters, strict=True):
                if not isinstance(own, int):
                    model.add(own == other).only_enforce_if(~parks)
            if self.shop.has_robot:
                model.add(leaves.length == parking.length).only_enforce_if(parks)
        # Where parts swap, passing through a slot in no time gains nothing.
        self._follows(leaves, enters, int(self.shop.allows_swaps and not self.must_pass), [parks])
        return enters, leaves, (parks, places)

    def _share_places(self) -> None:
        shop, holds = self.shop, self.scarce_places()
        is_paired = self.is_ranked or shop.buffer == "feeder"
        slots = {place: self.slots(place) for place in holds}
        pairs = sum(slots[place] * len(own) ** 2 // 2 for place, own in holds.items())
        if is_paired and pairs > MAX_PAIRS:
            raise LimitError(
                f"the exact model would order {pairs:,} pairs of visits, and its limit is {MAX_PAIRS:,};"
                " use the method search"
            )
        for place, own in holds.items():
            checkpoint()
            spans = [self.span(hold, self.ticks(hold.visit.time), self.must_pass and self.is_ample) for hold in own]
            self.add_capacity(spans, slots[place])
            is_worthwhile = is_paired or (slots[place] == 1 and pairs < FEW_PAIRS)
            if is_worthwhile and (self.shop.is_machine(place) or shop.buffer != "feeder" or shop.has_robot):
                self._order(own, slots[place])

    def _share_robot(self) -> None:
        model = self.model
        model.add_no_overlap(
            model.new_optional_interval_var(move.start, move.length, self.time(), present, "")
            for _, move, present in self.carried
        )
        for (part, one, its), (other, two, others) in combinations(
            self.carried if len(self.carried) ** 2 < 2 * FEW_PAIRS else (), 2
        ):
            if part != other:
                ahead = model.new_bool_var("")
                self._follows(one, two, 0, [its, others, ahead])
                self._follows(two, one, 0, [its, others, ~ahead])

    def _order(self, holds: list[Hold], slots: int) -> None:
        takes = [self.one_of(min(slots, k + 1), hold.present) for k, hold in enumerate(holds)]
        for (one, its), (other, others) in combinations(zip(holds, takes, strict=True), 2):
            if one.part == other.part:
                continue
            ahead = self.model.new_bool_var("")
            for shared, (first, second, order) in product(
                zip(its, others, strict=False), ((one, other, ahead), (other, one, ~ahead))
            ):
                self._follows(first.leaves, second.enters, 0, [*shared, order], not self.shop.allows_swaps)
                if self.shop.buffer == "feeder" and second.parked:
                    parks, parking = second.parked
                    self._follows(first.enters, parking, 0, [*shared, order, parks], not self.shop.allows_swaps)

    def moment(self, solver: Any, move: Shift) -> tuple[int, ...]:
        return solver.value(move.start), solver.value(move.length), solver.value(move.rank)

    def sequencing(self, solver: Any) -> Sequencing:
        paths, stays = self.stays(solver, self.made(solver))
        sequencing = Sequencing.of_stays(self.shop, paths, stays)
        return replace(sequencing, robot=[stay.event for stay in stays] if self.shop.has_robot else None)
