"""The pattern of a tool group: work on a lot or a batch, set-ups with least runs, failures and maintenance.

Beside the place of its free tools, a group with set-ups has a place for each state that a free tool can be in. A start
that can use a tool in any state asks for one to be `dropped`, which keeps the net linear in the number of set-ups.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from statistics import fmean
from typing import Any, NamedTuple, TypeAlias

from petrisched.net import Place, Role
from petrisched.plants.fab.draft import Draft, Tokens
from petrisched.plants.fab.records import FabStep, Outage, ToolGroup
from petrisched.plants.fab.times import Span
from petrisched.plants.patterns.wiring import family_place

Setups: TypeAlias = Mapping[tuple[str | None, str], float]
_CHANGE, _READY, _IN_RUN = range(1, 4)


class _State(NamedTuple):
    """A tool's set-up, and the lots that it still owes to its least run."""

    setup: str | None = None
    owed: int = 0


@dataclass(frozen=True)
class Job:
    """What a tool does for a lot or a batch. Its nodes are named `{owner}.{kind}{label}`.

    It has `taken` its lots when it gets the tool. `begun` are the tokens that it gives when the work begins, after any
    change-over, and `ended` those when the tool is free again. It needs tokens in `reads`, and fewer than `below`.
    """

    owner: str
    label: str
    step: FabStep
    time: Span
    wafers: int
    level: int
    labels: Mapping[str, Any]
    taken: Tokens
    ended: Tokens
    begun: Tokens = field(default_factory=dict)
    reads: Tokens = field(default_factory=dict)
    below: Tokens = field(default_factory=dict)

    def name(self, kind: str, ending: str = "") -> str:
        return f"{self.owner}.{kind}{self.label}{ending}"


