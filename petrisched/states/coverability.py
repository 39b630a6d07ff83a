"""Coverability: a finite picture of an unbounded net, in which ω stands for the tokens of a place that grows.

The method is that of Karp and Miller, "Parallel program schemata". It is exact only while more tokens disable nothing,
which inhibitor arcs and priorities break. So ω is read in two ways. As "more than any number", all that the search
finds can happen. As "any number", nothing else can. Where the two never differ, one search gives both.
"""

from __future__ import annotations

import heapq
from dataclasses import dataclass
from itertools import count

import numpy as np

from petrisched._support.arrays import Flags, Ints
from petrisched._support.progress import report
from petrisched.net import NO_LIMIT, Net
from petrisched.states.unbounded import ATTEMPTS, repeats

OMEGA = NO_LIMIT // 2
"""Above every number in a rule, so the rule itself reads it as "more than any number"."""

MAX_NODES = 50_000
_NODES_FOR_LIVENESS = 10_000
_STEPS = 400_000
_PLACES_FOR_A_STEP = 400


@dataclass(frozen=True)
class Cover:
    """Markings with `OMEGA`, one a row, the transitions that fire in any of them, and whether one of them is dead."""

    markings: Ints
    fires: Flags
    deadlock: bool


def covers(net: Net, levels: Ints, max_nodes: int) -> tuple[Cover, Cover | None]:
    """What surely can happen, and all that may; the latter is None if it took too long. `levels` are priorities."""
    report("Finding the places that grow")
    first = _Search(net, levels, max_nodes)
    if not first.is_ambiguous:
        return first.cover, first.cover if first.is_complete else None
    outer = _Search(net, levels, max_nodes, any_number=True)
    if outer.is_complete and (outer.cover.markings.max(axis=0) == first.cover.markings.max(axis=0)).all():
        return first.cover, outer.cover
    # Few tokens can allow what many do not, so a marking that another covers may still lead somewhere new.
    second = _Search(net, levels, max_nodes, prune=False).cover
    both = Cover(
        np.vstack([first.cover.markings, second.markings]),
        first.cover.fires | second.fires,
        first.cover.deadlock or second.deadlock,
    )
    return both, outer.cover if outer.is_complete else None


def is_proved_live(net: Net, levels: Ints, outer: Cover) -> bool:
    """Whether every transition can come to fire from each marking of the cover, even with no token where it has ω.

    That proves liveness if more tokens in those places disable nothing. It takes a search for each, so few are tried.
    """
    arrays, omega = net.arrays, outer.markings == OMEGA
    outranks = (levels > levels.min(initial=NO_LIMIT))[arrays.transition] & (arrays.least > 0)
    if (omega.any(axis=0)[arrays.place] & ((arrays.most < NO_LIMIT) | outranks)).any():
        return False
    starts = np.unique(np.where(omega, 0, outer.markings), axis=0)
    nodes = _NODES_FOR_LIVENESS // (len(starts) * (1 + len(levels) // 50))
    return bool(nodes) and all(_Search(net, levels, nodes, start=start).fires.all() for start in starts)


@dataclass(slots=True)
class _Node:
    """`parent` leads back only as far as the places with ω are the same. `lowest` is the least `total` on that way."""

    tokens: Ints
    parent: _Node | None
    transition: int
    total: int
    lowest: int


