"""The exact method."""

from __future__ import annotations

from petrisched._support.progress import report
from petrisched.plants import Shop
from petrisched.scheduling.methods.base import SequencingMethod
from petrisched.scheduling.model.sequencing import Found


class CpSat(SequencingMethod):
    """An exact constraint programming model of any shop, solved by CP-SAT; for small shops."""

    name = "cp-sat"
    handles = None

    def sequence(self, shop: Shop, bound: float) -> Found:
        from petrisched.scheduling.solvers.cp_sat import ExactModel

        report("Solving with CP-SAT")
        return ExactModel(shop).solve(self.deadline, self.workers, self.seed)
