"""What the controller knows of the floor. It follows from the journal alone, so a resumed run knows it too."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, count
from typing import Any, NamedTuple

from petrisched._support.text import listing
from petrisched.execution.cell import NO_ROBOT, Transfer, has_slots, slot_station
from petrisched.execution.supervisor.net import Leg
from petrisched.plants import IN, OUT, Shop, sites_of
from petrisched.scheduling import Conditions, Move, Operation, tidy


class Task(NamedTuple):
    """What a robot does for the run's n-th `command`: the `moves` at these indices, or else a trip to `site`."""

    command: int
    start: float
    end: float
    transfers: tuple[Transfer, ...] = ()
    moves: tuple[int, ...] = ()
    site: str | None = None

    def __str__(self) -> str:
        return f"travel to {self.site}" if self.site else f"move {listing(self.transfers)}"


@dataclass
class Whereabouts:
    """A robot's last move ended at `site` at the time `since`, and it may have been `sent_to` another after that."""

    site: str = IN
    since: float = 0
    sent_to: str | None = None


class History:
    """moves: those commanded so far. One that is under way has its planned end.
    tasks: by handshake, what has been commanded and is not yet done.
    commands, given: how many commands there have been, in all and by handshake.
    robot: the handshake of the last command. No other is given until the cell has taken that.
    is_taken, is_timed: whether the cell is known to have taken it, and whether it is settled when.
    doubtful: the record of a command that was just withdrawn, if the cell could not confirm that.
    stations: where each part inside the cell is, or is going.
    begun, steps: how many moves each part has begun, and how many of those lead to a machine.
    """

    def __init__(self, shop: Shop) -> None:
        self.shop = shop
        self.commands, self.given, self.robot = 0, Counter[int](), 1
        self.time: float = 0
        self.moves: list[Move] = []
        self.tasks: dict[int, Task] = {}
        self.robots: dict[int, Whereabouts] = defaultdict(Whereabouts)
        self.is_taken = self.is_timed = True
        self.doubtful: Mapping[str, Any] | None = None
        self.stations: dict[str, str] = {}
        self.begun = Counter[str]()
        self.steps = Counter[str]()
        self._own: dict[str, list[int]] = defaultdict(list)
        self._departures: dict[str, list[int]] = defaultdict(list)
        self._finished: dict[int, float] = {}
        self._last_command: Mapping[str, Any] = {}
        self._sent_before: str | None = None

    @property
    def last_tasks(self) -> dict[int, Task]:
        """Of the last command. Only a swap by several robots has more than one."""
        return {robot: task for robot, task in self.tasks.items() if task.command == self.commands}

    @property
    def last_transfers(self) -> tuple[Transfer, ...]:
        return tuple(transfer for task in self.last_tasks.values() for transfer in task.transfers)

    def command(self, shop: Shop, legs: Sequence[Leg], now: float) -> dict[str, Any]:
        """The record of the next command. A part for a buffer gets the slot that its swap vacates, or else the first
        that is free."""
        moving = {leg.part for leg in legs}
        taken = {station for part, station in self.stations.items() if part not in moving}
        vacated = {
            leg.origin: [self.stations[o.part] for o in legs if o.origin == leg.origin] for leg in legs if leg.number
        }
        moves = []
        for part, _, origin, destination, travel, work, robot in legs:
            slots = chain(vacated.get(destination, ()), (slot_station(shop, destination, slot) for slot in count()))
            target = next(slot for slot in slots if slot not in taken) if has_slots(shop, destination) else destination
            taken.add(target)
            stations = [self.stations.get(part, f"{IN}:{shop.parts[part]}"), target]
            move = {"part": part, "from": origin, "to": destination, "stations": stations}
            moves.append(move | {"travel": travel, "work": work} | _naming(robot))
        return {"command": self.commands + 1, "time": now, "moves": moves} | _naming(legs[0].robot)

    def trip(self, robot: int, site: str, travel: float, now: float) -> dict[str, Any]:
        """The record of a command that sends a robot ahead to its next move."""
        return {"command": self.commands + 1, "time": now, "trip": site, "travel": travel} | _naming(robot)

    def end_of(self, robot: int, now: float) -> dict[str, Any]:
        """The record of a task that is done."""
        return {"arrived": self.tasks[robot].command, "time": now} | _naming(robot)

    def apply(self, record: Mapping[str, Any]) -> None:
        now = record["time"]
        self.time = max(self.time, now)
        if "withdrawal" in record:
            self._settle(record)
            return
        # Nothing else is recorded while a command waits to be taken.
        self.is_taken = self.is_timed = "command" not in record
        self.doubtful = None
        if "command" in record:
            self._begin(record)
        elif "taken" in record:
            self._postpone(now)
        elif "arrived" in record:
            self._end(record.get("robot", 1), now)
        elif "done" in record:
            self._finished[self._own[record["done"]][-1]] = now

    def _begin(self, record: Mapping[str, Any]) -> None:
        now, robot = record["time"], record.get("robot", 1)
        if record["command"] != self.commands + 1 or robot in self.tasks:
            raise ValueError("a command is out of turn")
        self.commands, self.robot, self._last_command = self.commands + 1, robot, record
        self.given[robot] += 1
        if "trip" in record:
            self.tasks[robot] = Task(self.commands, now, tidy(now + record["travel"]), site=record["trip"])
            self._sent_before, self.robots[robot].sent_to = self.robots[robot].sent_to, record["trip"]
            return
        for move in record["moves"]:
            part, (origin, target), robot, k = move["part"], move["stations"], move.get("robot", 1), len(self.moves)
            transfer, end = Transfer(origin, target, part, move["work"], robot), tidy(now + move["travel"])
            task = self.tasks.get(robot, Task(self.commands, now, end))
            self.tasks[robot] = task._replace(end=end, transfers=(*task.transfers, transfer), moves=(*task.moves, k))
            is_named = bool(self.shop.features) and self.shop.has_robot and robot != NO_ROBOT
            self.moves.append(Move(part, move["from"], move["to"], now, end, robot if is_named else None))
            self._own[part].append(k)
            self._departures[origin].append(k)
            self.stations[part] = target
            self.begun[part] += 1
            self.steps[part] += self.shop.is_machine(target)
            if target == OUT:
                del self.stations[part]

    def _postpone(self, now: float) -> None:
        """Set-ups and stays count from when a move really began, which a paused cell may put off."""
        for robot, task in self.last_tasks.items():
            self.tasks[robot] = task = task._replace(start=now, end=tidy(now + (task.end - task.start)))
            for k in task.moves:
                self.moves[k] = self.moves[k]._replace(start=now, end=task.end)

    def _end(self, robot: int, now: float) -> None:
        for k in self.tasks.pop(robot).moves:
            self.moves[k] = move = self.moves[k]._replace(end=now)
            self.robots[robot] = Whereabouts(sites_of(self.shop, move.origin, move.destination)[1], now)

    def _settle(self, record: Mapping[str, Any]) -> None:
        outcome = record["outcome"]
        if record["withdrawal"] != self.commands or self.is_taken or outcome not in ("withdrawn", "taken", "unknown"):
            raise ValueError("a withdrawal is out of turn")
        self.is_taken = outcome != "unknown"
        if outcome == "withdrawn":
            self._undo()
            self.doubtful = None if record["confirmed"] else self._last_command

    def _undo(self) -> None:
        """As if the last command had never been given, so that a resumed run decides afresh."""
        for origin, target, part, _ in self.last_transfers:
            assert part is not None
            self.moves.pop()
            self._own[part].pop()
            self._departures[origin].pop()
            self.begun[part] -= 1
            self.steps[part] -= self.shop.is_machine(target)
            if self.begun[part]:
                self.stations[part] = origin
            else:
                self.stations.pop(part, None)
        if self.tasks[self.robot].site:
            self.robots[self.robot].sent_to = self._sent_before
        self.tasks = {robot: task for robot, task in self.tasks.items() if task.command != self.commands}
        self.commands, self.is_timed = self.commands - 1, True
        self.given[self.robot] -= 1

    def is_carried(self, part: str) -> bool:
        return any(transfer.part == part for task in self.tasks.values() for transfer in task.transfers)

    def is_done(self, part: str) -> bool:
        return self._own[part][-1] in self._finished

    def arrival(self, part: str) -> float:
        return self.moves[self._own[part][-1]].end

    def left(self, machine: str) -> Move | None:
        """The last move away from it."""
        return self.moves[own[-1]] if (own := self._departures[machine]) else None

    def happened(self, now: float) -> list[Move]:
        """The moves, of which those under way end no sooner than now."""
        under_way = {k for task in self.tasks.values() for k in task.moves}
        return [move._replace(end=max(move.end, now)) if k in under_way else move for k, move in enumerate(self.moves)]

    def operations(self, conditions: Conditions) -> tuple[Operation, ...]:
        """Of a run that is over, with the ends that the machines reported."""
        ends = (self._finished.get(k) for k, move in enumerate(self.moves) if self.shop.is_machine(move.destination))
        pairs = zip(conditions.operations(self.moves), ends, strict=True)
        return tuple(op._replace(end=op.leaves if end is None else end) for op, end in pairs)


def _naming(robot: int) -> dict[str, int]:
    """A record without a robot is for the first."""
    return {} if robot == 1 else {"robot": robot}
