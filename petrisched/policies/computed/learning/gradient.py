"""Learns the scores of a queueing network by an actor-critic method, on the network's own arrays.

The gradient is that of Marbach and Tsitsiklis, "Simulation-based optimization of Markov reward processes". The critic
takes nearly all the noise out of it, and out of the estimates of the cost, as in Henderson and Glynn, "Approximating
martingales for variance reduction in Markov process simulation".
"""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from petrisched._support.arrays import Floats, starts_of
from petrisched._support.parallel import checkpoint, in_threads
from petrisched._support.progress import report
from petrisched.net import Net
from petrisched.policies.compiled.score_kernels import STEP, STREAM, Trace, Walk, fill_trace
from petrisched.policies.computed.learning.critic import Critic, whitening
from petrisched.policies.computed.learning.evidence import controlled, is_above
from petrisched.policies.computed.learning.network import Queues, queues_of
from petrisched.policies.computed.learning.scores import ScoreRule, features_of, last_buffer_ranks
from petrisched.simulation import MAX_PLAN

MOST_CLASSES = 60
_FEW_STATES = 100_000
"""Where limits leave no more, the general method comes nearer to the optimum."""
_MOST_CRITIC_FEATURES = 45
"""With more, a fit follows the few long excursions in its sample. The critic then has the queue lengths alone."""
_EVENTS_PER_CLASS = 400_000
_MOST_EVENTS = 8_000_000
_RUNS = 2
_STEPS = 24
"""Of the gradient, in each round."""
_STEPS_PER_FIT = 8
_LONGEST_TRACE = 30_000
_STRIDE = 5
_SAMPLES_PER_TERM = 80
_SAMPLES = 5000, 36_000
_HORIZON = 20
"""In events for each class: how long a decision is credited with the critic's errors."""
_STEP_SIZE = 0.06
"""For up to seven classes. With more, the noise of more weights adds up in each score."""
_SHARPENING = 1.15
"""The scores grow by this in each round, so that the last steps tune a policy that is nearly the greedy one."""
_MOMENTUM = 0.6
_RUNAWAY = 1.4
_GREEDY = 1e6
_BATCHES = 8


def trainable_queues(net: Net) -> Queues | None:
    """The net's queueing network, if it has one of a size that this method takes."""
    queues = queues_of(net)
    if queues is None or len(queues.route) > MOST_CLASSES or 2 * queues.network.stations["servers"].sum() > MAX_PLAN:
        return None
    if np.isinf(queues.limits).any():
        return queues
    sizes = zip(queues.limits.astype(int).tolist(), np.bincount(queues.route).tolist(), strict=True)
    return queues if math.prod(math.comb(limit + stages, stages) for limit, stages in sizes) > _FEW_STATES else None


@dataclass(frozen=True)
class _Candidate:
    """`costs` are the means of independent batches, and `peak` is the most parts seen."""

    weights: Floats
    costs: Floats
    peak: int


