"""Long-run measures from independent replications.

Replications, and not batches of one run, so that the intervals hold also where chance settles a net for good.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from petrisched._support.arrays import Floats, Sparse
from petrisched._support.checks import finite, positive, whole
from petrisched._support.parallel import in_threads
from petrisched._support.progress import report
from petrisched._support.text import listing
from petrisched.errors import LimitError, ModelError, StructureError
from petrisched.net import Deterministic, Expression, Net, nominal_rates, places_named
from petrisched.simulation.estimates import Estimate, half_widths
from petrisched.simulation.parts.flow_times import FlowTimes, flow_times
from petrisched.simulation.parts.following import MAX_FOLLOWED_RUNS, Follower, Routes, collect_tallies
from petrisched.simulation.parts.growth import Growth
from petrisched.simulation.parts.performance import simulated_performance
from petrisched.simulation.result import Simulation
from petrisched.simulation.rewards import Rewards
from petrisched.simulation.run import Blueprint, Driver, Overflow, Run
from petrisched.simulation.stretches import Stretch, halves, second_opinion
from petrisched.states import Predicate, holds
from petrisched.structure import Accounts, Objective, accounts, checked_objective, output_weights

MAX_REPLICATIONS = 10_000
_SMALL_SHARE = 0.1
_SLOWEST_TIMES = 10
_SAMPLED_TOKENS = 2**21
_MOST_LEVELS = 10_000
_FEW_RUNS = 5
_SHORT_WARMUP = 1 / 16
_SIDE_FIGURE = 5
"""A run that aims at one figure gives the other this multiple of its precision."""
_MOST_VARIATION = 0.15
"""Of a queue's mean among the replications. With more they are too short to forget their start, and are skewed."""


@dataclass(frozen=True)
class Settings:
    """See `simulate`. With `output_only`, the precision is that of the `objective` alone."""

    time: float | None = None
    warmup: float | None = None
    precision: float = 0.01
    confidence: float = 0.95
    replications: int = 20
    max_firings: int = 200_000_000
    seed: int = 0
    output_only: bool = False
    objective: Objective = "throughput"
    percentiles: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        if self.time is not None:
            positive(self.time, "the simulated time")
        if self.warmup is not None and finite(self.warmup, "the warm-up") < 0:
            raise ModelError(f"the warm-up cannot be negative: {self.warmup}")
        positive(self.precision, "the precision")
        if not 0.5 <= finite(self.confidence, "the confidence") < 1:
            raise ModelError(f"the confidence is a number from 0.5 to just under 1, not {self.confidence}")
        if whole(self.replications, "the number of replications", 2) > MAX_REPLICATIONS:
            raise LimitError(f"the limit is {MAX_REPLICATIONS:,} replications; make each one longer")
        whole(self.max_firings, "the limit on firings", 1)
        whole(self.seed, "the seed")
        checked_objective(self.objective)
        for level in self.percentiles:
            if not 0 < finite(level, "a percentile") < 100:
                raise ModelError(f"a percentile lies between 0 and 100, such as 95, and is not {level}")


