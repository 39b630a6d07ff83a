"""The matrices of the discrete-time relaxation.

After Ibrahim and Reveliotis, "Throughput maximization of complex resource allocation systems through
timed-continuous-Petri-net modeling".
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from petrisched._support.arrays import Floats, Ints, Sparse
from petrisched.fluid.cycles import fast_cycles
from petrisched.fluid.limits import capacities, counted_output, race_shares, speed_limits
from petrisched.net import Net
from petrisched.structure import Objective, accounts

_TOLL = 1e-5
"""What an optional firing costs, in units of `scale`. Otherwise preempting and restarting could go on without end."""
_TURNED_AWAY = 1.1
"""What an arrival costs if it is not taken in, over the most that it could cost to hold it until the horizon."""


class Program:
    """Maximize `gain @ x` subject to `matrix @ x <= constant + per_token @ marking`.

    x counts the firings of each transition up to each grid point, point by point. At the first point only immediate
    transitions have fired, so its marking says what to start now. In these variables the state equation needs no
    rows, and each row joins two neighbouring points at most, which keeps the normal equations banded. Where rates
    lie far apart, `fast_cycles` gives other variables for all points but the first.

    The objective's value is `gain @ x + per_token_gain @ marking + offset`, and `scale` is about its worth of one part.
    """

    def __init__(self, net: Net, steps: Floats, objective: Objective = "throughput", delays: bool = False) -> None:
        arrays = net.arrays
        places, transitions = arrays.shape
        periods = len(steps)
        self.steps = steps
        self.incidence: Sparse = arrays.matrix(arrays.change).astype(float)
        self.immediate: Ints = np.flatnonzero(~arrays.timed)

        def each(block: Sparse, count: int) -> Sparse:
            return sparse.kron(sparse.eye_array(count), block, format="csr")

        def repeated(block: Sparse, count: int) -> Sparse:
            return sparse.kron(np.ones((count, 1)), block, format="csr")

        # Transitions that always race share one variable.
        leader, share = race_shares(net)
        tied = sparse.csc_array((share, (np.arange(transitions), leader)), (transitions, transitions))
        if (cycles := fast_cycles(net, float(steps.sum()))) is None:
            counts = sparse.block_diag([tied[:, self.immediate], *[tied[:, np.unique(leader)]] * periods], format="csr")
            changes, sizes = each(self.incidence, periods + 1) @ counts, None
        else:
            counts = sparse.block_diag([tied[:, self.immediate], each(cycles.firings, periods)], format="csr")
            changes = sparse.block_diag(
                [self.incidence[:, self.immediate], each(cycles.changes, periods)], format="csr"
            )
            sizes = np.append(np.ones(len(self.immediate)), np.maximum(np.outer(steps.cumsum(), cycles.pace), 1))
        fired = counts[transitions:] - counts[: periods * transitions]
        self.sizes: Floats | None = sizes
        """About how large each variable can become, where they differ by far."""
        self.changes: Sparse = changes
        """x to the change of marking at each point."""
        self.rates: Sparse = sparse.diags_array(np.repeat(1 / steps, transitions)) @ fired
        """x to the flows in each period."""

        used, held = speed_limits(net, arrays.rate)
        room, every_place = capacities(net), sparse.eye_array(places, format="csr")
        capped, limited = every_place[room < np.inf], np.flatnonzero(arrays.timed & (arrays.servers < np.inf))
        workload = sparse.csr_array(
            (1 / arrays.rate[limited], (np.arange(len(limited)), limited)), (len(limited), transitions)
        )
        windows, too_early = _windows(net, steps) if delays else (None, np.zeros(0, int))
        drawn = self.rates if windows is None else windows @ self.rates
        blocks: list[tuple[Sparse, Floats | float, Sparse | None]] = [
            (-counts[self.immediate], 0, None),
            (-fired, 0, None),
            (fired[too_early], 0, None),
            (-self.changes, 0, repeated(every_place, periods + 1)),
            (
                each(used, periods) @ drawn - each(held, periods) @ self.changes[: periods * places],
                0,
                repeated(held, periods),
            ),
            (each(workload, periods) @ self.rates, np.tile(arrays.servers[limited], periods), None),
            (
                each(capped, periods + 1) @ self.changes,
                np.tile(room[room < np.inf], periods + 1),
                repeated(-capped, periods + 1),
            ),
        ]
        self.matrix: Sparse = sparse.vstack([rows for rows, _, _ in blocks], format="csr")
        self.constant: Floats = np.concatenate(
            [np.broadcast_to(bound, rows.shape[0]) for rows, bound, _ in blocks]
        ).astype(float)
        self.per_token: Sparse = sparse.vstack(
            [sparse.csr_array((rows.shape[0], places)) if part is None else part for rows, _, part in blocks],
            format="csr",
        )
        totals = counts[periods * transitions :].T
        self.output: Floats = totals @ counted_output(net)
        """x to the parts finished by the last point."""
        self.gain, self.per_token_gain, self.offset = self.output, np.zeros(places), 0.0
        self.scale = float(np.abs(self.output).max(initial=0)) or 1.0
        if objective == "cost":
            self._minimize_cost(net, fired)
        self.gain = self.gain - _TOLL * self.scale * (totals @ arrays.optional.astype(float))

    def _minimize_cost(self, net: Net, fired: Sparse) -> None:
        """Arrivals are forced by a price and not by an equation, which a full system could not satisfy."""
        arrays, steps, books = net.arrays, self.steps, accounts(net)
        left, dearest = steps[::-1].cumsum()[::-1], float(np.abs(books.cost).max()) or 1.0
        prices, arrivals = np.zeros(len(net.transitions)), list(books.arrivals)
        prices[arrivals] = _TURNED_AWAY * np.maximum(self.incidence.T @ books.cost, dearest)[arrivals]
        offered = arrays.rate[arrivals] * np.nan_to_num(arrays.servers[arrivals], posinf=0)
        self.gain = fired.T @ np.kron(left, prices) - self.changes.T @ np.kron(self.durations, books.cost)
        self.per_token_gain = -left[0] * books.cost
        self.offset = -float(steps @ left * (prices[arrivals] @ offered))
        self.scale = dearest / float(np.median(arrays.rate[arrays.timed])) if arrays.timed.any() else dearest

    @property
    def durations(self) -> Floats:
        """The weight of each point of the grid in an integral over time, by the trapezoidal rule."""
        return (np.append(self.steps, 0) + np.append(0, self.steps)) / 2

    def bounds(self, marking: Floats | Ints) -> Floats:
        return self.constant + self.per_token @ marking


def _windows(net: Net, steps: Floats) -> tuple[Sparse, Ints]:
    """For fluid that stays for the whole mean time: what leaves within that time of a point is there at the point.

    Returns the matrix from the flows in each period to their means over that time from its start, and the flows that
    are 0 because their period ends before any fluid can have passed.
    """
    arrays, transitions, ends = net.arrays, len(net.transitions), steps.cumsum()
    fed = np.unique(arrays.transition[arrays.timed[arrays.transition] & (arrays.taken > 0)])
    stays, begins = (race_shares(net)[1][fed] / arrays.rate[fed]).tolist(), ends - steps
    rows, columns, shares, too_early = ([np.zeros(0, int)] for _ in range(4))
    for t, stay in zip(fed.tolist(), stays, strict=True):
        spans = np.searchsorted(begins, begins + stay * (1 - 1e-9)) - np.arange(len(steps))
        first = np.repeat(np.arange(len(steps)), spans := np.maximum(spans, 1))
        later = first + np.arange(len(first)) - np.repeat(spans.cumsum() - spans, spans)
        rows.append(first * transitions + t)
        columns.append(later * transitions + t)
        shares.append(np.minimum(steps[later], begins[first] - begins[later] + stay) / stay)
        too_early.append(np.flatnonzero(ends < stay * (1 - 1e-9)) * transitions + t)
    entries = np.concatenate(shares), (np.concatenate(rows), np.concatenate(columns))
    return sparse.csr_array(entries, (len(steps) * transitions,) * 2), np.concatenate(too_early)
