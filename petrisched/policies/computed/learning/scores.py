"""A policy for a queueing network that gives each class a score, and the features that the scores are made of."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from petrisched._support.arrays import Flags, Floats, Ints
from petrisched._support.checks import finite, whole
from petrisched.errors import ModelError
from petrisched.net import Marking, Net
from petrisched.policies.compiled.score_kernels import Scoring, advance_by_scores
from petrisched.policies.computed.learning.network import Queues, queues_of
from petrisched.simulation import State
from petrisched.states import Action

_SAFETY_STOCKS = ((2, 1), (np.inf, 4), (np.inf, 15))
"""How far upstream a station's work is counted, and how much of it makes starving e times less likely; in services."""
_LOCAL_SAFETY_STOCKS = ((1, 1), (4, 4))
"""With over two stations, the total workloads of the later ones are never small."""
_SHORT_QUEUE = 1.5
_NEGLIGIBLE = 0.1


@dataclass(frozen=True)
class Features:
    """Each (column) is a linear form of the parts by class: its positive part, or where it `decays`, exp(-form)."""

    forms: Floats
    offsets: Floats
    decays: Flags

    def levels(self, parts: Ints) -> Floats:
        sums = parts @ self.forms + self.offsets
        return np.where(self.decays, np.exp(-np.maximum(sums, 0)), sums)

    def at(self, parts: Ints) -> Floats:
        return np.maximum(self.levels(parts), 0)


