"""When replications are long enough: precise, no longer drifting, or plainly unstable."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from petrisched._support.arrays import Floats
from petrisched.net import Deterministic, nominal_rates
from petrisched.simulation.estimates import half_widths
from petrisched.simulation.replications import Replications
from petrisched.simulation.run import Overflow
from petrisched.simulation.stretches import Stretch, halves, second_opinion

_SMALL_SHARE = 0.1
_SLOWEST_TIMES = 10
_FEW_RUNS = 5
_SHORT_WARMUP = 1 / 16
_SIDE_FIGURE = 5
"""A run that aims at one figure gives the other this multiple of its precision."""
_MOST_VARIATION = 0.15
"""Of a queue's mean among the replications. With more they are too short to forget their start, and are skewed."""


class Ending(NamedTuple):
    """The two halves of the measured time, why the runs ended, and the places that grow."""

    earlier: Stretch
    later: Stretch
    status: str
    growing: tuple[str, ...] = ()


class StoppingRule:
    def __init__(self, replications: Replications) -> None:
        self.replications, self.net, self.settings = replications, replications.net, replications.settings

    def until_precise(self) -> Ending:
        """Lengthens the runs step by step, and measures over all but their beginning."""
        rates, warmup = nominal_rates(self.net)[self.net.arrays.timed], self.settings.warmup or 0.0
        # Intervals cannot show the effect of a slow transition that has hardly fired.
        enough = _SLOWEST_TIMES / rates.min()
        length, stretches = 10 / rates.max(), list[Stretch]()
        discarded = self.replications.warm_up(warmup + length) if warmup else self.replications.through([length])
        while (factor := self.next_factor(stretches)) > 1:
            length *= factor
            try:
                if length > 1e290 or not (latest := self.replications.stretch(warmup + length)):
                    break
            except Overflow:
                if len(stretches) < 2 or not self.is_drifting(*self.measured(stretches)):
                    raise
                break
            stretches = [*(s for s in stretches if s.end - warmup > _SHORT_WARMUP * length / 2), latest]
            if len(stretches) < 2 or length < enough:
                continue
            earlier, later = self.measured(stretches)
            if growing := self.replications.growing(discarded + stretches):
                return Ending(earlier, later, "unstable", growing)
            if self.is_precise(earlier, later) and not self.is_drifting(earlier, later):
                return Ending(earlier, later, "precise")
            if (
                all(run.is_stuck for run in self.replications.runs)
                and not earlier.totals[:, : self.net.arrays.shape[1]].any()
            ):
                break
        if len(stretches) < 2:
            raise self.replications.out_of_firings()
        return Ending(*self.measured(stretches), "imprecise")

    def next_factor(self, stretches: Sequence[Stretch]) -> float:
        """By how much to lengthen the runs; 1 if the firings are spent.

        A cost at high load needs very long runs, so these grow only as far as is needed, and use all that is allowed.
        """
        if len(stretches) < 2:
            return 2
        if self.settings.objective != "cost":
            return 2 if self.replications.fired <= self.settings.max_firings / 2 else 1
        earlier, later = self.measured(stretches)
        shortfall = self.shortfall(earlier, later)
        needed = min(max(1.1 * shortfall**2, 1.25), 2) if shortfall > 1 else 2
        allowed = (
            0.99
            * self.settings.max_firings
            / len(self.replications.runs)
            / max(1, *(run.fired for run in self.replications.runs))
        )
        return min(needed, allowed) if allowed > 1.05 else 1

    def measured(self, stretches: Sequence[Stretch]) -> tuple[Stretch, Stretch]:
        """The runs without their first quarter. For a cost, most of that counts too if it looks like the rest."""
        origin = self.settings.warmup or 0.0
        earlier, later = halves(stretches, origin, 1 / 4)
        if self.settings.objective == "cost":
            longer = halves(stretches, origin, _SHORT_WARMUP)
            rest, whole = earlier + later, longer[0] + longer[1]
            gap = self.replications.figure("cost", whole.means) - self.replications.figure("cost", rest.means)
            if abs(gap.mean()) <= half_widths(gap, 0.9):
                return longer
        return earlier, later

    @cached_property
    def aims(self) -> dict[str, float]:
        """The precision that each `figure` must have. An open net's intervals hold only once its queues settle."""
        precision = self.settings.precision
        if self.settings.objective == "cost":
            return {"cost": precision}
        is_open = self.settings.time is None and self.replications.growth and self.replications.growth.is_open
        return {"wip": _SIDE_FIGURE * precision} if is_open else {}

    def opinions(self, earlier: Stretch, later: Stretch) -> list[Floats]:
        is_sequential = self.settings.time is None and bool(self.aims)
        return [(earlier + later).means, *([second_opinion(earlier, later)] if is_sequential else [])]

    def shortfall(self, earlier: Stretch, later: Stretch) -> float:
        """The largest spread of the `aims`, as a multiple of what it may be."""
        worst = 0.0
        for key, precision in self.aims.items():
            values = np.transpose([self.replications.figure(key, means) for means in self.opinions(earlier, later)])
            if values.any():
                width, deviation = half_widths(values, self.settings.confidence).max(), values.std(0, ddof=1).max()
                worst = max(worst, max(width / precision, deviation / _MOST_VARIATION) / values.mean())
        return worst

    def allowances(self, means: Floats) -> Floats:
        """The half-width that each measure may have. A small one is held to a share of the largest of its kind."""
        transitions, places = len(self.net.transitions), len(self.net.places)
        scale = np.abs(means.mean(axis=0))
        # One token at most: beside a large pool, a queue that grows slowly would otherwise pass as small.
        for kind, most in ((slice(0, transitions), math.inf), (slice(transitions, transitions + places), 1)):
            scale[kind] = np.maximum(scale[kind], min(_SMALL_SHARE * scale[kind].max(initial=0), most))
        scale[transitions + places : -1] = np.maximum(scale[transitions + places : -1], _SMALL_SHARE)
        if self.settings.output_only:
            scale[:-1] = math.inf
            scale[-1] *= _SIDE_FIGURE if self.settings.objective == "cost" else 1
        return self.settings.precision * scale

    def is_precise(self, *stretches: Stretch) -> bool:
        means = sum(s.totals for s in stretches) / sum(s.length for s in stretches)
        # Counts are whole numbers, so a short run can agree with itself and still be off by one.
        # A long line is busy for a good while before its first part comes out, so the output's own firings count.
        counts = sum(s.totals[:, : len(self.net.transitions)].mean(axis=0) for s in stretches)
        firings = (
            np.max(counts) if self.replications.weights is None else np.sum(counts * (self.replications.weights != 0))
        )
        if firings * self.settings.precision < 2 and not all(run.is_stuck for run in self.replications.runs):
            return False
        confidence, precision = self.settings.confidence, self.settings.precision
        if not (half_widths(np.asarray(means), confidence) <= self.allowances(np.asarray(means))).all():
            return False
        if self.shortfall(*stretches) > 1:
            return False
        earned = np.sum([s.earned for s in stretches], axis=0) / sum(s.length for s in stretches)
        return self.replications.rewards.are_precise(earned, confidence, precision, _SMALL_SHARE)

    def is_drifting(self, earlier: Stretch, later: Stretch) -> bool:
        """Whether a measure changed both beyond chance and by enough to matter."""
        change = later.means - earlier.means
        beyond_chance = half_widths(change, 1 - 0.002 / change.shape[1])
        if len(change) < _FEW_RUNS and self.is_random:  # of thousands of counts, some are equal in a few runs by chance
            beyond_chance[np.ptp(change, axis=0) <= 1e-9 * np.abs(change[0])] = math.inf
        # Against the measure's own size: a small queue that keeps growing will not stay small.
        matters = self.settings.precision * np.abs(later.means.mean(axis=0))
        steps = self.replications.granularity(earlier.totals, earlier.length)
        drifts = np.abs(change.mean(axis=0)) > np.maximum(beyond_chance, matters) + steps
        for key, precision in self.aims.items():
            moved, size = self.replications.figure(key, change), self.replications.figure(key, later.means).mean()
            if abs(moved.mean()) > max(float(half_widths(moved, 0.998)), precision * size) + self.replications.figure(
                key, steps
            ):
                return True
        if not self.settings.output_only:
            return bool(drifts.any())
        return bool(drifts[-1] or (self.settings.objective != "cost" and self.is_filling(earlier, later)))

    @cached_property
    def is_random(self) -> bool:
        return any(t.timed and not isinstance(t.delay, Deterministic) for t in self.net.transitions)

    def is_filling(self, *stretches: Stretch) -> bool:
        """Whether tokens built up or drained by enough to bias the output. It can look steady while they do."""
        totals = np.sum([s.totals for s in stretches], axis=0)
        stored = totals[:, : len(self.net.transitions)] @ self.unbalanced_output
        bias = abs(stored.mean()) - half_widths(stored[:, None], self.settings.confidence)[0]
        return bool(bias > self.settings.precision / 4 * abs(totals[:, -1].mean()))

    @cached_property
    def unbalanced_output(self) -> Floats:
        """The part of the output's weights that earns nothing on firings which bring the marking back."""
        from scipy.sparse.linalg import lsqr

        flow = self.net.arrays.matrix(self.net.arrays.change).T.astype(float)
        return flow @ lsqr(flow, self.replications.weights, atol=1e-9, btol=1e-9, iter_lim=20 * flow.shape[0])[0]