class _Run:
    """One of the runs that go on through all the training."""

    def __init__(self, trainer: ScoreTrainer, number: int, stream: int) -> None:
        self.trainer, queues, size = trainer, trainer.queues, len(trainer.critic.value)
        (events, classes), features = queues.moves.shape, trainer.features.forms.shape[1]
        self.walk = Walk(
            *(trainer.starts, trainer.steps, np.array([(stream, number)], STREAM)),
            *(np.zeros(classes, np.int64), np.zeros(classes, np.int64), queues.limits.copy()),
            *map(np.zeros, (features, classes, classes, events, size, len(trainer.steps))),
        )
        rows, noted = trainer.length, trainer.length // _STRIDE
        self.trace = Trace(
            *(np.zeros((rows, features), np.float32), np.zeros(rows), np.zeros((rows, classes), np.float32)),
            *(np.zeros((noted, size)), np.zeros((noted, events)), np.zeros((noted, events))),
            np.zeros(noted),
        )

    def empty(self) -> None:
        self.walk.parts[:], self.walk.serving[:], self.walk.room[:] = 0, 0, self.trainer.queues.limits

    def advance(self, weights: Floats) -> tuple[Floats, Floats]:
        """Fills the trace. Returns the durations of its noted states, and the value's drift in them."""
        checkpoint()
        trainer, walk, trace = self.trainer, self.walk, self.trace
        walk.levels[:] = trainer.features.levels(walk.parts)
        walk.scores[:] = np.maximum(walk.levels, 0) @ weights
        fill_trace(trainer.queues.network, walk, weights, trainer.critic.value, _STRIDE, trace)
        return trace.durations[::_STRIDE], np.einsum("ij,ij->i", trace.rates, trace.gains)

    def gradient(self, weights: Floats) -> tuple[Floats, list[tuple[Floats, ...]], Floats]:
        """Of the cost by the weights, with some states for the critic and some features."""
        from scipy.signal import lfilter

        trainer, trace, (classes, stations, _) = self.trainer, self.trace, self.trainer.queues.network
        total, samples = np.zeros_like(weights), []
        is_shared = (stations["preempts"] * (stations["servers"] == 1))[classes["station"]]
        for _ in range(trainer.traces):
            durations, drift = self.advance(weights)
            differences, every = trace.costs + drift, slice(None, None, trainer.thinning)
            samples.append(tuple(part[every].copy() for part in (trace.levels, trace.rates, durations, differences)))
            errors = (differences - np.average(differences, weights=durations)) * durations * _STRIDE
            ahead = lfilter([0, 1], [1, _STRIDE / (_HORIZON * len(classes)) - 1], errors[::-1])[::-1]
            # The errors after a state are the same up to the next noted one, and a start also shapes its own state's.
            signals = trace.derivatives.reshape(len(ahead), _STRIDE, -1)
            own = signals[:, 0] * (errors[:, None] * (1 - is_shared))
            signals *= ahead.astype(np.float32)[:, None, None]
            flows = (trace.rates * trace.gains)[:, : len(classes)]
            direct = flows - trace.rates[:, : len(classes)] / classes["rate"] * (flows @ trainer.together)
            signals[:, 0] += own + direct * is_shared * (durations * _STRIDE)[:, None]
            total += trace.features.T @ trace.derivatives
        return total, samples, trace.features[:: max(trainer.length // 200, 1)].astype(float)

    def batches(self, weights: Floats) -> tuple[list[Floats], int]:
        """The mean cost and drift in each batch after a first one, and the most parts."""
        self.empty()
        means, peak, classes = [], 0, weights.shape[1]
        for _ in range(_BATCHES + 1):
            sums = np.zeros(3)
            for _ in range(-(-self.trainer.traces // 2)):
                durations, drift = self.advance(weights)
                sums += durations @ self.trace.costs, durations @ drift, durations.sum()
                peak = max(peak, round(self.trace.levels[:, 1 : classes + 1].sum(axis=1).max()))
            means.append(sums[:2] / sums[2])
        return means[1:], peak


class ScoreTrainer:
    """Starts from equal scores. The steps are normalized as in Adam, for each station, in whitened features."""

    def __init__(self, queues: Queues, events: int | None, seed: int) -> None:
        self.queues, self.features, classes = queues, features_of(queues), len(queues.route)
        self.together = queues.members.T.astype(float) @ queues.members
        changes, decays = (queues.moves @ self.features.forms).round(10), self.features.decays
        growth, shift = np.expm1(-changes * decays), changes * ~decays
        moved = np.nonzero(changes)
        self.starts, self.steps = starts_of((changes != 0).sum(axis=1)).astype(np.uint64), np.zeros(len(moved[0]), STEP)
        self.steps["growth"], self.steps["shift"], self.steps["feature"] = growth[moved], shift[moved], moved[1]
        is_rich = len(decays) - classes <= _MOST_CRITIC_FEATURES
        size = len(decays) - classes if is_rich else 1 + classes
        self.critic = Critic(
            growth[:, :size], shift[:, :size], queues.pace, 50 if is_rich else 10, 1e-5 * max(classes / 6, 1) ** 2
        )

        each = (events or min(_EVENTS_PER_CLASS * max(classes, 4), _MOST_EVENTS)) // (_STEPS * _RUNS)
        self.traces = max(-(-each // _LONGEST_TRACE), 1)
        self.length = max(each // self.traces // _STRIDE, 4) * _STRIDE
        noted = _STEPS_PER_FIT * _RUNS * self.traces * self.length // _STRIDE
        self.thinning = max(noted // int(np.clip(_SAMPLES_PER_TERM * len(self.critic.vector), *_SAMPLES)), 1)
        streams = np.random.SeedSequence(seed).generate_state(_RUNS, np.uint64)
        self.runs = [_Run(self, number, stream) for number, stream in enumerate(streams)]
        self.seen: deque[Floats] = deque(maxlen=_RUNS * _STEPS)
        self.weights = np.zeros(self.features.forms.shape[::-1])
        self.usual: deque[float] = deque(maxlen=8)
        self.safe, self.caution = self.weights, 1.0
        self.velocity, self.square = np.zeros_like(self.weights), np.zeros(classes)

    def train(self, rounds: int) -> tuple[ScoreRule, tuple[float, ...], int]:
        """The rule, the estimated costs of the ranks and of each round, and which of these it is."""
        ranks, has_choices = last_buffer_ranks(self.queues), len(self.queues.members) < len(self.queues.route)
        self.descend(np.zeros(_STEPS))
        fixed = np.zeros_like(self.weights)
        fixed[0] = ranks
        candidates, best, size = [self.estimate(fixed)], 0, _STEP_SIZE * min(7 / len(ranks), 1)
        for number in range(rounds if has_choices else 0):
            report(f"Learning: round {number + 1} of {rounds}")
            left = 1 - (number + np.arange(_STEPS) / _STEPS) / rounds
            self.weights = _SHARPENING * self.weights
            self.descend(size * np.minimum(2 * left, 1))
            candidates.append(self.estimate(self.weights))
            # Training mostly helps, so a later round stands unless it is worse beyond chance.
            if not is_above(candidates[-1].costs, candidates[best].costs):
                best = number + 1
            elif best:
                self.weights = self.safe = candidates[best].weights
                size /= 2
        kept = candidates[best]
        rule = ScoreRule(self.queues, self.features, kept.weights, ranks, 2 * kept.peak)
        return rule, tuple(float(each.costs.mean()) for each in candidates), best

    def descend(self, sizes: Floats) -> None:
        """Takes steps of these sizes, and refits the critic as it goes.

        Steps that let the queues run away are taken back before their samples can spoil the critic.
        """
        for chunk in sizes.reshape(-1, _STEPS_PER_FIT):
            white, before = self.whitening() if chunk.any() else None, self.weights
            samples, seen, costs = list[tuple[Floats, ...]](), [], []
            for size in chunk:
                results = in_threads(lambda run: run.gradient(self.weights), self.runs)
                samples += [sample for _, own, _ in results for sample in own]
                seen += [features for _, _, features in results]
                costs += [run.trace.costs.mean() for run in self.runs]
                if white is not None:
                    self.step(white, white.T @ sum(gradient for gradient, _, _ in results), size * self.caution)
            if white is not None and np.mean(costs) > _RUNAWAY * np.median(self.usual):
                self.weights, self.caution, self.velocity = self.safe, self.caution * 0.7, 0 * self.velocity
                for run in self.runs:
                    run.empty()
                continue
            self.safe = before
            self.usual.append(float(np.mean(costs)))
            self.seen.extend(seen)
            self.critic.update(*map(np.concatenate, zip(*samples, strict=True)))

    def whitening(self) -> Floats:
        """Of the features that the scores may use.

        With over two stations these are the bounded ones. Noise in the weights of the queue lengths decides everything
        once the queues are long, and there it can starve the stations in turn, so that the queues grow further.
        """
        seen, classes, stations = np.vstack(self.seen), len(self.queues.route), len(self.queues.members)
        used = np.r_[0, (classes + stations if stations > 2 else 1) : seen.shape[1]]
        matrix = np.zeros((seen.shape[1],) * 2)
        matrix[np.ix_(used, used)] = whitening(seen[:, used], 0.2)
        return matrix

    def step(self, white: Floats, gradient: Floats, size: float) -> None:
        square = (gradient**2).mean(axis=0)
        self.square = np.where(self.square, 0.95 * self.square + 0.05 * square, square)
        # A rare long queue makes a huge gradient, which must not make a huge step.
        scale = np.sqrt(np.maximum(self.square, square) @ self.together / self.together.sum(axis=0))
        is_free = self.together.sum(axis=0) > 1
        self.velocity += (1 - _MOMENTUM) * (is_free * gradient / (scale + 1e-300) - self.velocity)
        self.weights = self.weights - size * white @ self.velocity

    def estimate(self, weights: Floats) -> _Candidate:
        """Without the randomization. The runs start empty, so that a poor round leaves no queues behind."""
        results = in_threads(lambda run: run.batches(_GREEDY * weights), self.runs)
        costs, drifts = np.array([batch for batches, _ in results for batch in batches]).T
        for run in self.runs:
            run.empty()
        return _Candidate(weights, controlled(costs, drifts), max(peak for _, peak in results))
