"""A compiled primal-dual interior-point method for banded linear programs.

The relaxation has a whole face of optimal solutions, and a policy does best on its analytic centre, which is where the
central path ends. A general solver spends most of its time finding out what is known here in advance: the normal
equations are a narrow band. The steps are Mehrotra's, from "On the implementation of a primal-dual interior point
method".
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from scipy import sparse

from petrisched._support.arrays import Floats, Ints, Sparse
from petrisched._support.compiled import kernel, reordering_kernel
from petrisched._support.parallel import checkpoint
from petrisched._support.solvers import LinearProgram
from petrisched.errors import SolverError

_ITERATIONS = 150
_FIRST_BARRIER = 30
_COARSENING = 1e3
_MOST_BAND_ENTRIES = 50_000_000
_WIDE_BAND = 48
"""From here on LAPACK's blocked factorization is worth leaving compiled code for."""

RUNNING, CONVERGED, DIVERGED = range(3)


class InteriorPointSolver:
    """Maximizes `gain @ x` over `matrix @ x <= bounds`, whose rows keep x nonnegative. Threads can share one.

    `sizes` say about how large each variable can become; the rows and columns are scaled to match. Barrier weights are
    in units of `scale`, by default the largest gain.
    """

    def __init__(self, gain: Floats, matrix: Sparse, sizes: Floats | None = None, scale: float | None = None) -> None:
        self.scale = scale or float(np.abs(gain).max(initial=0)) or 1.0
        self.sizes: Floats | float = 1.0 if sizes is None else sizes
        self.is_scaled = sizes is not None
        self.divisors: Floats | float = 1.0
        if sizes is not None:
            before, matrix = _largest_in_rows(matrix), matrix @ sparse.diags_array(sizes)
            self.divisors = np.maximum(_largest_in_rows(matrix) / np.maximum(before, 1), 1)
            matrix = (sparse.diags_array(1 / self.divisors) @ matrix).tocsr()
        matrix.eliminate_zeros()
        matrix.sort_indices()
        self.gain, self.matrix = gain * self.sizes / self.scale, matrix
        self.transposed = matrix.T
        self.rows = (matrix.indptr.astype(np.int64), matrix.indices.astype(np.uint32), matrix.data.astype(float))
        self.row_sizes = np.maximum(_largest_in_rows(matrix), 1e-3)
        filled = np.diff(matrix.indptr) > 0
        spans = matrix.indices[matrix.indptr[1:][filled] - 1] - matrix.indices[matrix.indptr[:-1][filled]]
        self.band = int(spans.max(initial=0))

    def solve(self, bounds: Floats, barrier: float) -> tuple[Floats, float]:
        """The point of the central path at this barrier weight, and a bound on its distance from the optimal value."""
        return self._best(bounds, barrier)[:2]

    def prices(self, bounds: Floats, barrier: float) -> Floats:
        """The duals at that point. At any other bounds, the optimal value is at most `prices @ other`."""
        return self._best(bounds, barrier)[2]

    def _best(self, bounds: Floats, barrier: float) -> tuple[Floats, float, Floats]:
        if not len(self.gain):
            return self.gain, 0.0, np.zeros(len(bounds))
        best = None
        for found in self._attempts(bounds / self.divisors, barrier):
            best = found if best is None or found[1] < best[1] else best
            if not self.is_scaled or best[1] <= 100 * len(bounds) * barrier + 1e-5 * abs(self.gain @ best[0]):
                break
        assert best is not None
        return best[0] * self.sizes, self.scale * best[1], self.scale * best[2] / self.divisors

    def _attempts(self, bounds: Floats, barrier: float) -> Iterator[tuple[Floats, float, Floats]]:
        """Solutions with their errors and duals, the cheapest first. Raises `SolverError` if there is none."""
        # Where the output is huge, floats cannot tell single parts apart, so it is counted in larger units.
        units = [1.0, *(unit for unit in _COARSENING ** np.arange(1, 6) if unit < 30 * np.abs(self.gain).max())]
        # A little room in every row gives an interior, which a full buffer or a busy server would take away. A fast
        # cycle can make much of that little.
        rooms = min(barrier / 10, 1e-4) / _COARSENING ** np.arange(4 if self.is_scaled else 1)
        status, solved = "beyond the solvers", False
        for room in rooms if self.band * len(self.gain) <= _MOST_BAND_ENTRIES else ():
            for unit in units:
                if found := self._follow_path(self.gain / unit, bounds + room, barrier):
                    x, prices, solved = found[0], unit * found[1], True
                    yield x, max(unit * (2 * len(bounds) * barrier + 1e-6), self._gap(bounds, x, prices)), prices
                    break
        # There is no central path if immediate transitions can cycle freely.
        for unit, central in itertools.product(units, (True, False)):
            with suppress(SolverError):
                lowest = -np.inf if self.is_scaled else 0
                program = LinearProgram(
                    self.gain / unit, self.matrix, (-np.inf, bounds), (lowest, np.inf), central=central
                )
                if (status := (solution := program.solve()).status) == "optimal":
                    x, prices, solved = solution.x, unit * np.maximum(solution.row_prices, 0), True
                    yield x, max(1e-6 * (1 + unit * abs(solution.value)), self._gap(bounds, x, prices)), prices
        if not solved:
            raise SolverError(f"the relaxation is {status} at this marking")

    def _gap(self, bounds: Floats, x: Floats, prices: Floats) -> float:
        """Twice the duality gap, with all that the point and the prices miss counted against them."""
        unpriced = self.gain - self.transposed @ prices
        return 2 * float((prices * np.abs(bounds - self.matrix @ x)).sum() + np.abs(unpriced * x).sum())

    def _follow_path(self, gain: Floats, bounds: Floats, barrier: float) -> tuple[Floats, Floats] | None:
        """The point and the rows' prices."""
        x, factor = np.zeros(len(gain)), np.empty((len(gain), self.band + 1))
        # A start that is centred, in each row's own scale, halves the steps.
        slacks = np.maximum(bounds, 0) + self.row_sizes
        state = np.stack([slacks, _FIRST_BARRIER / slacks, bounds, bounds])
        problem = (*self.rows, bounds, gain)
        if self.band < _WIDE_BAND:
            return (x, state[1]) if _run(*problem, x, state, factor, barrier) == CONVERGED else None

        from scipy.linalg.lapack import dpbtrf

        for _ in range(_ITERATIONS):
            checkpoint()
            if (status := _assess(*problem, x, state, barrier)) != RUNNING:
                return (x, state[1]) if status == CONVERGED else None
            _assemble(*self.rows, state[3], factor)
            # Our rows of the lower triangle are LAPACK's columns of the upper one.
            if dpbtrf(factor.T, overwrite_ab=True)[1] == 0:
                factor[:, -1] = 1 / factor[:, -1]
            else:
                _assemble(*self.rows, state[3], factor)
                _factor(factor)
            _step(*problem, x, state, factor, barrier)
        return None


