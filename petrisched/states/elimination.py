"""The tangible markings of a large net and the rates between them, with the vanishing ones eliminated on the fly."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from petrisched._support.arrays import Floats, Ints, Sparse, Words, rows_of
from petrisched._support.progress import report
from petrisched.net import NO_LIMIT, Net, NetArrays, formula_fault, readers_of
from petrisched.states import elimination_kernel as kernel
from petrisched.states.explorer import Explorer, Firing, GraphSearch
from petrisched.states.packing import Packing
from petrisched.states.search_kernel import BATCH, BLOCK, FAULT, OVERFLOW
from petrisched.states.space import StateSpace

_MARKINGS_BETWEEN_REPORTS = 200_000
_MOST_CODES = 2**24
_FEWEST_SLOTS, _MOST_SLOTS = 2**10, 2**17


class TangibleGraph(NamedTuple):
    """`markings` has no arcs of its own. An arc's code indexes `rates`, and the rows of `firings` by transition."""

    markings: StateSpace
    starts: Ints
    targets: Ints
    codes: Ints
    rates: Floats
    firings: Sparse


def explore_tangible(net: Net, first: Ints, max_markings: int) -> TangibleGraph | None:
    """From the tangible markings in the rows of `first`, which keep their numbers. No optional transition fires.

    None if immediate transitions cycle, or interleave in too many ways; the whole reachability graph then serves.
    """
    explorer = Explorer(net, Firing.PRIORITIES, max_markings, optional=False)
    explorer.use(Packing.narrowest(net.arrays, first.max(axis=0), at_least=explorer.packing))
    return _TangibleSearch(explorer, first).graph()


def _reads(arrays: NetArrays, packing: Packing) -> Words:
    """For each transition, the fields of the places read by it, and by the immediate ones that it can set off."""
    from scipy import sparse

    readers, places = readers_of(arrays).T
    in_formulas = sparse.csr_array((np.ones(len(places), bool), (places, readers)), arrays.shape)
    # A formula can come to hold with more tokens or with fewer, and a variable arc can move them either way.
    needs_more = arrays.matrix(arrays.least > 0) + in_formulas
    needs_fewer = arrays.matrix(arrays.most < NO_LIMIT) + in_formulas
    adds, removes = (arrays.matrix((sign * arrays.change > 0) | arrays.variable) for sign in (1, -1))
    enables = (adds.T @ needs_more + removes.T @ needs_fewer).multiply(~(arrays.timed | arrays.optional))
    sets_off = sparse.csr_array(enables + sparse.eye_array(arrays.shape[1], dtype=bool))
    sets_off.eliminate_zeros()

    places, readers = (needs_more + needs_fewer).nonzero()
    reads = np.zeros((packing.words, arrays.shape[1]), np.uint64)
    np.bitwise_or.at(reads, (packing.word[places], readers), (packing.mask << packing.shift)[places])
    for masks in reads:
        while ((wider := np.bitwise_or.reduceat(masks[sets_off.indices], sets_off.indptr[:-1])) != masks).any():
            masks[:] = wider
    return reads.T


class _TangibleSearch(GraphSearch):
    def __init__(self, explorer: Explorer, first: Ints) -> None:
        self.progress = np.zeros(1, kernel.PROGRESS)
        super().__init__(explorer, first[0], past_growth=True)
        self.room += kernel.MAX_STEPS + BATCH
        self.labels, self.found = self.labels.astype(np.uint16), len(first)
        self.resize(self.found + self.room, self.room)
        self.markings[: self.found] = explorer.packing.pack(first)
        self.rehash()
        self.salts = np.random.default_rng(0).integers(2**64, size=len(explorer.levels), dtype=np.uint64)
        self.codes, self.firings = np.zeros(0, kernel.CODE), np.zeros(0, np.int32)
        self.add_codes()

    def rehash(self) -> None:
        """The memo too grows with the markings, and holds only for one packing."""
        super().rehash()
        packing, size = self.explorer.packing, min(max(len(self.table) // 16, _FEWEST_SLOTS), _MOST_SLOTS)
        reads = np.ascontiguousarray(_reads(self.net.arrays, packing)[self.explorer.order])
        keys, changes = (np.zeros((rows, packing.words), np.uint64) for rows in (size, 2 * size))
        self.memo = kernel.Memo(reads, np.zeros(size, kernel.SLOT), keys, changes, np.zeros(2 * size, np.int32))
        self.progress[0]["remembered"] = 0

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
            guards=packing.guards(),
            memo=self.memo,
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
            concession=np.zeros((BLOCK, (len(explorer.order) + 63) // 64), np.uint64),
            tags=np.zeros(self.room, np.uint64),
            numbers=np.zeros(self.room, np.int64),
            code_cells=self.code_cells,
            codes=self.codes,
            firings=self.firings,
        )
        dependence = self.dependence()
        status = kernel.expand_tangible(search, dependence, dependence.laws.formulas)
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
