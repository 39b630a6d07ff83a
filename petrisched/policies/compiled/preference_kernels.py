"""Which of two markings a policy would rather wait in.

A preference has up to three parts, of which each breaks the ties of the one before: a quadratic value or the
distance to a target; the operations in process, most urgent first; and how far the parts have come.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from petrisched._support.arrays import Floats, Ints, record_type
from petrisched._support.compiled import inner_kernel, summing_kernel

TIE = 1e-3
"""Distances in the processing places that differ by less than this are equal."""
ROW = record_type(floats="offset", longs="level is_loadable")
"""Operations of one `level` are equally urgent. By release, `offset` is added to a part's ticket. One that
`is_loadable` can get a new part that waits nowhere."""
FLAGS = record_type(longs="by_release avoids_setups")


class Forms(NamedTuple):
    """Sparse linear forms of the marking, in compressed rows."""

    starts: Ints
    places: Ints
    weights: Floats


class Tally(NamedTuple):
    """The features' weighted sums in the marking `tokens`. The next marking differs in few places."""

    tokens: Ints
    sums: Floats


class Ranks(NamedTuple):
    """What a rule knows of its operations beyond their keys. A form that a net does not need is empty.

    rows, flags: a `ROW` for each operation, and one of `FLAGS`.
    working: an operation's parts in process, where its one place does not count them.
    changing: the parts for which units change over without them.
    setups: two forms, which count the change-overs and the batches of stages with several sizes.
    row_of: for each transition, the preemptive operation that it starts or preempts, or -1.
    rivals: for each operation, in place of places, the others that need what its preemption frees.
    """

    rows: Any
    flags: Any
    working: Forms
    changing: Forms
    setups: Forms
    row_of: Ints
    rivals: Forms


class Gates(NamedTuple):
    """Each of the `transitions` is held back while its form in `waiting` is less than its size and parts are coming.

    They are while a timed transition in the `supply` of its product is enabled. Beside one that brings arrivals stands
    their queue, which must be shorter than the size; beside any other, -1.
    """

    transitions: Ints
    sizes: Ints
    waiting: Forms
    products: Ints
    supply_starts: Ints
    supply: Ints


class Preference(NamedTuple):
    """Unused parts are empty arrays.

    features, low, high: as in `Feature`, with a row of `features` for each place.
    slopes, value: the value of the features f is slopes @ f + f @ W @ f. `value` is the first rows of the symmetric W.
    target, nearness: the fluid in each place; 2 for a processing place and 1 for another process place.
    busy: each operation's place, most urgent first unless its key says otherwise. `queues` count its waiting parts.
    keys, key_starts, key_table: an operation's key is its form's value, or the entry of its table at that value.
    arrivals: forms that count the parts on their way to each operation.
    """

    features: Forms
    low: Floats
    high: Floats
    slopes: Floats
    value: Forms
    target: Floats
    nearness: Ints
    busy: Ints
    queues: Forms
    depth: Ints
    keys: Forms
    key_starts: Ints
    key_table: Floats
    arrivals: Forms
    ranks: Ranks
    gates: Gates


@inner_kernel
def form_at(forms: Forms, row: int, tokens: Ints) -> float:
    total = 0.0
    for k in range(forms.starts[row], forms.starts[row + 1]):
        total += forms.weights[k] * tokens[forms.places[k]]
    return total


@inner_kernel
def fill_features(features: Forms, low: Floats, high: Floats, tokens: Ints, tally: Tally, values: Floats) -> None:
    sums, counted, rows, weights = tally.sums, tally.tokens, features.places, features.weights
    for place in range(len(features.starts) - 1):
        change = tokens[place] - counted[place]
        if change:
            counted[place] = tokens[place]
            for k in range(features.starts[place], features.starts[place + 1]):
                sums[rows[k]] += change * weights[k]
    for row in range(len(low)):
        total, least, most = sums[row], low[row], high[row]
        excess = (total if total > least else least) - (least if least > -math.inf else 0.0)
        values[row] = excess if most != most else 1.0 if (least <= total) & (total <= most) else 0.0


@summing_kernel
def _linear_gain(slopes: Floats, origin: Floats, values: Floats) -> float:
    total = 0.0
    for row in range(len(slopes)):
        total += slopes[row] * (values[row] - origin[row])
    return total


@inner_kernel
def fill_keys(preference: Preference, tokens: Ints, keys: Floats) -> None:
    for row in range(len(preference.busy)):
        keys[row] = form_at(preference.keys, row, tokens) if len(preference.keys.places) else 0.0
        if len(preference.key_table):
            last = preference.key_starts[row + 1] - 1
            keys[row] = preference.key_table[min(preference.key_starts[row] + int(keys[row]), last)]


@inner_kernel
def value_gained(preference: Preference, tokens: Ints, tally: Tally, origin: Floats, values: Floats) -> float:
    """Counted from the marking whose features are `origin`."""
    fill_features(preference.features, preference.low, preference.high, tokens, tally, values)
    matrix, gain = preference.value, _linear_gain(preference.slopes, origin, values)
    for row in range(len(matrix.starts) - 1):
        if values[row] != origin[row]:
            total = 0.0
            for k in range(matrix.starts[row], matrix.starts[row + 1]):
                total += matrix.weights[k] * (values[matrix.places[k]] + origin[matrix.places[k]])
            gain += (values[row] - origin[row]) * total
    return gain


@inner_kernel
def distances(preference: Preference, tokens: Ints) -> tuple[float, float]:
    """From the target, in the processing places and in all process places; negated, so that more is better."""
    first = second = 0.0
    for place in range(len(preference.target)):
        distance = abs(tokens[place] - preference.target[place])
        first -= distance * (preference.nearness[place] == 2)
        second -= distance * (preference.nearness[place] > 0)
    return first, second
