"""Least work in the next queue."""

from __future__ import annotations

from collections import defaultdict
from functools import cached_property

from petrisched.policies.protocol import Traits
from petrisched.policies.rules.base import DispatchingRule
from petrisched.policies.rules.operations import NetOperation
from petrisched.structure import allocation


class LwnqFbfs(DispatchingRule):
    """Least work in the next queue (LWNQ): what waits or is in process at the next station; ties as in FBFS."""

    name = "lwnq-fbfs"
    _traits = Traits("the least work at the next station, then the earliest stage")

    def linear_key(self, operation: NetOperation) -> dict[str, float]:
        """Averaged over the routes, and 0 for a part that leaves."""
        weights: dict[str, float] = defaultdict(float)
        for following in operation.following:
            for place, time in self._work[self.operations[following].station].items():
                weights[place] += time / len(operation.following)
        return weights

    @cached_property
    def _work(self) -> dict[str | None, dict[str, float]]:
        """For each station, the mean work of a token in each of its places."""
        parts, index = allocation(self.net).parts, self.net.place_index
        shortest = min(operation.time for operation in self.operations)
        work: dict[str | None, dict[str, float]] = defaultdict(dict)
        for operation in self.operations:
            # Whole numbers, so that equal workloads tie whatever the rounding.
            time = float(round(720_720 * operation.time / shortest))
            work[operation.station] |= {p: time * int(parts[index[p]]) for p in (*operation.phases, *operation.queue)}
        return work


class LwnqLbfs(LwnqFbfs):
    """Least work in the next queue (LWNQ); ties as in LBFS."""

    name = "lwnq-lbfs"
    _traits = Traits("the least work at the next station, then the latest stage")

    def key(self, operation: NetOperation) -> int:
        return -operation.index


class LwnqFifo(LwnqLbfs):
    """Least work in the next queue (LWNQ); ties as in FIFO."""

    name = "lwnq-fifo"
    needs_arrivals = True
    _traits = Traits("the least work at the next station, then the longest wait")
