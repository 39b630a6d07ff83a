"""Builds the preferences that the compiled search compares markings by."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from petrisched.net import Net, Role
from petrisched.policies.compiled.features import Polynomial, forms_of
from petrisched.policies.compiled.preference_kernels import FLAGS, ROW, Forms, Gates, Preference, Ranks
from petrisched.structure import Operation, allocation, operations


def blank_preference() -> Preference:
    none, floats, ints = forms_of([]), np.zeros(0), np.zeros(0, np.int64)
    ranks = Ranks(np.zeros(0, ROW), np.zeros(1, FLAGS), none, none, none, ints, none)
    gates = Gates(ints, ints, none, ints, ints, np.zeros((0, 2), np.int64))
    return Preference(
        none, floats, floats, floats, none, floats, ints, ints, none, ints, none, ints, floats, none, ranks, gates
    )


def parts_in(net: Net, places: Iterable[int]) -> dict[int, float]:
    """The form that counts the parts in these places."""
    parts = allocation(net).parts
    return {place: float(parts[place]) for place in places if parts[place]}


def ranking(net: Net, ranked: Sequence[Operation], levels: Sequence[int] | None = None) -> tuple[Preference, list[int]]:
    """The preference for these operations in this order, and the order in which to try the transitions.

    Operations with equal `levels` do not preempt each other.
    """
    found, depth = allocation(net), np.zeros(len(net.places), np.int64)
    depth[list(operations(net).depth)] = list(operations(net).depth.values())
    blank, rows = blank_preference(), np.zeros(len(ranked), ROW)
    rows["level"] = range(len(ranked)) if levels is None else levels
    loaded = {p for t in np.flatnonzero(~net.arrays.timed) if not found.sources[t] for p in found.targets[t]}
    rows["is_loadable"] = [not loaded.isdisjoint((*op.phases, *op.before)) for op in ranked]
    ranks = blank.ranks._replace(rows=rows)
    if net.arrays.optional.any() or any(op.setups or op.starts[1:] or op.batch > 1 for op in ranked):
        ranks = ranks._replace(
            working=forms_of(parts_in(net, op.phases) for op in ranked),
            changing=forms_of({p: float(op.batch) for p in op.setups if not found.parts[p]} for op in ranked),
            setups=_setups(net, ranked),
        )
    preference = blank._replace(
        busy=np.array([operation.place for operation in ranked], np.int64),
        queues=forms_of(parts_in(net, operation.queue) for operation in ranked),
        depth=depth * found.parts,
        arrivals=forms_of(parts_in(net, operation.before) for operation in ranked),
        ranks=_with_preemptions(net, ranked, ranks) if net.arrays.optional.any() else ranks,
    )
    rank = {place: k for k, op in reversed(list(enumerate(ranked))) for place in (*op.starts, *op.setups, *op.before)}
    serves = [min((rank.get(place, -1) for place in targets), default=-1) for targets in found.targets]
    return preference, np.argsort(serves, kind="stable").tolist()


def _setups(net: Net, ranked: Sequence[Operation]) -> Forms:
    """A part that waits on a unit of another family is as good as in its change-over."""
    found, changing = allocation(net), {place for operation in ranked for place in operation.setups}
    onward = defaultdict[int, set[int]](set)
    for number in np.flatnonzero(~net.arrays.timed):
        for place in found.sources[number]:
            onward[place].update(found.targets[number])
    changing |= {place for place, targets in onward.items() if targets and targets <= changing}
    sized = (op for op in ranked if len({found.parts[place] for place in op.starts}) > 1)
    return forms_of([dict.fromkeys(changing, 1.0), {place: 1.0 for op in sized for place in op.starts}])


def _with_preemptions(net: Net, ranked: Sequence[Operation], ranks: Ranks) -> Ranks:
    found, arrays = allocation(net), net.arrays
    row_at = {place: row for row, operation in enumerate(ranked) for place in operation.phases}
    users, rivals = defaultdict[int, set[int]](set), defaultdict[int, set[int]](set)
    for row, operation in enumerate(ranked):
        for key in (key for key in found.held[operation.place] if found.resources[key].role == Role.RESOURCE):
            for place in found.resources[key].free:
                users[place].add(row)
    row_of = np.full(arrays.shape[1], -1, np.int64)
    for number in np.flatnonzero(arrays.optional).tolist():
        for place in found.sources[number].keys() & row_at.keys():
            row_of[number], entries = row_at[place], arrays.entries(number)
            freed = arrays.place[entries][arrays.change[entries] > 0].tolist()
            rivals[row_at[place]].update(row for each in freed for row in users[each] - {row_at[place]})
    for number in np.flatnonzero(~arrays.timed & ~arrays.optional).tolist():
        for place in found.targets[number]:
            if row_at.get(place) in rivals and row_at.keys().isdisjoint(found.sources[number]):
                row_of[number] = row_at[place]
    return ranks._replace(
        row_of=row_of, rivals=forms_of(dict.fromkeys(sorted(rivals[row]), 1.0) for row in range(len(ranked)))
    )


def with_value(preference: Preference, value: Polynomial) -> Preference:
    slopes, matrix = value.slopes_and_matrix()
    return preference._replace(features=value.by_place, low=value.low, high=value.high, slopes=slopes, value=matrix)
