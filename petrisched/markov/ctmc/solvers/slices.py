"""The arcs into each state, laid out for the quickest Gauss–Seidel pass.

This is the sliced ELLPACK format, with rows sorted by length in windows (Kreutzer, Hager, Wellein, Fehske and Bishop,
"A unified sparse matrix data format for efficient general sparse matrix-vector multiplication on modern processors with
wide SIMD units"). The four rows of a slice are summed side by side, and most slices are as long as the one before, so
the processor neither waits for a sum nor guesses the end of a row wrong.

No arc leads from a state to a later one of its window, so a pass does at least as well as one in the chain's own order.
Rows that only fill a slice hold 0 for ever, and arcs that only fill a row come from the first of them.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from petrisched._support.arrays import Floats, Ints
from petrisched._support.compiled import kernel
from petrisched._support.machine import usable_memory
from petrisched._support.parallel import in_threads
from petrisched.markov.ctmc.chain import Chain
from petrisched.markov.ctmc.solvers.chain_kernels import arc_rate

_ROWS = 4
_WINDOW = 1024
"""The most states that are sorted together. More would spoil the locality that the search left."""
_LONG_ROW = 63
_MOST_PADDING = 1.3
_ONE, _TWO, _THREE, _FOUR = np.arange(1, 5, dtype=np.uint64)


class Slices(NamedTuple):
    """`position` is each state's row, and `stays` each row's mean holding time. Rates are stored as in a `Chain`."""

    position: Ints
    starts: Ints
    sources: Ints
    codes: Ints
    table: Floats
    stays: Floats

    def in_single_precision(self) -> Slices:
        table, stays = self.table.astype(np.float32), self.stays.astype(np.float32)
        return Slices(self.position, self.starts, self.sources, self.codes, table, stays)

    def sweep(self, mass: Floats) -> None:
        """One pass on the balance equations, in place: each row in turn takes the mass that balances its inflow."""
        _sweep(self.starts, self.sources, self.codes, self.table, self.stays, mass)


def sliced(chain: Chain) -> Slices | None:
    """None if the copy would crowd the memory, or if the chain is so thin that its slices would be mostly padding."""
    carried = chain.codes if len(chain.codes) else chain.table
    if 4 * (chain.targets.nbytes + carried.nbytes) > usable_memory() or _ROWS * len(chain) >= 2**31:
        return None
    position, cursors = np.zeros(len(chain), np.int32), np.empty(len(chain), np.int64)
    starts = np.zeros(len(chain) + 2, np.int64)
    count = _arrange(chain.starts, chain.targets, position, cursors, starts)
    starts = starts[: count + 1].copy()
    if starts[-1] + _ROWS * count > _MOST_PADDING * (len(chain.targets) + len(chain)):
        return None
    sources, moved = np.zeros(starts[-1], np.int32), np.zeros(starts[-1], carried.dtype)
    arrays, middle = (chain.starts, chain.targets, carried, position, cursors, sources, moved), len(chain) // 2
    in_threads(lambda half: _turn_arcs(*half, *arrays), [(0, middle), (middle, len(chain))])
    stays = np.zeros(_ROWS * count)
    stays[position] = 1 / chain.exit_rates
    codes, table = (moved, chain.table) if len(chain.codes) else (chain.codes, moved)
    return Slices(position, starts, sources, codes, table, stays)


@kernel
def _arrange(starts: Ints, targets: Ints, position: Ints, cursors: Ints, slice_starts: Ints) -> int:
    """Gives each state its row, and the place of its first arc in `cursors`. Returns the number of slices."""
    size, lengths = len(position), position  # a length is needed only until the row is known
    for arc in range(len(targets)):
        lengths[np.uint32(targets[arc])] += 1
    offsets, order = np.zeros(_LONG_ROW + 2, np.int64), np.zeros(_WINDOW, np.int64)
    first, count = 0, 1
    while first < size:
        last, end, longest = first, min(first + _WINDOW, size), 0
        while last < end:
            for arc in range(np.uint64(starts[last]), np.uint64(starts[last + 1])):
                end = min(end, targets[arc] if targets[arc] > last else size)
            length = min(lengths[last], _LONG_ROW)
            offsets[length + 1] += 1
            last, longest = last + 1, max(longest, length)
        for length in range(longest):
            offsets[length + 1] += offsets[length]
        for state in range(first, last):
            length = min(lengths[state], _LONG_ROW)
            order[offsets[length]] = state
            offsets[length] += 1
        for length in range(longest + 2):
            offsets[length] = 0
        for top in range(0, last - first, _ROWS):
            width = 0
            for row in range(min(_ROWS, last - first - top)):
                state = order[top + row]
                width = max(width, lengths[state])
                position[state], cursors[state] = _ROWS * count + row, slice_starts[count] + row
            slice_starts[count + 1] = slice_starts[count] + _ROWS * width
            count += 1
        first = last
    return count


@kernel
def _turn_arcs(
    low: int,
    high: int,
    starts: Ints,
    targets: Ints,
    carried: Floats,
    position: Ints,
    cursors: Ints,
    sources: Ints,
    moved: Floats,
) -> None:
    """Fills the rows of the states from `low` until `high`."""
    for state in range(len(position)):
        source = position[state]
        for arc in range(np.uint64(starts[state]), np.uint64(starts[state + 1])):
            target = targets[arc]
            if low <= target < high and target != state:
                entry = cursors[np.uint32(target)]
                cursors[np.uint32(target)] = entry + _ROWS
                sources[np.uint64(entry)], moved[np.uint64(entry)] = source, carried[arc]


@kernel
def _sweep(starts: Ints, sources: Ints, codes: Ints, table: Floats, stays: Floats, mass: Floats) -> None:
    arc = row = np.uint64(0)
    zero = stays[0]  # as wide as the rates
    for number in range(1, len(starts)):
        a = b = c = d = zero
        last = np.uint64(starts[np.uint64(number)])
        while arc < last:
            a += arc_rate(codes, table, arc) * mass[np.uint32(sources[arc])]
            b += arc_rate(codes, table, arc + _ONE) * mass[np.uint32(sources[arc + _ONE])]
            c += arc_rate(codes, table, arc + _TWO) * mass[np.uint32(sources[arc + _TWO])]
            d += arc_rate(codes, table, arc + _THREE) * mass[np.uint32(sources[arc + _THREE])]
            arc += _FOUR
        mass[row] = a * stays[row]
        mass[row + _ONE] = b * stays[row + _ONE]
        mass[row + _TWO] = c * stays[row + _TWO]
        mass[row + _THREE] = d * stays[row + _THREE]
        row += _FOUR
