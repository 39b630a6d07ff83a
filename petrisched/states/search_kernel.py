"""The compiled breadth-first search over packed markings.

The hash table is open-addressed. A cell holds the upper half of a marking's hash and its number plus one.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from petrisched._support.arrays import Flags, Ints, Words
from petrisched._support.compiled import (
    by_reference,
    inner_kernel,
    kernel,
    lane_kernel,
    lanes,
    prefetch,
    trailing_zeros,
)
from petrisched.net import Laws, busy_servers, intensity, set_changes

PAUSED, OVERFLOW, FAULT = range(3)
ALWAYS = -1
"""The level of a transition that no priority holds back."""

BATCH = 256
"""Successors that are made before any is looked up, so that their cache misses overlap."""

_BLOCK = 1024
"""Markings whose enabled transitions are found at once."""

_ONE = np.uint64(1)
_HALF = np.uint64(32)
_LOWER = np.uint64(0xFFFFFFFF)
_ODD = np.uint64(0x9E3779B97F4A7C15)


class Dependence(NamedTuple):
    """For a net with formulas: its laws, which transitions have any, each place's field, and room to unpack."""

    laws: Laws
    flags: Flags
    word: Ints
    shift: Words
    mask: Words
    tokens: Ints


@inner_kernel
def unpack(dependence: Dependence, markings: Words, number: int) -> None:
    for place in dependence.laws.places:
        field = markings[number, dependence.word[place]] >> dependence.shift[place]
        dependence.tokens[place] = np.int64(field & dependence.mask[place])


@inner_kernel
def intensity_of(dependence: Dependence, transition: int) -> float:
    laws, tokens = dependence.laws, dependence.tokens
    law = laws.transitions[transition]
    return intensity(law, busy_servers(law, laws.effects, laws.formulas, tokens), laws.formulas, tokens)


@inner_kernel
def move_by_formulas(dependence: Dependence, transition: int, successors: Words, row: int) -> bool:
    """Adds what the variable arcs change. False if a count outgrows its field."""
    laws, tokens = dependence.laws, dependence.tokens
    law = laws.transitions[transition]
    formulas: Any = laws.formulas
    set_changes(law, laws.effects, formulas, tokens)
    for k in range(law.first_pair, law.last_pair):
        place, change = formulas.pairs[k].place, laws.effects[formulas.pairs[k].entry].change
        if np.uint64(tokens[place] + change) > dependence.mask[place]:
            return False
        word = dependence.word[place]
        successors[row, word] = np.uint64(successors[row, word] + (np.uint64(change) << dependence.shift[place]))
    return True


@lane_kernel
def fill_tags(count: int, rows: Words, first: int, tags: Words) -> None:
    for k in lanes(count):
        value = np.uint64(0)
        for word in range(rows.shape[1]):
            value = np.uint64((value ^ rows[first + k, word]) * _ODD)
            value = value ^ (value >> _HALF)
        tags[k] = np.uint64(value * _ODD) >> _HALF


@lane_kernel
def _find_concession(
    count: int,
    markings: Words,
    first: int,
    starts: Ints,
    word: Ints,
    least: Words,
    most: Words,
    guard: Words,
    out: Words,
) -> None:
    """Sets a bit in `out[k]` for each transition whose arcs marking `first + k` satisfies."""
    for k in lanes(count):
        for group in range(out.shape[1]):
            bits = np.uint64(0)
            for position in range(64 * group, min(64 * group + 64, len(starts) - 1)):
                missing = np.uint64(0)
                for entry in range(np.uint64(starts[position]), np.uint64(starts[position + 1])):
                    value = markings[np.uint64(first + k), np.uint64(word[entry])]
                    missing = (
                        missing | ~(((value | guard[entry]) - least[entry]) & (most[entry] - value)) & guard[entry]
                    )
                bits = bits | np.uint64(missing == 0) << np.uint64(position & 63)
            out[k, group] = bits


@inner_kernel
def home_of(table: Words, tag: np.uint64) -> int:
    return int(np.int64((tag * np.uint64(len(table))) >> _HALF))


@inner_kernel
def cell_of(table: Words, markings: Words, rows: Words, row: int, tag: np.uint64) -> int:
    """The cell that holds `rows[row]`, or the empty one where it belongs."""
    cell = home_of(table, tag)
    while table[cell]:
        if table[cell] >> _HALF == tag:
            known = np.int64(table[cell] & _LOWER) - 1
            difference = np.uint64(0)
            for word in range(rows.shape[1]):
                difference |= markings[known, word] ^ rows[row, word]
            if not difference:
                break
        cell = (cell + 1) & (len(table) - 1)
    return cell


