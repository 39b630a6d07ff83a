"""The stations of a simulated cell, and the ways between them that a route allows."""

from __future__ import annotations

from petrisched.execution.cell import has_slots, slot_station
from petrisched.plants import GRIPPER, IN, OUT, Route, Shop, is_buffer, storage_of


class Layout:
    def __init__(self, shop: Shop) -> None:
        self.shop, self.storage, self.machines = shop, storage_of(shop), dict.fromkeys(shop.machines)
        self.buffers = set(map(self.storage.before, shop.machines))
        self.buffers |= set(map(self.storage.after, shop.machines)) if shop.buffer == "local" else set()

    def location(self, station: str) -> str:
        if station.startswith(f"{IN}:"):
            return IN
        return station.rpartition(":")[0] if has_slots(self.shop, station) else station

    def exists(self, station: str) -> bool:
        if station in self.machines or station == OUT:
            return True
        location, slots = self.location(station), self.storage.slots
        number = station.rpartition(":")[2] if slots > 1 else "1"
        is_slot = location in self.buffers and number.isdecimal() and 1 <= int(number) <= slots
        return is_slot and station == slot_station(self.shop, location, int(number) - 1)

    def leads_to(self, route: Route, steps: int, origin: str, target: str, is_cancelled: bool) -> bool:
        """For a part that has begun so many `steps` of its route."""
        start, end = self.location(origin), self.location(target)
        if self.shop.grippers > 1 and GRIPPER not in (start, end):
            return False
        if self.shop.grippers > 1 and end == GRIPPER:
            return start != GRIPPER
        if self.shop.buffer == "local" and start in self.machines and end == self.storage.after(start):
            return True
        if end == OUT:
            return steps == len(route) or (is_cancelled and start != IN)
        if steps == len(route):
            return False
        if is_buffer(start):
            return end in route[steps] and start == self.storage.before(end)
        return end in route[steps] or end in map(self.storage.before, route[steps])
