"""The class of a plan's supervisor. Drawing any net imports it, so it loads nothing that schedules."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from petrisched._support.text import clock, counted, listing, table
from petrisched.execution.supervisor.cycle import max_cycle_ratio
from petrisched.execution.supervisor.proof import Link
from petrisched.net import Net
from petrisched.scheduling import tidy

if TYPE_CHECKING:
    from petrisched.scheduling import CyclicPlan, Plan

_MOST_MOVES_INLINE = 120


class Leg(NamedTuple):
    """A part's move of this `number`, from 0, which takes `travel` and is followed by `work` at its destination.

    `robot` is the handshake that commands it.
    """

    part: str
    number: int
    origin: str
    destination: str
    travel: float
    work: float
    robot: int = 1


class Label(NamedTuple):
    """What ties a transition to the cell. By `condition`:

    home: it fires when the robot is at home, and not before the time `timer`. Its action is to command the `legs`.
    arrived: it fires when the cell has made the move.
    done: it fires when the machine says so or, if the machine has no such signal, `timer` after the part arrived.
    travelled: it fires when the robot, which is sent ahead, stands where the move begins. That takes `timer`.
    set up: it fires `timer` after the part before has left the machine, so that this one arrives as the set-up ends.
    """

    condition: Literal["home", "arrived", "done", "travelled", "set up"]
    legs: tuple[Leg, ...]
    timer: float = 0

    @property
    def delay(self) -> float:
        """The transition's time."""
        return 0 if self.condition == "home" else self.legs[0].travel if self.condition == "arrived" else self.timer

    @property
    def prepares(self) -> bool:
        """Whether it comes before its move, and lies off the part's route."""
        return self.condition in ("travelled", "set up")


class Supervisor(Net):
    """The cyclic `Net` that `supervise_plan` builds. Its own members describe it as it was built.

    Attributes
    ----------
    plan : Plan or CyclicPlan
        What it was built from.
    robot : str or None
        "planned", "free", or None if there is no robot.
    labels : dict
        By transition, its `condition`, the moves that it commands or waits for (`legs`), and its `timer`.
    """

    plan: Plan | CyclicPlan
    robot: str | None
    labels: dict[str, Label]
    _period: float | None
    """That of a cyclic plan, whose timetable the moves keep."""
    _links: list[Link]
    _stays: dict[Link, float]
    """Each longest stay as an arc back in time, with the most time between the two moves' starts."""

    @cached_property
    def _critical(self) -> tuple[float, tuple[str, ...]]:
        times, links = {name: label.delay for name, label in self.labels.items()}, list(self._links)
        for stay, length in self._stays.items():
            # No transition has a place's name, so this node is a new one.
            times[stay.place] = -length
            links += [stay._replace(target=stay.place), Link("", stay.place, stay.target, 0)]
        time, circuit = max_cycle_ratio(links, times)
        load = sum(times[name] for name, label in self.labels.items() if label.condition == "arrived")
        if self.robot == "free" and load > time:
            return tidy(load), ("robot",)
        steps = ((link.place or link.source, link.target) for link in circuit if link.target in self.labels)
        names = tuple(name for step in steps for name in step)
        if self._period is not None:
            return self._period, names if time >= self._period * (1 - 1e-9) else ()
        return tidy(time), names

    @property
    def cycle_time(self) -> float:
        """The time for each lot in the long run. With a free robot, which parts queue for, a lower bound."""
        return self._critical[0]

    @property
    def critical_circuit(self) -> tuple[str, ...]:
        """The places and transitions, in turn, that set the cycle time; only `robot` for a free robot's load.

        It passes a longest stay backwards, from the move that ends it through its place to the move that begins it.
        It is empty if a cyclic plan's timetable is slower than any circuit.
        """
        return self._critical[1]

    @property
    def proof(self) -> str:
        """Why the net is live and reversible. Building it checks each of these facts on its arcs."""
        graph = "a marked graph in which every circuit has a token"
        if self.robot == "free":
            return f"without the place robot it is {graph}, and each move gives the robot back unconditionally"
        return f"it is {graph}"

    def _repr_svg_(self) -> str | None:
        return self.draw().svg if len(self.plan.moves) <= _MOST_MOVES_INLINE else None

    def to_dict(self) -> dict[str, Any]:
        """The result as plain data, as `petrisched supervise --json` prints it.

        Returns
        -------
        dict
            The net's size, the proof, the cycle time and the critical circuit.
        """
        return {
            "places": len(self.places),
            "transitions": len(self.transitions),
            "robot": self.robot,
            "proof": self.proof,
            "cycle_time": self.cycle_time,
            "cycle_time_is_lower_bound": self.robot == "free",
            "critical_circuit": list(self.critical_circuit),
        }

    def summary(self) -> str:
        """The supervisor in a few lines, as `petrisched supervise` prints it.

        Returns
        -------
        str
            Its size, cycle time, critical circuit and proof.
        """
        moves = [
            name for name in self.critical_circuit if name in self.labels and self.labels[name].condition == "home"
        ]
        rows = [
            ("robot", {"planned": "in the planned order", "free": "free", None: "none"}[self.robot]),
            ("one lot, as planned", clock(max((move.end for move in self.plan.moves), default=0))),
            ("cycle time", "at least " * (self.robot == "free") + clock(self.cycle_time)),
            (
                "critical circuit",
                listing(moves, 12) or ("the plan's timetable" if self._period else "the robot's load"),
            ),
        ]
        size = f"{counted(len(self.places), 'place')}, {counted(len(self.transitions), 'transition')}"
        return f"{self.name}: {size}\n{table(rows)}\n\nLive and reversible: {self.proof}."
