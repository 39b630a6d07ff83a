"""What the executor needs of a cell.

A cell's stations are `in:JOB` for each job, the machines, `out`, and the slots of its buffers. A buffer with one slot
keeps its name; with more, they are `buffer:1`, `buffer:2` or `buffer:M2:1`, `buffer:M2:2` and so on. The grippers and
the queues behind machines are numbered in the same way.

Each robot has a handshake of its own, and so have the moves that need none in a cell with robots.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple, Self

from petrisched.errors import CellFault
from petrisched.plants import IN, OUT, Shop, storage_of
from petrisched.scheduling import Breakdown, elapsed

NUMBERS = 256
"""Commands are numbered in a ring of this size."""
NO_ROBOT = 0
"""The handshake of the moves that need no robot."""
_SECONDS_IN_A_DAY = 86_400


class _Way(NamedTuple):
    origin: str
    destination: str
    part: str | None = None
    work: float | None = None


class Transfer(_Way):
    """A move between two stations, as a cell is told of it: a named tuple of the first four parameters.

    Parameters
    ----------
    origin, destination
        The stations.
    part, work
        The part, and the time planned for it at the destination, for cells that can use them.
    robot
        Whose handshake it belongs to: a robot from 1, or 0 for a move that needs none in a cell with robots.
    """

    robot: int = 1

    def __new__(
        cls, origin: str, destination: str, part: str | None = None, work: float | None = None, robot: int = 1
    ) -> Self:
        transfer = super().__new__(cls, origin, destination, part, work)
        transfer.robot = robot
        return transfer

    def _replace(self, **changes: Any) -> Self:
        return type(self)(**{**self._asdict(), "robot": self.robot, **changes})

    def __str__(self) -> str:
        return f"{self.part or 'a part'} from {self.origin} to {self.destination}"


class _Signals(NamedTuple):
    time: float
    accepted: int
    home: bool
    occupied: Mapping[str, bool]
    done: Mapping[str, bool]


class Reading(_Signals):
    """The cell's signals at one instant: a named tuple of the first five parameters.

    Parameters
    ----------
    time
        In the plan's units, from any origin that outlives the controller.
    accepted
        The number of the last command that the cell took.
    home
        Whether that command is carried out, and the robot is ready for the next.
    occupied, done
        By station, for those that have such a sensor: whether it holds a part, and whether that is finished.
    others
        `accepted` and `home` are those of the first robot. This has the pair for each other handshake, by its number.
    """

    others: Mapping[int, tuple[int, bool]] = MappingProxyType({})

    def __new__(
        cls,
        time: float,
        accepted: int,
        home: bool,
        occupied: Mapping[str, bool],
        done: Mapping[str, bool],
        others: Mapping[int, tuple[int, bool]] | None = None,
    ) -> Self:
        reading = super().__new__(cls, time, accepted, home, occupied, done)
        if others:
            reading.others = others
        return reading

    def _replace(self, **changes: Any) -> Self:
        return type(self)(**{**self._asdict(), "others": dict(self.others), **changes})


class Cell(ABC):
    """Something that carries out moves. A subclass gives `read`, `send` and `wait`, which may raise `CellFault`.

    Attributes
    ----------
    can_swap : bool
        Whether it makes several transfers in one instant.
    patience : float
        How long after its planned end a move counts as failed.
    machine_patience : float
        How long after its planned end an operation counts as failed, if its machine can signal done.
    settling : float
        How long a sensor may disagree before that is a fault. No command is given meanwhile.
    time_unit : float or None
        The seconds in one unit of time, if its clock is real.
    handshakes : collection of int
        Its robots, from 1, and 0 if it also makes moves without them. Each numbers its commands by itself.
    """

    can_swap: bool = False
    patience: float = 30
    machine_patience: float = math.inf
    settling: float = 0
    time_unit: float | None = None
    handshakes: Collection[int] = (1,)
    _confirms: bool = True
    """Whether the cell itself vouches for what `withdraw` returns, and not only the time that has passed."""

    @abstractmethod
    def read(self) -> Reading:
        """Reads the signals as they are now.

        Returns
        -------
        Reading
            The time, the last command taken, and the sensors.
        """

    @abstractmethod
    def send(self, number: int, transfers: Sequence[Transfer]) -> None:
        """Offers a command. It may be offered any number of times, and is carried out once.

        Parameters
        ----------
        number
            The cell takes the command only if this is one more than `accepted`, modulo 256.
        transfers
            One move, or the moves of a swap. The `robot` of the first says whose `accepted` is meant.
        """

    @abstractmethod
    def wait(self, until: float) -> bool:
        """Returns at the given time, or sooner if a signal may have changed.

        Parameters
        ----------
        until
            A time on the cell's clock, which may be infinite.

        Returns
        -------
        bool
            False if that would be never.
        """

    def can_move(self, origin: str, destination: str) -> bool:
        """Whether the cell knows a move. It is asked for every move of a plan before the first is made.

        Parameters
        ----------
        origin, destination
            Two stations.

        Returns
        -------
        bool
            True, unless a subclass knows better.
        """
        return True

    def send_ahead(self, number: int, robot: int, site: str) -> None:
        """Offers a command that sends a robot to where its next move begins. Only a shop with `travel` needs this.

        Parameters
        ----------
        number
            As for `send`.
        robot
            From 1. It is not `home` until it is there.
        site
            "in", a machine, a buffer or "out".
        """
        raise CellFault("this cell cannot send a robot ahead")

    def can_send_ahead(self, site: str) -> bool:
        """Whether the cell knows a trip. It is asked for every trip of a plan before the first move is made.

        Parameters
        ----------
        site
            As for `send_ahead`.

        Returns
        -------
        bool
            True if a subclass gives `send_ahead`, unless it knows better.
        """
        return type(self).send_ahead is not Cell.send_ahead

    def withdraw(self, robot: int = 1) -> int | None:
        """Takes back any command that has been offered and not taken. A cell that keeps offers must give this.

        `run` calls it before its first command, and when it ends early with a command that was not seen to be taken.

        Parameters
        ----------
        robot
            The handshake whose number is wanted. It is passed only if it is not the first robot's.

        Returns
        -------
        int or None
            `accepted`, once no earlier offer can change it any more. None, as here, if the cell cannot tell.
        """
        return None

    def _begin_run(self, robot: int) -> int | None:
        """As `withdraw`, for what an earlier controller may have left."""
        return withdrawn(self, robot)

    def _lacking(self, in_a_map: str, in_a_class: str) -> str:
        """The advice for a cell that lacks something."""
        return f"a Cell of your own needs {in_a_class}"

    def _suspend_offer(self) -> None:  # noqa: B027
        """Keeps the cell from taking the command until it is sent again. Readings show if that came too late."""

    def _end_run(self) -> None:  # noqa: B027
        """However the run has ended, and after any withdrawal."""

    def close(self) -> None:  # noqa: B027 - most cells hold nothing
        """Lets go of what the cell holds, such as a connection."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def withdrawn(cell: Cell, robot: int) -> int | None:
    """A cell with one robot need not know that there can be more."""
    return cell.withdraw() if robot == 1 else cell.withdraw(robot)


