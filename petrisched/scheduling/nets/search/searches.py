"""Runs a few searches side by side, which share their best schedule."""

from __future__ import annotations

import math
import time
from typing import NamedTuple

import numpy as np

from petrisched._support.compiled import compiling
from petrisched._support.machine import usable_memory
from petrisched._support.parallel import in_threads
from petrisched._support.progress import report
from petrisched._support.text import clock
from petrisched.errors import SolverError
from petrisched.net import formula_fault, laws_of, with_more_formulas
from petrisched.scheduling.nets.firings import Firing
from petrisched.scheduling.nets.replay import first_fault
from petrisched.scheduling.nets.search.bounds import Bounds
from petrisched.scheduling.nets.search.firing import EXACT, NEVER, NODE, RELAXED, STATUS, URGENT, Tables
from petrisched.scheduling.nets.search.model import Model
from petrisched.scheduling.nets.search.sweeps import EXHAUSTED, FAULT, FULL, NO_FAULT, PAUSED, sweep
from petrisched.scheduling.solvers.budget import Budget

MOST_BYTES = 2**31
"""For all searches together, and at most a quarter of the free memory."""
_TRIAL_BYTES = 2**21
_TRIAL_WORK = 20_000
"""Steps times arcs and slots. A net that needs no more does not wait for the compiler."""
_WORK_BETWEEN_LOOKS = 2_000_000
_SECONDS_BETWEEN_LOOKS = 0.2
_ROUNDING = 2e-10


class Guide(NamedTuple):
    """The weights, in a node's key, of its bound, of the mean of its resources' bounds, and of its time.

    The `focus` is the power of its load by which a resource counts in that mean.
    """

    bound: float
    mean: float
    time: float
    focus: float


GUIDES = (Guide(1, 1, 0.3, 2), Guide(1, 0.1, 0, 2), Guide(0.2, 1, 0.1, 1), Guide(0, 1, 0, 4))