class _Search:
    def __init__(
        self,
        net: Net,
        levels: Ints,
        max_nodes: int,
        *,
        any_number: bool = False,
        prune: bool = True,
        start: Ints | None = None,
    ) -> None:
        self.net, self.rule, self.levels, self.any_number, self.prune = net, net.arrays, levels, any_number, prune
        self.tests = (self.rule.least > 0) | (self.rule.most < NO_LIMIT)
        self.cost = 1 + len(net.places) // _PLACES_FOR_A_STEP
        self.steps = _STEPS
        self.known: dict[bytes, Ints] = {}
        self.patterns: dict[int, Flags] = {}
        self.pending: list[tuple[int, int, _Node]] = []
        self.serial = count()
        self.fires, self.deadlock, self.is_ambiguous = np.zeros(len(levels), bool), False, False
        self.add(net.initial_marking.to_array() if start is None else start, None, -1)
        most = min(max_nodes, MAX_NODES // self.cost**2 + 2_000)
        while self.pending and self.steps > 0 and len(self.known) <= most:
            self.expand(heapq.heappop(self.pending)[2])
        self.is_complete = not self.pending
        self.cover = Cover(np.array(list(self.known.values())), self.fires, self.deadlock)

    def without(self, entries: Flags) -> Flags:
        """The transitions that have none of these entries."""
        return np.bincount(self.rule.transition[entries], minlength=len(self.levels)) == 0

    def expand(self, node: _Node) -> None:
        rule, levels, tokens = self.rule, self.levels, node.tokens
        omega = tokens == OMEGA
        if self.prune and self.is_covered(tokens, _bits(omega)):
            return
        self.steps -= 4 * self.cost
        vague, unmet = omega[rule.place], rule.unmet(tokens)
        independent = self.without(vague & self.tests)
        with_many, with_some = self.without(unmet), self.without(np.where(vague, rule.least > rule.most, unmet))
        with_any = with_many & independent
        surely = with_many & (levels >= levels[with_many & ~rule.optional].max(initial=0))
        perhaps = with_some & (levels >= levels[with_any & ~rule.optional].max(initial=0))
        enabled = perhaps if self.any_number else surely
        self.is_ambiguous |= bool((surely != perhaps).any() or with_many.any() != with_any.any())
        self.deadlock |= not (with_any if self.any_number else with_many).any()
        self.fires |= enabled
        for transition in np.flatnonzero(enabled & ~self.without(~vague & (rule.change != 0))).tolist():
            self.steps -= self.cost
            after = np.where(omega, OMEGA, rule.after(tokens, [transition]))
            if after.tobytes() in self.known:
                continue
            growing = self.growth(node, transition, after, independent if self.any_number else None)
            if growing is None:
                self.add(after, node, transition)
            else:
                self.add(np.where(growing, OMEGA, after), None, transition)

    def growth(self, node: _Node, transition: int, after: Ints, rivals: Flags | None) -> Flags | None:
        """The places that some end of the way to `after` fills, if that end can repeat for ever."""
        total, cycle, attempts = _total(after), [transition], 0
        earlier: _Node | None = node
        while earlier is not None and earlier.lowest < total and attempts < ATTEMPTS:
            if earlier.total < total:
                self.steps -= self.cost
                if (earlier.tokens <= after).all():
                    self.steps -= 2 + len(cycle) * self.cost // 4
                    growing, attempts = after > earlier.tokens, attempts + 1
                    if repeats(self.net, self.levels, cycle[::-1], earlier.tokens, growing, rivals):
                        return growing
            cycle.append(earlier.transition)
            earlier = earlier.parent
        self.steps -= len(cycle) // 50
        return None

    def add(self, tokens: Ints, parent: _Node | None, transition: int) -> None:
        if (key := tokens.tobytes()) not in self.known:
            self.known[key] = np.frombuffer(key, np.int64)
            omega, total = tokens == OMEGA, _total(tokens)
            self.patterns.setdefault(_bits(omega), omega)
            node = _Node(self.known[key], parent, transition, total, min(total, parent.lowest) if parent else total)
            # More ω first: those markings cover the others, of which there can be one for each set of places.
            heapq.heappush(self.pending, (-int(omega.sum()), next(self.serial), node))

    def is_covered(self, tokens: Ints, bits: int) -> bool:
        """Whether a known marking differs from this one only by having more ω."""
        self.steps -= len(self.patterns) // 100
        for other in reversed(self.patterns):
            if other != bits and other & bits == bits:
                self.steps -= 1
                if np.where(self.patterns[other], OMEGA, tokens).tobytes() in self.known:
                    return True
        return False


def _total(tokens: Ints) -> int:
    return int(tokens[tokens != OMEGA].sum())


def _bits(flags: Flags) -> int:
    return int.from_bytes(np.packbits(flags).tobytes())