def handshake_in(reading: Reading, robot: int) -> tuple[int, bool]:
    """Its `accepted` and its `home`."""
    if robot == 1:
        return reading.accepted, reading.home
    if robot not in reading.others:
        raise CellFault(f"expected the cell's reading to have the handshake {robot} among its `others`")
    return reading.others[robot]


def mover_name(robots: int, robot: int) -> str:
    return "the conveyor" if robot == NO_ROBOT else "the robot" if robots == robot == 1 else f"robot {robot}"


def pauses_of(shop: Shop) -> list[Breakdown]:
    """A machine that a delay has left with work at a break stops as if it were down."""
    return [Breakdown(at, machine, elapsed(at, end)) for machine, spans in shop.breaks.items() for at, end in spans]


def slack_of(shop: Shop) -> float:
    """Two times of a run that differ by no more count as equal. It follows the unit of time, and not the dates."""
    steps = (step for job in shop.jobs.values() for route in job.routes for step in route)
    return 1e-9 * min((time for step in steps for time in step.values() if time), default=1)


def clock_start(shop: Shop, time_unit: float | None) -> float:
    """The plan's time when a run begins. A real clock does not wait over a day for the first release: that is a date
    on some calendar, and not a delay."""
    first = shop.first_release
    return first if time_unit is not None and first * time_unit > _SECONDS_IN_A_DAY else 0


def has_slots(shop: Shop, location: str) -> bool:
    """Whether it has several."""
    return storage_of(shop).slots > 1 and location not in (IN, OUT) and not shop.is_machine(location)


def slot_station(shop: Shop, location: str, slot: int) -> str:
    """The station of a machine, of `out`, or of a buffer's slot, counted from 0."""
    return f"{location}:{slot + 1}" if has_slots(shop, location) else location