def _largest_in_rows(matrix: Sparse) -> Floats:
    return abs(matrix).max(axis=1).toarray().ravel() if matrix.shape[1] else np.zeros(matrix.shape[0])


@kernel
def _assemble(starts: Ints, columns: Ints, values: Floats, weights: Floats, factor: Floats) -> None:
    """The band of the weighted normal matrix; row i of `factor` ends in its diagonal."""
    size, band = factor.shape[0], factor.shape[1] - 1
    for i in range(size):
        for j in range(band + 1):
            factor[i, j] = 0.0
    for row in range(len(weights)):
        for a in range(starts[row], starts[row + 1]):
            line, scaled = np.int64(columns[a]), weights[row] * values[a]
            for b in range(starts[row], a + 1):
                factor[line, np.uint64(band - line + np.int64(columns[b]))] += scaled * values[b]


@reordering_kernel
def _factor(factor: Floats) -> None:
    """Cholesky in place, with the reciprocal of each diagonal entry."""
    size, band = factor.shape[0], factor.shape[1] - 1
    for i in range(size):
        first = max(0, band - i)
        for j in range(first, band + 1):
            other, total = np.uint64(i - band + j), 0.0
            for k in range(np.uint64(first), np.uint64(j)):
                total += factor[i, k] * factor[other, k + np.uint64(band - j)]
            if j < band:
                factor[i, j] = (factor[i, j] - total) * factor[other, band]
            elif factor[i, j] - total > 1e-15 * factor[i, j]:
                factor[i, j] = 1 / math.sqrt(factor[i, j] - total)
            else:
                factor[i, j] = 0.0  # a pivot lost to rounding: leave this variable where it is


@reordering_kernel
def _substitute(factor: Floats, x: Floats) -> None:
    band = factor.shape[1] - 1
    for i in range(len(x)):
        total = 0.0
        for k in range(np.uint64(max(0, band - i)), np.uint64(band)):
            total += factor[i, k] * x[k + np.uint64(i) - np.uint64(band)]
        x[i] = (x[i] - total) * factor[i, band]
    for i in range(len(x) - 1, -1, -1):
        x[i] *= factor[i, band]
        known = x[i]
        for k in range(np.uint64(max(0, band - i)), np.uint64(band)):
            x[k + np.uint64(i) - np.uint64(band)] -= factor[i, k] * known


