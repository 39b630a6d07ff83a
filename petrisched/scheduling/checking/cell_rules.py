"""The replay's rules for robots, set-ups and breaks. Each check returns the cause of a refusal, or None."""

from __future__ import annotations

from petrisched._support.text import clock, counted
from petrisched.plants import IN, Shop, needs_robot, setup_time, sites_of, travel_between
from petrisched.scheduling.model.moves import Move
from petrisched.scheduling.model.times import is_before


class Robots:
    """Where each robot stands, and from when."""

    def __init__(self, shop: Shop) -> None:
        self.shop, self.free = shop, dict.fromkeys(range(1, shop.robots + 1), (IN, 0.0))

    def number(self, move: Move) -> int | None:
        """None for a move that needs no robot, and 0 if it does not say which of several."""
        if not needs_robot(self.shop, move.origin, move.destination):
            return None
        return move.robot or int(self.shop.robots == 1)

    def unknown(self, move: Move) -> str | None:
        if (number := self.number(move)) is None or number in self.free:
            return None
        robots = counted(self.shop.robots, "robot")
        return f"it names robot {number}, and the shop has {robots}" if number else f"it names none of the {robots}"

    def late(self, move: Move, slack: float) -> str | None:
        if (number := self.number(move)) is None:
            return None
        (site, free), begins = self.free[number], sites_of(self.shop, move.origin, move.destination)[0]
        robot = "the robot" if self.shop.robots == 1 else f"robot {number}"
        if is_before(move.start, free, slack):
            return f"{robot} is busy until {clock(free)}"
        if is_before(move.start, there := free + travel_between(self.shop, site, begins), slack):
            return f"{robot} cannot come from {site} before {clock(there)}"
        return None

    def make(self, move: Move) -> None:
        if (number := self.number(move)) is not None:
            ends = sites_of(self.shop, move.origin, move.destination)[1]
            self.free[number] = ends, max(move.end, self.free[number][1])


class Machines:
    """Which part has left each machine last, and when."""

    def __init__(self, shop: Shop) -> None:
        self.shop, self.left = shop, dict[str, tuple[str, float]]()

    def not_set_up(self, move: Move, slack: float) -> str | None:
        if (machine := move.destination) == move.origin or machine not in self.left:
            return None
        part, since = self.left[machine]
        if is_before(move.end, ready := since + setup_time(self.shop, machine, part, move.job), slack):
            return f"it arrives at {clock(move.end)}, and the set-up after {part} lasts until {clock(ready)}"
        return None

    def in_break(self, machine: str, start: float, end: float, slack: float) -> str | None:
        for begins, ends in self.shop.breaks.get(machine, ()):
            if is_before(begins, end, slack) and is_before(start, ends, slack):
                pause = f"the break from {clock(begins)} to {clock(ends)}"
                return f"it would be in process until {clock(end)}, which runs into {pause}"
        return None