class Experiment:
    """The columns of all tables are: transitions, places, predicates, and last the output.

    What the terms of the `measures` have `earned` is in tables of its own.
    """

    def __init__(
        self,
        net: Net,
        driver: Driver | None,
        settings: Settings,
        predicates: Mapping[str, Predicate] | None = None,
        distributions: Sequence[str] = (),
        measures: Mapping[str, Expression] | None = None,
    ) -> None:
        blueprint = Blueprint(net)
        self.net, self.settings, self.driver = blueprint.net, settings, driver
        self.predicates = dict(predicates or {})
        self.counted = {name: [net[place].index for place in places_named(net, name)] for name in distributions}
        self.rewards = Rewards(self.net, measures or {})
        self.runs = [
            Run(blueprint, int(settings.seed), k, driver, self.rewards.impulses)
            for k in range(int(settings.replications))
        ]
        self.now = 0.0
        try:
            self.weights: Floats | None = output_weights(net)
        except StructureError:
            if settings.output_only:
                raise
            self.weights = None
        try:
            self.accounts: Accounts | None = accounts(net)
        except StructureError:
            if settings.objective == "cost":
                raise
            self.accounts = None
        self.growth = Growth(self.net, self.accounts) if self.accounts else None
        self.routes = Routes(self.net, self.accounts) if self.accounts and settings.percentiles else None
        followed = self.runs[:MAX_FOLLOWED_RUNS]
        self.followers = [Follower(self.routes, *run.identity, len(followed)) for run in followed if self.routes]
        for run, follower in zip(followed, self.followers, strict=False):
            run.observer = follower

    @property
    def fired(self) -> int:
        return sum(run.fired for run in self.runs)

    def perform(self) -> Simulation:
        settings = self.settings
        if settings.time is None:
            return self.until_precise()
        warmup = settings.time / 3 if settings.warmup is None else settings.warmup
        stretches = self.warm_up(warmup) + self.through([warmup + settings.time / 2, warmup + settings.time])
        growing = self.growing(stretches)
        return self.result(stretches[-2], stretches[-1], "drifting" if growing else "fixed time", growing)

    def warm_up(self, time: float) -> list[Stretch]:
        """In steps, if the test for growth will look back at them."""
        may_grow = self.growth and self.growth.roomy
        return self.through([time / 8, time / 4, time / 2, time] if may_grow and time else [time])

    def through(self, times: Sequence[float]) -> list[Stretch]:
        stretches = []
        for time in times:
            if not (stretch := self.stretch(time)):
                raise self.out_of_firings()
            stretches.append(stretch)
        return stretches

    def until_precise(self) -> Simulation:
        """Lengthens the runs step by step, and measures over all but their beginning."""
        rates, warmup = nominal_rates(self.net)[self.net.arrays.timed], self.settings.warmup or 0.0
        # Intervals cannot show the effect of a slow transition that has hardly fired.
        enough = _SLOWEST_TIMES / rates.min()
        length, stretches = 10 / rates.max(), list[Stretch]()
        discarded = self.warm_up(warmup + length) if warmup else self.through([length])
        while (factor := self.next_factor(stretches)) > 1:
            length *= factor
            try:
                if length > 1e290 or not (latest := self.stretch(warmup + length)):
                    break
            except Overflow:
                if len(stretches) < 2 or not self.is_drifting(*self.measured(stretches)):
                    raise
                break
            stretches = [*(s for s in stretches if s.end - warmup > _SHORT_WARMUP * length / 2), latest]
            if len(stretches) < 2 or length < enough:
                continue
            earlier, later = self.measured(stretches)
            if growing := self.growing(discarded + stretches):
                return self.result(earlier, later, "unstable", growing)
            if self.is_precise(earlier, later) and not self.is_drifting(earlier, later):
                return self.result(earlier, later, "precise")
            if all(run.is_stuck for run in self.runs) and not earlier.totals[:, : self.net.arrays.shape[1]].any():
                break
        if len(stretches) < 2:
            raise self.out_of_firings()
        return self.result(*self.measured(stretches), "imprecise")

    def next_factor(self, stretches: Sequence[Stretch]) -> float:
        """By how much to lengthen the runs; 1 if the firings are spent.

        A cost at high load needs very long runs, so these grow only as far as is needed, and use all that is allowed.
        """
        if len(stretches) < 2:
            return 2
        if self.settings.objective != "cost":
            return 2 if self.fired <= self.settings.max_firings / 2 else 1
        earlier, later = self.measured(stretches)
        shortfall = self.shortfall(earlier, later)
        needed = min(max(1.1 * shortfall**2, 1.25), 2) if shortfall > 1 else 2
        allowed = 0.99 * self.settings.max_firings / len(self.runs) / max(1, *(run.fired for run in self.runs))
        return min(needed, allowed) if allowed > 1.05 else 1

    def measured(self, stretches: Sequence[Stretch]) -> tuple[Stretch, Stretch]:
        """The runs without their first quarter. For a cost, most of that counts too if it looks like the rest."""
        origin = self.settings.warmup or 0.0
        earlier, later = halves(stretches, origin, 1 / 4)
        if self.settings.objective == "cost":
            longer = halves(stretches, origin, _SHORT_WARMUP)
            rest, whole = earlier + later, longer[0] + longer[1]
            gap = self.figure("cost", whole.means) - self.figure("cost", rest.means)
            if abs(gap.mean()) <= half_widths(gap, 0.9):
                return longer
        return earlier, later

    def growing(self, stretches: Sequence[Stretch]) -> tuple[str, ...]:
        return self.growth.places(stretches) if self.growth else ()

    def figure(self, key: str, means: Floats) -> Floats:
        """The "wip" or the "cost" in each row."""
        assert self.accounts is not None
        weights = self.accounts.cost if key == "cost" else self.accounts.parts
        return means[..., len(self.net.transitions) :][..., : len(weights)] @ weights

    @cached_property
    def aims(self) -> dict[str, float]:
        """The precision that each `figure` must have. An open net's intervals hold only once its queues settle."""
        precision = self.settings.precision
        if self.settings.objective == "cost":
            return {"cost": precision}
        is_open = self.settings.time is None and self.growth and self.growth.is_open
        return {"wip": _SIDE_FIGURE * precision} if is_open else {}

    def opinions(self, earlier: Stretch, later: Stretch) -> list[Floats]:
        is_sequential = self.settings.time is None and bool(self.aims)
        return [(earlier + later).means, *([second_opinion(earlier, later)] if is_sequential else [])]

    def shortfall(self, earlier: Stretch, later: Stretch) -> float:
        """The largest spread of the `aims`, as a multiple of what it may be."""
        worst = 0.0
        for key, precision in self.aims.items():
            values = np.transpose([self.figure(key, means) for means in self.opinions(earlier, later)])
            if values.any():
                width, deviation = half_widths(values, self.settings.confidence).max(), values.std(0, ddof=1).max()
                worst = max(worst, max(width / precision, deviation / _MOST_VARIATION) / values.mean())
        return worst

    def out_of_firings(self) -> LimitError:
        return LimitError(
            f"simulating net {self.net.name!r} takes more than {self.settings.max_firings:,} firings; shorten the"
            " time or the warm-up, or raise max_firings (--max-firings)"
        )

    def stretch(self, until: float) -> Stretch | None:
        """Brings all runs to this time; None if one of them runs out of firings."""
        report(f"Simulating to time {until:.4g}: {self.fired:,} firings")
        length, samples = until - self.now, 0
        if self.predicates or self.counted or self.rewards.sampled:
            samples = max(min(self.fired // len(self.runs) // 2, _SAMPLED_TOKENS // len(self.net.places)), 1000)

        def advance(run: Run) -> tuple[Floats, dict[tuple[str, int], float], Floats] | None:
            before = run.totals()
            run.state.impulses["total"] = 0
            markings = run.run_until(until, self.settings.max_firings / len(self.runs), samples)
            if markings is None:
                return None
            shares = [holds(p, self.net, lambda k: markings[:, k], samples).mean() for p in self.predicates.values()]
            added = run.totals() - before
            output = 0 if self.weights is None else self.weights @ added[: len(self.weights)]
            levels = {
                (name, int(level)): count / samples * length
                for name, places in self.counted.items()
                for level, count in zip(*np.unique(markings[:, places].sum(axis=1), return_counts=True), strict=True)
            }
            earned = self.rewards.earned(added, run.state.impulses["total"], markings, length)
            return np.concatenate([added, np.multiply(shares, length), [output]]), levels, earned

        spread = self.driver is None or self.driver.parallel
        results = in_threads(advance, self.runs) if spread else [advance(run) for run in self.runs]
        finished = [result for result in results if result is not None]
        if len(finished) < len(results):
            return None
        self.now = until
        totals, levels, earned = zip(*finished, strict=True)
        return Stretch(until, length, np.array(totals), list(levels), samples, np.array(earned), self.flows())

    def flows(self) -> Sparse | None:
        return None if self.routes is None or self.routes.obstacle else collect_tallies(self.followers)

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
        firings = np.max(counts) if self.weights is None else np.sum(counts * (self.weights != 0))
        if firings * self.settings.precision < 2 and not all(run.is_stuck for run in self.runs):
            return False
        confidence, precision = self.settings.confidence, self.settings.precision
        if not (half_widths(np.asarray(means), confidence) <= self.allowances(np.asarray(means))).all():
            return False
        if self.shortfall(*stretches) > 1:
            return False
        earned = np.sum([s.earned for s in stretches], axis=0) / sum(s.length for s in stretches)
        return self.rewards.are_precise(earned, confidence, precision, _SMALL_SHARE)

    def is_drifting(self, earlier: Stretch, later: Stretch) -> bool:
        """Whether a measure changed both beyond chance and by enough to matter."""
        change = later.means - earlier.means
        beyond_chance = half_widths(change, 1 - 0.002 / change.shape[1])
        if len(change) < _FEW_RUNS and self.is_random:  # of thousands of counts, some are equal in a few runs by chance
            beyond_chance[np.ptp(change, axis=0) <= 1e-9 * np.abs(change[0])] = math.inf
        # Against the measure's own size: a small queue that keeps growing will not stay small.
        matters = self.settings.precision * np.abs(later.means.mean(axis=0))
        steps = self.granularity(earlier.totals, earlier.length)
        drifts = np.abs(change.mean(axis=0)) > np.maximum(beyond_chance, matters) + steps
        for key, precision in self.aims.items():
            moved, size = self.figure(key, change), self.figure(key, later.means).mean()
            if abs(moved.mean()) > max(float(half_widths(moved, 0.998)), precision * size) + self.figure(key, steps):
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
        return flow @ lsqr(flow, self.weights, atol=1e-9, btol=1e-9, iter_lim=20 * flow.shape[0])[0]

    def granularity(self, totals: Floats, length: float) -> Floats:
        """How much each measure depends on where in a cycle of the net the measured time begins and ends."""
        counts = totals[:, : len(self.net.transitions)].mean(axis=0)
        if not counts.any():
            return np.zeros(totals.shape[1])
        steps = (1 + np.abs(totals.mean(axis=0)) / length) / max(float(np.median(counts[counts > 0])), 1)
        steps[: len(counts)] = steps[-1] = 1 / length
        return steps

    def result(self, earlier: Stretch, later: Stretch, status: str, growing: tuple[str, ...] = ()) -> Simulation:
        net, confidence, whole = self.net, self.settings.confidence, earlier + later
        means, length = whole.means, whole.length
        widths = half_widths(means, confidence)
        # Replications that all agree, as with fixed times or with what was never seen, still leave some doubt.
        steps = self.granularity(whole.totals, length)
        never = np.where(means.any(axis=0), 1, -math.log(1 - confidence) / len(means))
        widths = np.where(widths < 1e-6 * steps, steps * never, widths)
        if self.predicates:
            unsampled = -math.log(1 - confidence) / (later.samples * len(means))
            widths[-1 - len(self.predicates) : -1].clip(unsampled, out=widths[-1 - len(self.predicates) : -1])
        columns = (Estimate(samples, confidence, w) for samples, w in zip(means.T.tolist(), widths, strict=True))
        named = [
            {name: next(columns) for name in names}
            for names in (net.transition_names, net.place_names, self.predicates)
        ]
        seen = sorted({key for levels in whole.levels for key in levels})
        if len(seen) > _MOST_LEVELS:
            raise LimitError(f"the distributions have over {_MOST_LEVELS:,} levels; ask for probabilities of ranges")
        distribution: dict[str, dict[int, Estimate]] = {name: {} for name in self.counted}
        for key in seen:
            shares = [levels.get(key, 0) / length for levels in whole.levels]
            distribution[key[0]][key[1]] = Estimate(shares, confidence)
        nodes, performance = sum(net.arrays.shape), None
        if self.accounts and not growing:
            opinions = [table[:, :nodes] for table in self.opinions(earlier, later)]
            performance = simulated_performance(self.accounts, opinions, (steps * never)[:nodes], confidence)
        return Simulation(
            throughput=named[0],
            mean_tokens=named[1],
            probability=named[2],
            distribution=distribution,
            output=None if self.weights is None else next(columns),
            status="drifting" if not growing and self.is_drifting(earlier, later) else status,
            time=length,
            warmup=self.now - length,
            replications=len(self.runs),
            firings=self.fired,
            deadlocked=sum(run.is_stuck for run in self.runs),
            confidence=confidence,
            seed=self.settings.seed,
            measures=self.measures(earlier, later),
            performance=performance,
            flow_times=None if growing else self.flow_times(whole),
            growing=growing,
            notes=self.notes(whole, growing) + net.notes,
        )

    def flow_times(self, stretch: Stretch) -> FlowTimes | None:
        routes, settings = self.routes, self.settings
        if routes is None or stretch.flows is None:
            return None
        products = routes.found.products
        return flow_times(stretch.flows, products, routes.shortest, settings.percentiles, settings.confidence)

    def notes(self, stretch: Stretch, growing: tuple[str, ...]) -> tuple[str, ...]:
        if growing:
            return (
                f"Unstable{' under this policy' if self.driver else ''}: parts pile up without end in"
                f" {listing(growing)}, so there is no mean work in process, flow time or cost.",
            )
        if self.routes and stretch.flows is None:
            return (f"There are no percentiles of flow time, since {self.routes.obstacle}.",)
        if self.routes and len(self.followers) < len(self.runs):
            return (f"The percentiles of flow time come from the first {len(self.followers)} replications.",)
        return ()

    def measures(self, earlier: Stretch, later: Stretch) -> dict[str, Estimate]:
        length, confidence = earlier.length + later.length, self.settings.confidence
        means = (earlier.earned + later.earned) / length
        counts = (earlier.totals + later.totals)[:, : len(self.net.transitions)].mean(axis=0)
        cycles = max(float(np.median(counts[counts > 0])), 1) if counts.any() else math.inf
        # As for the other estimates: replications that all agree still leave some doubt.
        floors = []
        for term, size in zip(self.rewards.terms, np.abs(means.mean(axis=0)), strict=True):
            if term.transition is None:
                step = max((1 + size) / cycles, 1 / later.samples if term in self.rewards.sampled else 0)
            else:
                step = size / max(counts[self.net[term.transition].index], 1) or 1 / length
            floors.append(step * (1 if size else -math.log(1 - confidence) / len(means)))
        return self.rewards.estimates(means, confidence, np.array(floors))