class Search:
    """One search tree, in at most `size` bytes. The system commits them only as they are used."""

    def __init__(self, model: Model, bounds: Bounds, mode: int, guide: Guide, size: int, seed: int) -> None:
        self.model, self.mode, self.outcome, self.seen = model, mode, PAUSED, 0
        slots, laws = len(model.slots), laws_of(model.net.arrays)
        nodes = max(size // (NODE.itemsize + 12 * 12 + 4 * slots + 12), 4)
        random = np.random.default_rng(seed)
        self.tables = tables = Tables(
            np.zeros(1, STATUS),
            model.moves,
            model.arcs.copy(),
            model.affected,
            model.slots,
            laws.transitions,
            laws.effects,
            with_more_formulas(model.net, laws.formulas, [])[0],
            _weighted_rows(model, bounds, guide, random if seed else None),
            bounds.weights,
            bounds.potentials,
            bounds.leads,
            random.integers(2**64, size=(2, 2 * slots + 1), dtype=np.uint64) | np.uint64(1),
            tokens=np.zeros(slots, np.int64),
            faulty=np.zeros(slots, np.int64),
            when=np.zeros(len(model.moves), np.int64),
            flags=np.zeros(slots + len(model.moves), np.int64),
            nodes=np.zeros(nodes, NODE),
            owners=np.zeros(12 * nodes, np.int32),
            times=np.zeros(12 * nodes, np.int64),
            markings=np.zeros((nodes // 2, slots), np.int64),
            buckets=np.zeros(1 << (nodes.bit_length() - 1), np.int32),
            levels=np.zeros(nodes, np.int32),
        )
        tables.markings[0, : model.places] = model.net.initial_marking.to_array()
        self.status = status = tables.status[0]
        status["mode"], status["cutoff"], status["fault"] = mode, NEVER, NO_FAULT
        status["nodes"] = status["markings"] = status["width"] = 1
        status["by_bound"], status["by_time"] = guide.bound, guide.time
        status["depth"] = min(2 * model.fewest + 16, nodes)

    def advance(self, steps: int) -> None:
        self.outcome = sweep(self.tables, steps)
        if self.outcome == FAULT:
            raise formula_fault(self.model.net.arrays, self.status["fault"], self.tables.faulty[: self.model.places])

    def news(self) -> list[tuple[int, int]] | None:
        """The transitions and ticks of the best sequence, if it is new."""
        number, nodes, sequence = int(self.status["best"]), self.tables.nodes, []
        if number == self.seen:
            return None
        self.seen = number
        while number:
            sequence.append((int(nodes["move"][number]), int(nodes["now"][number])))
            number = nodes["parent"][number]
        return [firing for firing in reversed(sequence) if firing[0] < self.model.transitions]

    def bound(self, quickly: bool = False) -> int:
        """No schedule takes fewer ticks. With `quickly`, only the root and the end of the search count."""
        count, cutoff = self.status["nodes"], int(self.status["cutoff"])
        if self.mode != URGENT and self.outcome == EXHAUSTED:
            return cutoff
        if count < 2 or self.status["best"] == 1:
            return 0
        nodes = self.tables.nodes[:count]
        if quickly or self.mode == URGENT:
            return int(nodes["bound"][1])
        return int(nodes["bound"].min(where=nodes["open"] > 0, initial=cutoff))


def _weighted_rows(model: Model, bounds: Bounds, guide: Guide, random: np.random.Generator | None) -> np.ndarray:
    rows = bounds.rows.copy()
    loads = np.maximum(bounds.initial_work, 0) * rows["pace"]
    if loads.any():
        shares = (loads / loads.max()) ** guide.focus * (random.uniform(0.5, 1.5, len(rows)) if random else 1)
        rows["share"] = guide.mean * shares / shares.sum()
    # The time in the key must not reward a node for firings that lead nowhere.
    time_per_firing = max(loads.max(), model.slots["time"].max(), 1) / max(bounds.initial_work[-1], 1)
    rows["steer"][-1] = (1e-3 + 1.5 * guide.time) * time_per_firing
    return rows


class Searches:
    """`best` is a sequence that the net can make, and no sequence takes fewer ticks than `bound`."""

    def __init__(self, model: Model, budget: Budget, began: float) -> None:
        self.model, self.budget, self.deadline = model, budget, began + budget.seconds
        self.best: tuple[Firing, ...] | None = None
        self.ticks, self.bound, self.steps, self.started, self.restarts = NEVER, 0, 0, 0, 0
        self.running: list[Search] = []
        self.is_timed = budget.iterations is None
        self.size = len(model.arcs) + len(model.slots)

    @property
    def cutoff(self) -> int:
        """What a schedule must be below to count as better. Times that were rounded leave a doubt."""
        return self.ticks if self.model.is_exact or self.best is None else math.ceil(self.ticks * (1 - _ROUNDING))

    def run(self) -> None:
        """After Ctrl-C, too, the attributes hold what was found."""
        self.bounds = Bounds(self.model, self.deadline - self.budget.seconds * 0.6 if self.is_timed else math.inf)
        try:
            self._work(_TRIAL_BYTES, 1, _TRIAL_WORK // self.size)
            if self._goes_on():
                with compiling():
                    began = time.monotonic()
                    self._search(RELAXED, _TRIAL_BYTES).advance(0)
                    self.deadline += time.monotonic() - began
                    self.started = 0
                    self._work(min(MOST_BYTES, usable_memory() // 4), min(self.budget.workers, len(GUIDES)), NEVER)
        finally:
            self._collect()
            self._retire(self.running)

    def _goes_on(self) -> bool:
        has_steps = self.budget.iterations is None or self.steps < self.budget.iterations
        return self.bound < self.cutoff and has_steps and time.monotonic() < self.deadline

    def _search(self, mode: int, size: int) -> Search:
        guide, noise = GUIDES[self.started % len(GUIDES)], self.budget.seed + self.started // len(GUIDES)
        self.started += 1
        return Search(self.model, self.bounds, mode, guide, size, noise)

    def _work(self, size: int, workers: int, most_steps: int) -> None:
        """A search that has filled its memory makes way for one with another guide."""
        modes = [RELAXED] * workers if self.model.is_monotone else [RELAXED, *[URGENT] * max(workers - 1, 1)]
        size, last = size // len(modes), self.steps + most_steps
        self.running, stride = [self._search(mode, size) for mode in modes], max(_TRIAL_WORK // self.size // 4, 1)
        while self.steps < last and self._goes_on():
            steps = min(stride, -(-((self.budget.iterations or NEVER) - self.steps) // len(self.running)))
            began = time.monotonic()
            self._advance(steps, in_parallel=workers > 1)
            if self.is_timed and time.monotonic() - began > _SECONDS_BETWEEN_LOOKS:
                stride = stride // 2 + 1
            elif most_steps == NEVER:
                stride = min(2 * stride, _WORK_BETWEEN_LOOKS // self.size + 1)
            self._collect()
            ended = [search for search in self.running if search.outcome != PAUSED]
            self._retire(ended)
            modes = [EXACT if (s.mode, s.outcome) == (RELAXED, EXHAUSTED) else s.mode for s in ended]
            modes = [mode for mode, s in zip(modes, ended, strict=True) if (s.mode, s.outcome) != (URGENT, EXHAUSTED)]
            self.restarts += sum(search.outcome == FULL for search in ended) * (most_steps == NEVER)
            del ended
            if self.bound < self.cutoff:
                self.running += [self._search(mode, size) for mode in modes]
        self._retire(self.running)

    def _advance(self, steps: int, in_parallel: bool) -> None:
        for search in self.running:
            search.status["cutoff"] = min(search.status["cutoff"], self.cutoff)
        if in_parallel:
            in_threads(lambda search: search.advance(steps), self.running)
        else:
            for search in self.running:
                search.advance(steps)
        self.steps += steps * len(self.running)

    def _collect(self) -> None:
        model = self.model
        for search in self.running:
            self.bound = max(self.bound, search.bound(quickly=True))
            if (sequence := search.news()) is None or (ticks := sequence[-1][1] if sequence else 0) >= self.ticks:
                continue
            firings = tuple(Firing(model.net.transition_names[t], model.time_of(tick)) for t, tick in sequence)
            if model.is_monotone or not (fault := first_fault(model.net, firings, model.goal)):
                self.best, self.ticks = firings, ticks
                report(f"Scheduling: makespan {clock(model.time_of(ticks))}")
            elif search.mode != RELAXED and model.is_exact:
                raise SolverError(f"the search found a sequence that cannot run: {fault}; please report this")

    def _retire(self, searches: list[Search]) -> None:
        self.bound = max([self.bound, *(search.bound() for search in searches)])
        self.running = [search for search in self.running if search not in searches]
