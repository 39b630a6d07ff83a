"""Every way through the shop for each job, as the tables that the insertion kernel reads."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from petrisched._support.arrays import starts_of
from petrisched.errors import LimitError
from petrisched.plants import IN, OUT, Route, Shop, is_buffer, move_time, storage_of
from petrisched.scheduling.model.parking import Parking
from petrisched.scheduling.model.sequencing import Slot, Visit
from petrisched.scheduling.model.ticks import Ticks
from petrisched.scheduling.solvers.kernels.graph import MOST_TICKS, NEVER, NO_PATH, PART, SINK
from petrisched.scheduling.solvers.kernels.insertion import EDGE, OPTION_RECORD

MOST_SLOTS = 16
"""The slots of one buffer that the kernel uses, unless it has one for every part."""


_MOST_TAILS = 10_000_000
_PLAIN = 0, 0, False, 0, NO_PATH
"""The rest of an option's record: no labels yet, and nothing of a repair."""


class _Option(NamedTuple):
    visit: Visit
    slot: Slot | None
    sources: dict[int, int]
    """The options that lead here, or -1 for the entry, each with the ticks of the move."""
    step: int
    """The number of the operation that it is or leads to, from 0."""


class Options:
    """`visits` says what each option is. Resources are numbered from `spare + 1`, as the rows of the kernel's links."""

    is_repair, most_slots = False, MOST_SLOTS

    def __init__(self, shop: Shop, most_slots: int = MOST_SLOTS) -> None:
        self.shop, self.ticks, self.most_slots = shop, Ticks(shop, MOST_TICKS), most_slots
        is_sum = shop.objective != "makespan"
        sinks = [(self.ticks.date(part), NEVER) for part in shop.parts] if is_sum else [(NEVER, NEVER)]
        starts = [(self.ticks(shop.job_of(part).release), k * is_sum) for k, part in enumerate(shop.parts)]
        self._build(shop.parts, starts, sinks)

    def _build(
        self, jobs: Mapping[str, str], starts: Sequence[tuple[int, int]], sinks: Sequence[tuple[int, int]]
    ) -> None:
        """Each part has a job, whose options it shares, and in `starts` its release and its sink."""
        self.names, self.sinks, self.parking = list(jobs), np.array(sinks, SINK), Parking.of(self.shop)
        self._listed: list[_Option] = []
        ranges = {job: self._add_job(job) for job in dict.fromkeys(jobs.values())}
        self.visits = [option.visit for option in self._listed]
        per_step = 2 if self.parking.exists else 1
        bases = starts_of([per_step * max(map(len, self._routes(job))) + 1 + self.is_repair for job in jobs.values()])
        self.spare = int(bases[-1])
        self.is_sum = self.shop.objective != "makespan" or len(sinks) > 1
        if self.is_sum and self.spare * len(sinks) > _MOST_TAILS:
            raise LimitError(
                f"for a mean objective, {len(sinks):,} parts times {self.spare:,} moves are past the limit"
                f" of {_MOST_TAILS:,}; schedule them in batches, or for the makespan"
            )
        self.parts = np.array([(*ranges[job], bases[k], *starts[k]) for k, job in enumerate(jobs.values())], PART)
        slots = sorted({option.slot for option in self._listed if option.slot})
        self.rows = {slot: self.spare + 1 + k for k, slot in enumerate(slots)}
        self.edges = np.array([edge for option in self._listed for edge in option.sources.items()], EDGE)
        self.table = self._table()
        times = [self.ticks(visit.time) for visit in self.visits if visit.time]
        self.unit = max(float(np.mean(times or [1])), float(self.edges["lag"].mean()), 1)
        """A typical time, in ticks."""

    def _routes(self, job: str) -> Sequence[Route]:
        return self.shop.jobs[job].routes

    def _move_time(self, job: str, origin: str, target: str) -> float:
        return move_time(self.shop.transport, job, origin, target)

    def _add_entry(self, job: str) -> tuple[int, int]:
        """The option at which the job's routes begin, and the number of their first operation."""
        return -1, 0

    def _add(self, job: str, visit: Visit, slot: Slot | None, sources: list[int], step: int) -> int:
        origins = {k: IN if k < 0 else self._listed[k].visit.location for k in sources}
        lags = {k: self.ticks(self._move_time(job, at, visit.location)) for k, at in origins.items()}
        self._listed.append(_Option(visit, slot, lags, step))
        return len(self._listed) - 1

    def _add_job(self, job: str) -> tuple[int, int]:
        first, entry = len(self._listed), self._add_entry(job)
        lasts = [option for route in self._routes(job) for option in self._add_route(job, route, *entry)]
        return first, self._add(job, Visit(OUT), None, lasts, -1) + 1

    def _add_route(self, job: str, route: Route, entry: int, begun: int) -> list[int]:
        buffer, parking, before = storage_of(self.shop), self.parking, [entry]
        for number, step in enumerate(route, begun):
            stays: dict[str, list[int]] = {}
            is_parked = before[0] >= 0 and is_buffer(self._listed[before[0]].visit.location)
            if parking.is_before(number) and not is_parked:
                for location in dict.fromkeys(map(buffer.before, step)):
                    count = int(min(buffer.slots, self.most_slots))
                    slots = [None] if parking.is_ample else [Slot(location, k) for k in range(count)]
                    stays[location] = [self._add(job, Visit(location), slot, before, number) for slot in slots]
            direct = [] if parking.must_pass and stays else before
            before = [
                self._add(job, Visit(name, time), Slot(name), direct + stays.get(buffer.before(name), []), number)
                for name, time in step.items()
            ]
        return before

    def way(self, part: int, stops: Sequence[tuple[Visit, Slot | None]]) -> tuple[list[int], list[int]]:
        """The options by which a part makes these visits, and the ticks of the moves to them."""
        onward: dict[int, list[int]] = defaultdict(list)
        for k in range(self.parts["first"][part], self.parts["last"][part]):
            for source in self._listed[k].sources:
                onward[source].append(k)
        ways: dict[int, list[int]] = {-1: []}
        for stop in stops:
            ways = {k: [*way, k] for at, way in ways.items() for k in onward[at] if self._listed[k][:2] == stop}
        (way,) = ways.values()
        return way, [self._listed[k].sources[source] for source, k in pairwise([-1, *way])]

    def _row(self, slot: Slot | None) -> int:
        return self.rows.get(slot, -1) if slot else -1

    def _table(self) -> np.ndarray:
        starts, rows = starts_of([len(option.sources) for option in self._listed]), []
        onward: dict[int, int] = {}
        for k, (visit, slot, sources, _) in reversed(list(enumerate(self._listed))):
            time = self.ticks(visit.time)
            rest = time + onward.get(k, 0)
            for source, lag in sources.items():
                onward[source] = min(onward.get(source, lag + rest), lag + rest)
            feeder = Slot(storage_of(self.shop).before(visit.location)) if self.shop.buffer == "feeder" else None
            flags = is_buffer(visit.location), bool(slot and slot.number)
            rows.append((self._row(slot), time, rest, *starts[k : k + 2], *flags, self._row(feeder), *_PLAIN))
        return np.array(rows[::-1], OPTION_RECORD)
