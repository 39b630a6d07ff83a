"""What the models of all shops share: moves, the places that parts hold between them, and the objective.

A part holds a machine or slot from the start of the move there to the start of the move away. Where times alone cannot
tell a swap or a deadlock from moves that follow each other in one instant, each move has a rank too: its place in the
order of execution.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

from ortools.sat.python import cp_model

from petrisched.plants import OUT, Route, Shop, storage_of
from petrisched.scheduling.model.parking import Parking
from petrisched.scheduling.model.sequencing import Sequencing, Stay, Visit
from petrisched.scheduling.model.ticks import Ticks

FEW_PAIRS = 5000
"""Up to here, a literal for the order of each pair is not needed but makes proofs many times faster."""


class Shift(NamedTuple):
    """A move's variables, or constants where it has no choice."""

    start: Any
    rank: Any
    length: Any


class Hold(NamedTuple):
    """A possible visit on the part's `route`: to the machine of its operation `step`, or to a place before that.

    parked: the move into the buffer before a machine, with the literal that says whether it is made.
    stays: the literal that says that the part, if it comes from this same machine, has not left it.
    """

    part: str
    route: int
    step: int
    visit: Visit
    present: Any
    enters: Shift
    leaves: Shift
    parked: tuple[Any, Shift] | None = None
    stays: Any = None


class Formulation(ABC):
    """With `most`, it holds only the schedules whose makespan, or sum over the parts, is no more ticks than that."""

    is_ranked: bool
    ranks: int

    def __init__(self, shop: Shop, ticks: Ticks, most: int | None) -> None:
        self.shop, self.ticks, self.most, self.model = shop, ticks, most, cp_model.CpModel()
        self.horizon = max(most, 0) if most is not None and shop.objective == "makespan" else ticks.horizon
        self.parking = Parking.of(shop)
        self.paths: dict[str, list[Hold]] = defaultdict(list)

    @abstractmethod
    def add_route(self, part: str, number: int, route: Route, present: Any) -> Shift:
        """Adds the holds to `paths`, and returns the move to `out`."""

    @abstractmethod
    def sequencing(self, solver: Any) -> Sequencing:
        """The solver's solution."""

    def time(self) -> Any:
        return self.model.new_int_var(0, self.horizon, "")

    def rank(self) -> Any:
        return self.model.new_int_var(0, self.ranks, "") if self.is_ranked else 0

    def both(self, first: Any, second: Any) -> Any:
        if first is True or second is True:
            return second if first is True else first
        both = self.model.new_bool_var("")
        self.model.add_bool_and(first, second).only_enforce_if(both)
        self.model.add_bool_or(~first, ~second, both)
        return both

    def one_of(self, count: int, present: Any) -> list[Any]:
        if count == 1:
            return [present]
        choices = [self.model.new_bool_var("") for _ in range(count)]
        self.model.add(sum(choices) == present)
        return choices

    def add_part(self, part: str, routes: Sequence[Route]) -> Any:
        """Returns the time at which it is out."""
        end = self.time()
        for number, (route, present) in enumerate(zip(routes, self.one_of(len(routes), True), strict=True)):
            leaving = self.add_route(part, number, route, present)
            self.model.add(end == leaving.start + leaving.length).only_enforce_if(present)
        return end

    def scarce_places(self) -> dict[str, list[Hold]]:
        """The holds of each machine, and of each buffer that can be full."""
        holds = defaultdict(list)
        for hold in (hold for path in self.paths.values() for hold in path):
            if self.shop.is_machine(place := hold.visit.location) or not (place == OUT or self.parking.is_ample):
                holds[place].append(hold)
        return holds

    def slots(self, place: str) -> int:
        return 1 if self.shop.is_machine(place) else int(storage_of(self.shop).slots)

    def span(self, hold: Hold, least: int, is_fixed: bool) -> Any:
        length = self.model.new_int_var(least, least if is_fixed else max(self.horizon, least), "")
        return self.model.new_optional_interval_var(hold.enters.start, length, hold.leaves.start, hold.present, "")

    def add_capacity(self, spans: list[Any], capacity: int) -> None:
        if capacity == 1:
            self.model.add_no_overlap(spans)
        else:
            self.model.add_cumulative(spans, [1] * len(spans), capacity)

    def order_lots(self, ends: dict[str, Any]) -> None:
        """The parts of a lot are alike, so they may as well leave in the order of their numbers."""
        for one, other in pairwise(ends):
            if self.shop.parts[one] == self.shop.parts[other]:
                self.model.add(ends[one] <= ends[other])

    def add_objective(self, ends: dict[str, Any]) -> None:
        shop, model = self.shop, self.model
        terms = [self.time() for _ in range(1 if shop.objective == "makespan" else len(ends))]
        for k, (part, end) in enumerate(ends.items()):
            model.add(terms[0] >= end if shop.objective == "makespan" else terms[k] >= end - self.ticks.date(part))
        if self.most is not None:
            model.add(sum(terms) <= self.most)
        model.minimize(sum(terms))

    def moment(self, solver: Any, move: Shift) -> tuple[int, ...]:
        """A key that sorts the solution's moves into an order of execution."""
        return solver.value(move.start), solver.value(move.rank)

    def stays(self, solver: Any, made: dict[str, list[Hold]]) -> tuple[dict[str, list[Visit]], list[Stay]]:
        """The paths of the holds that are made, and their stays in order."""
        stays = (
            Stay(self.moment(solver, hold.enters), self.moment(solver, hold.leaves), (part, k))
            for part, holds in made.items()
            for k, hold in enumerate(holds)
        )
        return {part: [hold.visit for hold in holds] for part, holds in made.items()}, sorted(stays)

    def made(self, solver: Any) -> dict[str, list[Hold]]:
        return {part: [h for h in self.paths[part] if solver.boolean_value(h.present)] for part in self.shop.parts}
