"""The pattern of one stage: waiting, change-overs, work in phases and batches, failures, and preemption.

A part takes a unit's token from its family place with the unit, and gives it back to the family that the unit then has.
So where the stage does not fix the family, its places come once for each that the unit can have.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from petrisched.net import Delay, Erlang, Place, Role
from petrisched.plants.patterns.wiring import End, Settings, Wiring, suffix, timing
from petrisched.plants.phases import PhaseType, phase_steps
from petrisched.plants.routing import Node, require_few_stages, times


def steps_of(node: Node, timed: bool) -> list[tuple[int, int | None, float]]:
    return phase_steps(node.time) if timed and isinstance(node.time, PhaseType | Erlang) else []


@dataclass(frozen=True)
class Owner:
    """What a stage knows of its product: the start of its names, its places' labels, and what each part has."""

    prefix: str
    labels: dict[str, Any]
    card: Counter[str]


class StageWriter:
    """`waits`, `paused`, `changing`, `busy` and `done` are its places, by phase and by how the units are set up."""

    def __init__(self, wiring: Wiring, owner: Owner, node: Node) -> None:
        self.wiring, self.net, self.owner, self.node = wiring, wiring.net, owner, node
        self.steps = steps_of(node, wiring.timed)
        self.phases = range(len({source for source, _, _ in self.steps}) or 1)
        self.works = wiring.timed and bool(node.time)
        self.is_preempted = wiring.equipment.preempts(node)
        self.held = Counter(node.hold) + owner.card
        self.at_work = Counter(node.use if wiring.timed else {}) + times(node.batch, self.held)
        self.failing = [name for name in self.at_work if self.works and name in wiring.equipment.failures]
        self.waits: dict[Settings, Place] = {}
        self.paused: dict[tuple[int, Settings], Place] = {}
        self.changing: dict[tuple[int, tuple[str, ...]], Place] = {}
        self.busy: dict[tuple[int, Settings], Place] = {}
        self.down: dict[tuple[int, Settings, str], Place] = {}
        self.done: dict[Settings, Place] = {}

    def name(self, kind: str) -> str:
        label, prefix = self.node.label, self.owner.prefix
        if isinstance(label, int):
            return f"{prefix}{kind}{label}"
        return f"{prefix}{label}" if kind == "stage" else f"{prefix}{label}.{kind}"

    # How the units are set up

    def _own(self, settings: Settings) -> Settings:
        """After the change-overs."""
        return tuple((resource, self.node.family or family) for resource, family in settings)

    def _kept(self, settings: Settings) -> Settings:
        return tuple(setting for setting in settings if setting[0] in self.node.hold)

    def _to_change(self, settings: Settings) -> tuple[str, ...]:
        return tuple(resource for resource, family in settings if family != (self.node.family or family))

    def _at_start(self, settings: Settings) -> list[Settings]:
        return self.wiring.settings_after(settings, self.at_work)

    def _variant(self, phase: int, settings: Settings) -> str:
        return f"_{phase + 1}" * (phase > 0) + ("" if self.node.family else suffix("on", settings))

    # Places

    def add_places(self, entering: Iterable[Settings], loaded: Iterable[Settings], has_done: bool) -> None:
        """Parts come `entering` from another stage or an arrival, or are `loaded` straight into work."""
        entering, loaded, node = list(dict.fromkeys(entering)), list(loaded), self.node
        has_queue = node.batch > 1 or (self.works and bool(node.use))
        if not self.works:
            self._add_waits(entering if has_queue else [])
            kind, role = ("wait", Role.WAITING) if self.wiring.timed else ("stage", Role.PROCESSING)
            for settings in dict.fromkeys(entering + loaded):
                self.done[settings] = self._place(kind, suffix("on", settings), role)
            return
        starts = [each for settings in entering for each in self._at_start(settings)] + loaded
        working = list(dict.fromkeys(map(self._own, starts)))
        sent_back = list(dict.fromkeys(map(self._kept, working))) if self.is_preempted else []
        restarts = [each for settings in sent_back for each in self._at_start(settings)]
        require_few_stages(len(working) * len(self.phases))
        self._add_waits(list(dict.fromkeys(entering + sent_back)) if has_queue else [])
        for phase in self.phases:
            for settings in sent_back if phase else ():
                name = self._variant(phase, settings)
                self.paused[phase, settings] = self._place("paused", name, Role.WAITING, node.batch)
            for settings in restarts + starts * (phase == 0):
                self._add_change_overs(phase, self._to_change(settings))
            for settings in working:
                self._add_work_places(phase, settings)
        for settings in dict.fromkeys(map(self._kept, working)) if has_done else ():
            self.done[settings] = self._place("done", self._variant(0, settings), Role.BLOCKED)

    def _place(self, kind: str, ending: str, role: Role, parts: int = 1, resource: str | None = None) -> Place:
        labels: dict[str, Any] = self.owner.labels | {"parts": parts if parts > 1 else None, "resource": resource}
        return self.net.place(self.name(kind) + ending, role=role, stage=self.name("stage"), **labels)

    def _add_waits(self, variants: list[Settings]) -> None:
        for settings in variants:
            self.waits[settings] = self._place("wait", suffix("on", settings), Role.WAITING)

    def _add_change_overs(self, phase: int, resources: tuple[str, ...]) -> None:
        """Several resources change over one after the other."""
        for rest in (resources[k:] for k in range(len(resources))):
            if (phase, rest) not in self.changing:
                ending = self._changing_name(phase, rest)
                self.changing[phase, rest] = self._place("setup", ending, Role.SETUP, self.node.batch, rest[0])

    def _changing_name(self, phase: int, resources: tuple[str, ...]) -> str:
        several = len(self.wiring.families.keys() & self.at_work.keys()) > 1
        return self._variant(phase, ()) + "".join(f"_{name}" for name in resources) * several

    def _add_work_places(self, phase: int, settings: Settings) -> None:
        variant, batch = self._variant(phase, settings), self.node.batch
        self.busy[phase, settings] = self._place("busy", variant, Role.PROCESSING, batch)
        for name in self.failing:
            ending = variant + f"_{name}" * (len(self.failing) > 1)
            self.down[phase, settings, name] = self._place("down", ending, Role.REPAIR, batch, name)

    # Ends of moves

    def entry(self, settings: Settings) -> End:
        """Where one part comes in."""
        return End(self.waits[settings], self.held, settings) if self.waits else self.start(settings)

    def start(self, settings: Settings, phase: int = 0) -> End:
        """Where a whole batch begins, on units that are set up so."""
        if not self.works:
            return End(self.done[settings], self.held, settings, self.node.batch)
        changes = self._to_change(settings)
        return End(self.changing[phase, changes] if changes else self.busy[phase, settings], self.at_work, settings)

    def exits(self) -> list[End]:
        """Where a part waits to go on."""
        return [End(place, self.held, settings) for settings, place in self.done.items()]

    # Transitions

    def add_transitions(self, onward: Callable[[], list[End]], output: float) -> None:
        """Without a `done` place, a finished part goes `onward` and adds `output`."""
        for settings in self.waits:
            self._add_starts("start", 0, End(self.waits[settings], self.held, settings, self.node.batch))
        for (phase, settings), place in self.paused.items():
            self._add_starts("resume", phase, End(place, times(self.node.batch, self.held), settings))
        for (phase, resources), place in self.changing.items():
            working = next(busy for (k, _), busy in self.busy.items() if k == phase)
            time = timing(self.wiring.equipment.setups[resources[0]])
            name = self.name("change") + self._changing_name(phase, resources)
            (
                place
                >> self.net.timed(name, **time, servers="infinite")
                >> self.changing.get((phase, resources[1:]), working)
            )
        for settings in dict.fromkeys(settings for _, settings in self.busy):
            kept = self._kept(settings)
            ends = [End(self.done[kept], self.held, kept)] if self.done else onward()
            self._add_work(settings, [end.times(self.node.batch) for end in ends], output * self.node.batch)
        self._add_failures()
        if self.is_preempted:
            self._add_preemptions()

    def _add_starts(self, kind: str, phase: int, source: End) -> None:
        for settings in (options := self._at_start(source.settings)):
            is_one_of_many = len(options) > 1 or len(self.waits) > 1
            name = self.name(kind) + self._variant(phase, ()) + suffix("on", settings) * is_one_of_many
            self.wiring.connect(self.net.immediate(name), [source], [self.start(settings, phase)])

    def _add_work(self, settings: Settings, ends: list[End], output: float) -> None:
        time, variant = self.node.time, self._variant(0, settings)
        endings = sum(target is None for _, target, _ in self.steps)
        resume = not self.steps and isinstance(time, Delay) and (self.is_preempted or bool(self.failing))
        for source, target, rate in self.steps or [(0, None, 0.0)]:
            busy = self.busy[source, settings]
            if target is None:
                name = self.name("finish") + f"_{source + 1}" * (endings > 1) + variant
                law = {"rate": rate} if rate or isinstance(time, PhaseType) else timing(time)
                finish = self.net.timed(name, **law, servers="infinite", output=output, resume=resume)
                self.wiring.connect(finish, [End(busy, self.at_work, settings)], ends)
            else:
                name = f"{self.name('phase')}_{source + 1}_{target + 1}{variant}"
                busy >> self.net.timed(name, rate=rate, servers="infinite") >> self.busy[target, settings]

    def _add_failures(self) -> None:
        for (phase, settings, name), down in self.down.items():
            times_of: Any = self.wiring.equipment.failures[name]
            busy, ending = self.busy[phase, settings], down.name.removeprefix(self.name("down"))
            up = times_of["up"] / self.at_work[name]
            busy >> self.net.timed(self.name("fail") + ending, mean=up, servers="infinite") >> down
            down >> self.net.timed(self.name("repair") + ending, **timing(times_of["down"]), servers="infinite") >> busy

    def _add_preemptions(self) -> None:
        for (phase, settings), busy in self.busy.items():
            kept, batch = self._kept(settings), self.node.batch
            if phase:
                back = End(self.paused[phase, kept], times(batch, self.held), kept)
            else:
                back = End(self.waits[kept], self.held, kept, batch)
            preempt = self.net.immediate(self.name("preempt") + self._variant(phase, settings), optional=True)
            self.wiring.connect(preempt, [End(busy, self.at_work, settings)], [back])
