"""The compiled search that passes through vanishing markings without storing them.

An arc is then a way from one tangible marking to the next. Its code stands for its rate and for the transitions on the
way, and few codes serve many arcs.

The ways that begin with one timed transition depend only on the places that it reads, and that the immediate
transitions read which it can set off. So they are followed once, and replayed wherever those places hold the same.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from petrisched._support.arrays import Ints, Words, record_type
from petrisched._support.compiled import by_reference, inner_kernel, long_kernel, trailing_zeros
from petrisched.net import Formulas
from petrisched.states.packing import PackedRule
from petrisched.states.search_kernel import (
    BATCH,
    FAULT,
    OVERFLOW,
    PAUSED,
    Dependence,
    find_concession,
    intensity_of,
    look_up,
    mixed,
    move_by_formulas,
    unpack,
)

OUT_OF_CODES, TOO_TANGLED = 3, 4
MAX_STEPS = 1000
"""Firings that are followed after a timed one. Past it, there is a cycle or much concurrency among them."""

PROGRESS = record_type(longs="done found stop top codes used remembered transition")
STEP = record_type(floats="rate", words="way", ints="depth transition")
"""A marking on the stack: the rate of coming there, a hash of the transitions on the way, and the last of them."""
CODE = record_type(floats="rate", words="way", ints="first last")
"""`first` and `last` delimit its transitions in `firings`."""
SLOT = record_type(ints="position first last")
"""The timed transition's position in the rule plus one, or 0 in an empty slot, and the range of its ways."""

_ONE = np.uint64(1)


class Memo(NamedTuple):
    """A cache of ways. A slot's key is a marking under the mask that `reads` has for its transition.

    A way is a row of `changes`, to be added to the marking, with a label. There is room for over MAX_STEPS of them.
    """

    reads: Words
    slots: Any
    keys: Words
    changes: Words
    labels: Ints


class Search(NamedTuple):
    """The rule lists the `immediates` first, by falling level. Row 0 of `current` is the marking in hand."""

    progress: Any
    rule: PackedRule
    order: Ints
    levels: Ints
    immediates: int
    guards: Words
    memo: Memo
    salts: Words
    table: Words
    markings: Words
    starts: Ints
    targets: Ints
    labels: Ints
    current: Words
    stack: Words
    steps: Any
    path: Ints
    ends: Words
    concession: Words
    tags: Words
    numbers: Ints
    code_cells: Ints
    codes: Any
    firings: Ints


@inner_kernel
def _push_successors(search: Search, dependence: Dependence, formulas: Formulas | None, first: int, last: int) -> int:
    """Fires the enabled transitions of these positions in the current marking. Each step's rate is its intensity."""
    progress, rule, current, stack = search.progress[0], search.rule, search.current, search.stack
    highest, is_unpacked = 0, False
    for position in range(first, last):
        if search.levels[position] < highest:
            break
        missing = np.uint64(0)
        for entry in range(np.uint64(rule.starts[position]), np.uint64(rule.starts[position + 1])):
            value, guard = current[0, np.uint64(rule.word[entry])], rule.guard[entry]
            missing = missing | ~(((value | guard) - rule.least[entry]) & (rule.most[entry] - value)) & guard
        if missing:
            continue
        progress.transition = transition = search.order[position]
        rate = dependence.laws.transitions[transition].speed
        if dependence.laws.transitions[transition].varies:
            if not is_unpacked:
                unpack(dependence, current, 0)
                is_unpacked = True
            rate = intensity_of(dependence, transition)
            if rate != rate:
                return FAULT
            if rate == 0:
                continue
        highest, top = search.levels[position], progress.top
        for word in range(current.shape[1]):
            stack[top, word] = current[0, word]
        for entry in range(rule.starts[position], rule.starts[position + 1]):
            value = np.uint64(stack[top, rule.word[entry]] + rule.change[entry])
            stack[top, rule.word[entry]] = value
            if value & rule.guard[entry]:
                return OVERFLOW
        if formulas is not None:  # noqa: SIM102 - Numba drops only a whole branch
            if dependence.flags[transition] and not move_by_formulas(dependence, transition, stack, top):
                return OVERFLOW
        step = search.steps[top]
        step.rate, step.way, step.depth, step.transition = rate, search.salts[transition], 0, transition
        progress.top += 1
    return PAUSED


