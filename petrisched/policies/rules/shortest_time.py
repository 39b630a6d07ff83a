"""Shortest processing time first."""

from __future__ import annotations

from petrisched.policies.protocol import Traits
from petrisched.policies.rules.base import DispatchingRule
from petrisched.policies.rules.operations import NetOperation


class SptFbfs(DispatchingRule):
    """Shortest processing time (SPT), by the mean; ties as in FBFS."""

    name = "spt-fbfs"
    _traits = Traits("the shortest operation first, then the earliest stage")

    def key(self, operation: NetOperation) -> tuple[float, int]:
        return rounded(operation.time), operation.index


class SptLbfs(DispatchingRule):
    """Shortest processing time (SPT), by the mean; ties as in LBFS."""

    name = "spt-lbfs"
    _traits = Traits("the shortest operation first, then the latest stage")

    def key(self, operation: NetOperation) -> tuple[float, int]:
        return rounded(operation.time), -operation.index


def rounded(time: float) -> float:
    """So that equal keys tie, however their rates were summed."""
    return float(f"{time:.12g}")
