"""What the events so far have made of a shop."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence

from petrisched._support.text import unknown
from petrisched.errors import ModelError
from petrisched.plants import OUT, Job, Route, Shop, Step, stays_of, step_with
from petrisched.scheduling.model.moves import Move, Operation, Stays, measure, operations_of
from petrisched.scheduling.model.times import (
    elapsed,
    exact,
    exactly,
    is_before,
    rounded,
    total,
)
from petrisched.scheduling.rescheduling.events import Breakdown, Cancellation, Disruption, NewJob, TimeChange, UrgentJob


def with_new_job(shop: Shop, event: NewJob) -> Shop:
    if event.name in shop.jobs or event.name in shop.parts:
        raise ModelError(f"the shop has a job or part {event.name!r} already; give the new job another name")
    known = {"".join(machine.lower().split()) for machine in shop.machines}
    for machine in (machine for route in event.job.routes for step in route for machine in step):
        if machine not in shop.machines and "".join(machine.lower().split()) in known:
            raise ModelError(unknown("machine", machine, shop.machines))
    job = Job(*event.job.routes, lot=event.job.lot, release=max(event.job.release, event.at), due=event.job.due)
    return shop.replace(jobs={**shop.jobs, event.name: job})


def parts_of(shop: Shop, event: Disruption) -> list[str]:
    """The parts that the event names. It raises if the event does not fit the shop, which has the new jobs."""
    if isinstance(event, Breakdown | TimeChange) and event.machine not in shop.machines:
        raise ModelError(unknown("machine", event.machine, shop.machines))
    if isinstance(event, Breakdown):
        return []
    name = event.name if isinstance(event, NewJob) else event.job
    if not (parts := [part for part, job in shop.parts.items() if name in (part, job)]):
        raise ModelError(unknown("job", name, {**shop.jobs, **shop.parts}))
    if isinstance(event, TimeChange):
        steps = (pair for route in shop.job_of(parts[0]).routes for pair in enumerate(route, 1))
        if not any(event.machine in step and event.step in (None, number) for number, step in steps):
            raise ModelError(f"{name} has no operation {f'{event.step} ' * bool(event.step)}on {event.machine}")
    return parts


class Conditions:
    """down: each machine's down times, in order and apart. urgent: the parts' new due dates. cancelled: since when."""

    def __init__(self, shop: Shop, events: Sequence[Disruption]) -> None:
        self.shop, self.events = shop, events
        self.down: dict[str, list[tuple[float, float]]] = {}
        self.urgent: dict[str, float] = {}
        self.cancelled: dict[str, float] = {}
        self._changes: dict[str, list[TimeChange]] = defaultdict(list)
        for event in sorted(events, key=lambda event: event.at):
            for part in parts_of(shop, event):
                if isinstance(event, TimeChange):
                    self._changes[part].append(event)
                elif isinstance(event, UrgentJob):
                    self.urgent[part] = event.due
                elif isinstance(event, Cancellation):
                    self.cancelled.setdefault(part, event.at)
            if isinstance(event, Breakdown):
                spans, span = self.down.setdefault(event.machine, []), (event.at, total(event.at, event.duration))
                if spans and span[0] <= spans[-1][1]:
                    span = spans[-1][0], max(spans.pop()[1], span[1])
                spans.append(span)

    def due(self, part: str) -> float | None:
        return self.urgent.get(part, self.shop.job_of(part).due)

    def routes(self, part: str) -> tuple[Route, ...]:
        """With the times as they are now."""
        routes = self.shop.job_of(part).routes
        if part not in self._changes:
            return routes
        return tuple(tuple(self._changed(part, k, step) for k, step in enumerate(route)) for route in routes)

    def _changed(self, part: str, number: int, step: Step) -> Step:
        """A time that has grown beyond the longest stay lengthens that too."""
        times = {machine: self.time(part, number, machine, time) for machine, time in step.items()}
        return step_with(times, {machine: max(stay, times[machine]) for machine, stay in stays_of(step).items()})

    def _changes_to(self, part: str, step: int, machine: str, left: float) -> list[TimeChange]:
        changes = self._changes.get(part, ())
        return [c for c in changes if c.machine == machine and c.step in (None, step + 1) and c.at <= left]

    def time(self, part: str, step: int, machine: str, given: float, left: float = float("inf")) -> float:
        """Of an operation whose part has `left` the machine by then."""
        changes = self._changes_to(part, step, machine, left)
        return changes[-1].time if changes else given

    def _end(self, part: str, step: int, given: float, machine: str, start: float, left: float) -> float:
        end = self.finish(machine, start, given)
        for change in self._changes_to(part, step, machine, left):
            # A shorter time does not undo work that was done before it became known.
            end = max(self.finish(machine, start, change.time), min(end, change.at))
        return end

    @exactly
    def finish(self, machine: str, start: float, time: float) -> float:
        """When work of this length is done, with the pauses."""
        end = exact(start) + exact(time)
        for down, up in self.down.get(machine, ()):
            if is_before(down, rounded(end), self.shop.time_tolerance):
                end += max(exact(up) - exact(max(down, start)), 0)
        return rounded(end)

    def move_time(self, part: str, origin: str, target: str) -> float:
        try:
            return self.shop.move_time(part, origin, target)
        except ModelError:
            if target != OUT or not isinstance(table := self.shop.transport, Mapping):
                raise
            return max(time for row in table.values() for time in row.values())

    def dropped(self, moves: Sequence[Move]) -> tuple[str, ...]:
        """The cancelled parts, but for those that were on their way out before."""
        left = {move.job: move.start for move in moves if move.destination == OUT}
        return tuple(
            part
            for part, at in self.cancelled.items()
            if not is_before(left.get(part, at), at, self.shop.time_tolerance)
        )

    def measure(self, objective: str, ends: Mapping[str, float], dropped: Collection[str]) -> float:
        counted = {part: end for part, end in ends.items() if objective == "makespan" or part not in dropped}
        return measure(self.shop, objective, counted, self.urgent)

    def operations(self, moves: Sequence[Move]) -> tuple[Operation, ...]:
        """One that a real machine finished early ends when its part left."""
        return tuple(op._replace(end=min(op.end, op.leaves)) for op in operations_of(self.shop, moves, self._ends))

    def _ends(self, part: str, stays: Stays) -> dict[int, list[float]]:
        ends = {
            number: [self._end(part, k, route[k][stay[0]], *stay) for k, stay in enumerate(stays)]
            for number, route in enumerate(self.shop.job_of(part).routes)
            if (len(route) >= len(stays) if part in self.cancelled else len(route) == len(stays))
            and all(stay[0] in step for stay, step in zip(stays, route, strict=False))
        }
        return dict(sorted(ends.items(), key=lambda item: sum(elapsed(stays[0][1], end) for end in item[1])))
