"""Whether a cell can do all that a plan asks of it."""

from __future__ import annotations

from collections import Counter
from itertools import product

from petrisched._support.text import counted
from petrisched.errors import ModelError
from petrisched.execution.cell import NO_ROBOT, Cell, slot_station
from petrisched.execution.supervisor.building import refuse_swaps
from petrisched.execution.supervisor.lots import repeatable
from petrisched.plants import IN, OUT, Shop, needs_robot, sites_of
from petrisched.scheduling import Plan, trips


def handshakes_for(shop: Shop, cell: Cell) -> list[int]:
    """Those that a run may use."""
    has_own = bool(shop.features) and shop.has_robot and NO_ROBOT in cell.handshakes
    return [*range(1, shop.robots + 1), *[NO_ROBOT] * has_own]


def check_cell(plan: Plan, cell: Cell) -> None:
    """Refuses a plan with a move that the cell cannot make, before any is made."""
    if plan.shop.features and plan.shop.has_robot:
        _check_robots(plan, cell)
    if not cell.can_swap:
        refuse_swaps(plan, "this cell")
    # A long queue has very many pairs of slots.
    if getattr(cell.can_move, "__func__", None) is Cell.can_move:
        return
    shop, slots = plan.shop, Counter(slot.location for slot in repeatable(plan).orders)

    def stations(part: str, location: str) -> list[str]:
        if location == IN:
            return [f"{IN}:{shop.parts[part]}"]
        return [slot_station(shop, location, k) for k in range(1 if location == OUT else slots[location])]

    for part, origin, destination, _, _ in plan.moves:
        for start, end in product(stations(part, origin), stations(part, destination)):
            if not cell.can_move(start, end):
                raise ModelError(f"the plan moves {part} from {start} to {end}, and the cell has no such move")


def _check_robots(plan: Plan, cell: Cell) -> None:
    shop = plan.shop
    for robot in (robot for robot in range(1, shop.robots + 1) if robot not in cell.handshakes):
        raise ModelError(
            f"the shop has {counted(shop.robots, 'robot')}, and the cell has no handshake for robot {robot};"
            f" {cell._lacking(f'[robots.{robot}]', '`handshakes`')}, or schedule the shop with fewer robots"
        )
    for part, origin, destination, _, _ in plan.moves if NO_ROBOT not in cell.handshakes else ():
        if not needs_robot(shop, origin, destination):
            raise ModelError(
                f"the plan moves {part} from {origin} to {destination} without a robot, and the cell has no handshake"
                f" for such moves; {cell._lacking('[robots.none]', '0 among its `handshakes`')}"
            )
    for move, _ in trips(shop, plan.moves):
        check_trip(cell, sites_of(shop, move.origin, move.destination)[0])


def check_trip(cell: Cell, site: str) -> None:
    if not cell.can_send_ahead(site):
        raise ModelError(
            f"the plan sends a robot ahead to {site}, and the cell has no such trip;"
            f" {cell._lacking('a code for it in [trips]', '`send_ahead`')}"
        )
