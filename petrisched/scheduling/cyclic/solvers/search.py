"""The best cycle so far, and a heuristic search that improves it."""

from __future__ import annotations

import math
import time
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from fractions import Fraction

import numpy as np

from petrisched._support.progress import report
from petrisched._support.text import clock
from petrisched.plants import MAX_CHOICES, MAX_PARTS
from petrisched.scheduling.cyclic.cycle import Cycle, Timing
from petrisched.scheduling.cyclic.solvers.beam import Builder, Draft, Inserted, Weights
from petrisched.scheduling.cyclic.solvers.ways import Stop, Ways
from petrisched.scheduling.model.sequencing import Sequencing

_MOST_CELLS = 2_000_000
"""In the longest paths of a whole beam."""
_BISECTIONS = 6
_WEIGHTS = (0, 0.3, 1), (0.05, 0.2, 1), (0.1, 1, 4)


class Best:
    """The shortest cycle that was offered, and among equals the one whose lot spans least."""

    def __init__(self, ways: Ways) -> None:
        self.timing: Timing | None = None
        choices = sum(stop.slots == 1 and ways.shop.is_machine(stop.location) for stop in ways.stops)
        self._most_lots = min(MAX_PARTS // len(ways.shop.parts), MAX_CHOICES // choices)

    @property
    def cycle_time(self) -> float:
        return float(self.timing.cycle_time) if self.timing else math.inf

    def offer(self, cycle: Cycle) -> Timing | None:
        """Returns its timing, if it has one."""
        timing = cycle.timing
        if timing and timing.cycle_time <= self.cycle_time * (1 + 1e-12):
            for each in filter(None, (timing, _closed_up(timing).timing)):
                # A plan is checked and drawn by unrolling it.
                fits = max(each.cycle.rounds.values()) + 6 <= self._most_lots
                if fits and (not self.timing or _rank(each) < _rank(self.timing)):
                    self.timing = each
                    report(f"Cycle time {clock(self.cycle_time)}")
        return timing


def _rank(timing: Timing) -> tuple[Fraction, Fraction]:
    return timing.cycle_time, timing.span


def _closed_up(timing: Timing) -> Cycle:
    """The same cycle without whole cycles of waiting in unlimited buffers, and with a lot of parts that enter close."""
    cycle, period, rounds = timing.cycle, timing.cycle_time, {}
    starts, spans = timing.starts, {}
    for part, path in cycle.paths.items():
        saved = cycle.rounds[part, 0]
        for k in range(len(path)):
            if k and cycle.slots(path[k - 1].location) == math.inf:
                wait = starts[part, k] - starts[part, k - 1] - cycle.move_time((part, k - 1))
                saved += max(math.ceil(wait / period) - 1, 0)
            rounds[part, k] = cycle.rounds[part, k] - saved
        spans[part] = float(starts[part, 0] % period), float(starts[part, k] - saved * period)
    length = float(period)
    cut = min(spans.values(), key=lambda own: max(end + length * (at < own[0]) for at, end in spans.values()) - own[0])
    return replace(cycle, rounds={event: k + (spans[event[0]][0] < cut[0]) for event, k in rounds.items()})


class Search:
    """Builds cycles for shorter and shorter times: anew, or from the latest one without a few of its parts."""

    def __init__(self, ways: Ways, best: Best, bound: float, seed: int, deadline: float) -> None:
        self.ways, self.best, self.bound, self.deadline = ways, best, bound, deadline
        self.random = np.random.default_rng(seed)
        self.draft, self.reached, self.steps = Draft([], 1.0), math.inf, 0
        self.widest = min(max(_MOST_CELLS // ways.most_moves**2, 1), 256)
        self.weights = Weights(1, 0.2, 1, 0)

    def repeat(self, once: Sequencing) -> None:
        """Goes on from a schedule of one lot, if that repeats faster than what it has."""
        events = list(once.starts)
        timing = self.best.offer(Cycle(self.ways.shop, once.paths, events, dict.fromkeys(events, 0), once.carriers))
        if timing and timing.cycle_time < self.reached and (draft := Draft.of(self.ways, once)):
            self.draft, self.reached = draft, float(timing.cycle_time)

    def start(self, longest: float) -> None:
        """Bisects, though a time that fails does not rule out shorter ones."""
        low, high = self.bound, min(self.best.cycle_time, longest)
        for k in range(_BISECTIONS + 1):
            period = math.sqrt(low * high) if k and low else high / 2 if k else low
            if period and self.best.cycle_time > self.bound and low < high * 0.995:
                if self._build(period, [], list(self.ways.layers), 8, self.weights):
                    high = self.reached
                else:
                    low = period

    def step(self) -> None:
        random, parts, self.steps = self.random, list(self.ways.layers), self.steps + 1
        weights = self.weights
        if random.random() < 0.5:
            weights = Weights._make([*(float(random.choice(values)) for values in _WEIGHTS), 0])
        weights = weights._replace(noise=10 ** random.uniform(-3.5, -1))
        width = int(4 * 2 ** random.uniform(0, 2 + math.log2(1 + self.steps / 10)))
        now = min(self.reached, self.best.cycle_time * 1.05)
        period = max(now * (1 - 10 ** random.uniform(-3.5, -1.3)), self.bound)
        kept: list[Inserted] = []
        if len(parts) > 1 and self.draft.moves and random.random() < 0.98:
            parts = [
                parts[k] for k in random.choice(len(parts), min(int(random.integers(1, 4)), len(parts)), replace=False)
            ]
            kept, width = [move for move in self.draft.moves if move.way.target.part not in parts], min(width, 16)
            if random.random() < 0.7:
                # Other cycles of the same time, or nearly, are the way out of a local optimum.
                period = now * (1 + random.exponential(0.01))
        else:
            parts = [parts[k] for k in random.permutation(len(parts))]
        before = self.reached
        if self._build(period, kept, parts, width, weights) and self.reached < before:
            self.weights = weights

    def _build(self, period: float, kept: list[Inserted], parts: Iterable[str], width: int, weights: Weights) -> bool:
        loads = defaultdict[str, float](float)
        for move in kept:
            loads[move.way.target.location] += move.way.target.visit.time
        routes = [self._route(part, loads) for part in parts]
        widths = sorted(
            {min(width * factor, self.widest) for factor in ((1, 4, 16) if self.steps % 4 == 3 else (1, 4))}
        )
        builder = Builder(self.ways, period, weights, self.random)
        draft = builder.complete(Draft(kept, self.draft.period), routes, widths, self._is_over)
        if not (draft and (timing := self.best.offer(self.ways.cycle(draft.placed())))):
            return False
        if timing.cycle_time > period * (1 + 1e-4) and timing.cycle_time >= self.reached:
            return False
        self.draft, self.reached = draft, float(timing.cycle_time)
        return True

    def _is_over(self) -> bool:
        return time.monotonic() > self.deadline

    def _route(self, part: str, loads: dict[str, float]) -> list[list[Stop]]:
        """Mostly the one that keeps the machines' loads even, to which it then adds."""
        routes = self.ways.layers[part]
        added = [defaultdict[str, float](float) for _ in routes]
        for route, own in zip(routes, added, strict=True):
            for layer in route:
                for stop in layer:
                    own[stop.location] += stop.visit.time / len(layer)
        costs = [sum((loads[at] + work) ** 2 - loads[at] ** 2 for at, work in own.items()) for own in added]
        chosen = int(np.argmin(np.array(costs) * self.random.lognormal(0, 0.5 * bool(self.steps), len(costs))))
        for location, work in added[chosen].items():
            loads[location] += work
        return routes[chosen]
