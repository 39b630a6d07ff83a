"""How many firings one decision can take. A model checker needs a bound, and optional ones can be undone for ever."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from petrisched._support.arrays import Flags, Ints, Sparse
from petrisched.errors import LimitError, ModelError

if TYPE_CHECKING:
    from petrisched.states import StateSpace

_MAX_IMMEDIATE_FIRINGS = 1000
_MAX_PAIRS = 20_000_000


def most_optional_firings(space: StateSpace) -> int:
    """The fewest with which a decision gets to every marking that it could get to with any number."""
    from scipy import sparse

    def step(transitions: Flags) -> Sparse:
        sources, targets = _arcs(space, transitions)
        return sparse.csr_array((np.ones(len(sources), bool), (sources, targets)), (len(space), len(space)))

    arrays = space.net.arrays
    forced, optional = step(~arrays.timed & ~arrays.optional), step(arrays.optional)
    reached = fresh = sparse.eye_array(len(space), dtype=bool, format="csr")
    firings = 0
    while True:
        last = fresh
        while (last := (last @ forced) > reached).nnz:
            reached, fresh = reached + last, fresh + last
            _require_few(reached)
        if not (fresh := (fresh @ optional) > reached).nnz:
            return firings
        reached, firings = reached + fresh, firings + 1
        _require_few(reached)


def _require_few(pairs: Sparse) -> None:
    if pairs.nnz > _MAX_PAIRS:
        raise LimitError(
            f"the decisions join over {_MAX_PAIRS:,} pairs of markings, too many to bound their optional firings;"
            " use smaller limits, or save the chain as .prism"
        )


def longest_sequence(space: StateSpace, optional_firings: int) -> int:
    """The most immediate firings in a row, with at most that many optional ones among them."""
    arrays = space.net.arrays
    sources, targets = _arcs(space, ~arrays.timed & ~arrays.optional)
    choosers, chosen = _arcs(space, arrays.optional)
    lengths = np.zeros(len(space), np.int64)
    for firings in range(optional_firings + 1):
        if firings:
            np.maximum.at(lengths, choosers, lengths[chosen] + 1)
        while (longer := lengths[sources] <= lengths[targets]).any():
            np.maximum.at(lengths, sources[longer], lengths[targets[longer]] + 1)
            if lengths.max() > _MAX_IMMEDIATE_FIRINGS:
                raise ModelError(
                    f"more than {_MAX_IMMEDIATE_FIRINGS:,} immediate transitions can fire in a row, or they can fire"
                    " for ever, so no step of an MDP can stand for a fixed time"
                )
    return int(lengths.max())


def _arcs(space: StateSpace, transitions: Flags) -> tuple[Ints, Ints]:
    sources, kept = np.repeat(np.arange(len(space)), np.diff(space.arc_starts)), transitions[space.arc_transitions]
    return sources[kept], space.arc_targets[kept]
