"""The default method on a real cell: insertion, annealing, and CP-SAT to prove small cells."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterable
from functools import partial

from petrisched._support.compiled import is_ready
from petrisched._support.parallel import checkpoint, together
from petrisched._support.progress import report
from petrisched._support.solvers import sat_solver
from petrisched.errors import LimitError
from petrisched.plants import Shop
from petrisched.scheduling.model.plan import is_proved
from petrisched.scheduling.model.sequencing import Event, Found, Sequencing, Visit
from petrisched.scheduling.solvers.budget import MOST_PROVABLE, Budget
from petrisched.scheduling.solvers.cells.annealing import work_on
from petrisched.scheduling.solvers.cells.move_list import MoveList
from petrisched.scheduling.solvers.cells.outset import Outset
from petrisched.scheduling.solvers.cells.ways import Carried, Ways

_MOST_TO_INSERT = 500
"""With more operations and a slot for every part, dispatching is both quicker and better."""
_BIASES = 0.01, 0.002, 0.04
_HOT, _COLD = 0.3, 0.05
"""Temperatures, in typical processing times."""
_MOST_TO_HEAT = 400
"""With more operations, there is no time to recover from the full temperature."""
_NO_WAIT_HEAT = 4
"""A part that can wait nowhere shifts as a whole, so each change costs more."""
_NARROW = 100
"""When time is short, a part enters among this many last moves."""
_CHUNK_SECONDS = 0.02


def cool(moves: MoveList, end: float, steps: int | None, stopped: Callable[[], bool], heat: float = 1) -> None:
    """Anneals from the best list, for these steps or else until the time `end`; a short list several times over."""
    size = moves.ways.outset.size + 1
    began, done, chunk, cycle = time.monotonic(), 0, 1, 10 * size**2
    edges = moves.ways.edges[moves.ways.edges["dwell"] > 0]
    is_rigid = not moves.ways.is_ample and (edges["limit"] <= edges["dwell"] + 2 * moves.ways.slack).all()
    heat *= (_NO_WAIT_HEAT if is_rigid else 1) * min(_MOST_TO_HEAT / size, 1) ** 1.5
    moves.load(moves.best_items())
    while not stopped():
        now = time.monotonic()
        share = (now - began) / max(end - began, 1e-9) if steps is None else done / steps if steps else 1
        if share >= 1:
            return
        cycles = max(int(done / max(share, 1e-9) / cycle), 1)
        chunk = chunk if steps is None else min(chunk, steps - done)
        moves.anneal(chunk, heat * _HOT * (_COLD / _HOT) ** (share * cycles % 1))
        done += chunk
        if steps is None:
            fitting = int(chunk * _CHUNK_SECONDS / (time.monotonic() - now + 1e-6))
            chunk = max(min(fitting, 2 * chunk, cycle // 30), 1)
        else:
            chunk = max(min(5000 // size, steps // 30), 1)


def sequencing_of(shop: Shop, moves: Iterable[Carried]) -> Sequencing:
    paths: dict[str, list[Visit]] = {}
    carriers: dict[Event, int] = {}
    for part, visit, robot in moves:
        carriers[part, len(paths.setdefault(part, []))] = robot
        paths[part].append(visit)
    return Sequencing.in_order(
        shop, {part: paths[part] for part in shop.parts if part in paths}, list(carriers), carriers
    )


def without_compiling(shop: Shop, budget: Budget, bound: float) -> Found | None:
    """A small cell's optimum, if CP-SAT proves it sooner than the search could be compiled."""
    if is_ready(work_on) or budget.iterations is not None or Outset.of(shop).size > MOST_PROVABLE:
        return None
    sat_solver()  # loading CP-SAT can take as long as the proof, so it comes before the clock starts
    report("Solving with CP-SAT")
    found = _solved(shop, None, time.monotonic() + budget.seconds_before_compiling, budget.workers, budget.seed)
    is_done = found.sequencing and is_proved(found.sequencing.value, max(found.bound, bound))
    return found if found.interrupted or is_done else None


def _solved(
    shop: Shop,
    below: float | None,
    end: float,
    workers: int,
    seed: int,
    effort: float | None = None,
    stopped: Callable[[], bool] = bool,
) -> Found:
    from petrisched.scheduling.solvers.cp_sat import ExactModel

    try:
        return ExactModel(shop, below).solve(end, workers, seed, effort, stopped)
    except LimitError:
        return Found(None)


