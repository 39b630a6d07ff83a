"""What the replications add up between two times."""

from __future__ import annotations

import operator
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

from petrisched._support.arrays import Floats, Sparse


@dataclass
class Stretch:
    """Each replication has a row in each table. Adding the next stretch joins the two."""

    end: float
    length: float
    totals: Floats
    levels: list[dict[tuple[str, int], float]]
    samples: int
    earned: Floats
    flows: Sparse | None

    @property
    def means(self) -> Floats:
        return self.totals / self.length

    @property
    def start(self) -> float:
        return self.end - self.length

    @property
    def middle(self) -> float:
        return self.end - self.length / 2

    def __add__(self, later: Stretch) -> Stretch:
        pairs = zip(self.levels, later.levels, strict=True)
        return Stretch(
            *(later.end, self.length + later.length, self.totals + later.totals),
            levels=[{key: a.get(key, 0) + b.get(key, 0) for key in a | b} for a, b in pairs],
            samples=self.samples + later.samples,
            earned=self.earned + later.earned,
            flows=None if self.flows is None or later.flows is None else self.flows + later.flows,
        )


def joined(stretches: Sequence[Stretch]) -> Stretch:
    return reduce(operator.add, stretches)


def second_opinion(earlier: Stretch, later: Stretch) -> Floats:
    """Rows with the mean and, in long runs, the variance of the replications' means, from how their halves differ.

    Runs that stop as soon as they are precise favour replications that agree by chance. This spread is independent of
    theirs, so the wider of the two intervals makes up for that.
    """
    gaps, length = later.means - earlier.means, earlier.length + later.length
    middle = (earlier.totals + later.totals).mean(axis=0) / length
    return middle + (gaps - gaps.mean(axis=0)) * (earlier.length / length * later.length / length) ** 0.5


def halves(stretches: Sequence[Stretch], origin: float, discarded: float) -> tuple[Stretch, Stretch]:
    """Without about that share of the time since `origin`, the rest before and after about half of it."""

    def nearest(share: float, among: range) -> int:
        wanted = share * (stretches[-1].end - origin)
        return min(among, key=lambda k: abs(stretches[k].start - origin - wanted))

    first = nearest(discarded, range(len(stretches) - 1))
    middle = nearest(0.5, range(first + 1, len(stretches)))
    return joined(stretches[first:middle]), joined(stretches[middle:])
