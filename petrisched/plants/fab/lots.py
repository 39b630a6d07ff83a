"""The pattern of the lots on one route: releases, steps, batches, transport, sampling and rework.

A step costs three firings: the start, the end of the tool's work, and the arrival in the next queue. Where chance picks
that queue, the arrivals race, so that no policy has a say in it.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import TypeAlias

from petrisched.net import Delay, Place, Role
from petrisched.plants.fab.draft import Draft, Tokens
from petrisched.plants.fab.records import FabStep, LotType
from petrisched.plants.fab.times import Span
from petrisched.plants.fab.tools import Job, ToolWriter

Transport: TypeAlias = Mapping[tuple[str, str], float | Delay]
_INSTANT = 1e-6
"""A race needs some time. Where a lot's move takes none, it gets this share of the next step's."""


class LotWriter:
    """Steps are counted from 0 here, and the one after the last is the exit. `lots` all have this route."""

    def __init__(
        self,
        draft: Draft,
        route: str,
        steps: Sequence[FabStep],
        lots: Mapping[str, LotType],
        tools: Mapping[str, ToolWriter],
        transport: Transport,
    ) -> None:
        self.draft, self.net, self.route, self.steps, self.lots = draft, draft.net, route, steps, lots
        self.tools, self.transport = tools, transport
        self.waits = {
            (name, k): self._place(name, "wait", k, Role.WAITING, lot.start.get(k + 1, 0))
            for name, lot in lots.items()
            for k in range(len(steps))
        }
        # The lots of all types that wait for a batch step are counted together.
        self.queues = {
            k: self.net.place(
                f"{route}.queue{k + 1}", sum(self.waits[name, k].tokens for name in lots), role=Role.WAITING, parts=0
            )
            for k, step in enumerate(steps)
            if step.batch
        }

    def _place(self, lot: str, kind: str, k: int, role: Role, tokens: int = 0) -> Place:
        return self.net.place(f"{lot}.{kind}{k + 1}", tokens, role=role, product=lot, stage=f"{lot}.step{k + 1}")

    def write(self, levels: Mapping[str, int]) -> None:
        for name, lot in self.lots.items():
            if lot.every is not None:
                first = dict.fromkeys(self._onward(name, -1, Span()), lot.lots)
                self.draft.timed(f"{name}.release", Span.of(lot.every), {}, first)
                self.draft.approximated |= {"release"} if isinstance(lot.every, Delay) else set()
            for k, step in enumerate(self.steps):
                if not step.batch:
                    held, rest = self._times(step, lot.wafers)
                    ended = self._onward(name, k, rest)
                    taken, labels = {self.waits[name, k]: 1}, {"product": name}
                    job = Job(name, str(k + 1), step, held, lot.wafers, levels[name], labels, taken, ended)
                    self.tools[step.tool].add_job(job)
        for k in self.queues:
            self._add_batches(k, levels)

    def _times(self, step: FabStep, wafers: int) -> tuple[Span, Span]:
        """How long the tool is held, and how much longer the lot stays."""
        group, count = self.tools[step.tool].group, wafers if step.per == "wafer" else 1
        if step.interval is None:
            return Span.of(step.time, count) + group.load + group.unload, Span()
        self.draft.approximated.add("cascade")
        rest = Span.of(step.time) + (group.unload - step.interval)
        return Span(count * step.interval + group.load), rest if rest.mean > 0 else Span()

    def _add_batches(self, k: int, levels: Mapping[str, int]) -> None:
        """The tool and each lot then keep their own time, so a batch needs no place for each mix of lot types."""
        draft, step, queue = self.draft, self.steps[k], self.queues[k]
        draft.approximated.add("batch")
        wafers = next(iter(self.lots.values())).wafers
        held, rest = (Span(span.mean) for span in self._times(step, wafers))
        seats = self.net.place(f"{self.route}.seats{k + 1}", role=Role.COUNTER)
        for name in self.lots:
            inside = self._place(name, "batched", k, Role.PROCESSING)
            taken = {self.waits[name, k]: 1, seats: 1}
            draft.immediate(f"{name}.board{k + 1}", draft.top + 1 + levels[name], taken, {inside: 1})
            if len(self._targets(k)) == 1:
                self._add_moves(name, k, inside, held + rest)
            else:
                draft.timed(f"{name}.finish{k + 1}", held + rest, {inside: 1}, self._onward(name, k, Span()))
        sizes, lowest = step._lots_in_a_batch(wafers), min(levels[name] for name in self.lots)
        for size in sizes:
            # A batch is as urgent as the most urgent lot that waits for it.
            for hot in (None, *(name for name in self.lots if levels[name] > lowest)):
                label, level = f"{k + 1}_of{size}" + f"_with_{hot}" * bool(hot), levels[hot] if hot else lowest
                job = Job(
                    *(self.route, label, step, held, size * wafers, level, {"parts": 0}, {queue: size}, {}),
                    begun={seats: size},
                    reads={self.waits[hot, k]: 1} if hot else {},
                    below={queue: size + 1} if size < sizes[-1] else {},
                )
                self.tools[step.tool].add_job(job)

    def _targets(self, k: int) -> dict[int, float]:
        """The chance of each step to be the next that is done after step k."""
        chances, rework = defaultdict[int, float](float), self.steps[k].rework if k >= 0 else 0
        for target, chance in [(k + 1, 1 - rework), *[(int(self.steps[k].back_to or 0) - 1, rework)] * bool(rework)]:
            while chance > 1e-12:
                share = self.steps[target].sampled if target < len(self.steps) else 1
                chances[target] += chance * share
                target, chance = target + 1, chance * (1 - share)
        return {target: chance for target, chance in chances.items() if chance}

    def _way(self, k: int, target: int) -> Span:
        if k < 0 or target == len(self.steps):
            return Span()
        here, there = (self.tools[self.steps[end].tool].group.location for end in (k, target))
        return Span.of(self.transport.get((here, there)))

    def _arrival(self, lot: str, target: int) -> Tokens:
        places = (self.waits.get((lot, target)), self.queues.get(target))
        return {place: 1 for place in places if place is not None}

    def _onward(self, lot: str, k: int, rest: Span) -> Tokens:
        """Where a lot is put when step k lets it go, with `rest` of its time still to pass; nowhere if it leaves."""
        target, *others = self._targets(k)
        if not others and not (rest + self._way(k, target)).mean:
            return self._arrival(lot, target)
        self._add_moves(lot, k, moving := self._place(lot, "moving", k, Role.WAITING), rest)
        return {moving: 1}

    def _add_moves(self, lot: str, k: int, source: Place, rest: Span) -> None:
        chances = self._targets(k)
        times = {target: rest + self._way(k, target) for target in chances}
        if len(chances) > 1:
            self.draft.approximated.add("chance")
            mean = sum(chance * times[target].mean for target, chance in chances.items())
            mean = mean or _INSTANT * Span.of(self.steps[min(chances)].time).mean
            times = {target: Span.of(mean / chance) for target, chance in chances.items()}
        for target, time in times.items():
            arrival = self._arrival(lot, target)
            name = f"{lot}.move{k + 1}" + (f"_to{target + 1}" if arrival else "_out") * (len(times) > 1)
            self.draft.timed(name, time, {source: 1}, arrival, output=int(not arrival))
