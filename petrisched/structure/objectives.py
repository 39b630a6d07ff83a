"""What a policy can be asked to optimize."""

from __future__ import annotations

from typing import Literal, TypeAlias, cast, get_args

from petrisched._support.text import unknown
from petrisched.errors import ModelError

Objective: TypeAlias = Literal["throughput", "cost"]
"""The highest long-run output, or the least long-run holding cost."""


def checked_objective(objective: object) -> Objective:
    if objective not in get_args(Objective):
        raise ModelError(unknown("objective", objective, get_args(Objective)))
    return cast(Objective, objective)
