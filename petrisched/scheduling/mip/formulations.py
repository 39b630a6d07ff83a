"""The published MIP models, and the shops that each fits.

RJI, RJP1 and RJP3 are from Ramaswamy and Joshi, "Deadlock-free schedules for automated manufacturing workstations". The
others are from Fahmy, ElMekkawy and Balakrishnan, "Mathematical formulations for scheduling in manufacturing cells with
limited capacity buffers".
"""

from __future__ import annotations

from typing import NamedTuple

from petrisched._support.text import unknown
from petrisched.errors import LimitError, ModelError
from petrisched.plants import Shop, storage_of
from petrisched.scheduling.solvers.transport import without_robot

MAX_OPERATIONS = 250


class Formulation(NamedTuple):
    name: str
    buffer: str
    swaps: bool
    has_start_rows: bool = False
    """Whether it also states that an operation starts after the one before it has left, which the rest implies."""


FORMULATIONS = (
    Formulation("rji", "unlimited", False),
    Formulation("rjp1", "none", False, True),
    Formulation("ibs", "none", True),
    Formulation("rjp3", "none", True, True),
    Formulation("ib1", "feeder", True),
    Formulation("iba", "input", True),
    Formulation("cba", "central", True),
)


def formulation_for(shop: Shop, name: str) -> Formulation:
    """The model of this name, or for "mip" the first that fits. It raises if the shop is not one for it."""
    named = next((model for model in FORMULATIONS if model.name == name), None)
    if named is None and name != "mip":
        raise ModelError(unknown("MIP model", name, ["mip", *(model.name for model in FORMULATIONS)]))
    kind, plain = storage_of(shop).kind, without_robot(shop)
    if shop.has_robot and kind not in ("none", "unlimited"):
        raise ModelError("the MIP models with buffers swap parts, which a robot cannot; use the method cp-sat")
    fitting = [m for m in FORMULATIONS if (m.buffer, m.swaps) == (kind, plain.allows_swaps and kind != "unlimited")]
    if named and named not in fitting:
        setting = named.buffer + ":N" * (named.buffer in ("input", "central"))
        setting += " with swaps" if named.swaps else " without swaps"
        raise ModelError(f"{name} is the model for the buffer {setting}, and this shop has {plain.summary()}")
    jobs = shop.jobs.values()
    obstacles = {
        "a buffer without swaps": not fitting,
        "alternative routes": any(len(job.routes) > 1 for job in jobs),
        "operations that take no time": not all(all(step.values()) for job in jobs for step in job.routes[0]),
    }
    for obstacle in (obstacle for obstacle, holds in obstacles.items() if holds):
        raise ModelError(f"none of the MIP models allows {obstacle}; use the method cp-sat")
    if (size := sum(job.lot * len(job.routes[0]) for job in jobs)) > MAX_OPERATIONS:
        raise LimitError(
            f"the MIP models take {MAX_OPERATIONS} operations, and the shop has {size:,}; use the method search"
        )
    return named or fitting[0]
