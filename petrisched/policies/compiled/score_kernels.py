"""A queueing network in which each station serves the class with the highest score, a weighted sum of features.

A feature is the positive part of a `level`: either a linear form of the queue lengths, or the exponential of one. So an
event multiplies a level by a constant or adds one, and it changes only a few.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from petrisched._support.arrays import Floats, Ints, record_type
from petrisched._support.compiled import by_reference, inner_kernel, long_kernel
from petrisched.simulation import DECIDE, State, proceed, uniform

EXIT = -1
JOB_CLASS = record_type(floats="rate cost", longs="station onward source waiting busy start preempt")
"""`onward` is the next class or EXIT. From `waiting` on, the fields are the net's places and transitions."""
STATION = record_type(longs="first last servers preempts pool")
"""`pool` is the place of its free servers."""
SOURCE = record_type(floats="rate", longs="first")
STEP = record_type(floats="growth shift", words="feature")
"""An event adds `growth` times the feature's level, and `shift`."""
STREAM = record_type(words="stream", longs="run")


class Network(NamedTuple):
    """A station serves the classes from its `first` up to its `last`."""

    classes: Any
    stations: Any
    sources: Any


class Walk(NamedTuple):
    """A training run: the `steps` of each event from its `starts`, the run's state, and working memory.

    `parts` and `serving` are by class, `room` by source, and `rates` by event. `slopes` are those of the value.
    """

    starts: Ints
    steps: Any
    random: Any
    parts: Ints
    serving: Ints
    room: Floats
    levels: Floats
    scores: Floats
    odds: Floats
    rates: Floats
    slopes: Floats
    changes: Floats


class Trace(NamedTuple):
    """A row for each state of a run: its features, its mean duration, and the likelihood's derivatives by the scores.

    From `levels` on, there is a row for every few states: `gains` are what each event would add to the value.
    """

    features: Floats
    durations: Floats
    derivatives: Floats
    levels: Floats
    rates: Floats
    gains: Floats
    costs: Floats


@inner_kernel
def _fill_odds(walk: Walk, station: Any) -> None:
    """Among the classes that wait. It is a softmax, with a power in place of the slower exponential."""
    parts, serving, scores, odds = walk.parts, walk.serving, walk.scores, walk.odds
    best, total = -math.inf, 1e-300
    for k in range(station.first, station.last):
        best = max(best, scores[k] if parts[k] > serving[k] else -math.inf)
    for k in range(station.first, station.last):
        weight = max(1 + (scores[k] - best) / 16, 0.0) if parts[k] > serving[k] else 0.0
        for _ in range(4):
            weight *= weight
        odds[k] = weight
        total += weight
    scale = 1 / total
    for k in range(station.first, station.last):
        odds[k] *= scale


@inner_kernel
def _start_parts(walk: Walk, station: Any, derivatives: Floats, row: int) -> None:
    """Draws a class for each free server."""
    parts, serving, odds = walk.parts, walk.serving, walk.odds
    free, waiting = station.servers, 0
    for k in range(station.first, station.last):
        free, waiting, derivatives[row, k] = free - serving[k], waiting + parts[k] - serving[k], 0.0
    if waiting <= free:
        for k in range(station.first, station.last):
            serving[k] = parts[k]
        return
    for _ in range(free):
        _fill_odds(walk, station)
        luck, chosen = uniform(walk.random[0]), 0
        for k in range(station.first, station.last):
            if odds[k] and luck > 0:
                luck, chosen = luck - odds[k], k
            derivatives[row, k] -= odds[k]
        derivatives[row, chosen] += 1
        serving[chosen] += 1


@inner_kernel
def _note_state(walk: Walk, classes: Any, value: Floats, trace: Trace, row: int) -> None:
    """The value is a quadratic form of the first features, with the symmetric matrix `value`."""
    levels, slopes, steps, changes, cost = walk.levels, walk.slopes, walk.steps, walk.changes, 0.0
    for k in range(len(classes)):
        cost += classes[k].cost * walk.parts[k]
    trace.costs[row] = cost
    for i in range(len(value)):
        slopes[i], trace.levels[row, i] = 0.0, levels[i]
    for i in range(len(value)):
        if levels[i] > 0:
            level = levels[i]
            for j in range(len(value)):
                slopes[j] += value[i, j] * level
    for event in range(len(walk.rates)):
        gain, first = 0.0, walk.starts[event]
        for k in range(first, walk.starts[event + 1]):
            i = steps[k].feature
            if i >= len(value) or not walk.rates[event]:
                break
            changes[k] = max(levels[i] + steps[k].growth * levels[i] + steps[k].shift, 0.0) - max(levels[i], 0.0)
            slope = slopes[i] + value[i, i] * changes[k] / 2
            for other in range(first, k):
                slope += value[i, steps[other].feature] * changes[other]
            gain += 2 * changes[k] * slope
        trace.rates[row, event], trace.gains[row, event] = walk.rates[event], gain


@inner_kernel
def _join(walk: Walk, network: Network, number: int, change: int) -> None:
    """A station with several servers that may preempt chooses anew whenever a part comes or goes."""
    station = network.stations[network.classes[number].station]
    walk.parts[number] += change
    if station.preempts:
        for k in range(station.first, station.last):
            walk.serving[k] = 0
    elif change < 0:
        walk.serving[number] -= 1


