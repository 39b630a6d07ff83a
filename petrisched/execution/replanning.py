"""The closed loop: disruptions come in, and repaired plans go out."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple, TypeAlias

from petrisched._support.progress import report
from petrisched.execution.cell import pauses_of, slack_of
from petrisched.execution.history import History
from petrisched.execution.journal import plan_from_record, plan_to_record
from petrisched.execution.supervisor.net import Leg
from petrisched.plants import OUT
from petrisched.scheduling import (
    REPAIR_METHODS,
    Conditions,
    Disruption,
    NewJob,
    Plan,
    Repair,
    TimeChange,
    checked_events,
    described,
    is_before,
    reschedule,
)

Events: TypeAlias = Iterable[Disruption] | Callable[[], Iterable[Disruption]]


class Replacement(NamedTuple):
    """At `time` the supervisor was replaced because of the `events`, by one whose plan ends at `makespan`."""

    time: float
    events: tuple[str, ...]
    makespan: float


def events_of(plan: Plan) -> tuple[Disruption, ...]:
    return plan.events if isinstance(plan, Repair) else ()


def unmet_events(plan: Plan, events: Iterable[Disruption]) -> list[Disruption]:
    """Those that the plan does not allow for yet, checked against its shop and in the order of their times."""
    left = list(events)
    for event in events_of(plan):
        if event in left:
            left.remove(event)
    return checked_events(plan, left)


class Replanner:
    """`plan` is the one in force, and `options` are for `reschedule`."""

    def __init__(self, plan: Plan, events: Events, **options: Any) -> None:
        self._method = REPAIR_METHODS[options["method"]]
        self._method.checked_budget(options["time_limit"], options["iterations"], options["seed"])
        self.options, self.replacements, self.slack = options, list[Replacement](), slack_of(plan.shop)
        self._source = events if callable(events) else None
        given = events() if callable(events) else events
        self._given = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
        self._follow(plan)

    def _follow(self, plan: Plan) -> None:
        self.plan, self.conditions = plan, Conditions(plan.shop, events_of(plan))
        self._pauses = Conditions(plan.shop, [*events_of(plan), *pauses_of(plan.shop)])
        self.waiting = unmet_events(plan, self._given)

    def warm_up(self) -> None:
        """Loading the kernels at the first disruption would keep the robot waiting."""
        if self._source or self.waiting:
            self._method.warm_up()

    def listen(self) -> None:
        if self._source and (given := list(self._source())) != self._given:
            self._given = given
            self._follow(self.plan)

    def next_time(self) -> float:
        return self.waiting[0].at if self.waiting else math.inf

    def brings_work(self) -> bool:
        return any(isinstance(event, NewJob) for event in self.waiting)

    def not_before(self, leg: Leg, now: float) -> float:
        """No move starts to a machine that is down, and none takes a part out early before it is cancelled."""
        spans = self.conditions.down.get(leg.destination, ())
        opens = max((up for down, up in spans if not is_before(now, down, self.slack)), default=0)
        is_last = leg.destination == OUT and isinstance(self.plan, Repair) and leg.part in self.plan.cancelled
        return self.conditions.cancelled[leg.part] if is_last else opens

    def timer_end(self, leg: Leg, history: History, now: float) -> float:
        """When the part's timer runs out, as far as is known by now, or else when a change of its time is due."""
        shop, part, machine, work = self.plan.shop, leg.part, leg.destination, leg.work
        step, names = history.steps[part], (part, shop.parts[part])
        changes = [
            event
            for event in events_of(self.plan)
            if isinstance(event, TimeChange) and event.job in names and event.machine == machine
            if event.step in (None, step)
        ]
        ahead = [change.at for change in changes if is_before(now, change.at, self.slack)]
        if known := sorted((change for change in changes if change.at not in ahead), key=lambda change: change.at):
            work = known[-1].time
        elif ahead:
            # A repaired plan has the new time from the start, but the machine has not heard of it yet.
            work = max(route[step - 1].get(machine, 0) for route in shop.job_of(part).routes if len(route) >= step)
        return min([self._pauses.finish(machine, history.arrival(part), work), *ahead])

    def repair(self, history: History, now: float) -> tuple[Plan, dict[str, Any]]:
        """The plan for the events whose time has come, and the record that puts it in force."""
        news = [event for event in self.waiting if not is_before(now, event.at, self.slack)]
        report(f"Rescheduling: {'; '.join(map(described, news))}")
        earliest = max(now, news[-1].at, self.plan.now if isinstance(self.plan, Repair) else 0)
        repair = reschedule(self.plan, news, happened=history.happened(now), now=earliest, **self.options)
        # A search answers Ctrl-C with its best plan so far, but here Ctrl-C must stop the commands.
        if repair.interrupted:
            raise KeyboardInterrupt
        return repair, {"rescheduled": list(map(described, news)), "time": now, "plan": plan_to_record(repair)}

    def apply(self, record: Mapping[str, Any]) -> None:
        if "rescheduled" in record:
            self._follow(plan_from_record(record["plan"]))
            self.replacements.append(Replacement(record["time"], tuple(record["rescheduled"]), self.plan.makespan))
