"""The capacitated re-entrant line."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from petrisched._support.checks import name_of, numbered, positive, whole
from petrisched._support.text import counted, listing, unknown
from petrisched.errors import ModelError
from petrisched.net import Delay, Net
from petrisched.plants.line_features import checked_features
from petrisched.plants.plant import Plant
from petrisched.plants.products import Product, Stage
from petrisched.plants.system import System

MAX_STAGES = 2000


@dataclass(frozen=True, init=False)
class Line(Plant):
    """A capacitated re-entrant line: one product, with exponential times, whose route may visit a station many times.

    A part is loaded only onto a free server, keeps its slot until it has one at the next station, and leaves at once
    after its last stage. Without `arrivals`, parts never run out.

    Parameters
    ----------
    route
        The station of each stage. A station may come again, at once or later.
    times
        The mean processing time of each stage.
    buffers
        Each station's slots, including those of parts in process, or "unlimited" or `math.inf`. One value stands for
        all stations.
    rates
        The processing rate of each stage, in place of `times`.
    servers
        Each station's servers, 1 where not given. One number stands for all stations.
    constraints
        Linear inequalities such as "stage1 + stage2 <= 2", which become monitors.
    name
        The name of the line and of its net.
    arrivals
        The rate of Poisson arrivals. A part is in the line from its arrival, and waits to be loaded.
    limit
        The most parts in the line at once: a cap on work in process (CONWIP). An arrival that finds as many is lost.
    cost
        The holding cost, for each part and unit of time in the line.
    failures
        For a station, `{"up": ..., "down": ...}`: the mean time of a server's work between failures, and the mean time
        or the delay of its repair. The part stays on the server, and resumes after the repair.
    setups
        For a station, the mean time or the delay in which a server changes over between the families of its stages.
    preemptive
        The stations at which a policy may send a part in process back to wait. It keeps its slot.
    batch
        The parts that start together on one server: one number for each stage, or a dict by the stages' numbers, from
        1. Each part has its own slot.
    setup
        The family of each stage, in the same forms. A stage with None or "" takes a server as it is set up.

    References
    ----------
    Ibrahim and Reveliotis, "Throughput maximization of complex resource allocation systems through
    timed-continuous-Petri-net modeling".

    Examples
    --------
    >>> Line(route=["W1", "W2", "W1"], times=[1, 1, 1], buffers={"W1": 2, "W2": 2}).to_net()
    <Net 'line': 11 places, 8 transitions>
    """

    route: tuple[str, ...]
    times: tuple[float, ...]
    buffers: Mapping[str, float]
    servers: Mapping[str, int]
    constraints: tuple[str, ...]
    name: str
    arrivals: float | None
    limit: int | None
    cost: float
    failures: Mapping[str, Mapping[str, float | Delay]]
    setups: Mapping[str, float | Delay]
    preemptive: tuple[str, ...]
    batch: tuple[int, ...]
    setup: tuple[str | None, ...]

    def __init__(
        self,
        route: Sequence[str],
        times: Sequence[float] | None = None,
        buffers: Mapping[str, float | Literal["unlimited"]] | float | Literal["unlimited"] | None = None,
        *,
        rates: Sequence[float] | None = None,
        servers: Mapping[str, int] | int = 1,
        constraints: Sequence[str] = (),
        name: str = "line",
        arrivals: float | None = None,
        limit: int | None = None,
        cost: float = 1,
        failures: Mapping[str, Mapping[str, float | Delay]] | None = None,
        setups: Mapping[str, float | Delay] | None = None,
        preemptive: Sequence[str] | str = (),
        batch: Sequence[int] | Mapping[int, int] | None = None,
        setup: Sequence[str | None] | Mapping[int, str] | None = None,
    ) -> None:
        stations = tuple(name_of(s, f"route: the station of stage {j}") for j, s in numbered(route, "route"))
        if not 1 <= len(stations) <= MAX_STAGES:
            raise ModelError(f"route: a line has 1 to {MAX_STAGES:,} stages, and this one has {len(stations):,}")
        if buffers is None:
            raise ModelError(f'buffers: missing; give the slots of {listing(dict.fromkeys(stations))}, or "unlimited"')
        fields = {
            "route": stations,
            "times": _mean_times(times, rates, len(stations)),
            "buffers": _by_station(buffers, stations, "buffers", "slots", default=None),
            "servers": _by_station(servers, stations, "servers", "servers", default=1),
            "constraints": tuple(
                name_of(c, f"constraints: entry {k}") for k, c in numbered(constraints, "constraints")
            ),
            "name": name_of(name, "name: the line's name"),
        }
        vars(self).update(fields)
        features: dict[str, Any] = {"arrivals": arrivals, "limit": limit, "cost": cost, "failures": failures}
        features |= {"setups": setups, "preemptive": preemptive, "batch": batch, "setup": setup}
        vars(self).update(checked_features(stations, self.buffers, features))
        if self.constraints:
            self.to_system()  # which checks them

    @property
    def stations(self) -> tuple[str, ...]:
        """The stations in the order of their first visits."""
        return tuple(dict.fromkeys(self.route))

    def replace(self, **changes: Any) -> Line:
        """Gives the same line with other arguments, such as another `limit`.

        Parameters
        ----------
        **changes
            Any arguments of `Line`.

        Returns
        -------
        Line

        Examples
        --------
        >>> Line(["A", "B"], [1, 2], "unlimited", limit=3).replace(limit=5).limit
        5
        """
        unset: dict[str, Any] = {"times": None} if "rates" in changes else {}
        return Line(**vars(self) | unset | changes)

    def to_system(self) -> System:
        """The same line as a system of one product, whose stages hold `W.slots` and use `W.servers` of a station W.

        A station with unlimited room has no `W.slots`. Failures, set-ups and preemption act on `W.servers`.

        Returns
        -------
        System
        """
        units = {"servers": self.servers, "slots": self.buffers}
        resources = {f"{s}.{kind}": int(n) for s in self.stations for kind in units if (n := units[kind][s]) < math.inf}
        route = [
            Stage([f"{s}.slots"] * (self.buffers[s] < math.inf), time, use=f"{s}.servers", batch=batch, setup=family)
            for s, time, batch, family in zip(self.route, self.times, self.batch, self.setup, strict=True)
        ]
        return System(
            {"part": Product(route, arrivals=self.arrivals, limit=self.limit, cost=self.cost)},
            resources,
            constraints=self.constraints,
            name=self.name,
            failures={f"{station}.servers": times for station, times in self.failures.items()},
            setups={f"{station}.servers": time for station, time in self.setups.items()},
            preemptive=[f"{station}.servers" for station in self.preemptive],
        )

    def to_net(self, *, timed: bool = True) -> Net:
        """The line's generalized stochastic Petri net (GSPN), without deadlock avoidance; `supervise` adds that.

        Stage j has the places `waitj`, `busyj` and `donej`, which share the name `stagej`, and the transitions
        `movej`, `startj` and `finishj`; the first stage begins with `load`.

        Parameters
        ----------
        timed
            If false, each stage is one place, and the only resources are the slots.

        Returns
        -------
        Net
        """
        return self.to_system().to_net(timed=timed)

    def to_timed_net(self, lots: Mapping[str, int] | int | None = None) -> Net:
        """The net that makes a number of parts once, with each mean time as a fixed time. `schedule` takes it.

        Parameters
        ----------
        lots
            How many parts.

        Returns
        -------
        Net
            As for `System.to_timed_net`. Its `goal` has all parts in the place `out`.
        """
        if lots is None:
            raise ModelError(
                "this is a line and not a shop; say how many parts to schedule, as in --lots 3 (lots=3 in Python),"
                " or use `solve` for the long run"
            )
        return self.to_system().to_timed_net(lots)


def _mean_times(times: object, rates: object, stages: int) -> tuple[float, ...]:
    if times is None and rates is None:
        raise ModelError("times: missing; give the mean time of each stage, or rates")
    if times is not None and rates is not None:
        raise ModelError("rates: give either times or rates, not both")
    key, noun = ("times", "time") if rates is None else ("rates", "rate")
    entries = numbered(times if rates is None else rates, key)
    if len(entries) != stages:
        raise ModelError(f"{key}: the route has {counted(stages, 'stage')}, but {key} has {len(entries)}")
    values = [positive(value, f"{key}: the {noun} of stage {j}") for j, value in entries]
    return tuple(value if rates is None else 1 / value for value in values)


def _by_station(given: object, route: tuple[str, ...], key: str, noun: str, default: int | None) -> dict[str, float]:
    stations = dict.fromkeys(route)
    if isinstance(given, list | tuple):
        raise ModelError(f"{key}: expected a number for each station by name, or one number for all, not a list")
    counts = given if isinstance(given, Mapping) else dict.fromkeys(stations, given)
    for station in stations:
        if default is None and station not in counts:
            unused = [name for name in counts if name not in stations]
            hint = f"; {key} has {listing(unused)}, which the route never visits" if unused else ""
            stage = route.index(station) + 1
            raise ModelError(f"route: stage {stage} visits the unknown station {station!r}, not listed in {key}{hint}")
    for station in counts:
        if station not in stations:
            raise ModelError(f"{key}.{station}: not on the route: {unknown('station', station, stations)}")
    return {
        s: math.inf
        if key == "buffers" and counts[s] in ("unlimited", math.inf)
        else whole(counts.get(s, default), f"{key}.{s}: the number of {noun}", 1)
        for s in stations
    }