@inner_kernel
def _code(search: Search, rate: float, way: np.uint64, depth: int) -> int:
    """The code of the path in hand, which is new if need be; -1 if there is no room."""
    progress, cells = search.progress[0], search.code_cells
    cell = np.int64(mixed(way, np.uint64(np.int64(min(rate * 2.0**32, 2.0**62)))) & np.uint64(len(cells) - 1))
    while cells[cell]:
        if search.codes[cells[cell] - 1].way == way and search.codes[cells[cell] - 1].rate == rate:
            return int(cells[cell] - 1)
        cell = (cell + 1) & (len(cells) - 1)
    if progress.codes == len(search.codes) or progress.used + depth >= len(search.firings):
        return -1
    code = search.codes[progress.codes]
    code.rate, code.way, code.first, code.last = rate, way, progress.used, progress.used + depth + 1
    for k in range(depth + 1):
        search.firings[progress.used + k] = search.path[k]
    progress.used += depth + 1
    progress.codes += 1
    cells[cell] = progress.codes
    return int(progress.codes - 1)


@inner_kernel
def _follow(search: Search, dependence: Dependence, formulas: Formulas | None, source: int, position: int) -> int:
    """Appends to the memo the ways from a marking that begin with one timed transition, depth first."""
    progress, memo, current, words = search.progress[0], search.memo, search.current, search.current.shape[1]
    first, progress.top = progress.remembered, 0
    for word in range(words):
        current[0, word] = search.markings[source, word]
    status = _push_successors(search, dependence, formulas, position, position + 1)
    for _ in range(MAX_STEPS + 2):
        if status != PAUSED or not progress.top:
            return status
        progress.top -= 1
        below, step = progress.top, search.steps[progress.top]
        rate, way, depth = step.rate, step.way, step.depth
        search.path[depth] = step.transition
        for word in range(words):
            current[0, word] = search.stack[below, word]
        if below + search.immediates > len(search.stack):
            break
        status = _push_successors(search, dependence, formulas, 0, search.immediates)
        total = 0.0
        for k in range(below, progress.top):
            total += search.steps[k].rate
        for k in range(below, progress.top):
            step = search.steps[k]
            step.rate, step.way, step.depth = rate * (step.rate / total), np.uint64(way + step.way), depth + 1
        if progress.top > below or status != PAUSED:
            continue
        same = last = progress.remembered
        for word in range(words):
            memo.changes[last, word] = np.uint64(current[0, word] - search.markings[source, word])
        # Concurrent immediate transitions come to one marking in several orders, which make one arc.
        for earlier in range(first, last if depth > 1 else 0):
            difference = search.codes[memo.labels[earlier]].way ^ way
            for word in range(words):
                difference |= memo.changes[earlier, word] ^ memo.changes[last, word]
            if not difference:
                same, rate = earlier, rate + search.codes[memo.labels[earlier]].rate
                break
        code = _code(search, rate, way, depth)
        if code < 0:
            return OUT_OF_CODES
        memo.labels[same] = code
        progress.remembered += same == last
    return TOO_TANGLED


