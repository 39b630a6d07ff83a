"""Mixed-integer programs in HiGHS, with a time limit and Ctrl-C."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from petrisched._support.arrays import Floats, Ints
from petrisched._support.solvers import LinearProgram, until_stopped
from petrisched.errors import ModelError, SolverError

_TOLERANCE = 1e-9
_ENDS = "optimal", "time limit reached"
_NO_OPTIMUM = "infeasible", "unbounded", "primal infeasible or unbounded"


@dataclass(frozen=True)
class MipSolution:
    x: Floats | None
    bound: float
    interrupted: bool
    status: str

    @property
    def is_optimal(self) -> bool:
        return self.status == "optimal"


@dataclass(frozen=True)
class Outcome:
    status: str
    interrupted: bool
    has_solution: bool = False
    bound: float = math.nan


def solve_mip(problem: Any, seconds: float, seed: int) -> MipSolution:
    """Minimizes a feasible cvxpy problem of one vector variable, with inequalities only.

    cvxpy's own call of HiGHS cannot be cancelled, so this hands its matrices over.
    """
    data = problem.get_problem_data("HIGHS")[0]
    program = _MixedIntegerProgram(-data["c"], data["A"], (-np.inf, data["b"]), (-np.inf, np.inf))
    return program.solve_in_integers(np.array(data["int_vars_idx"], np.int32), seconds, seed, 1e-3, _TOLERANCE, _ENDS)


def solve_in_place(problem: Any, seconds: float, seed: int, noise: float) -> Outcome:
    """Solves any cvxpy problem that is linear, in any units. A solution replaces the values of its variables.

    `noise` is how far rounding may have moved its constants.
    """
    import cvxpy as cp
    from cvxpy.reductions.solution import Solution
    from scipy import sparse

    data, chain, inverses = _linear_form(problem)
    matrix, weight = sparse.csr_array(data["A"]), np.abs(data["c"]).max() or 1.0
    matrix.eliminate_zeros()
    # HiGHS's tolerances are absolute. A row's least coefficient becomes 1, which leaves a big M as it is.
    scales, is_used = np.ones(matrix.shape[0]), np.diff(matrix.indptr) > 0
    least, most = (f.reduceat(np.abs(matrix.data), matrix.indptr[:-1][is_used]) for f in (np.minimum, np.maximum))
    scales[is_used] = 1 / np.maximum(least, 1e-6 * most)
    limits = scales * data["b"]
    rows = np.where(np.arange(len(limits)) < data["dims"].zero, limits, -np.inf), limits
    lower, upper = (
        np.full(matrix.shape[1], usual) if data.get(key) is None else np.array(data[key], float)
        for key, usual in (("lower_bounds", -np.inf), ("upper_bounds", np.inf))
    )
    binary = np.array(data["bool_vars_idx"], np.int32)
    lower[binary], upper[binary] = np.maximum(lower[binary], 0), np.minimum(upper[binary], 1)
    whole = np.union1d(binary, data["int_vars_idx"]).astype(np.int32)
    program = _MixedIntegerProgram(-data["c"] / weight, sparse.diags_array(scales) @ matrix, rows, (lower, upper))
    tolerance = max(noise, _TOLERANCE)
    found = program.solve_in_integers(whole, seconds, seed, 1e-8, tolerance, _ENDS + _NO_OPTIMUM)
    if found.x is None or found.status in _NO_OPTIMUM:
        return Outcome(found.status, found.interrupted)
    solution = Solution(
        cp.OPTIMAL if found.is_optimal else cp.USER_LIMIT, 0.0, {data["param_prob"].x.id: found.x}, {}, {}
    )
    solution.dual_vars = None
    for reduction, inverse in reversed(list(zip(chain.reductions, inverses, strict=True))[:-1]):
        solution = reduction.invert(solution, inverse)
    problem.unpack(solution)
    sign = 1 if isinstance(problem.objective, cp.Minimize) else -1
    return Outcome(found.status, found.interrupted, True, sign * float(weight * found.bound + inverses[-1]["offset"]))


def _linear_form(problem: Any) -> tuple[Any, Any, Any]:
    import cvxpy as cp

    advice = "solve it with a solver of your own, and call plan()"
    if not problem.is_dcp():
        raise ModelError(
            "the problem is not convex by cvxpy's rules; for a choice between cases, add a binary variable"
        )
    try:
        data, chain, inverses = problem.get_problem_data("HIGHS", ignore_dpp=True)
    except cp.SolverError:
        raise ModelError(f"HiGHS takes only problems that cvxpy can make linear; {advice}") from None
    except (cp.error.ParameterError, ValueError) as error:
        raise ModelError(f"cvxpy cannot state the problem: {error}") from None
    if "c" not in data or data.get("P") is not None:
        raise ModelError(f"the objective is quadratic; {advice}")
    return data, chain, inverses


class _MixedIntegerProgram(LinearProgram):
    def solve_in_integers(
        self, whole: Ints, seconds: float, seed: int, gap: float, tolerance: float, expected: tuple[str, ...]
    ) -> MipSolution:
        """`whole` are the numbers of the integer variables. It raises unless the status is `expected`."""
        import highspy

        highs = self._highs
        highs.changeColsIntegrality(len(whole), whole, np.full(len(whole), highspy.HighsVarType.kInteger, np.uint8))
        self._set_options({"mip_rel_gap": 0.0, "mip_abs_gap": gap, "mip_feasibility_tolerance": tolerance})
        self._set_options({"primal_feasibility_tolerance": tolerance})
        self._set_options({"time_limit": float(seconds), "random_seed": seed % 2**31})
        _, interrupted = until_stopped(highs.run, highs.cancelSolve)
        status, info = self._status(), highs.getInfo()
        if not (interrupted or status in expected):
            raise SolverError(f"HiGHS could not solve a mixed-integer program: {status}")
        x = np.array(highs.getSolution().col_value) if info.primal_solution_status == 2 else None
        linear = info.objective_function_value if status == "optimal" else -np.inf
        return MipSolution(x, info.mip_dual_bound if len(whole) else linear, interrupted, status)
