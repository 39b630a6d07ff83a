"""The capacitated re-entrant line."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from petrisched._support.checks import name_of, numbered, positive, whole
from petrisched._support.text import counted, listing, unknown
from petrisched.errors import ModelError
from petrisched.net import Net
from petrisched.plants.plant import Plant
from petrisched.plants.products import Stage
from petrisched.plants.system import System

MAX_STAGES = 2000


@dataclass(frozen=True, init=False)
class Line(Plant):
    """A capacitated re-entrant line: one product, with exponential times and an endless supply of parts.

    A part is loaded only onto a free server, keeps its slot until it has one at the next station, and leaves at once
    after its last stage.

    Parameters
    ----------
    route
        The station of each stage. A station may come again, at once or later.
    times
        The mean processing time of each stage.
    buffers
        Each station's slots, including those of parts in process. One number stands for all stations.
    rates
        The processing rate of each stage, in place of `times`.
    servers
        Each station's servers, 1 where not given. One number stands for all stations.
    constraints
        Linear inequalities such as "stage1 + stage2 <= 2", which become monitors.
    name
        The name of the line and of its net.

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
    buffers: Mapping[str, int]
    servers: Mapping[str, int]
    constraints: tuple[str, ...]
    name: str

    def __init__(
        self,
        route: Sequence[str],
        times: Sequence[float] | None = None,
        buffers: Mapping[str, int] | int | None = None,
        *,
        rates: Sequence[float] | None = None,
        servers: Mapping[str, int] | int = 1,
        constraints: Sequence[str] = (),
        name: str = "line",
    ) -> None:
        stations = tuple(name_of(s, f"route: the station of stage {j}") for j, s in numbered(route, "route"))
        if not 1 <= len(stations) <= MAX_STAGES:
            raise ModelError(f"route: a line has 1 to {MAX_STAGES:,} stages, and this one has {len(stations):,}")
        if buffers is None:
            raise ModelError(f"buffers: missing; give the slots of {listing(dict.fromkeys(stations))}")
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
        for field, value in fields.items():
            object.__setattr__(self, field, value)
        if self.constraints:
            self.to_system()  # which checks them

    @property
    def stations(self) -> tuple[str, ...]:
        """The stations in the order of their first visits."""
        return tuple(dict.fromkeys(self.route))

    def to_system(self) -> System:
        """The same line as a system of one product, whose stages hold `W.slots` and use `W.servers` of a station W.

        Returns
        -------
        System
        """
        stages = zip(self.route, self.times, strict=True)
        route = [Stage(f"{station}.slots", time, use=f"{station}.servers") for station, time in stages]
        units = {"servers": self.servers, "slots": self.buffers}
        resources = {f"{station}.{kind}": units[kind][station] for station in self.stations for kind in units}
        return System({"part": route}, resources, constraints=self.constraints, name=self.name)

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


def _by_station(given: object, route: tuple[str, ...], key: str, noun: str, default: int | None) -> dict[str, int]:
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
    return {s: whole(counts.get(s, default), f"{key}.{s}: the number of {noun}", 1) for s in stations}
