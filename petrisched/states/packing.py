"""Markings packed into 64-bit words, and the firing rule in that form."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from petrisched._support.arrays import Ints, Words, entries_of, starts_of
from petrisched.errors import LimitError
from petrisched.net import NO_LIMIT, NetArrays

MAX_WIDTH = 61
_FITS_CACHE = 2**15


class PackedRule(NamedTuple):
    """One entry for each pair of a transition and a word that it touches. `bit` is the transition's among 64."""

    starts: Ints
    word: Ints
    least: Words
    most: Words
    change: Words
    guard: Words
    bit: Words


class Packing:
    """Gives each place a field of bits with a guard bit above it; no field spans two words.

    With the guard bits, one subtraction compares all fields of a word, and an addition shows an overflow.
    """

    def __init__(self, widths: Ints) -> None:
        if widths.max(initial=0) > MAX_WIDTH:
            raise LimitError(f"a place holds 2^{MAX_WIDTH} tokens or more")
        self.widths = widths
        self.word = np.zeros(len(widths), np.int64)
        self.shift = np.zeros(len(widths), np.uint64)
        self.mask = (np.uint64(1) << widths.astype(np.uint64)) - np.uint64(1)
        word = used = 0
        for place, width in enumerate(widths.tolist()):
            if used + width + 1 > 64:
                word, used = word + 1, 0
            self.word[place], self.shift[place] = word, used
            used += width + 1
        self.words = word + 1

    @classmethod
    def narrowest(cls, arrays: NetArrays, tokens: Ints, at_least: Packing | None = None) -> Packing:
        """Fields that hold these tokens and every number in the rule."""
        largest = np.maximum(tokens, 1)
        for values in (arrays.least, np.where(arrays.most < NO_LIMIT, arrays.most, 0), np.abs(arrays.change)):
            np.maximum.at(largest, arrays.place, values)
        widths = np.array([int(value).bit_length() for value in largest], np.int64)
        return cls(widths if at_least is None else np.maximum(widths, at_least.widths))

    def fits(self, tokens: Ints) -> bool:
        return bool((tokens.astype(np.uint64) <= self.mask).all())

    def pack(self, tokens: Ints) -> Words:
        """Packs one marking, or each row."""
        if not len(self.word):
            return np.zeros((*tokens.shape[:-1], 1), np.uint64)
        return np.add.reduceat(
            tokens.astype(np.uint64) << self.shift, np.searchsorted(self.word, range(self.words)), -1
        )

    def guards(self) -> Words:
        """The guard bits of each word."""
        return self.pack(self.mask + np.uint64(1))

    def unpack(self, packed: Words) -> Ints:
        """The tokens of one packed marking, or of each row."""
        return ((packed[..., self.word] >> self.shift) & self.mask).astype(np.int64)

    def column(self, packed: Words, place: int) -> Ints:
        return ((packed[:, self.word[place]] >> self.shift[place]) & self.mask[place]).view(np.int64)

    def maxima(self, packed: Words) -> Ints:
        """The most tokens of each place in any row."""
        fields, most = self.mask << self.shift, np.zeros(len(self.word), np.uint64)
        stride = 1 + _FITS_CACHE // max(len(fields), 1)
        for first in range(0, len(packed), stride):
            np.maximum(most, (packed[first : first + stride].T[self.word] & fields[:, None]).max(axis=1), out=most)
        return (most >> self.shift).astype(np.int64)

    def compile(self, arrays: NetArrays, order: Ints) -> PackedRule:
        """The rule of these transitions. Arithmetic is modulo 2^64, which lets a negative change add like any other."""
        pairs, entry = np.unique(
            arrays.transition * np.int64(self.words) + self.word[arrays.place], return_inverse=True
        )
        word = pairs % self.words
        mask = self.mask[arrays.place]

        def gathered(values: Words) -> Words:
            words = np.zeros(len(pairs), np.uint64)
            np.add.at(words, entry, values << self.shift[arrays.place])
            return words

        # A capacity below a transition's own output leaves no marking: least 1 and most 0 say the same.
        least = np.where(arrays.most < 0, 1, arrays.least).astype(np.uint64)
        most = np.minimum(np.maximum(arrays.most, 0).astype(np.uint64), mask)
        guards, full = self.guards(), self.pack(self.mask)
        starts = starts_of(np.bincount(pairs // self.words, minlength=arrays.shape[1]))
        columns = (
            word,
            gathered(least),
            (full[word] - gathered(mask - most)) | guards[word],
            gathered(arrays.change.astype(np.uint64)),
            guards[word],
        )
        chosen, lengths = entries_of(starts, order), np.diff(starts)[order]
        bits = np.uint64(1) << np.arange(len(order), dtype=np.uint64) % np.uint64(64)
        by_entry = [*(column[chosen] for column in columns), np.repeat(bits, lengths)]
        return PackedRule(starts_of(lengths), *by_entry)
