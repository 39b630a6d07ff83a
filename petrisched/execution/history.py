"""What the controller knows of the floor. It follows from the journal alone, so a resumed run knows it too."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import chain, count
from typing import Any

from petrisched.execution.cell import Transfer, slot_station
from petrisched.execution.supervisor.net import Leg
from petrisched.plants import IN, OUT, Shop, is_buffer, storage_of
from petrisched.scheduling import Conditions, Move, Operation, tidy


class History:
    """moves: those commanded so far. One that is under way has its planned end.
    under_way: the transfers of the last command, until the cell has made them.
    is_taken: whether the cell is known to have taken that command.
    doubtful: the record of a command that was just withdrawn, if the cell could not confirm that.
    stations: where each part inside the cell is, or is going.
    begun, steps: how many moves each part has begun, and how many of those lead to a machine.
    """

    def __init__(self, shop: Shop) -> None:
        self.shop = shop
        self.commands = 0
        self.time: float = 0
        self.moves: list[Move] = []
        self.under_way: tuple[Transfer, ...] = ()
        self.is_taken = True
        self.doubtful: Mapping[str, Any] | None = None
        self.stations: dict[str, str] = {}
        self.begun = Counter[str]()
        self.steps = Counter[str]()
        self._latest: dict[str, int] = {}
        self._finished: dict[int, float] = {}
        self._last_command: Mapping[str, Any] = {}
        self._earlier: dict[str, int] = {}

    def command(self, shop: Shop, legs: Sequence[Leg], now: float) -> dict[str, Any]:
        """The record of the next command. A part for a buffer gets the slot that its swap vacates, or else the first
        that is free."""
        moving = {leg.part for leg in legs}
        taken = {station for part, station in self.stations.items() if part not in moving}
        vacated = {
            leg.origin: [self.stations[o.part] for o in legs if o.origin == leg.origin] for leg in legs if leg.number
        }
        moves = []
        for part, _, origin, destination, travel, work in legs:
            slots = chain(vacated.get(destination, ()), (slot_station(shop, destination, slot) for slot in count()))
            has_choice = is_buffer(destination) and storage_of(shop).slots > 1
            target = next(slot for slot in slots if slot not in taken) if has_choice else destination
            taken.add(target)
            stations = [self.stations.get(part, f"{IN}:{shop.parts[part]}"), target]
            moves.append(
                {"part": part, "from": origin, "to": destination, "stations": stations, "travel": travel, "work": work}
            )
        return {"command": self.commands + 1, "time": now, "moves": moves}

    def apply(self, record: Mapping[str, Any]) -> None:
        now = record["time"]
        self.time = max(self.time, now)
        if "withdrawal" in record:
            self._settle(record)
            return
        # Nothing else is recorded while a command waits to be taken.
        self.is_taken, self.doubtful = "command" not in record, None
        if "command" in record:
            if record["command"] != self.commands + 1 or self.under_way:
                raise ValueError("a command is out of turn")
            self.commands += 1
            self._last_command = record
            self._earlier = {move["part"]: self._latest.get(move["part"], -1) for move in record["moves"]}
            for move in record["moves"]:
                part, (origin, target) = move["part"], move["stations"]
                self.under_way += (Transfer(origin, target, part, move["work"]),)
                self._latest[part], self.stations[part] = len(self.moves), target
                self.moves.append(Move(part, move["from"], move["to"], now, tidy(now + move["travel"])))
                self.begun[part] += 1
                self.steps[part] += self.shop.is_machine(target)
                if target == OUT:
                    del self.stations[part]
        elif "arrived" in record:
            for k in range(len(self.moves) - len(self.under_way), len(self.moves)):
                self.moves[k] = self.moves[k]._replace(end=now)
            self.under_way = ()
        elif "done" in record:
            self._finished[self._latest[record["done"]]] = now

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
        for origin, target, part, _ in self.under_way:
            assert part is not None
            self.moves.pop()
            self.begun[part] -= 1
            self.steps[part] -= self.shop.is_machine(target)
            if self.begun[part]:
                self._latest[part], self.stations[part] = self._earlier[part], origin
            else:
                del self._latest[part]
                self.stations.pop(part, None)
        self.commands, self.under_way = self.commands - 1, ()

    def is_carried(self, part: str) -> bool:
        return any(transfer.part == part for transfer in self.under_way)

    def is_done(self, part: str) -> bool:
        return self._latest[part] in self._finished

    def arrival(self, part: str) -> float:
        return self.moves[self._latest[part]].end

    def operations(self, conditions: Conditions) -> tuple[Operation, ...]:
        """Of a run that is over, with the ends that the machines reported."""
        ends = (self._finished.get(k) for k, move in enumerate(self.moves) if self.shop.is_machine(move.destination))
        pairs = zip(conditions.operations(self.moves), ends, strict=True)
        return tuple(op._replace(end=op.leaves if end is None else end) for op, end in pairs)
