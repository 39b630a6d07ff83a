"""The job shop whose parts block their machines."""

from __future__ import annotations

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

from petrisched._support.checks import name_of, whole
from petrisched._support.text import counted, unknown
from petrisched.errors import LimitError, ModelError
from petrisched.net import Net
from petrisched.plants.plant import Plant
from petrisched.plants.shops.durations import ShopTimes
from petrisched.plants.shops.handling import (
    BUFFER,
    EXITS,
    GRIPPER,
    IN,
    OUT,
    OUTPUT,
    Buffer,
    Transport,
    checked_transport,
    checked_travel,
    times_in,
)
from petrisched.plants.shops.job import Job, RouteLike, stays_of
from petrisched.plants.shops.machine_times import Breaks, Setups, checked_breaks, checked_setups, setup_times
from petrisched.plants.shops.move_rules import job_move_time, possible_moves

OBJECTIVES = ("makespan", "mean-flow-time", "tardiness")
MAX_PARTS = 2000
MAX_CHOICES = 50_000
MAX_ROBOTS = 100


@dataclass(frozen=True, init=False, repr=False)
class Shop(Plant):
    """A blocking job shop: machines hold one part each, and a part keeps its machine until it moves on.

    Parameters
    ----------
    jobs
        By name, a `Job` or just its route.
    buffer
        Where parts can wait: "none"; "central:N"; "input:N", before each machine; "feeder", one slot before
        each machine, whose part goes next; "local", an unlimited queue before and after each machine; or
        "unlimited", as in the classical job shop.
    swap
        Whether parts can change places in one instant. That takes a robot for each of them, if there are robots.
    transport
        The time that a robot takes for each move, or a table `{origin: {destination: time}}` over "in",
        the machines, "buffer" and "out". With 0, and no `travel`, there is no robot.
    objective
        "makespan", "mean-flow-time" or "tardiness", which is a mean too.
    name
        For reports and charts.
    travel
        The time that a robot takes from where one move ends to where its next begins: one time between any two
        places, or a table like `transport`, with 0 where it has none. Robots stand at "in" at time 0.
    robots
        How many there are. Any of them may make any move.
    grippers
        With 2, each move is a pick to the location "gripper", which holds two parts, or a place from it. These
        take the times of `transport`, and the way between two of them takes `travel`. It needs one robot and no
        buffer.
    exit
        With "free", the move to "out" takes no time and no robot.
    setups
        `{machine: {job: {next job: time}}}`: the time from when the one has left until the other may arrive.
    breaks
        `{machine: [(start, end), ...]}`: no operation is in process then, but a finished part may stay.

    Raises
    ------
    ModelError
        If an argument is invalid, or the table lacks a move that a part could make.
    LimitError
        With over 2,000 parts, or over 50,000 operations and their alternatives.

    Examples
    --------
    >>> Shop({"A": [("M1", 3), ("M2", 2)], "B": Job([("M2", 1), ("M1", 4)], lot=2)}, buffer="central:1")
    <Shop 'shop': 3 parts on 2 machines, buffer central:1>
    """

    jobs: Mapping[str, Job]
    buffer: str
    swap: bool
    transport: Transport
    objective: str
    name: str
    travel: Transport
    robots: int
    grippers: int
    exit: str
    setups: Setups
    breaks: Breaks

    def __init__(
        self,
        jobs: Mapping[str, Job | RouteLike],
        *,
        buffer: str = "none",
        swap: bool = False,
        transport: Transport = 0,
        objective: str = "makespan",
        name: str = "shop",
        travel: Transport = 0,
        robots: int = 1,
        grippers: int = 1,
        exit: str = "robot",
        setups: Setups | None = None,
        breaks: Breaks | None = None,
    ) -> None:
        if not isinstance(jobs, Mapping) or not jobs:
            raise ModelError("jobs: expected one or more jobs by name")
        if not isinstance(swap, bool):
            raise ModelError(f"swap: expected true or false, not {swap!r}")
        if objective not in OBJECTIVES:
            raise ModelError(f"objective: {unknown('objective', objective, OBJECTIVES)}")
        named = {name_of(key, "jobs: a job's name"): _job(key, job) for key, job in jobs.items()}
        vars(self).update(jobs=named, buffer=str(Buffer.parse(buffer)), swap=swap, objective=objective)
        vars(self).update(name=name_of(name, "name: the shop's name"))
        self._check_size()
        vars(self).update(
            robots=whole(robots, "robots: their number", 1),
            grippers=whole(grippers, "grippers: their number", 1),
            exit=exit,
            travel=checked_travel(travel, self.machines),
            setups=checked_setups({} if setups is None else setups, self.machines, named),
            breaks=checked_breaks({} if breaks is None else breaks, self.machines),
        )
        vars(self).update(transport=checked_transport(transport, self.machines, named, self._storage))
        self._check_handling()
        if objective == "tardiness" and all(job.due is None for job in named.values()):
            raise ModelError("objective: tardiness needs due dates, and no job has one")
        if isinstance(self.transport, Mapping):
            for key, job in named.items():
                for origin, target in possible_moves(self, job):
                    job_move_time(self, key, origin, target)

    def _check_handling(self) -> None:
        if self.exit not in EXITS:
            raise ModelError(f"exit: {unknown('exit', self.exit, EXITS)}")
        if self.robots > MAX_ROBOTS:
            raise LimitError(f"robots: there are {self.robots:,}, and the limit is {MAX_ROBOTS}")
        if self.grippers > 2:
            raise ModelError(f"grippers: a robot has one or two, not {self.grippers}")
        for key in (key for key in ("robots", "grippers") if getattr(self, key) > 1 and not self.has_robot):
            raise ModelError(f"{key}: the shop has no robot, since moves take no time; give `transport` or `travel`")
        if self.grippers > 1 and (self.robots > 1 or self.buffer != "none" or self.exit == "free"):
            raise ModelError(
                "grippers: two grippers need one robot, no buffer and no free exit;"
                " a place to wait can be a machine with the time 0"
            )
        for machine in self.machines:
            if not self.is_machine(machine):
                raise ModelError(
                    f"jobs: {machine!r} names a place off the machines here; give the machine another name"
                )

    def _check_size(self) -> None:
        if (parts := sum(job.lot for job in self.jobs.values())) > MAX_PARTS:
            raise LimitError(f"the shop has {parts:,} parts, and the limit is {MAX_PARTS:,}; schedule it in batches")
        choices = sum(job.lot * len(step) for job in self.jobs.values() for route in job.routes for step in route)
        if choices > MAX_CHOICES:
            raise LimitError(
                f"the shop has {choices:,} operations, alternatives included, and the limit is {MAX_CHOICES:,};"
                " schedule it in batches"
            )
        if len(self.parts) < parts:
            raise ModelError("jobs: a job has the name of a part of another job's lot, such as A.1; rename it")

    @cached_property
    def machines(self) -> tuple[str, ...]:
        """The machines that the routes name, ordered by name, with M2 before M10."""
        names = {machine for job in self.jobs.values() for route in job.routes for step in route for machine in step}
        return tuple(sorted(names, key=lambda name: (stem := name.rstrip("0123456789"), len(name) - len(stem), name)))

    @cached_property
    def parts(self) -> Mapping[str, str]:
        """The job of each part to be made. A job with a lot of one gives its part its own name."""
        return {
            f"{name}.{k + 1}" if job.lot > 1 else name: name for name, job in self.jobs.items() for k in range(job.lot)
        }

    @property
    def has_robot(self) -> bool:
        """Whether robots make the moves: `transport` is a table or above 0, or there is `travel`."""
        return isinstance(self.transport, Mapping) or self.transport > 0 or self._travels

    @cached_property
    def _travels(self) -> bool:
        return any(times_in(self.travel))

    @cached_property
    def features(self) -> tuple[str, ...]:
        """What the shop has of a real cell, such as "set-ups". A method that cannot take one says so."""
        steps = (step for job in self.jobs.values() for route in job.routes for step in route)
        found = {
            "empty travel": self._travels,
            "several robots": self.robots > 1,
            "two grippers": self.grippers > 1,
            "local buffers": self.buffer == "local",
            "a free exit": self.exit == "free" and self.has_robot,
            "set-ups": any(setup_times(self.setups)),
            "breaks": any(self.breaks.values()),
            "longest stays": any(map(stays_of, steps)),
        }
        return tuple(name for name, is_there in found.items() if is_there)

    def is_machine(self, location: str) -> bool:
        """Whether a location of a move is a machine.

        Parameters
        ----------
        location
            A move's origin or destination.

        Returns
        -------
        bool
            False for "in", "out", the buffers and the grippers.
        """
        kind, colon, _ = location.partition(":")
        is_output = kind == OUTPUT and bool(colon) and self.buffer == "local"
        return not (location in (IN, OUT) or kind == BUFFER or is_output or (kind == GRIPPER and self.grippers > 1))

    @cached_property
    def _storage(self) -> Buffer:
        return Buffer(GRIPPER, self.grippers) if self.grippers > 1 else Buffer.parse(self.buffer)

    @property
    def allows_swaps(self) -> bool:
        """Whether parts can change places in one instant: `swap` is set, and there is no robot or several."""
        return self.swap and (self.robots > 1 or not self.has_robot)

    @cached_property
    def _times(self) -> ShopTimes:
        return ShopTimes(self)

    @cached_property
    def time_tolerance(self) -> float:
        """Times that differ by no more count as equal. It follows the unit of time, and not the dates."""
        shortest = min(filter(None, (*self._times.operations, *self._times.moves, *self._times.others)), default=0)
        return min(1e-9 * self._times.total_work, 1e-6 * shortest)

    @cached_property
    def first_release(self) -> float:
        """The earliest release date of any job."""
        return min(job.release for job in self.jobs.values())

    def job_of(self, part: str) -> Job:
        """The job that a part belongs to.

        Parameters
        ----------
        part
            One of `parts`.

        Returns
        -------
        Job
            With the part's routes and dates.
        """
        return self.jobs[self.parts[part]]

    def move_time(self, part: str, origin: str, destination: str) -> float:
        """How long the robot takes for a move.

        Parameters
        ----------
        part
            One of `parts`.
        origin, destination
            Each "in", a machine, a buffer or "out".

        Returns
        -------
        float
            The time; 0 without a robot.

        Raises
        ------
        ModelError
            If the table of moves has no time for it.
        """
        return job_move_time(self, self.parts[part], origin, destination)

    def replace(self, **changes: Any) -> Shop:
        """The same shop with other arguments.

        Parameters
        ----------
        **changes
            Any arguments of `Shop`, such as `buffer="central:2"`.

        Returns
        -------
        Shop
            A new shop; this one stays as it is.
        """
        given = {field.name: getattr(self, field.name) for field in fields(self)}
        for key in changes.keys() - given.keys():
            raise ModelError(unknown("argument of a shop", key, given))
        return Shop(**given | changes)

    def to_net(self, *, timed: bool = True) -> Net:
        """The shop as a generalized stochastic Petri net (GSPN) that makes its jobs without end.

        It makes them in the ratio of their lots. Times become the means of exponential ones, and dates play no part.
        The net makes no swaps, and an unlimited buffer gets a slot for each part or each machine, whichever are more.
        It warns that it leaves out breaks and longest stays. It refuses empty travel, and set-ups that differ between
        the pairs of jobs on a machine; `to_timed_net` has those.

        Parameters
        ----------
        timed
            As for `System.to_net`.

        Returns
        -------
        Net
            Without deadlock avoidance, which `supervise` adds.
        """
        from petrisched.plants.shops.routing import shop_net

        return shop_net(self, timed)

    def to_timed_net(self) -> Net:
        """The shop as a net with delays on its places, which makes each job's lot once.

        A plan's `firings` are a firing sequence of it. Its least makespan is the shop's, but only a lower bound with
        longest stays or breaks, since no delay can make a transition fire in time.

        Returns
        -------
        Net
            Its `goal` has every part in its job's place `JOB.out`.

        Raises
        ------
        LimitError
            If it would have over 200,000 transitions.

        Examples
        --------
        >>> Shop({"A": Job([("M1", 3), ("M2", 2)], lot=2)}).to_timed_net().goal
        {'A.out': 2}
        """
        from petrisched.plants.shops.timed_net import timed_net

        return timed_net(self)

    def summary(self) -> str:
        """The shop in a few words.

        Returns
        -------
        str
            Such as "3 parts on 2 machines, no buffer, a robot".
        """
        size = f"{counted(len(self.parts), 'part')} on {counted(len(self.machines), 'machine')}"
        buffer = "no buffer" if self.buffer == "none" else f"buffer {self.buffer}"
        robots = ["a robot" if self.robots == 1 else f"{self.robots} robots"] * self.has_robot
        others = (feature for feature in self.features if feature not in ("several robots", "local buffers"))
        return ", ".join([size, buffer, *["swaps"] * self.allows_swaps, *robots, *others])

    def __repr__(self) -> str:
        return f"<Shop {self.name!r}: {self.summary()}>"