@inner_kernel
def _remember(
    search: Search, dependence: Dependence, formulas: Formulas | None, source: int, position: int, cell: np.uint64
) -> int:
    """Fills a slot. A full memo is emptied first."""
    progress, memo = search.progress[0], search.memo
    if progress.remembered + MAX_STEPS + 2 > len(memo.labels):
        progress.remembered = 0
        for other in range(len(memo.slots)):
            memo.slots[other].position = 0
    first = progress.remembered
    status = _follow(search, dependence, formulas, source, position)
    if status == PAUSED:
        slot = memo.slots[cell]
        slot.position, slot.first, slot.last = position + 1, first, progress.remembered
        for word in range(memo.keys.shape[1]):
            memo.keys[cell, word] = search.markings[source, word] & memo.reads[position, word]
    return status


@inner_kernel
def _append_arcs(
    search: Search, dependence: Dependence, formulas: Formulas | None, source: int, row: int, first_arc: int
) -> int:
    """For the marking whose concession is in this row. `ends` holds the arcs' markings from `first_arc` on."""
    markings, ends, guards, labels, memo = search.markings, search.ends, search.guards, search.labels, search.memo
    reads, slots, keys, changes = memo.reads, memo.slots, memo.keys, memo.changes
    words, here, arc = markings.shape[1], np.uint64(source), search.starts[source]
    limit = arc + MAX_STEPS + len(search.order)
    for group in range(search.concession.shape[1]):
        bits = search.concession[row, group]
        while bits:
            position = 64 * group + int(np.int64(trailing_zeros(bits)))
            bits &= bits - _ONE
            if position < search.immediates:  # in a tangible marking, its formulas disable it
                continue
            mask = np.uint64(position)
            cell = search.salts[mask]
            for word in range(words):
                cell = mixed(cell, markings[here, word] & reads[mask, word])
            cell &= np.uint64(len(slots) - 1)
            slot, word = slots[cell], 0
            while word < words and keys[cell, word] == markings[here, word] & reads[mask, word]:
                word += 1
            if word < words or slot.position != position + 1:
                status = _remember(search, dependence, formulas, source, position, cell)
                if status != PAUSED:
                    return status
            if arc + slot.last - slot.first > limit:
                return TOO_TANGLED
            for way in range(np.uint64(slot.first), np.uint64(slot.last)):
                for word in range(words):
                    value = np.uint64(markings[here, word] + changes[way, word])
                    if value & guards[word]:
                        # A place that nothing reads has outgrown its field. Following the ways finds the firing.
                        return _remember(search, dependence, formulas, source, position, cell)
                    ends[np.uint64(arc - first_arc), word] = value
                labels[np.uint64(arc)] = memo.labels[way]
                arc += 1
    search.starts[source + 1] = arc
    return PAUSED


@long_kernel
def expand_tangible(memory: Search, laws: Dependence, formulas: Formulas | None) -> int:
    """Expands markings until number `stop`, or until an array might fill up. After any status it can start again."""
    search, dependence = by_reference(memory), by_reference(laws)
    progress, rule, markings, starts, ends = (
        search.progress[0],
        search.rule,
        search.markings,
        search.starts,
        search.ends,
    )
    # The rows of `concession` are for the markings from `block` until `tested`.
    block = tested = progress.done
    while progress.done < min(progress.found, progress.stop):
        source, first_arc = progress.done, starts[progress.done]
        if progress.found + len(ends) > len(markings) or first_arc + len(ends) > len(search.targets):
            break
        if source == tested:
            block, tested = source, min(progress.found, source + len(search.concession))
            find_concession(
                tested - block,
                markings,
                block,
                rule.starts,
                rule.word,
                rule.least,
                rule.most,
                rule.guard,
                rule.bit,
                search.concession,
            )
        while source < tested and starts[source] - first_arc < BATCH:
            status = _append_arcs(search, dependence, formulas, source, source - block, first_arc)
            if status != PAUSED:
                return status
            source += 1
        count = starts[source] - first_arc
        progress.found = look_up(search.table, markings, progress.found, ends, count, search.tags, search.numbers)
        for k in range(count):
            search.targets[np.uint64(first_arc + k)] = search.numbers[k]
        progress.done = source
    return PAUSED