@inner_kernel
def _happen(walk: Walk, network: Network, weights: Floats, event: int) -> None:
    classes, levels, scores, steps = network.classes, walk.levels, walk.scores, walk.steps
    if event >= len(classes):
        walk.room[event - len(classes)] -= 1
        _join(walk, network, network.sources[event - len(classes)].first, 1)
    else:
        _join(walk, network, event, -1)
        if classes[event].onward == EXIT:
            walk.room[classes[event].source] += 1
        else:
            _join(walk, network, classes[event].onward, 1)
    for k in range(walk.starts[event], walk.starts[event + 1]):
        i = steps[k].feature
        old = levels[i]
        levels[i] = old + steps[k].growth * old + steps[k].shift
        change = max(levels[i], 0.0) - max(old, 0.0)
        for j in range(len(scores)):
            scores[j] += weights[i, j] * change


@long_kernel
def fill_trace(tables: Network, memory: Walk, weights: Floats, value: Floats, stride: int, rows: Trace) -> None:
    """Runs the jump chain under the randomized policy. A single server that may preempt shares its time by the odds."""
    network, walk, trace = by_reference(tables), by_reference(memory), by_reference(rows)
    classes, stations, sources = network.classes, network.stations, network.sources
    rates, odds, levels, derivatives, features = walk.rates, walk.odds, walk.levels, trace.derivatives, trace.features
    for row in range(len(features)):
        total = 0.0
        for number in range(len(stations)):
            station = stations[number]
            if station.preempts and station.servers == 1:
                _fill_odds(walk, station)
            else:
                _start_parts(walk, station, derivatives, row)
                for k in range(station.first, station.last):
                    odds[k] = walk.serving[k]
        for k in range(len(classes)):
            rates[k] = odds[k] * classes[k].rate
            total += rates[k]
        for k in range(len(sources)):
            rates[len(classes) + k] = sources[k].rate if walk.room[k] > 0 else 0.0
            total += rates[len(classes) + k]
        duration = trace.durations[row] = 1 / total
        for i in range(len(levels)):
            features[row, i] = max(levels[i], 0.0)
        if row % stride == 0:
            _note_state(walk, classes, value, trace, row // stride)

        luck, event = uniform(walk.random[0]) * total * (1 - 1e-12), 0
        while luck >= rates[event]:
            luck, event = luck - rates[event], event + 1
        for number in range(len(stations)):
            station, speed = stations[number], 0.0
            if station.preempts and station.servers == 1:
                served = 1.0 if station.first <= event < station.last else 0.0
                for k in range(station.first, station.last):
                    speed += rates[k]
                for k in range(station.first, station.last):
                    derivatives[row, k] = (k == event) - odds[k] * (served + (classes[k].rate - speed) * duration)
        _happen(walk, network, weights, event)


class Scoring(NamedTuple):
    """The policy on the net, and its state as of the last decision.

    `forms` have a row for each class, and the features that `decay` are exponentials. With more than `most` parts, the
    classes go by their `ranks`. `sums` are the forms at `parts`, and `known` the sums that `features` were made from.
    """

    forms: Floats
    decay: Ints
    weights: Floats
    ranks: Floats
    most: int
    parts: Ints
    sums: Floats
    known: Floats
    features: Floats
    scores: Floats
    wanted: Ints


@inner_kernel
def _rescore(scoring: Scoring, classes: Any, tokens: Ints) -> int:
    """Returns the number of parts."""
    forms, sums, weights, scores, total = scoring.forms, scoring.sums, scoring.weights, scoring.scores, 0
    for k in range(len(classes)):
        parts = tokens[classes[k].waiting] + tokens[classes[k].busy]
        change, scoring.parts[k], total = parts - scoring.parts[k], parts, total + parts
        if change:
            for i in range(len(sums)):
                sums[i] += forms[k, i] * change
    for i in range(len(sums)):
        if sums[i] != scoring.known[i]:
            feature = math.exp(-sums[i]) if scoring.decay[i] else max(sums[i], 0.0)
            step, scoring.features[i], scoring.known[i] = feature - scoring.features[i], feature, sums[i]
            for k in range(len(scores)):
                scores[k] += weights[i, k] * step
    return total


@inner_kernel
def _allot(scoring: Scoring, scores: Floats, classes: Any, station: Any, tokens: Ints) -> None:
    """Fills `wanted` with the parts to serve."""
    parts, wanted, free = scoring.parts, scoring.wanted, station.servers
    for k in range(station.first, station.last):
        wanted[k] = 0 if station.preempts else tokens[classes[k].busy]
        free -= wanted[k]
    while free:
        best = -1
        for k in range(station.first, station.last):
            if parts[k] > wanted[k] and (best < 0 or scores[k] > scores[best]):
                best = k
        if best < 0:
            return
        more = min(free, parts[best] - wanted[best])
        wanted[best] += more
        free -= more


@long_kernel
def advance_by_scores(run: State, tables: Network, memory: Scoring) -> int:
    """`advance`, deciding by the scores. The plan has room for two firings for each server."""
    state, network, scoring = by_reference(run), by_reference(tables), by_reference(memory)
    status, tokens, plan, classes, wanted = state.status[0], state.tokens, state.plan, network.classes, scoring.wanted
    while True:
        outcome = proceed(state, state.formulas)
        if outcome != DECIDE:
            return outcome
        scores = scoring.ranks if _rescore(scoring, classes, tokens) > scoring.most else scoring.scores
        for number in range(len(network.stations)):
            _allot(scoring, scores, classes, network.stations[number], tokens)
        length = 0
        for k in range(len(classes)):
            for _ in range(tokens[classes[k].busy] - wanted[k]):
                plan[length], length = classes[k].preempt, length + 1
        for k in range(len(classes)):
            for _ in range(wanted[k] - tokens[classes[k].busy]):
                plan[length], length = classes[k].start, length + 1
        status.plan_length = length
