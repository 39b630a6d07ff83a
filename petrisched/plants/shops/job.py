"""A job of a shop: its routes, its lot and its dates."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from petrisched._support.checks import duration, name_of, whole
from petrisched._support.text import clock
from petrisched.errors import ModelError
from petrisched.plants.shops.handling import IN, OUT, is_buffer

Step: TypeAlias = Mapping[str, float]
Route: TypeAlias = tuple[Step, ...]
RouteLike: TypeAlias = Sequence[
    tuple[str, float] | tuple[str, float, float] | Mapping[str, float | tuple[float, float]]
]


@dataclass(frozen=True, init=False)
class Job:
    """A product to make.

    Parameters
    ----------
    *routes
        One route, or several to choose from. A route lists operations: each is `(machine, time)`, or a dict
        from the machines that can do it to their times. `(machine, time, longest)`, or a pair in the dict, adds the
        longest stay: from the part's arrival on the machine to the start of its move away.
    lot
        How many parts to make. They are scheduled one by one, as `NAME.1`, `NAME.2` and so on.
    release
        When its parts may enter.
    due
        When they should have left.

    Examples
    --------
    >>> Job([("lathe", 3), {"mill 1": 2, "mill 2": 2.5}], due=10).routes
    (({'lathe': 3}, {'mill 1': 2, 'mill 2': 2.5}),)
    """

    routes: tuple[Route, ...]
    lot: int
    release: float
    due: float | None

    def __init__(self, *routes: RouteLike, lot: int = 1, release: float = 0, due: float | None = None) -> None:
        if not routes:
            raise ModelError("a job needs a route")
        labels = [f"route {k + 1}, " * (len(routes) > 1) for k in range(len(routes))]
        object.__setattr__(self, "routes", tuple(map(_route, routes, labels)))
        object.__setattr__(self, "lot", whole(lot, "the lot size", 1))
        object.__setattr__(self, "release", duration(release, "the release date"))
        object.__setattr__(self, "due", None if due is None else duration(due, "the due date"))

    @property
    def longest_stays(self) -> tuple[tuple[Mapping[str, float], ...], ...]:
        """Laid out like `routes`, with only the machines on which the stay is limited."""
        return tuple(tuple(map(stays_of, route)) for route in self.routes)


def _route(given: object, label: str) -> Route:
    if not isinstance(given, list | tuple) or not given:
        raise ModelError(f"{label}expected a list of one or more operations, not {given!r}")
    return tuple(_step(step, f"{label}operation {k}") for k, step in enumerate(given, 1))


def _step(given: object, label: str) -> Step:
    if isinstance(given, list | tuple) and len(given) in (2, 3) and isinstance(given[0], str):
        given = {given[0]: given[1] if len(given) == 2 else given[1:]}
    if not isinstance(given, Mapping) or not given:
        raise ModelError(f"{label}: expected a machine and a time, or a time for each machine, not {given!r}")
    times, stays = {}, {}
    for machine, value in step_data(given).items():
        if name_of(machine, f"{label}: a machine's name").partition(":")[0] in (IN, OUT) or is_buffer(machine):
            raise ModelError(f"{label}: {machine!r} names a place off the machines; give the machine another name")
        time, longest = value if isinstance(value, list | tuple) and len(value) == 2 else (value, math.inf)
        times[machine] = duration(time, f"{label}: the time on {machine}")
        if longest != math.inf:
            stays[machine] = duration(longest, f"{label}: the longest stay on {machine}")
            if stays[machine] < times[machine]:
                raise ModelError(
                    f"{label}: the longest stay on {machine}, {clock(stays[machine])}, is below its time,"
                    f" {clock(times[machine])}; a stay includes the processing"
                )
    return step_with(times, stays)


class _LimitedStep(dict[str, float]):
    """An operation's times by machine, which carry its longest stays along into any job that is made of them."""

    stays: Mapping[str, float]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Mapping) and step_data(self) == step_data(other)

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __repr__(self) -> str:
        return repr(step_data(self))


def step_with(times: Mapping[str, float], stays: Mapping[str, float]) -> Step:
    """An operation on these machines. Stays on other machines, and infinite ones, are left out."""
    if not (stays := {machine: stays[machine] for machine in times if stays.get(machine, math.inf) < math.inf}):
        return dict(times)
    step = _LimitedStep(times)
    step.stays = stays
    return step


def stays_of(step: Step) -> Mapping[str, float]:
    """The longest stay on each machine that has one."""
    return step.stays if isinstance(step, _LimitedStep) else {}


def step_data(step: Step) -> dict[str, Any]:
    """As `Job` takes it and files hold it: a pair where there is a longest stay."""
    return {**step, **{machine: (step[machine], stay) for machine, stay in stays_of(step).items()}}


def job_data(job: Job) -> dict[str, Any]:
    routes = [list(map(step_data, route)) for route in job.routes]
    return {key: value for key, value in (vars(job) | {"routes": routes}).items() if value is not None}
