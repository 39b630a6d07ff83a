"""The one origin of time: every method sees a shop that begins at 0 and is never idle for long."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property

from petrisched._support.text import clock
from petrisched.errors import LimitError
from petrisched.plants import Shop, times_in, times_of, with_dates
from petrisched.scheduling.model.sequencing import Event, Sequencing
from petrisched.scheduling.model.times import elapsed, total


class Timeline:
    """Moves a shop's dates so that its optimal sequencings stay, and its objective falls by `offset`.

    Jobs form a wave if each is released before those ahead of it are sure to be out. Waves cannot get in each other's
    way, so the idle time before each is cut out. A due date is brought within its job's release and its wave's end.
    A real cell is one wave, since idle time there serves set-ups and travel; it begins as a robot may set out.
    """

    def __init__(self, shop: Shop) -> None:
        self._given, self._waves, self._releases = shop, dict[str, int](), dict[str, float]()
        self._origins: list[tuple[float, float]] = []
        """When each wave begins: in the given shop, and in the moved one."""
        self._ends: list[float] = []
        work: float = 0
        for name in sorted(shop.jobs, key=lambda name: shop.jobs[name].release):
            release = shop.jobs[name].release
            if not self._ends or (self._moved(release, -1) > self._ends[-1] and not shop.features):
                self._ends.append(self._ends[-1] if self._ends else 0)
                self._origins.append((max(total(release, -max(times_in(shop.travel), default=0)), 0), self._ends[-1]))
                work = 0
            self._waves[name], self._releases[name] = len(self._ends) - 1, self._moved(release, -1)
            work = total(work, times_of(shop).work[name])
            self._ends[-1] = total(self._releases[name], work)
        self._breaks: dict[str, list[tuple[float, float]]] = {}
        for begins, ends, machine in sorted((*span, m) for m, spans in shop.breaks.items() for span in spans):
            # One that is over before the work begins, or begins after it is sure to be done, plays no part.
            if self._moved(ends, 0) > 0 and self._moved(begins, 0) < self._ends[0]:
                self._breaks.setdefault(machine, []).append((self._moved(begins, 0), self._moved(ends, 0)))
                self._ends[0] = max(self._ends[0], total(self._moved(ends, 0), work))

    def _moved(self, date: float, wave: int) -> float:
        given, moved = self._origins[wave]
        return total(moved, elapsed(given, date))

    def _due(self, name: str) -> float | None:
        due, wave = self._given.jobs[name].due, self._waves[name]
        if due is None or self._given.objective != "tardiness":
            return None
        return min(max(self._moved(due, wave), self._releases[name]), self._ends[wave])

    @cached_property
    def shop(self) -> Shop:
        """A break that is under way at 0 begins before 0."""
        dates = {name: (self._releases[name], self._due(name)) for name in self._given.jobs}
        return with_dates(self._given, dates, self._breaks)

    @cached_property
    def offset(self) -> float:
        shop, (given, moved) = self._given, self._origins[-1]
        if shop.objective != "tardiness":
            return total(given, -moved) if shop.objective == "makespan" else 0
        overdue = (job.lot * max(elapsed(job.due, job.release), 0) for job in shop.jobs.values() if job.due is not None)
        return math.fsum(overdue) / len(shop.parts)

    def restored(self, sequencing: Sequencing) -> Sequencing:
        """The moved shop's sequencing in the given one. Each wave goes before the next, which delays no part."""

        def by_wave(events: list[Event]) -> list[Event]:
            return sorted(events, key=lambda event: self._waves[self._given.parts[event[0]]])

        orders = {slot: by_wave(order) for slot, order in sequencing.orders.items()}
        return replace(
            sequencing, shop=self._given, orders=orders, robot=sequencing.robot and by_wave(sequencing.robot)
        )


def check_dates(shop: Shop) -> None:
    """Refuses releases at which floats lie so far apart that the shop's operations would vanish between them."""
    name = max(shop.jobs, key=lambda name: shop.jobs[name].release)
    release = shop.jobs[name].release
    if 0 < times_of(shop).typical < 100 * math.ulp(release):
        raise LimitError(
            f"jobs.{name}: at the release date {clock(release)}, floats lie {math.ulp(release):.2g} apart, which is too"
            f" coarse for operations of about {times_of(shop).typical:.2g}; count the dates from a later origin"
        )
