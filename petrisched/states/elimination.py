"""The tangible markings of a large net and the rates between them, with the vanishing ones eliminated on the fly."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from petrisched._support.arrays import Floats, Ints, Sparse, rows_of
from petrisched._support.progress import report
from petrisched.net import Net, formula_fault, laws_of
from petrisched.states import elimination_kernel as kernel
from petrisched.states.explorer import Explorer, Firing, GraphSearch
from petrisched.states.packing import Packing
from petrisched.states.search_kernel import BATCH, FAULT, OVERFLOW, Dependence
from petrisched.states.space import StateSpace

_MARKINGS_BETWEEN_REPORTS = 200_000
_MOST_CODES = 2**24


class TangibleGraph(NamedTuple):
    """`markings` has no arcs of its own. An arc's code indexes `rates`, and the rows of `firings` by transition."""

    markings: StateSpace
    starts: Ints
    targets: Ints
    codes: Ints
    rates: Floats
    firings: Sparse


def explore_tangible(net: Net, first: Ints, max_markings: int) -> TangibleGraph | None:
    """From the tangible markings in the rows of `first`, which keep their numbers.

    None if immediate transitions cycle, or interleave in too many ways; the whole reachability graph then serves.
    """
    explorer = Explorer(net, Firing.PRIORITIES, max_markings, optional=False)
    explorer.use(Packing.narrowest(net.arrays, first.max(axis=0), at_least=explorer.packing))
    return _TangibleSearch(explorer, first).graph()


class _TangibleSearch(GraphSearch):
    def __init__(self, explorer: Explorer, first: Ints) -> None:
        super().__init__(explorer, first[0], past_growth=True)
        self.room += kernel.MAX_STEPS + BATCH
        self.labels, self.found = self.labels.astype(np.uint16), len(first)
        self.resize(self.found + self.room, self.room)
        self.markings[: self.found] = explorer.packing.pack(first)
        self.rehash()
        self.progress = np.zeros(1, kernel.PROGRESS)
        self.salts = np.random.default_rng(0).integers(2**64, size=len(explorer.order), dtype=np.uint64)
        self.codes, self.firings = np.zeros(0, kernel.CODE), np.zeros(0, np.int32)
        self.add_codes()

    def graph(self) -> TangibleGraph | None:
        from scipy import sparse

        while self.done < self.found:
            self.make_room()
            status, current = self.advance()
            transition = int(self.progress[0]["transition"])
            if status == FAULT:
                raise formula_fault(self.net.arrays, transition, current)
            if status == kernel.TOO_TANGLED or len(self.codes) > _MOST_CODES:
                return None
            if status == OVERFLOW:
                self.fit(self.net.arrays.after(current, [transition]))
            elif status == kernel.OUT_OF_CODES:
                self.add_codes()
            if self.found > self.explorer.limit:
                raise self.too_large(f"the limit is {self.explorer.limit:,} (max_markings, or --max-markings)")
            report(f"Exploring tangible markings: {self.found:,}")
        self.resize(self.found, int(self.starts[self.found]))
        codes = self.codes[: self.progress[0]["codes"]]
        rows = rows_of(np.append(0, codes["last"]))
        shape = len(codes), len(self.net.transitions)
        firings = sparse.csr_array((np.ones(len(rows)), (rows, self.firings[: len(rows)])), shape)
        none, no_arcs = np.zeros(0, np.int32), np.zeros(self.found + 1, np.int64)
        markings = StateSpace(self.net, self.explorer.packing, self.markings, none, no_arcs, none, none)
        return TangibleGraph(markings, self.starts, self.targets, self.labels, codes["rate"].copy(), firings)

    def advance(self) -> tuple[int, Ints]:
        """The status, and the marking that was in hand."""
        explorer, arrays, packing, progress = self.explorer, self.net.arrays, self.explorer.packing, self.progress[0]
        progress["done"], progress["found"] = self.done, self.found
        progress["stop"] = self.done + _MARKINGS_BETWEEN_REPORTS
        current, stack, ends = (np.zeros((rows, packing.words), np.uint64) for rows in (1, self.room, self.room))
        search = kernel.Search(
            *(self.progress, explorer.packed_rule, explorer.order, explorer.levels[explorer.order]),
            immediates=int((~arrays.timed[explorer.order]).sum()),
            salts=self.salts,
            table=self.table,
            markings=self.markings,
            starts=self.starts,
            targets=self.targets,
            labels=self.labels,
            current=current,
            stack=stack,
            steps=np.zeros(self.room, kernel.STEP),
            path=np.zeros(self.room, np.int32),
            ends=ends,
            tags=np.zeros(self.room, np.uint64),
            code_cells=self.code_cells,
            codes=self.codes,
            firings=self.firings,
        )
        laws, tokens = laws_of(arrays), np.zeros(arrays.shape[0], np.int64)
        dependence = Dependence(laws, arrays.dependent, packing.word, packing.shift, packing.mask, tokens)
        status = kernel.expand_tangible(search, dependence, laws.formulas)
        self.done, self.found = int(progress["done"]), int(progress["found"])
        return status, packing.unpack(current[0])

    def add_codes(self) -> None:
        """The old codes stay valid. The new table of cells forgets them, so a few come twice."""
        size = max(4 * len(self.codes), 2**12)
        self.codes = np.concatenate([self.codes, np.zeros(size - len(self.codes), kernel.CODE)], dtype=kernel.CODE)
        self.firings = np.pad(self.firings, (0, 8 * size - len(self.firings)))
        self.code_cells = np.zeros(2 * size, np.int32)
        if size > 2**16:
            self.labels = self.labels.astype(np.uint32)