class ToolWriter:
    def __init__(self, draft: Draft, name: str, group: ToolGroup, steps: Sequence[FabStep], setups: Setups) -> None:
        self.draft, self.net, self.name, self.group, self.setups = draft, draft.net, name, group, setups
        self.free = self.net.place(name, group.tools, role=Role.RESOURCE)
        self.families = list(dict.fromkeys(step.setup for step in steps if step.setup))
        self.states: dict[_State, Place] = {}
        self.counters: list[Place] = []
        self.any_tool: Tokens = {}
        if self.families:
            self._add_states(steps)
        for outage in group.outages:
            self._add_outage(outage)

    def _run(self, setup: str | None) -> int:
        return max(int(self.group.least_runs.get(setup or "", 1)), 1)

    def _add_states(self, steps: Sequence[FabStep]) -> None:
        draft, name = self.draft, self.name
        self.any_tool = {self.net.place(f"{name}.dropped", role=Role.COUNTER): 1}
        for state in [_State(), *(_State(setup, owed) for setup in self.families for owed in range(self._run(setup)))]:
            own = family_place(name, state.setup or "no_setup") + f".owes{state.owed}" * bool(state.owed)
            tokens = self.group.tools * (state.setup is None)
            self.states[state] = place = self.net.place(own, tokens, role=Role.FAMILY, resource=name)
            # The set-up that is worth least goes first.
            priority = draft.top + (3 if state.setup is None else 1 if state.owed else 2)
            draft.immediate(f"{own}.drop", priority, {place: 1, **self.any_tool}, {})
        for (setup, owed), place in self.states.items():
            if owed:
                # Otherwise all tools could wait for lots that first need them in another set-up.
                step = next(step for step in steps if step.setup == setup)
                patience = self._run(setup) * (self._change_time(None, step) or Span.of(step.time).mean)
                draft.timed(f"{place}.give_up", Span.of(patience), {place: 1}, {self.states[_State(setup)]: 1})
                draft.approximated.add("run")

    def _freed(self, state: _State) -> dict[Place, int]:
        return {self.free: 1, self.states[state]: 1} if self.states else {self.free: 1}

    def _add_outage(self, outage: Outage) -> None:
        draft, name, time = self.draft, f"{self.name}.{outage.name}", Span.of(outage.time)
        due = self.net.place(f"{name}.{'wafers' if outage.wafers else 'due'}", role=Role.COUNTER)
        if outage.wafers:
            self.counters.append(due)
        elif outage.every:
            draft.timed(f"{name}.call", Span(outage.every / self.group.tools), {}, {due: 1})
        elif outage.up:
            draft.timed(f"{name}.fail", Span.of((outage.up + time.mean) / self.group.tools), {}, {due: 1})
        down = self.net.place(f"{name}.down", role=Role.REPAIR, parts=0, resource=self.name)
        draft.immediate(f"{name}.stop", draft.top, {due: outage.wafers or 1, self.free: 1}, {down: 1, **self.any_tool})
        draft.timed(f"{name}.restore", time, {down: 1}, self._freed(_State()))
        draft.approximated |= {"outage", "failure" if outage.up else "maintenance", *["set-up"] * bool(self.states)}

    def _change_time(self, old: str | None, step: FabStep) -> float:
        if step.setup is None or step.setup_time is not None:
            return (step.setup and step.setup_time) or 0.0
        for pair in ((old, step.setup), (None, step.setup)):
            if pair in self.setups:
                return self.setups[pair]
        listed = [self.setups[other, step.setup] for other in self.families if (other, step.setup) in self.setups]
        self.draft.approximated |= {"unlisted"} if listed else set()
        return fmean(listed or [0.0])

    def _ways(self, step: FabStep) -> Iterator[tuple[_State | None, int, float, int]]:
        """The state of the tool that is taken (None for any), the urgency, the change-over time, and the lots owed."""
        if not self.states:
            yield None, _READY, 0, 0
            return
        if step.setup is None:
            self.draft.approximated.add("set-up")
        for owed in range(self._run(step.setup)) if step.setup else ():
            yield _State(step.setup, owed), _IN_RUN if owed else _READY, 0, max(owed - 1, 0)
        others = [old for old in (None, *self.families) if old is None or old != step.setup]
        times = {_State(old): self._change_time(old, step) for old in others}
        urgency, owed = _CHANGE if step.setup else _READY, self._run(step.setup) - 1
        if len(set(times.values())) == 1 and len(self.states) == 1 + len(self.families):
            yield None, urgency, times[_State()], owed
        else:
            yield from ((old, urgency, time, owed) for old, time in times.items())

    def add_job(self, job: Job) -> None:
        draft, busy, changing = self.draft, dict[int, Place](), dict[float, Place]()
        labels = {"stage": job.name("step"), **job.labels}
        for old, urgency, time, owed in self._ways(job.step):
            if owed not in busy:
                ending = f"_owes{owed}" * bool(owed)
                busy[owed] = self.net.place(job.name("busy", ending), role=Role.PROCESSING, **labels)
                given = self._freed(_State(job.step.setup, owed)) | dict.fromkeys(self.counters, job.wafers)
                finish, leaves = job.name("finish", ending), not (job.ended or job.begun)
                draft.timed(finish, job.time, {busy[owed]: 1}, {**given, **job.ended}, output=int(leaves))
            entered = {busy[owed]: 1, **job.begun}
            if time and time not in changing:
                ending = f"_{len(changing) + 1}" * bool(changing)
                place = self.net.place(job.name("setup", ending), role=Role.SETUP, resource=self.name, **labels)
                draft.timed(job.name("change", ending), Span(time), {place: 1}, entered)
                changing[time] = place
            start = draft.immediate(
                job.name("start", "" if old is None else "_on_" + self.states[old].name.removeprefix(f"{self.name}.")),
                3 * job.level + urgency,
                {**job.taken, **({self.free: 1} if old is None else self._freed(old))},
                {**({changing[time]: 1} if time else entered), **(self.any_tool if old is None else {})},
            )
            for place, count in job.reads.items():
                self.net.add_arc("read", place, start, count)
            for place, count in job.below.items():
                self.net.add_arc("inhibitor", place, start, count)
