"""The plan of an extended MIP, which keeps the problem's bound apart from the shop's."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from petrisched._support.text import clock
from petrisched.scheduling.model.plan import Plan


@dataclass(frozen=True, repr=False)
class MipPlan(Plan):
    """A `Plan` with the times of a solution of a `ShopMip`. Its `status` and `lower_bound` are those of the shop alone.

    Attributes
    ----------
    problem_value : float
        The value of the problem's objective.
    problem_bound : float or None
        No solution of the problem is better; it is an upper bound if the problem maximizes. The problem has your
        constraints and its horizon, so this says nothing of the shop. None if no bound is known.
    problem_status : str
        "optimal" if the solver has proved that of the problem, and otherwise "feasible".
    """

    problem_value: float = 0
    problem_bound: float | None = None
    problem_status: str = "feasible"

    def to_dict(self) -> dict[str, Any]:
        """The result as plain data.

        Returns
        -------
        dict
            That of a `Plan`, with the problem's value, bound and status.
        """
        keys = "problem_value", "problem_bound", "problem_status"
        return {**{key: getattr(self, key) for key in keys}, **super().to_dict()}

    def _rows(self) -> list[tuple[str, str, str]]:
        trust = "" if self.problem_bound is None else f"no solution is better than {clock(self.problem_bound)}"
        trust = "optimal for the problem" if self.problem_status == "optimal" else trust
        return [*super()._rows(), ("problem's objective", clock(self.problem_value), trust)]
