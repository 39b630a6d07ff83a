"""The stationary distribution of a large irreducible chain, by iteration, with a proof of its accuracy.

If x is a distribution and t bounds the mean times to reach one fixed state, then x is within `2 * |xQ| @ t` of the
stationary one in the 1-norm. A rough t serves, since its own residual shows how far to scale it up. The two
systems are independent, so a large chain uses two cores. The bound is computed from the chain itself in double
precision, so it holds however x and t were found.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import ExitStack

import numpy as np

from petrisched._support.arrays import Floats
from petrisched._support.parallel import alongside
from petrisched._support.progress import report
from petrisched.markov.ctmc.chain import Chain
from petrisched.markov.ctmc.solvers import chain_kernels
from petrisched.markov.ctmc.solvers.backward import add_expected_total
from petrisched.markov.ctmc.solvers.krylov import PATIENCE, solve_fixed_point
from petrisched.markov.ctmc.solvers.slices import Slices, sliced

EPSILON = float(np.finfo(float).eps)
_ROUNDS = 12
_WORTH_TWO_CORES = 1_000_000
"""States below which the second core saves less than a second, for twice the working memory."""
_WORTH_SLICING = 300_000
_WIDEST_SPREAD = 1e5
"""The ratio of rates up to which errors in masses stand for those in flows, and single precision is worth a try."""


def iterate_balance(chain: Chain, tolerance: float, steps: int) -> tuple[Floats, float]:
    """The distribution and a bound on its error, which is above `tolerance` if rounds of `steps` did not suffice."""
    slices = sliced(chain) if len(chain) >= _WORTH_SLICING and _has_even_rates(chain) else None
    balance = _Balance(chain) if slices is None else _SlicedBalance(chain, slices)
    is_large = len(chain) >= _WORTH_TWO_CORES
    with ExitStack() as second_core:

        def begin(anchor: int) -> tuple[int, Callable[[], Floats | None]]:
            second_core.close()
            return anchor, second_core.enter_context(alongside(lambda: _hitting_times(chain, anchor, steps), is_large))

        # The second core starts from a guess at the busiest state, and starts again if that proves poor.
        anchor, hitting_times = begin(balance.busiest())
        balance.improve(1e-2, min(steps, 15))
        visits = balance.visits()
        if not is_large or 2 * visits[anchor] < visits.max():
            anchor, hitting_times = begin(int(visits.argmax()))
        # Those times are about the mean time between two visits, which is known before they are.
        guess = 2 / float(visits[anchor])
        del visits
        balance.improve(tolerance / 2 / max(balance.error(guess), tolerance), steps)
        times = hitting_times()
    if times is None and (better := balance.busiest()) != anchor:
        times = _hitting_times(chain, better, steps)
    if times is None:
        return balance.mass(), math.inf
    error, stalls = balance.error(times), 0
    for _ in range(_ROUNDS):
        if error <= tolerance or stalls == 2:
            break
        balance.improve(tolerance / 4 / error, steps)
        previous, error = error, balance.error(times)
        stalls = 0 if error < previous / 2 else stalls + 1
    return balance.mass(), error


def _has_even_rates(chain: Chain) -> bool:
    slowest, fastest = chain.table.min(where=chain.table > 0, initial=math.inf), chain.exit_rates.max()
    return bool(fastest < _WIDEST_SPREAD * slowest and slowest > 1e-12 and fastest < 1e12)


class _Balance:
    """Its `iterate` is the flow into each state from the higher-numbered ones, in which stiffness does not show."""

    def __init__(self, chain: Chain) -> None:
        self.chain = chain
        self.sweeps = 0
        self.restart()

    def restart(self) -> None:
        self.iterate = self.uniform()
        for _ in range(4):
            self.sweep(self.iterate)

    def uniform(self) -> Floats:
        return np.full(len(self.chain), 1 / len(self.chain))

    def sweep(self, vector: Floats) -> None:
        chain_kernels.sweep_flows(*self.chain.arrays, self.chain.exit_rates, vector)
        self.count_sweep()

    def count_sweep(self) -> None:
        self.sweeps += 1
        report(f"Solving for the steady state of {len(self.chain):,} states: pass {self.sweeps:,}")

    def residual(self) -> Floats:
        residual = self.iterate.copy()
        self.sweep(residual)
        residual -= self.iterate
        return residual

    def improve(self, reduction: float, steps: int) -> None:
        residual = self.residual()
        # Below rounding there is nothing to gain, and a singular system drifts.
        floor = 4 * EPSILON * _norm(self.iterate) / (_norm(residual) or 1)
        self.correct(residual, max(reduction, floor), steps)
        np.maximum(self.iterate, 0, out=self.iterate)
        if 0 < (total := self.iterate.sum()) < math.inf:
            self.iterate /= total
        else:
            self.restart()

    def correct(self, residual: Floats, reduction: float, steps: int) -> None:
        solve_fixed_point(self.sweep, self.iterate, residual, reduction, steps)

    def mass(self) -> Floats:
        mass = chain_kernels.mass_from_flows(*self.chain.arrays, self.chain.exit_rates, self.iterate)
        mass /= mass.sum()
        return mass

    def visits(self) -> Floats:
        """How often each state is visited."""
        visits = self.mass()
        visits *= self.chain.exit_rates
        return visits

    def busiest(self) -> int:
        return int(self.visits().argmax())

    def error(self, times: Floats | float) -> float:
        """The bound, with room for the rounding in computing each state's net inflow."""
        mass = self.mass()
        imbalance = chain_kernels.net_inflow(*self.chain.arrays, mass)
        np.abs(imbalance, out=imbalance)
        mass *= self.chain.exit_rates
        mass *= 2 * EPSILON
        imbalance += mass
        imbalance *= times
        return 2 * float(imbalance.sum())