def times_of(shop: Shop) -> ShopTimes:
    return shop._times


def storage_of(shop: Shop) -> Buffer:
    return shop._storage


def with_dates(shop: Shop, dates: Mapping[str, tuple[float, float | None]], breaks: Breaks) -> Shop:
    """With each job's release and due date and the breaks replaced, and without checking the rest again."""
    shop, jobs = copy(shop), {name: copy(job) for name, job in shop.jobs.items()}
    for name, (release, due) in dates.items():
        vars(jobs[name]).update(release=release, due=due)
    vars(shop).update(jobs=jobs, breaks=breaks, first_release=min(job.release for job in jobs.values()))
    return shop


def _job(name: str, given: Job | RouteLike) -> Job:
    try:
        return given if isinstance(given, Job) else Job(given)
    except ModelError as error:
        raise ModelError(f"jobs.{name}: {error}") from None


def multiplied(shop: Shop, lots: int) -> tuple[Shop, list[dict[str, str]]]:
    """The shop with the parts of all lots, and for each lot the names that the plan's parts have in it."""
    if lots == 1:
        return shop, [{part: part for part in shop.parts}]
    jobs = {name: Job(*j.routes, lot=j.lot * lots, release=j.release, due=j.due) for name, j in shop.jobs.items()}
    whole = shop.replace(jobs=jobs)
    ahead = {name: iter([part for part, job in whole.parts.items() if job == name]) for name in jobs}
    return whole, [{part: next(ahead[job]) for part, job in shop.parts.items()} for _ in range(lots)]