@kernel
def fill_table(table: Words, markings: Words, first: int, last: int) -> None:
    tags = np.empty(BATCH, np.uint64)
    for start in range(first, last, BATCH):
        count = min(BATCH, last - start)
        fill_tags(count, markings, start, tags)
        for k in range(count):
            prefetch(table, home_of(table, tags[k]))
        for k in range(count):
            table[cell_of(table, markings, markings, start + k, tags[k])] = tags[k] << _HALF | np.uint64(start + k + 1)


@kernel
def find(table: Words, markings: Words, wanted: Words) -> Ints:
    """The number of the marking in each row of `wanted`, or -1."""
    numbers = np.empty(len(wanted), np.int64)
    tags = np.empty(len(wanted), np.uint64)
    fill_tags(len(wanted), wanted, 0, tags)
    for row in range(len(wanted)):
        numbers[row] = np.int64(table[cell_of(table, markings, wanted, row, tags[row])] & _LOWER) - 1
    return numbers


@kernel
def repack(
    old: Words, old_word: Ints, old_shift: Words, old_mask: Words, new: Words, new_word: Ints, new_shift: Words
) -> None:
    for number in range(len(old)):
        for place in range(len(old_word)):
            tokens = (old[number, old_word[place]] >> old_shift[place]) & old_mask[place]
            new[number, new_word[place]] |= tokens << new_shift[place]


@kernel
def expand(
    order: Ints,
    levels: Ints,
    holds: Ints,
    rule_starts: Ints,
    rule_word: Ints,
    least: Words,
    most: Words,
    change: Words,
    guard: Words,
    dependence: Dependence | None,
    table: Words,
    markings: Words,
    parents: Ints,
    starts: Ints,
    targets: Ints,
    labels: Ints,
    done: int,
    found: int,
    stop: int,
) -> tuple[int, int, int, int, int]:
    """Expands markings from number `done` until number `stop`, or until an array might fill up.

    `order` lists the transitions by falling level, and the rule's rows follow it. One that is enabled holds back the
    levels below its entry in `holds`.
    Returns the status, the new `done` and `found`, and after an
    overflow or an undefined formula the marking and the transition that caused it.
    """
    words = markings.shape[1]
    room = BATCH + len(order)
    successors = np.empty((room, words), np.uint64)
    tags, sources = np.empty(room, np.uint64), np.empty(room, np.int64)
    concession = np.empty((min(_BLOCK, len(markings)), (len(order) + 63) // 64), np.uint64)
    # The rows of `concession` are for the markings from `block` until `tested`.
    block = tested = done
    while done < min(found, stop) and found + room <= len(markings) and starts[done] + room <= len(targets):
        if done == tested:
            block, tested = done, min(found, stop, done + len(concession))
            _find_concession(tested - block, markings, block, rule_starts, rule_word, least, most, guard, concession)
        first_arc = starts[done]
        count = 0
        source = done
        while source < tested and count < BATCH:
            highest, is_unpacked = ALWAYS, False
            for group in range(concession.shape[1]):
                bits = concession[source - block, group]
                while bits:
                    position = 64 * group + np.int64(trailing_zeros(bits))
                    bits &= bits - _ONE
                    if ALWAYS < levels[position] < highest:
                        continue
                    if dependence is not None:  # noqa: SIM102 - Numba drops only a whole branch
                        if dependence.flags[order[position]]:
                            if not is_unpacked:
                                unpack(by_reference(dependence), markings, source)
                                is_unpacked = True
                            rate = intensity_of(by_reference(dependence), order[position])
                            if rate != rate:
                                return FAULT, done, found, source, order[position]
                            if rate == 0:
                                continue
                    if holds[position] > highest:
                        highest = holds[position]
                    for word in range(words):
                        successors[count, word] = markings[source, word]
                    for entry in range(rule_starts[position], rule_starts[position + 1]):
                        value = np.uint64(successors[count, rule_word[entry]] + change[entry])
                        successors[count, rule_word[entry]] = value
                        if value & guard[entry]:
                            return OVERFLOW, done, found, source, order[position]
                    if dependence is not None:  # noqa: SIM102
                        if dependence.flags[order[position]] and not move_by_formulas(
                            by_reference(dependence), order[position], successors, count
                        ):
                            return OVERFLOW, done, found, source, order[position]
                    sources[count] = source
                    labels[first_arc + count] = order[position]
                    count += 1
            source += 1
            starts[source] = first_arc + count
        fill_tags(count, successors, 0, tags)
        for k in range(count):
            prefetch(table, home_of(table, tags[k]))
        for k in range(count):
            cell = cell_of(table, markings, successors, k, tags[k])
            if not table[cell]:
                for word in range(words):
                    markings[found, word] = successors[k, word]
                parents[found] = sources[k]
                found += 1
                table[cell] = tags[k] << _HALF | np.uint64(found)
            targets[first_arc + k] = np.int64(table[cell] & _LOWER) - 1
        done = source
    return PAUSED, done, found, 0, 0