class _SlicedBalance(_Balance):
    """Its `iterate` is the mass of each row. Corrections are found in single precision for as long as that works."""

    def __init__(self, chain: Chain, slices: Slices) -> None:
        self.slices = slices
        self.single: Slices | None = slices.in_single_precision()
        self.exit_rates = np.reciprocal(self.single.stays, where=slices.stays > 0, out=np.zeros_like(self.single.stays))
        super().__init__(chain)

    def uniform(self) -> Floats:
        return self.slices.stays / self.slices.stays.sum()

    def sweep(self, vector: Floats) -> None:
        (self.single if self.single and vector.dtype == np.float32 else self.slices).sweep(vector)
        self.count_sweep()

    def correct(self, residual: Floats, reduction: float, steps: int) -> None:
        goal = reduction * _norm(residual)
        if self.single is None:
            super().correct(residual, reduction, steps)
        elif not self.correct_in_single(residual, reduction, steps) <= 20 * reduction:
            # Slow progress is a sign of a condition that single precision cannot take.
            self.single = None
            if steps > PATIENCE:
                residual = self.residual()
                super().correct(residual, goal / (_norm(residual) or 1), steps)
        # A last pass leaves only the backward arcs out of balance.
        self.sweep(self.iterate)

    def correct_in_single(self, residual: Floats, reduction: float, steps: int) -> float:
        correction, rough = np.zeros(len(residual), np.float32), residual.astype(np.float32)

        def imbalance() -> float:
            return float(np.einsum("i,i", np.abs(rough), self.exit_rates))

        def refresh() -> float:
            self.iterate += correction
            correction.fill(0)
            believed = imbalance()
            np.copyto(residual, self.iterate)
            self.sweep(residual)
            np.subtract(residual, self.iterate, out=rough)
            return true / first if (true := imbalance()) < 2 * believed else math.inf

        first = imbalance()
        if (reached := solve_fixed_point(self.sweep, correction, rough, reduction, steps, refresh)) < 1:
            self.iterate += correction
        return reached

    def mass(self) -> Floats:
        mass = self.iterate[self.slices.position]
        mass /= mass.sum()
        return mass


def _norm(vector: Floats) -> float:
    return math.sqrt(np.einsum("i,i", vector, vector))


def _hitting_times(chain: Chain, anchor: int, steps: int) -> Floats | None:
    """An upper bound on the mean time from each state to the anchor; None if none was found."""
    times, shortfall = np.zeros(len(chain)), np.ones(len(chain))
    for _ in range(_ROUNDS // 2):
        if not add_expected_total(chain, chain.exit_rates, anchor, shortfall, times, 1e-2, steps) < 1:
            break
        shortfall = 1 + chain.drift(times)
        shortfall[anchor] = 0
        if (worst := shortfall.max()) < 0.75:
            return times / (1 - worst)
    return None