def features_of(queues: Queues) -> Features:
    """The constant and the queue lengths come first, and last the features that only tell short queues apart.

    The fluid value has kinks where the bottleneck changes, which hinges between the stations' workloads follow. The
    exponentials tell how near a station is to starving; Veatch uses such functions in "Approximate linear programming
    for networks: average cost bounds".
    """
    count, times = len(queues.route), 1 / queues.network.classes["rate"]
    same, own, servers = np.eye(count), queues.members * times, queues.network.stations["servers"]
    onward, services = queues.moves[:count] + same, (own**2).sum(axis=1) / own.sum(axis=1)

    def work(station: int, reach: float) -> Floats:
        """Discounted by the time that a part spends at other stations first."""
        kept = np.where(own[station] > 0, 1, 1 / (1 + times / (reach * services[station])))
        coming = np.linalg.solve(same - kept[:, None] * onward, own[station])
        return (
            coming * ((coming > _NEGLIGIBLE * coming.max()) | (own[station] > 0) | np.isinf(reach)) / services[station]
        )

    workloads = np.array([work(station, np.inf) for station in range(len(own))])
    workloads /= workloads.max(axis=1, keepdims=True)
    # A station's neighbour is the next one that the routes meet, in whatever order the net lists them.
    order = np.lexsort((queues.position, queues.route))
    met = list(dict.fromkeys(queues.network.classes["station"][order].tolist()))
    groups: list[tuple[Any, float, bool]] = [(np.zeros(count), 1, False), (same, 0, False)]
    groups += [(np.diff(-workloads[met], axis=0), 0, False)]
    for route in np.flatnonzero(np.isfinite(queues.limits)):
        limit = queues.limits[route]
        groups += [(queues.route == route, -knee, False) for knee in {limit - 1, (2 * limit) // 3} if knee]
    for reach, stock in _SAFETY_STOCKS if len(met) <= 2 else _LOCAL_SAFETY_STOCKS:
        groups += [(work(station, reach) / stock / np.sqrt(servers[station]), 0, True) for station in met]
    groups += [(same / _SHORT_QUEUE, 0, True)]
    columns = [(form, offset, decays) for forms, offset, decays in groups for form in np.atleast_2d(forms)]
    forms, offsets, decays = zip(*columns, strict=True)
    return Features(np.array(forms, float).round(12).T.copy(), np.array(offsets, float), np.array(decays))


def last_buffer_ranks(queues: Queues) -> Floats:
    """Last buffer first served, one route after the other, and the routes without a limit before the rest."""
    order = np.lexsort((queues.position, queues.route, np.isinf(queues.limits)[queues.route]))
    return np.argsort(order).astype(float)


class ScoreRule:
    """Each station serves its classes by falling score: the features times `weights`.

    Training says nothing of queues far longer than it met, so with over `most` parts the `ranks` are the scores.
    It is also the simulator's `Driver`.
    """

    parallel = True
    watches_immediates = True
    memory = (1, 1)
    """With any memory, it hears of every timed firing."""

    def __init__(self, queues: Queues, features: Features, weights: Floats, ranks: Floats, most: int) -> None:
        self.queues, self.features, self.weights, self.ranks, self.most = queues, features, weights, ranks, most

    def advance(self, state: State, memory: Ints) -> int:
        features, parts = self.features, self.queues.parts(state.tokens)
        sums, values = parts @ features.forms + features.offsets, features.at(parts)
        policy = features.forms, features.decays.astype(np.int64), self.weights, self.ranks, self.most
        scoring = Scoring(*policy, parts, sums, sums.copy(), values, values @ self.weights, np.zeros_like(parts))
        return advance_by_scores(state, self.queues.network, scoring)

    def choose_many(self, markings: Ints) -> Ints:
        """The marking to wait in, for each row."""
        (classes, stations, _), parts = self.queues.network, self.queues.parts(markings)
        scores = self.features.at(parts) @ self.weights
        scores[parts.sum(axis=1) > self.most] = self.ranks
        busy, chosen = markings[:, classes["busy"]], markings.copy()
        wanted = busy * (classes["preempt"] < 0)
        for first, last, servers, _, pool in stations.tolist():
            order = np.argsort(-scores[:, first:last], axis=1, kind="stable")
            waiting = np.take_along_axis((parts - wanted)[:, first:last], order, axis=1)
            free = servers - wanted[:, first:last].sum(axis=1, keepdims=True)
            started = np.clip(free - waiting.cumsum(axis=1) + waiting, 0, waiting)
            wanted[:, first:last] += np.take_along_axis(started, order.argsort(axis=1), axis=1)
            chosen[:, pool] += (busy - wanted)[:, first:last].sum(axis=1)
        chosen[:, classes["busy"]], chosen[:, classes["waiting"]] = wanted, parts - wanted
        return chosen

    def action(self, net: Net, tokens: Ints) -> Action:
        classes, chosen = self.queues.network.classes, self.choose_many(tokens[None])[0]
        started = (chosen - tokens)[classes["busy"]]
        fired = np.repeat([*classes["preempt"], *classes["start"]], np.maximum([*-started, *started], 0))
        sequence = tuple(net.transition_names[number] for number in fired)
        return Action(Marking(net.place_index, chosen.tolist()), lambda: sequence)

    def to_data(self, net: Net) -> dict[str, Any]:
        """A class goes by the name of the place in which it waits."""
        names = [net.place_names[place] for place in self.queues.network.classes["waiting"]]
        rows = zip(names, self.features.forms.tolist(), self.weights.T.tolist(), self.ranks.tolist(), strict=True)
        return {
            "classes": {
                name: {"forms": forms, "weights": weights, "rank": rank} for name, forms, weights, rank in rows
            },
            "offsets": self.features.offsets.tolist(),
            "decays": self.features.decays.tolist(),
            "most": self.most,
        }

    @classmethod
    def from_data(cls, net: Net, data: Mapping[str, Any]) -> ScoreRule:
        """Checks every length, since kernels do not."""
        if (queues := queues_of(net)) is None:
            raise ModelError(f"the scores are for a queueing network, and net {net.name!r} is none")
        rows = [data["classes"][net.place_names[place]] for place in queues.network.classes["waiting"]]
        lists = [data["offsets"], data["decays"], *(row[key] for key in ("forms", "weights") for row in rows)]
        if len(set(map(len, lists))) > 1:
            raise ModelError("the weights of the scores do not fit their features")
        offsets, *numbers = ([finite(x, "a weight of a score") for x in each] for each in (lists[0], *lists[2:]))
        features = Features(np.array(numbers[: len(rows)]), np.array(offsets), np.array(data["decays"], bool))
        if (features.forms[:, features.decays] < 0).any() or features.offsets[features.decays].any():
            raise ModelError("a feature that decays must fall from 1 as the queues grow")
        ranks = np.array([finite(row["rank"], "a rank") for row in rows])
        return cls(queues, features, np.array(numbers[len(rows) :]).T.copy(), ranks, whole(data["most"], "most"))
