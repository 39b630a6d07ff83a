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

BLOCK = 1024
"""Markings whose enabled transitions are found at once."""

_AHEAD = 16
"""Cells that are on their way from memory. The processor drops the requests of a longer burst."""

_ONE = np.uint64(1)
_ALL = np.uint64(2**64 - 1)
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


@inner_kernel
def mixed(value: np.uint64, word: np.uint64) -> np.uint64:
    """A hash with one more word in it. Each bit of the word reaches the lower bits of the hash."""
    value ^= word
    value = np.uint64((value ^ (value >> _HALF)) * _ODD)
    return value ^ (value >> _HALF)


@lane_kernel
def _fill_tags(count: int, rows: Words, first: int, tags: Words) -> None:
    for k in lanes(count):
        value = np.uint64(rows[np.uint64(first + k), 0] * _ODD)
        for word in range(1, rows.shape[1]):
            value = np.uint64((value ^ (value >> _HALF) ^ rows[np.uint64(first + k), word]) * _ODD)
        tags[k] = np.uint64((value ^ (value >> _HALF)) * _ODD) >> _HALF


@lane_kernel
def find_concession(
    count: int,
    markings: Words,
    first: int,
    starts: Ints,
    word: Ints,
    least: Words,
    most: Words,
    guard: Words,
    bit: Words,
    out: Words,
) -> None:
    """Sets a bit in `out[k]` for each transition whose arcs marking `first + k` satisfies."""
    for k in lanes(count):
        for group in range(out.shape[1]):
            size, failed = min(64, len(starts) - 1 - 64 * group), np.uint64(0)
            for entry in range(np.uint64(starts[64 * group]), np.uint64(starts[64 * group + size])):
                value = markings[np.uint64(first + k), np.uint64(word[entry])]
                missing = ~(((value | guard[entry]) - least[entry]) & (most[entry] - value)) & guard[entry]
                failed = failed | np.uint64(missing != 0) * bit[entry]
            out[k, group] = failed ^ (_ALL >> np.uint64(64 - size))


@inner_kernel
def look_up(table: Words, markings: Words, found: int, rows: Words, count: int, tags: Words, numbers: Ints) -> int:
    """Writes the `numbers` of the first `count` rows. New ones are added to the markings; returns how many there are.

    If `found` is -1, nothing is added, and their number is -1. `tags` is working memory.
    """
    size, words = np.uint64(len(table)), rows.shape[1]
    _fill_tags(count, rows, 0, tags)
    for k in range(min(count, _AHEAD)):
        prefetch(table, (tags[k] * size) >> _HALF)
    for k in range(count):
        prefetch(table, (tags[np.uint64(min(k + _AHEAD, count - 1))] * size) >> _HALF)
        tag = tags[k]
        cell = (tag * size) >> _HALF
        while table[cell]:
            if table[cell] >> _HALF == tag:
                known, word = (table[cell] & _LOWER) - _ONE, 0
                while word < words and markings[known, np.uint64(word)] == rows[k, np.uint64(word)]:
                    word += 1
                if word == words:
                    break
            cell = (cell + _ONE) & (size - _ONE)
        if not table[cell] and found >= 0:
            for word in range(words):
                markings[found, word] = rows[k, word]
            found += 1
            table[cell] = tag << _HALF | np.uint64(found)
        numbers[k] = np.int64(table[cell] & _LOWER) - 1
    return found


@kernel
def fill_table(table: Words, markings: Words, first: int, last: int) -> None:
    tags, size = np.empty(BLOCK, np.uint64), np.uint64(len(table))
    for start in range(first, last, BLOCK):
        count = min(BLOCK, last - start)
        _fill_tags(count, markings, start, tags)
        for k in range(count):
            prefetch(table, (tags[min(k + _AHEAD, count - 1)] * size) >> _HALF)
            cell = (tags[k] * size) >> _HALF
            while table[cell]:
                cell = (cell + _ONE) & (size - _ONE)
            table[cell] = tags[k] << _HALF | np.uint64(start + k + 1)


@kernel
def find(table: Words, markings: Words, wanted: Words) -> Ints:
    """The number of the marking in each row of `wanted`, or -1."""
    numbers = np.empty(len(wanted), np.int64)
    look_up(table, markings, -1, wanted, len(wanted), np.empty(len(wanted), np.uint64), numbers)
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
    bit: Words,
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
    tags, sources, numbers = np.empty(room, np.uint64), np.empty(room, np.int64), np.empty(room, np.int64)
    concession = np.empty((min(BLOCK, len(markings)), (len(order) + 63) // 64), np.uint64)
    # The rows of `concession` are for the markings from `block` until `tested`.
    block = tested = done
    while done < min(found, stop) and found + room <= len(markings) and starts[done] + room <= len(targets):
        if done == tested:
            block, tested = done, min(found, stop, done + len(concession))
            find_concession(
                tested - block, markings, block, rule_starts, rule_word, least, most, guard, bit, concession
            )
        first_arc = starts[done]
        count = 0
        source = done
        while source < tested and count < BATCH:
            highest, is_unpacked = ALWAYS, False
            for group in range(concession.shape[1]):
                bits = concession[source - block, group]
                while bits:
                    position, row = np.uint64(64 * group + np.int64(trailing_zeros(bits))), np.uint64(count)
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
                    # Most markings take one word, for which a loop costs more than the copy.
                    successors[row, 0] = markings[np.uint64(source), 0]
                    for word in range(1, words):
                        successors[row, word] = markings[np.uint64(source), word]
                    for entry in range(np.uint64(rule_starts[position]), np.uint64(rule_starts[position + _ONE])):
                        value = np.uint64(successors[row, np.uint64(rule_word[entry])] + change[entry])
                        successors[row, np.uint64(rule_word[entry])] = value
                        if value & guard[entry]:
                            return OVERFLOW, done, found, source, order[position]
                    if dependence is not None:  # noqa: SIM102
                        if dependence.flags[order[position]] and not move_by_formulas(
                            by_reference(dependence), order[position], successors, count
                        ):
                            return OVERFLOW, done, found, source, order[position]
                    sources[row] = source
                    labels[np.uint64(first_arc + count)] = order[position]
                    count += 1
            source += 1
            starts[source] = first_arc + count
        child, found = found, look_up(table, markings, found, successors, count, tags, numbers)
        for k in range(count):
            targets[np.uint64(first_arc + k)] = numbers[k]
            # New markings come in the order of their numbers. The last write to a parent is the right one.
            parents[np.uint64(child)] = sources[k]
            child += numbers[k] == child
        done = source
    return PAUSED, done, found, 0, 0
