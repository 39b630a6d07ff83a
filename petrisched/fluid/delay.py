"""The relaxation in which fluid takes each stage's mean time to pass it."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from petrisched._support.arrays import Floats, Ints, Sparse
from petrisched._support.checks import whole
from petrisched.errors import LimitError, StructureError
from petrisched.fluid.interior_point import InteriorPointSolver
from petrisched.net import Net
from petrisched.structure import OUTSIDE, operations, processes

MAX_VARIABLES = 50_000
_MOST_STEPS_IN_A_TIME = 10_000


def time_step(times: Floats, rounding: float) -> float:
    """The longest step that divides the shortest time and rounds no other by more than the share `rounding`."""
    for parts in range(1, _MOST_STEPS_IN_A_TIME):
        step = float(times.min()) / parts
        if (np.abs(np.rint(times / step) * step - times) <= (rounding + 1e-9) * times).all():
            return step
    raise LimitError("the mean times have no usable common divisor; allow more rounding")


def is_plain_line(net: Net) -> bool:
    """Whether single parts that never run out take one route, with one timed transition for each stage."""
    try:
        found, stages = processes(net), operations(net).all
    except StructureError:
        return False
    arrays = net.arrays
    return bool(
        sorted(found.source.tolist()) == list(range(OUTSIDE, len(found.places)))
        and (found.usage >= 0).all()
        and arrays.timed.sum() == len(stages)
        and (np.abs(arrays.change[np.isin(arrays.place, found.places)]) <= 1).all()
    )


class DelayProgram:
    """The LP of Ibrahim and Reveliotis, "Throughput maximization of capacitated re-entrant lines through fluid
    relaxation", for a net that `is_plain_line`.

    The variables count, up to each period, the fluid that has arrived at each stage or at the exit, and that has
    started each stage. The paper's flows are their increases, and its stocks their differences.
    """

    def __init__(self, net: Net, rounding: float, horizon: int | None) -> None:
        found, listed = processes(net), operations(net)
        stages, times = listed.all, np.array([operation.time for operation in listed.all])
        self.step = time_step(times, rounding)
        delays = np.rint(times / self.step).astype(int)
        room = found.capacity[np.isin(found.resources, listed.buffers or listed.servers)].sum()
        room = room or max(found.capacity.sum(), 1)
        self.periods = int(room * delays.sum()) if horizon is None else whole(horizon, "the horizon", 1)
        if self.periods * (2 * len(stages) + 1) > MAX_VARIABLES:
            raise LimitError(
                f"the delay LP would have {self.periods:,} periods of {len(stages)} stages, past the limit of"
                f" {MAX_VARIABLES:,} variables; use the fluid policy, more rounding or a shorter horizon"
            )

        def counting(groups: list[tuple[int, ...]]) -> Floats:
            return np.array([np.isin(np.arange(len(net.places)), group) for group in groups], float)

        self.busy = counting([(stage.place,) for stage in stages])
        self.unfinished = counting([(stage.place, *stage.queue) for stage in stages])
        queued = {place for stage in stages for place in stage.queue}
        self.finished = counting([tuple(set(stage.after) - queued) for stage in stages])
        usage = found.usage[:, np.searchsorted(found.places, [stage.place for stage in stages])]
        self._build(delays, usage, found.capacity, np.isin(found.resources, listed.servers))

    def _build(self, delays: Ints, usage: Ints, capacity: Ints, is_server: Ints) -> None:
        periods, stages, width = self.periods, len(delays), 2 * len(delays) + 1
        every = sparse.eye_array(periods * width, format="csr")

        def count(column: int, ago: int = 0) -> Sparse:
            """The count in each period, as it stood `ago` periods before."""
            shifted = sparse.eye_array(periods, k=-ago) if ago < periods else sparse.csr_array((periods, periods))
            return (shifted @ every[column::width]).tocsr()

        def arrived(j: int, ago: int = 0) -> Sparse:
            return count(2 * j, ago)

        def started(j: int, ago: int = 0) -> Sparse:
            return count(2 * j + 1, ago)

        # Each block is rows, and their bound as a constant plus a form of the marking.
        nothing = np.zeros(self.busy.shape[1])
        blocks: list[tuple[Sparse, float, Floats]] = [(count(k, 1) - count(k), 0, nothing) for k in range(width)]
        for j, delay in enumerate(delays):
            blocks += [
                (started(j) - arrived(j), 0, self.unfinished[j]),
                (arrived(j + 1) - started(j, delay - 1), 0, self.finished[j]),
                (-started(j)[:1], 0, -self.busy[j]),
            ]
            if j:
                blocks.append((started(j)[:1], 0, self.unfinished[j] + self.finished[j - 1]))
                blocks.append(((started(j) - arrived(j, 1))[1:], 0, self.unfinished[j]))
        present = self.unfinished + self.finished
        for held, units, server in zip(usage, capacity, is_server, strict=True):
            using = np.flatnonzero(held).tolist()
            if server and using:
                blocks.append((sum(held[j] * (started(j) - started(j, delays[j])) for j in using), units, nothing))
            elif using:
                blocks.append((sum(held[j] * (arrived(j) - arrived(j + 1)) for j in using), units, -held @ present))
        blocks.append(((arrived(0) - arrived(stages))[-1:], 0, -present.sum(axis=0)))

        heights = [rows.shape[0] for rows, _, _ in blocks]
        self._block = np.repeat(np.arange(len(blocks)), heights)
        self._constants = np.array([constant for _, constant, _ in blocks], float)
        self._forms = np.array([form for _, _, form in blocks])
        self.gain = arrived(stages)[-1:].toarray()[0]
        self._solver = InteriorPointSolver(self.gain, sparse.vstack([rows for rows, _, _ in blocks], format="csr"))

    def solve(self, tokens: Ints, barrier: float) -> tuple[Floats, float]:
        """The first period's arrivals and starts, in the order of the route, and the output."""
        counts, _ = self._solver.solve((self._constants + self._forms @ tokens)[self._block], barrier)
        return counts[: 2 * len(self.busy)], float(self.gain @ counts)
