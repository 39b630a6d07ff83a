"""Holds the cell's signals against what the controller expects."""

from __future__ import annotations

import math
from collections.abc import Iterator

from petrisched.errors import CellFault
from petrisched.execution.cell import NUMBERS, Cell, Reading, handshake_in, mover_name
from petrisched.execution.history import History
from petrisched.scheduling import is_before


class Watch:
    """`first` has, for each handshake in use, the number that the cell showed before the run's first command."""

    def __init__(self, cell: Cell, history: History, slack: float) -> None:
        self.cell, self.history, self.slack, self.first = cell, history, slack, {1: 0}
        self.deadline = math.inf
        self._since: dict[str, float] = {}

    def number(self, robot: int) -> int:
        """Of its last command."""
        return (self.first[robot] + self.history.given[robot]) % NUMBERS

    def is_taken(self, reading: Reading) -> bool:
        """Whether the cell has the last command."""
        return handshake_in(reading, self.history.robot)[0] == self.number(self.history.robot)

    def task(self, robot: int) -> str:
        task = self.history.tasks[robot]
        return f"{mover_name(self.history.shop.robots, robot)} to {task} (command {task.command})"

    def agrees(self, reading: Reading, now: float) -> bool:
        """Whether the sensors are as they should be. Raises `CellFault` if anything has been amiss for too long."""
        is_taken = self.is_taken(reading)
        limits = dict(complaint for robot in self.first for complaint in self.complaints(reading, robot))
        contradictions = self.contradictions(reading, is_taken)
        limits |= dict.fromkeys(contradictions, self.cell.settling)
        self._since = {complaint: self._since.get(complaint, now) for complaint in limits}
        deadlines = {complaint: self._since[complaint] + limit for complaint, limit in limits.items()}
        if overdue := [complaint for complaint, due in deadlines.items() if not is_before(now, due, self.slack)]:
            raise CellFault("; ".join(overdue))
        self.deadline = min(deadlines.values(), default=math.inf)
        return not contradictions

    def complaints(self, reading: Reading, robot: int) -> Iterator[tuple[str, float]]:
        """What one handshake has yet to show, and how long that may take."""
        history, number, (accepted, home) = self.history, self.number(robot), handshake_in(reading, robot)
        mover, task = mover_name(history.shop.robots, robot), history.tasks.get(robot)
        if accepted != number:
            if history.is_taken or robot != history.robot or accepted != (number - 1) % NUMBERS:
                raise CellFault(
                    f"expected the cell to show the command number {number}{f' for {mover}' * (len(self.first) > 1)},"
                    f" and it shows {accepted}; it was reset, or another controller commands it"
                )
            yield f"expected {self.task(robot)}, and it does not answer", self.cell.patience
        elif task and not home:
            yield (
                f"expected {self.task(robot)} and come home, and it has not",
                task.end - task.start + self.cell.patience,
            )
        elif not home:
            yield f"expected {mover} at home, and it is not", self.cell.patience

    def contradictions(self, reading: Reading, is_taken: bool) -> list[str]:
        history = self.history
        held: dict[str, str | None] = {station: part for part, station in history.stations.items()}
        if not is_taken:
            moving = history.last_transfers
            held = {station: part for station, part in held.items() if all(station != t.destination for t in moving)}
            held |= {transfer.origin: transfer.part for transfer in moving}
        in_flux = {
            station
            for robot, task in history.tasks.items()
            if (is_taken or task.command != history.commands) and not handshake_in(reading, robot)[1]
            for transfer in task.transfers
            for station in transfer[:2]
        }
        found = []
        for station, occupied in reading.occupied.items():
            if station not in in_flux and occupied != (station in held):
                expected = f"{station} to be empty" if occupied else f"{held[station]} at {station}"
                found.append(f"expected {expected}, and its sensor shows {'a part' if occupied else 'none'}")
        return found + [
            f"expected {machine} to be empty, and it signals a finished part"
            for machine, done in reading.done.items()
            if done and machine not in held and machine not in in_flux
        ]
