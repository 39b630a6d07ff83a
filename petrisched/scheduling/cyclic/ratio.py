"""The maximum cycle ratio of time to tokens, by Howard's policy iteration in exact arithmetic.

See Dasdan, "Experimental analysis of the fastest optimum cycle ratio and mean algorithms".
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

_ROOT = -1


class TimedArc(NamedTuple):
    """With the cycle time T it asks for `start[target] + tokens * T >= start[source] + time`."""

    source: int
    target: int
    time: Fraction
    tokens: int


@lru_cache(maxsize=2**16)
def fraction(time: float) -> Fraction:
    """The simple fraction that a float stands for, or else the decimal that it prints as.

    >>> fraction(0.1), fraction(1 / 3)
    (Fraction(1, 10), Fraction(1, 3))
    """
    simple = Fraction(time).limit_denominator(10**4)
    return simple if float(simple) == time else Fraction(repr(float(time)))


def plain(time: Fraction) -> float:
    return int(time) if time.denominator == 1 else float(time)


def max_cycle_ratio(size: int, arcs: Sequence[TimedArc]) -> tuple[Fraction, list[int]] | None:
    """The least T, from 0 up, that the arcs between `size` nodes allow, and the arcs of a circuit that forces it.

    Times and tokens may be negative. None says that no T will do. Each node keeps one arc into it, its policy. A
    circuit of these that gains time raises T; one that gains time without a token would do so at any greater T too.
    """
    scale = math.lcm(*{arc.time.denominator for arc in arcs})
    times = [arc.time.numerator * (scale // arc.time.denominator) for arc in arcs]
    sources, targets = [arc.source for arc in arcs], [arc.target for arc in arcs]
    tokens = [arc.tokens for arc in arcs]
    policy = [_ROOT] * size
    for number in sorted(range(len(arcs)), key=times.__getitem__):
        policy[targets[number]] = number
    # Starting below 0 finds a circuit even if none takes time.
    time, count, critical, is_raised = -1, 1, list[int](), True
    while True:
        for circuit in list(_circuits(policy, sources)):
            its_time, its_count = sum(times[k] for k in circuit), sum(tokens[k] for k in circuit)
            if its_time * count > time * its_count:
                if its_count <= 0:
                    return None
                time, count, critical, is_raised = its_time, its_count, circuit, True
            policy[targets[circuit[0]]] = _ROOT
        if is_raised:
            gains = [count * its_time - time * its_count for its_time, its_count in zip(times, tokens, strict=True)]
            values = [0] * size
        _evaluate(policy, sources, gains, values)
        is_raised = is_changed = False
        for number, (source, target, gain) in enumerate(zip(sources, targets, gains, strict=True)):
            if values[source] + gain > values[target]:
                values[target], policy[target], is_changed = values[source] + gain, number, True
        if not is_changed:
            return max(Fraction(time, count * scale), Fraction(0)), critical


def _circuits(policy: Sequence[int], sources: Sequence[int]) -> Iterator[list[int]]:
    reached_from = [_ROOT] * len(policy)
    for start in range(len(policy)):
        node = start
        while policy[node] != _ROOT and reached_from[node] == _ROOT:
            reached_from[node], node = start, sources[policy[node]]
        if reached_from[node] == start:
            circuit = [policy[node]]
            while sources[circuit[-1]] != node:
                circuit.append(policy[sources[circuit[-1]]])
            yield circuit[::-1]


def _evaluate(policy: Sequence[int], sources: Sequence[int], gains: Sequence[int], values: list[int]) -> None:
    """Along the policy's trees, whose roots keep their values."""
    children: list[list[int]] = [[] for _ in policy]
    reached: list[int] = []
    for node, arc in enumerate(policy):
        (reached if arc == _ROOT else children[sources[arc]]).append(node)
    for node in reached:
        for child in children[node]:
            values[child] = values[node] + gains[policy[child]]
        reached += children[node]


def earliest_starts(size: int, arcs: Sequence[TimedArc], cycle_time: Fraction) -> list[Fraction]:
    """From 0 on, for a cycle time that the arcs allow."""
    scale = math.lcm(cycle_time.denominator, *{arc.time.denominator for arc in arcs})
    period = int(cycle_time * scale)
    leaving: list[list[tuple[int, int]]] = [[] for _ in range(size)]
    for source, target, time, tokens in arcs:
        leaving[source].append((target, time.numerator * (scale // time.denominator) - tokens * period))
    starts, queue, is_queued = [0] * size, deque(range(size)), [True] * size
    while queue:
        is_queued[node := queue.popleft()] = False
        for target, gain in leaving[node]:
            if starts[node] + gain > starts[target]:
                starts[target] = starts[node] + gain
                if not is_queued[target]:
                    is_queued[target] = True
                    queue.append(target)
    return [Fraction(start, scale) for start in starts]