@kernel
def _newton_step(
    starts: Ints,
    columns: Ints,
    values: Floats,
    bounds: Floats,
    gain: Floats,
    factor: Floats,
    state: Floats,
    step: Floats,
    dx: Floats,
    aim: float,
) -> tuple[float, float]:
    """Towards `slack * price = aim`, corrected by the step already in `step`. Returns the longest feasible lengths."""
    for i in range(len(dx)):
        dx[i] = gain[i]
    for row in range(len(bounds)):
        slack, price, shortfall = state[0, row], state[1, row], state[2, row]
        step[1, row] = (aim - step[0, row] * step[1, row]) / slack
        pull = step[1, row] - price * shortfall / slack
        for a in range(starts[row], starts[row + 1]):
            dx[columns[a]] -= values[a] * pull
    _substitute(factor, dx)
    primal = dual = 1e-30
    for row in range(len(bounds)):
        slack, price, change = state[0, row], state[1, row], state[2, row]
        for a in range(starts[row], starts[row + 1]):
            change -= values[a] * dx[columns[a]]
        step[0, row] = change
        step[1, row] -= price + price * change / slack
        primal = max(primal, -change / slack)
        dual = max(dual, -step[1, row] / price)
    return 1 / primal, 1 / dual


@kernel
def _assess(
    starts: Ints, columns: Ints, values: Floats, bounds: Floats, gain: Floats, x: Floats, state: Floats, barrier: float
) -> int:
    """The rows of `state` are the slacks and the prices, and, filled in here, the shortfalls and the weights."""
    excess = np.copy(gain)
    infeasible = off_path = 0.0
    for row in range(len(bounds)):
        slack, price = state[0, row], state[1, row]
        shortfall = bounds[row] - slack
        for a in range(starts[row], starts[row + 1]):
            shortfall -= values[a] * x[columns[a]]
            excess[columns[a]] -= values[a] * price
        if not slack * price < 1e30:
            return DIVERGED
        state[2, row], state[3, row] = shortfall, price / slack
        infeasible = max(infeasible, abs(shortfall) / (1 + abs(bounds[row])))
        off_path = max(off_path, abs(slack * price / barrier - 1))
    for i in range(len(x)):
        infeasible = max(infeasible, 0.01 * abs(excess[i]))
    return CONVERGED if off_path < 1e-2 and infeasible < 1e-8 else RUNNING


@kernel
def _step(
    starts: Ints,
    columns: Ints,
    values: Floats,
    bounds: Floats,
    gain: Floats,
    x: Floats,
    state: Floats,
    factor: Floats,
    barrier: float,
) -> None:
    """Mehrotra's predictor and corrector down to the barrier weight, then plain Newton steps onto the path."""
    rows, mean, aim = len(bounds), 0.0, barrier
    step, dx = np.zeros((2, rows)), np.zeros(len(x))
    for row in range(rows):
        mean += state[0, row] * state[1, row] / rows
    if mean > 2 * barrier:
        primal, dual = _newton_step(starts, columns, values, bounds, gain, factor, state, step, dx, 0.0)
        primal, dual, reached = min(primal, 1.0), min(dual, 1.0), 0.0
        for row in range(rows):
            reached += (state[0, row] + primal * step[0, row]) * (state[1, row] + dual * step[1, row]) / rows
        aim = max(barrier, mean * (reached / mean) ** 2)
    primal, dual = _newton_step(starts, columns, values, bounds, gain, factor, state, step, dx, aim)
    primal, dual = min(1.0, 0.98 * primal), min(1.0, 0.98 * dual)
    for i in range(len(x)):
        x[i] += primal * dx[i]
    for row in range(rows):
        state[0, row] += primal * step[0, row]
        state[1, row] += dual * step[1, row]


@kernel
def _run(
    starts: Ints,
    columns: Ints,
    values: Floats,
    bounds: Floats,
    gain: Floats,
    x: Floats,
    state: Floats,
    factor: Floats,
    barrier: float,
) -> int:
    for _ in range(_ITERATIONS):
        status = _assess(starts, columns, values, bounds, gain, x, state, barrier)
        if status != RUNNING:
            return status
        _assemble(starts, columns, values, state[3], factor)
        _factor(factor)
        _step(starts, columns, values, bounds, gain, x, state, factor, barrier)
    return DIVERGED
