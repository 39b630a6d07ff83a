"""Solves a shop's exact model with CP-SAT, and says what that proves."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from typing import Any

from ortools.sat.python import cp_model

from petrisched._support.solvers import sat_solver, solve_sat, until_stopped
from petrisched.errors import SolverError
from petrisched.plants import Shop
from petrisched.scheduling.model.plan import is_proved
from petrisched.scheduling.model.sequencing import Found, ImpossibleOrderError, NoScheduleError, Sequencing
from petrisched.scheduling.model.ticks import FINEST, Ticks
from petrisched.scheduling.model.times import is_before
from petrisched.scheduling.solvers.constraints.cell import CellFormulation, Margins
from petrisched.scheduling.solvers.constraints.formulation import Formulation
from petrisched.scheduling.solvers.constraints.hints import add_hint
from petrisched.scheduling.solvers.constraints.plain import PlainFormulation

_MANY_TICKS = 2**17
_CONFLICTS_FOR_HINT = 1000
_MOST_DOUBTED = 20


class ExactModel:
    """The model of the shop of a `Timeline`. Making it raises `LimitError` if it would be too large.

    With `below`, it holds only the schedules whose objective is less; with `within`, those that end by then. In a real
    cell, `given` fixes the parts' machines and the machines' orders.
    """

    def __init__(
        self,
        shop: Shop,
        below: float | None = None,
        within: float = math.inf,
        given: Sequencing | None = None,
        margins: Margins | None = None,
    ) -> None:
        self.shop, self.ticks, self.given = shop, Ticks(shop, FINEST, within=within), given
        self.below = below if self.ticks.is_exact else None
        self.is_whole = self.below is None and within == math.inf and margins is None
        most = None if self.below is None else round(self.below / self.ticks.value(1)) - 1
        self.formulation: Formulation = (
            CellFormulation(shop, self.ticks, most, given, margins)
            if shop.features
            else PlainFormulation(shop, self.ticks, most)
        )

    def hint(self, sequencing: Sequencing) -> None:
        """The search begins at this schedule of the same shop, which need not be `below`."""
        add_hint(self.formulation, sequencing, keeps_names=self.given is not None)

    def solve(
        self, deadline: float, workers: int, seed: int, effort: float | None = None, stopped: Callable[[], bool] = bool
    ) -> Found:
        """`effort` is a limit in CP-SAT's deterministic seconds. Ctrl-C ends the search with what it has.

        It raises `NoScheduleError` if the shop has no schedule at all.
        """
        limits = deadline, workers, seed, effort, stopped
        solver, status, interrupted = self._run(*limits)
        if status == cp_model.INFEASIBLE and self.below is not None:
            return Found(None, self.below, interrupted=interrupted)
        if status == cp_model.INFEASIBLE and self.shop.features:
            if self.is_whole:
                raise NoScheduleError
            return Found(None, interrupted=interrupted)
        if status not in (cp_model.OPTIMAL, cp_model.FEASIBLE, cp_model.UNKNOWN):
            raise SolverError(f"CP-SAT calls the shop's model {solver.status_name(status).lower()}; please report this")
        bound = self.ticks.value(solver.best_objective_bound)
        bound = bound if self.below is None else min(bound, self.below)
        best = None if status == cp_model.UNKNOWN else self._timed(solver)
        if best and status == cp_model.OPTIMAL and not (interrupted or is_proved(best.value, bound)):
            # The gap is all rounding. No better schedule ends late, so the same number of ticks can be shorter ones.
            within = _latest_end(self.shop, best.value)
            if not self.ticks.is_exact and within < self.formulation.horizon * self.ticks.length / 2:
                finer = ExactModel(self.shop, within=within, given=self.given).solve(*limits)
                best, bound, interrupted = self._better(best, finer.sequencing), max(bound, finer.bound), finer[-1]
        if self.shop.features and not self.ticks.is_exact and status != cp_model.UNKNOWN and not interrupted:
            # No chain of moves gathers this much rounding, so a solution that is later than that has missed a break.
            margin = 4 * self.formulation.ranks
            latest = self.ticks.value(solver.objective_value) + margin * self.ticks.length
            if best is None or best.value > latest:
                margins = Margins(margin, margin * (best is None))
                careful = ExactModel(self.shop, given=self.given, margins=margins)
                solver, status, interrupted = careful._run(*limits)
                if status in (cp_model.OPTIMAL, cp_model.FEASIBLE):
                    best = self._better(best, careful._timed(solver))
        return Found(best, bound, (), interrupted)

    def _run(
        self, deadline: float, workers: int, seed: int, effort: float | None, stopped: Callable[[], bool]
    ) -> tuple[Any, Any, bool]:
        solver = _solver(self.formulation, effort)
        solver.parameters.num_workers, solver.parameters.random_seed = workers, seed % 2**31
        solver.parameters.max_time_in_seconds = max(deadline - time.monotonic(), 0)
        return solver, *until_stopped(lambda: solver.solve(self.formulation.model), solver.stop_search, stopped)

    def _timed(self, solver: Any) -> Sequencing | None:
        """None if only the rounding lets the solution keep the longest stays."""
        sequencing = self.formulation.sequencing(solver)
        try:
            return sequencing if self.ticks.is_exact or sequencing.starts else None
        except ImpossibleOrderError:
            if not self.shop.features:
                raise
            return None

    def _better(self, best: Sequencing | None, other: Sequencing | None) -> Sequencing | None:
        is_better = other and (best is None or is_before(other.value, best.value, self.shop.time_tolerance))
        return other if is_better else best


def conflicting_stays(shop: Shop, given: Sequencing, effort: float) -> list[tuple[str, str]] | None:
    """For orders that have no schedule: a few visits, by part and machine, whose longest stays cannot all be kept.

    It is empty if the orders fail even without any, and None if the effort does not suffice.
    """
    cell = CellFormulation(shop, Ticks(shop, FINEST), None, given, is_doubting=True)
    cell.model.clear_objective()  # type: ignore[no-untyped-call]
    limits = {literal.index: (hold, literal) for hold, literal in cell.limits}

    def core(kept: list[int], seconds: float) -> list[int] | None:
        cell.model.clear_assumptions()
        cell.model.add_assumptions([limits[index][1] for index in kept])
        is_refuted = solve_sat(solver := _solver(cell, None), cell.model, seconds) == cp_model.INFEASIBLE
        return sorted(solver.sufficient_assumptions_for_infeasibility()) if is_refuted else None

    if (needed := core(list(limits), effort)) is None:
        return None
    for index in needed[:_MOST_DOUBTED]:
        if index in needed and (fewer := core([k for k in needed if k != index], effort / _MOST_DOUBTED)) is not None:
            needed = fewer
    return list(dict.fromkeys((limits[index][0].part, limits[index][0].visit.location) for index in needed))


def _solver(formulation: Formulation, effort: float | None) -> Any:
    solver = sat_solver()
    if formulation.ticks.horizon > _MANY_TICKS:
        # The presolve of OR-Tools 9.15 adds up a row's coefficients in 32 bits. After an overflow it drops the
        # row's condition, in RemoveEnforcementThatMakesConstraintTrivial, and so cuts optimal schedules off.
        solver.parameters.cp_model_presolve = False
        # With so many ticks, these two stall the proof of about one small shop in a hundred.
        solver.parameters.linearization_level = solver.parameters.cp_model_probing_level = 0
    if formulation.shop.features and formulation.shop.objective == "makespan":
        # The linear relaxation of disjunctions bounds a sum over the parts, but hardly a makespan.
        solver.parameters.linearization_level = 0
    if formulation.model.proto.solution_hint.vars:
        solver.parameters.hint_conflict_limit = _CONFLICTS_FOR_HINT
    if effort is not None:
        solver.parameters.max_deterministic_time = effort
    return solver


def _latest_end(shop: Shop, value: float) -> float:
    """Of any schedule whose objective is no worse than this, with a margin for rounding."""
    if shop.objective != "makespan":
        dates = (job.due if shop.objective == "tardiness" else job.release for job in shop.jobs.values())
        value = len(shop.parts) * value + max(math.inf if date is None else date for date in dates)
    return value * 1.001