class CellSearch:
    """On the shop of a `Timeline`."""

    def __init__(self, shop: Shop, budget: Budget, bound: float) -> None:
        self.shop, self.budget, self.bound, self.deadline = shop, budget, bound, time.monotonic() + budget.seconds
        self.ways = Ways(Outset.of(shop))
        self.lists = [MoveList(self.ways, (budget.seed, k)) for k in range(budget.workers)]
        self.size, self.is_whole = self.ways.outset.size, False
        self.proof: Sequencing | None = None
        self.is_timed, self.steps_left = budget.iterations is None, budget.iterations or 0

    def run(self) -> Found:
        interrupted = False
        try:
            self._start()
            if self.is_whole:
                self._improve()
            elif time.monotonic() < self.deadline:
                # A part cannot keep its longest stays even behind all others, so the cell may have no schedule.
                found = _solved(self.shop, None, self.deadline, self.budget.workers, self.budget.seed)
                if found.sequencing:
                    return found
        except KeyboardInterrupt:
            interrupted = True
        notes = self.budget.notes(self.deadline)
        best = self._sequencing()
        best = self.proof if self.proof and self.proof.value < best.value else best
        return Found(best, self.bound, notes, interrupted)

    @property
    def _best(self) -> MoveList:
        return min(self.lists, key=lambda moves: moves.best)

    def _sequencing(self) -> Sequencing:
        found = sequencing_of(self.shop, self._best.moves())
        return found if len(found.paths) == len(self.shop.parts) else Sequencing.one_by_one(self.shop, found)

    def _value(self, moves: MoveList) -> float:
        return moves.best / (1 if self.shop.objective == "makespan" else len(self.shop.parts))

    def _is_over(self, moves: MoveList | None = None) -> bool:
        """For a result that repeats, a worker does not look at the others."""
        checkpoint()
        value = self._value(moves if moves and not self.is_timed else self._best) - 1000 * self.ways.gap
        value = min(value, self.proof.value if self.proof else math.inf)
        return is_proved(value, self.bound) or time.monotonic() > self.deadline

    def _report(self) -> None:
        report(f"Searching: {self.shop.objective} {self._value(self._best):.6g}, at least {self.bound:.6g}")

    def _start(self) -> None:
        """For the makespan, the longest parts go first; otherwise the most pressing."""
        tasks, edges, nodes = self.ways.outset.tasks, self.ways.edges, self.ways.nodes

        def priority(part: str) -> tuple[float, float]:
            length, task = float(edges["rest"][nodes["first"][self.ways.starts[part]]]), tasks[part]
            return task.release, -length if self.shop.objective == "makespan" else task.date + length

        order, can_dispatch = sorted(tasks, key=priority), self.ways.is_ample and self.size > MOST_PROVABLE
        if not can_dispatch or self.size <= _MOST_TO_INSERT:
            self.is_whole = self._insert(order)
        if can_dispatch and (self.is_whole or self.size > _MOST_TO_INSERT):
            for bias in _BIASES:
                if not self.is_whole or time.monotonic() < self.deadline:
                    self.is_whole |= self.lists[0].dispatch(order, -bias if self.shop.objective == "makespan" else bias)
            self.is_whole = self.is_whole or self._insert(order)

    def _insert(self, order: list[str]) -> bool:
        for done, part in enumerate(order):
            report(f"Inserting: {done:,} of {len(order):,} parts")
            left = (self.deadline - time.monotonic()) / self.budget.seconds
            is_behind = self.is_timed and 1 - left > 0.1 + 0.4 * (done / len(order)) ** 2
            if time.monotonic() > self.deadline or not self.lists[0].append(part, _NARROW if is_behind else None):
                return False
        return True

    def _phase(self, share: float, heat: float, extra: Callable[[float], None] | None = None) -> None:
        """All workers anneal from the best list, for a share of the time or of the iterations left."""
        if self._is_over():
            return
        items = self._best.best_items()
        for moves in self.lists:
            moves.load(items)
        end = self.deadline if not self.is_timed else self.deadline - (1 - share) * (self.deadline - time.monotonic())
        steps = math.ceil(share * self.steps_left / len(self.lists))
        self.steps_left = max(self.steps_left - steps * len(self.lists), 0)
        tasks: list[Callable[[], None]] = [
            partial(cool, moves, end, None if self.is_timed else steps, partial(self._is_over, moves), heat)
            for moves in self.lists[: max(len(self.lists) - (extra is not None), 1)]
        ]
        together([*tasks, *([partial(extra, end)] if extra else [])], self._report)

    def _improve(self) -> None:
        if self.size <= MOST_PROVABLE and self.is_timed:
            self._phase(min(self.size**2 / 2e3 / self.budget.seconds, 0.1), 1)
            self._phase(0.6, 1, self._prove)
        self._phase(0.85, 1)
        self._phase(1, 0.4)
        if self.size <= MOST_PROVABLE and not self.is_timed and not self._is_over():
            self._prove(self.deadline, (self.budget.iterations or 0) / 1e5)

    def _prove(self, end: float, effort: float | None = None) -> None:
        below = self._sequencing().value
        self.proof, bound, _, interrupted = _solved(self.shop, below, end, 1, self.budget.seed, effort, self._is_over)
        self.bound = max(self.bound, bound)
        if interrupted:
            raise KeyboardInterrupt
