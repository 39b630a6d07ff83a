"""Long-run measures from independent replications.

Replications, and not batches of one run, so that the intervals hold also where chance settles a net for good.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from petrisched._support.arrays import Floats
from petrisched._support.checks import finite, positive, whole
from petrisched._support.parallel import in_threads
from petrisched._support.progress import report
from petrisched._support.text import table, unknown
from petrisched.errors import LimitError, ModelError, StructureError
from petrisched.net import Expression, Net, nominal_rates, places_named
from petrisched.simulation.estimates import Estimate, half_widths
from petrisched.simulation.plant_measures import simulated_performance
from petrisched.simulation.rewards import Rewards
from petrisched.simulation.run import Blueprint, Driver, Overflow, Run
from petrisched.states import Predicate, holds
from petrisched.structure import Accounts, Performance, accounts, output_weights

MAX_REPLICATIONS = 10_000
_SMALL_SHARE = 0.1
_SLOWEST_TIMES = 10
_SAMPLED_TOKENS = 2**21
_MOST_LEVELS = 10_000


@dataclass(frozen=True)
class Settings:
    """See `simulate`."""

    time: float | None = None
    warmup: float | None = None
    precision: float = 0.01
    confidence: float = 0.95
    replications: int = 20
    max_firings: int = 200_000_000
    seed: int = 0
    output_only: bool = False
    objective: str = "throughput"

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
        if self.objective not in ("throughput", "cost"):
            raise ModelError(unknown("objective", self.objective, ("throughput", "cost")))


@dataclass(frozen=True, repr=False)
class Simulation:
    """Long-run measures from `simulate`. Each is an `Estimate`: a float with a `half_width`.

    Attributes
    ----------
    throughput, mean_tokens
        The firings per unit time of each transition, and the mean tokens of each place.
    probability, distribution
        For the predicates and the places that were asked for.
    output
        The parts finished per unit time, or None if the net does not say what counts.
    status
        "precise" if the precision was reached; "fixed time" if a time was given; "imprecise" if the firings ran out
        first, or all replications deadlocked; "drifting" if the later half of the measured time still differs from the
        earlier one, so that the intervals may miss the long-run values.
    time, warmup
        For each replication, the time measured and the time discarded before it.
    replications, firings
        Their numbers in all.
    deadlocked
        In how many replications the net came to a stop.
    confidence, seed
        As they were given.
    measures
        The net's measures and those that were asked for.
    performance
        Work in process, flow time, cost and the use of the resources; None if the net does not show its parts.
    """

    throughput: dict[str, Estimate]
    mean_tokens: dict[str, Estimate]
    probability: dict[str, Estimate]
    distribution: dict[str, dict[int, Estimate]]
    output: Estimate | None
    status: str
    time: float
    warmup: float
    replications: int
    firings: int
    deadlocked: int
    confidence: float
    seed: int
    measures: dict[str, Estimate] = field(default_factory=dict)
    performance: Performance | None = None

    def to_dict(self) -> dict[str, Any]:
        """Gives the result as plain data.

        Returns
        -------
        dict
            What `petrisched simulate --json` prints.
        """

        def widths(value: Any) -> Any:
            return {key: widths(item) for key, item in value.items()} if isinstance(value, dict) else value.half_width

        result = {key: value for key, value in vars(self).items() if value is not None and key != "performance"}
        result |= self.performance.to_dict() if self.performance else {}
        measures = ("throughput", "mean_tokens", "probability", "distribution", "output", "measures")
        return result | {"half_width": {key: widths(result[key]) for key in measures if key in result}}

    def __repr__(self) -> str:
        lines = [
            f"{self.replications} replications of time {self.time:.6g} after a warm-up of {self.warmup:.6g}:"
            f" {self.firings:,} firings, {self.confidence:.0%} intervals, {self.status}"
        ]
        lines += [f"{self.deadlocked} of the replications ended in deadlock"] * bool(self.deadlocked)
        lines += [f"output {self.output}"] * (self.output is not None)
        sections: dict[str, Mapping[Any, Estimate]] = {
            "measures": self.measures,
            "throughput": self.throughput,
            "mean tokens": self.mean_tokens,
            "probability": self.probability,
            **{f"tokens in {place}": levels for place, levels in self.distribution.items()},
        }
        lines += [f"{title}\n{table(list(values.items()))}" for title, values in sections.items() if values]
        return "\n".join(lines)


@dataclass
class _Stretch:
    """What each replication (row) added up between two times."""

    length: float
    totals: Floats
    levels: list[dict[tuple[str, int], float]]
    samples: int
    earned: Floats

    @property
    def means(self) -> Floats:
        return self.totals / self.length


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

    @property
    def fired(self) -> int:
        return sum(run.fired for run in self.runs)

    def perform(self) -> Simulation:
        settings = self.settings
        if settings.time is None:
            return self.until_precise()
        warmup = settings.time / 3 if settings.warmup is None else settings.warmup
        stretches = [self.stretch(warmup + share * settings.time) for share in (0, 0.5, 1)]
        if not (stretches[0] and stretches[1] and stretches[2]):
            raise self.out_of_firings()
        return self.result(stretches[1], stretches[2], "fixed time")

    def until_precise(self) -> Simulation:
        """Doubles the length of the runs, and measures over their last three quarters."""
        rates, warmup = nominal_rates(self.net)[self.net.arrays.timed], self.settings.warmup or 0.0
        # Intervals cannot show the effect of a slow transition that has hardly fired.
        enough = _SLOWEST_TIMES / rates.min()
        length, stretches = 10 / rates.max(), list[_Stretch]()
        if self.stretch(warmup + length):
            while self.fired <= self.settings.max_firings / 2 or len(stretches) < 2:
                length *= 2
                try:
                    if length > 1e290 or not (latest := self.stretch(warmup + length)):
                        break
                except Overflow:
                    if len(stretches) < 2 or not self.is_drifting(*stretches):
                        raise
                    break
                stretches = [*stretches[-1:], latest]
                if len(stretches) < 2 or length < enough:
                    continue
                if self.is_precise(*stretches) and not self.is_drifting(*stretches):
                    return self.result(stretches[0], stretches[1], "precise")
                if (
                    all(run.is_stuck for run in self.runs)
                    and not stretches[0].totals[:, : self.net.arrays.shape[1]].any()
                ):
                    break
        if len(stretches) < 2:
            raise self.out_of_firings()
        return self.result(stretches[0], stretches[1], "imprecise")

    def out_of_firings(self) -> LimitError:
        return LimitError(
            f"simulating net {self.net.name!r} takes more than {self.settings.max_firings:,} firings; shorten the"
            " time or the warm-up, or raise max_firings (--max-firings)"
        )

    def stretch(self, until: float) -> _Stretch | None:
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
        return _Stretch(length, np.array(totals), list(levels), samples, np.array(earned))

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
        return self.settings.precision * scale

    def is_precise(self, *stretches: _Stretch) -> bool:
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
        earned = np.sum([s.earned for s in stretches], axis=0) / sum(s.length for s in stretches)
        return self.rewards.are_precise(earned, confidence, precision, _SMALL_SHARE)

    def is_drifting(self, earlier: _Stretch, later: _Stretch) -> bool:
        """Whether a measure changed both beyond chance and by enough to matter."""
        change = later.means - earlier.means
        beyond_chance = half_widths(change, 1 - 0.002 / change.shape[1])
        # Against the measure's own size: a small queue that keeps growing will not stay small.
        matters = self.settings.precision * np.abs(later.means.mean(axis=0))
        drifts = np.abs(change.mean(axis=0)) > np.maximum(beyond_chance, matters) + self.granularity(
            earlier.totals, earlier.length
        )
        return bool(drifts[-1] or self.is_filling(earlier, later) if self.settings.output_only else drifts.any())

    def is_filling(self, *stretches: _Stretch) -> bool:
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

    def result(self, earlier: _Stretch, later: _Stretch, status: str) -> Simulation:
        net, confidence, length = self.net, self.settings.confidence, earlier.length + later.length
        means = (earlier.totals + later.totals) / length
        widths = half_widths(means, confidence)
        # Replications that all agree, as with fixed times or with what was never seen, still leave some doubt.
        steps = self.granularity(earlier.totals + later.totals, length)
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
        seen = sorted({key for stretch in (earlier, later) for levels in stretch.levels for key in levels})
        if len(seen) > _MOST_LEVELS:
            raise LimitError(f"the distributions have over {_MOST_LEVELS:,} levels; ask for probabilities of ranges")
        distribution: dict[str, dict[int, Estimate]] = {name: {} for name in self.counted}
        for key in seen:
            shares = [
                (a.get(key, 0) + b.get(key, 0)) / length for a, b in zip(earlier.levels, later.levels, strict=True)
            ]
            distribution[key[0]][key[1]] = Estimate(shares, confidence)
        nodes = sum(net.arrays.shape)
        return Simulation(
            throughput=named[0],
            mean_tokens=named[1],
            probability=named[2],
            distribution=distribution,
            output=None if self.weights is None else next(columns),
            status="drifting" if self.is_drifting(earlier, later) else status,
            time=length,
            warmup=self.now - length,
            replications=len(self.runs),
            firings=self.fired,
            deadlocked=sum(run.is_stuck for run in self.runs),
            confidence=confidence,
            seed=self.settings.seed,
            measures=self.measures(earlier, later),
            performance=self.accounts
            and simulated_performance(self.accounts, means[:, :nodes], (steps * never)[:nodes], confidence),
        )

    def measures(self, earlier: _Stretch, later: _Stretch) -> dict[str, Estimate]:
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
