"""How the parts of a real cell share its machines and slots, with the set-ups between them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from itertools import combinations, pairwise, permutations, product
from typing import TYPE_CHECKING, Any

import numpy as np

from petrisched._support.parallel import checkpoint
from petrisched.plants import setup_time
from petrisched.scheduling.model.sequencing import Slot
from petrisched.scheduling.solvers.constraints.formulation import FEW_PAIRS, Hold

if TYPE_CHECKING:
    from petrisched.scheduling.solvers.constraints.cell import CellFormulation


class Places:
    def __init__(self, cell: CellFormulation) -> None:
        self.cell, self.shop, self.model = cell, cell.shop, cell.model

    def share(self) -> None:
        cell, places = self.cell, self.cell.scarce_places()
        are_few = sum(len(holds) ** 2 // 2 for holds in places.values()) < FEW_PAIRS
        for place, holds in places.items():
            checkpoint()
            is_machine = self.shop.is_machine(place)
            spans = [
                cell.span(hold, cell.least_length(hold.enters) + cell.ticks(hold.visit.time), cell.leaves_at_once)
                for hold in holds
            ]
            if is_machine and cell.given:
                self._keep(cell.given.orders.get(Slot(place), ()), holds)
                continue
            cell.add_capacity(spans, cell.slots(place))
            self._avoid_breaks(place, holds)
            if cell.slots(place) > 1:
                cell.robots.limit_holds(holds, cell.slots(place))
            if not is_machine and self.shop.buffer == "feeder":
                continue  # the order on the machine settles that in its feeder
            if cell.needs_order(place) or (are_few and cell.slots(place) == 1):
                self._order(place, holds)

    def _avoid_breaks(self, machine: str, holds: Sequence[Hold]) -> None:
        """Each operation keeps clear of the breaks already. Together they also have to fit between them."""
        cell, spans, free = self.cell, [], -1
        for begins, ends in cell.breaks(machine):
            if max(begins, free) < ends:
                spans.append(self.model.new_fixed_size_interval_var(max(begins, free), ends - max(begins, free), ""))
                free = ends
        if spans:
            spans += (
                self.model.new_optional_fixed_size_interval_var(move.start + move.length, time, hold.present, "")
                for hold in holds
                if isinstance((move := hold.enters).length, int) and (time := cell.ticks(hold.visit.time))
            )
            self.model.add_no_overlap(spans)

    def _setup(self, first: Hold, second: Hold) -> int:
        time = setup_time(self.shop, first.visit.location, first.part, second.part)
        # A set-up overlaps the move, whose length is rounded down too.
        return max(self.cell.ticks(time) - self.cell.rounding, 0)

    def _set_up(self, first: Hold, second: Hold, setup: int, condition: Sequence[Any]) -> None:
        if setup:
            setup += self.cell.margins.parts
            self.cell.precedes(first.leaves, second.enters, setup - second.enters.length, condition, None)

    def _hand_over(self, first: Hold, second: Hold, condition: Sequence[Any]) -> None:
        cell, step = self.cell, int(not self.shop.allows_swaps)
        if not cell.robots.makes_both(first.leaves, second.enters, condition):
            cell.precedes(first.leaves, second.enters, cell.margins.parts, condition, step)
        if self.shop.buffer == "feeder" and second.parked:
            parks, parking = second.parked
            cell.precedes(first.enters, parking, cell.margins.parts, [*condition, parks], step)
            if not step and not cell.parking.must_pass:
                # Only a part that comes out of the feeder can swap with one that goes in.
                passes_by = [~first.parked[0]] if first.parked else []
                cell.precedes(first.enters, parking, 0, [*condition, parks, *passes_by], 1)

    def _succeed(self, first: Hold, second: Hold, condition: Sequence[Any]) -> None:
        """The second is the next visit to the machine."""
        if first.part != second.part:
            self._hand_over(first, second, condition)
        elif second.step == first.step + 1 and second.stays is not None:
            if second.stays is True:
                return
            condition = [*condition, ~second.stays]
        self._set_up(first, second, self._setup(first, second), condition)

    def _is_skipping(self, hold: Hold) -> bool:
        """Whether its literal `stays` skips a buffer that the model lets it pass, so that no part may come between."""
        return (self.cell.is_queued or self.cell.parking.must_pass) and not isinstance(hold.stays, bool | None)

    def _keep(self, order: Sequence[tuple[str, int]], holds: Sequence[Hold]) -> None:
        """A visit has a hold on each route that it may be on."""
        alike = defaultdict(list)
        for hold in holds:
            alike[hold.part, hold.step].append(hold)
        for earlier, later in pairwise(order):
            for first, second in product(alike[earlier], alike[later]):
                if first.part == second.part and first.step > second.step:
                    self.model.add_bool_or([])
                self._succeed(first, second, [first.present, second.present])
                if later != (earlier[0], earlier[1] + 1) and self._is_skipping(second):
                    self.model.add_implication(second.present, ~second.stays)

    def _order(self, place: str, holds: Sequence[Hold]) -> None:
        cell, model = self.cell, self.model
        takes = [cell.one_of(min(cell.slots(place), k + 1), hold.present) for k, hold in enumerate(holds)]
        least, is_direct = self._least_setups(holds) if place in self.shop.setups else (None, True)
        aheads: dict[tuple[int, int], Any] = {}
        for i, j in combinations(range(len(holds)), 2):
            if holds[i].part != holds[j].part:
                aheads[i, j] = model.new_bool_var("")
                aheads[j, i] = ~aheads[i, j]
                for shared, (a, b) in product(zip(takes[i], takes[j], strict=False), ((i, j), (j, i))):
                    self._hand_over(holds[a], holds[b], [*shared, aheads[a, b]])
                    if least is not None:
                        self._set_up(holds[a], holds[b], int(least[a, b]), [*shared, aheads[a, b]])
        if not is_direct:
            self._circuit(holds, aheads)

    def _least_setups(self, holds: Sequence[Hold]) -> tuple[Any, bool]:
        """The least time between two visits, whichever come between them; and whether set-ups ask for no more."""
        direct = np.array([[self._setup(first, second) for second in holds] for first in holds], np.int64)
        least = direct.copy()
        is_own = np.array([[first.part == second.part for second in holds] for first in holds])
        least[is_own] = 0
        for k, hold in enumerate(holds):
            np.minimum(least, least[:, [k]] + self.cell.ticks(hold.visit.time) + least[[k], :], out=least)
        np.fill_diagonal(direct, 0)
        return least, bool((least == direct).all()) and not any(map(self._is_skipping, holds))

    def _circuit(self, holds: Sequence[Hold], aheads: dict[tuple[int, int], Any]) -> None:
        """Node 0 is the machine before its first visit and after its last."""
        model = self.model
        arcs: list[tuple[int, int, Any]] = [(0, 0, model.new_bool_var(""))]
        for node, hold in enumerate(holds, 1):
            arcs += [(0, node, model.new_bool_var("")), (node, 0, model.new_bool_var(""))]
            if hold.present is not True:
                arcs.append((node, node, ~hold.present))
                model.add_implication(hold.present, ~arcs[0][2])
        for (i, first), (j, second) in permutations(enumerate(holds), 2):
            is_own = first.part == second.part
            if is_own and (first.route != second.route or first.step > second.step):
                continue
            arcs.append((i + 1, j + 1, is_next := model.new_bool_var("")))
            if is_own:
                self._succeed(first, second, [is_next])
                if second.step == first.step + 1 and second.stays is not None:
                    model.add_bool_or([is_next]).only_enforce_if(first.present, second.present, second.stays)
            else:
                model.add_implication(is_next, aheads[i, j])
                self._set_up(first, second, self._setup(first, second), [is_next])
        model.add_circuit(arcs)
