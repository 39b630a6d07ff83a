"""BiCGSTAB on the fixed point of a Gauss–Seidel pass.

SciPy's version allocates several vectors in each step, which costs as much as the pass itself on large chains.
The vectors may be in single precision; a factor of 1.0 has their products summed in double.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from petrisched._support.arrays import Floats, Ints
from petrisched._support.compiled import kernel, reordering_kernel
from petrisched._support.parallel import checkpoint

_BETWEEN_REFRESHES = 1e-3
"""How far the residual may shrink before single precision has spoilt its leading digits."""
PATIENCE = 40
"""The most steps between two refreshes. A system that needs more converges sooner in double precision."""


def solve_fixed_point(
    sweep: Callable[[Floats], None],
    x: Floats,
    residual: Floats,
    reduction: float,
    steps: int,
    refresh: Callable[[], float] | None = None,
) -> float:
    """Adds to `x` the solution of `y - sweep(y) = residual`, for a linear in-place `sweep`, and uses up `residual`.

    Stops once the residual has shrunk by `reduction`, or after `steps`. Returns the reduction reached.

    `refresh` takes over what `x` holds and replaces `residual` by the true one. It returns the reduction so far, in the
    norm that matters to the caller, or infinity to give up. These are the reliable updates of Sleijpen and van der
    Vorst, which unlike a restart keep the direction.
    """
    v, t = np.zeros(len(x), x.dtype), np.zeros(len(x), x.dtype)
    # The customary shadow, the residual itself, breaks down when few states have one.
    shadow = np.random.default_rng(0).integers(-127, 128, len(x), np.int8)
    direction = residual.copy()
    rho, first = _advance(x, residual, t, t, 0.0, 0.0, shadow)
    size, peak, refreshed = first, first, 0
    v[:] = direction
    for step in range(steps):
        if size <= reduction**2 * first or (refresh and step > refreshed + PATIENCE):
            break
        sweep(v)
        slope = _finish_product(v, direction, shadow)
        if not slope or not math.isfinite(alpha := rho / slope):
            break
        _half_step(residual, v, alpha, t)
        sweep(t)
        agreement, length = _second_product(t, residual)
        omega = agreement / length if length else 0.0
        previous, (rho, size) = rho, _advance(x, residual, direction, t, alpha, omega, shadow)
        if not omega or not previous:
            break
        peak = max(peak, size)
        # The last stretch may be a little longer, if that saves a refresh.
        if refresh and 100 * reduction**2 * first < size < _BETWEEN_REFRESHES**2 * peak:
            if not 0 < (reached := refresh()) < math.inf:
                return reached
            rho, size = _advance(x, residual, t, t, 0.0, 0.0, shadow)
            first, peak, refreshed = size / reached**2, size, step
        _turn(direction, residual, v, rho / previous * alpha / omega, omega)
        checkpoint()
    return math.sqrt(size / first) if first else 0.0


@reordering_kernel
def _finish_product(swept: Floats, original: Floats, shadow: Ints) -> float:
    total = 0.0
    for i in range(len(swept)):
        swept[i] = original[i] - swept[i]
        total += 1.0 * swept[i] * shadow[i]
    return total


@kernel
def _half_step(residual: Floats, v: Floats, alpha: float, copy: Floats) -> None:
    for i in range(len(v)):
        residual[i] -= alpha * v[i]
        copy[i] = residual[i]


@reordering_kernel
def _second_product(swept: Floats, original: Floats) -> tuple[float, float]:
    agreement = length = 0.0
    for i in range(len(swept)):
        swept[i] = original[i] - swept[i]
        agreement += 1.0 * swept[i] * original[i]
        length += 1.0 * swept[i] * swept[i]
    return agreement, length


@reordering_kernel
def _advance(
    x: Floats, residual: Floats, direction: Floats, t: Floats, alpha: float, omega: float, shadow: Ints
) -> tuple[float, float]:
    rho = size = 0.0
    for i in range(len(x)):
        x[i] += alpha * direction[i] + omega * residual[i]
        residual[i] -= omega * t[i]
        rho += 1.0 * residual[i] * shadow[i]
        size += 1.0 * residual[i] * residual[i]
    return rho, size


@kernel
def _turn(direction: Floats, residual: Floats, v: Floats, beta: float, omega: float) -> None:
    for i in range(len(v)):
        direction[i] = residual[i] + beta * (direction[i] - omega * v[i])
        v[i] = direction[i]
