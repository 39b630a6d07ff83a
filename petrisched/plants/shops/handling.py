"""Where a shop's parts can wait, and what carries them."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import TypeAlias

from petrisched._support.checks import duration
from petrisched._support.text import unknown
from petrisched.errors import ModelError

IN, OUT, BUFFER = "in", "out", "buffer"
OUTPUT, GRIPPER = "output", "gripper"
"""Locations only in a shop with local buffers, or with two grippers. Elsewhere they may name machines."""
BUFFER_KINDS = ("none", "central:N", "input:N", "feeder", "local", "unlimited")
EXITS = ("robot", "free")

Transport: TypeAlias = float | Mapping[str, Mapping[str, float]]


def is_buffer(location: str) -> bool:
    return location.partition(":")[0] == BUFFER


@dataclass(frozen=True)
class Buffer:
    """`slots` are those of each buffer: the central one, one at a machine, or the two grippers of a robot."""

    kind: str
    slots: float

    @classmethod
    def parse(cls, text: object) -> Buffer:
        word = re.sub(r"\s", "", text).lower() if isinstance(text, str) else ""
        if word in (fixed := {"none": 0, "feeder": 1, "local": math.inf, "unlimited": math.inf}):
            return cls(word, fixed[word])
        if match := re.fullmatch(r"(central|input):([0-9]{1,9})", word):
            return cls(match[1], int(match[2])) if int(match[2]) else cls("none", 0)
        raise ModelError(f"buffer: expected one of {', '.join(BUFFER_KINDS)} with a whole number N, not {text!r}")

    def before(self, machine: str) -> str:
        """The location in which a part waits for this machine."""
        if self.kind == GRIPPER:
            return GRIPPER
        return f"{BUFFER}:{machine}" if self.kind in ("input", "feeder", "local") else BUFFER

    def after(self, machine: str) -> str:
        """The queue behind a machine, which only local buffers have."""
        return f"{OUTPUT}:{machine}"

    def site(self, location: str) -> str:
        """Local queues are at their machine."""
        kind, _, machine = location.partition(":")
        return machine if self.kind == "local" and kind in (BUFFER, OUTPUT) and machine else location

    @property
    def is_unlimited(self) -> bool:
        return self.slots == math.inf

    def __str__(self) -> str:
        return f"{self.kind}:{self.slots}" if self.kind in ("central", "input") else self.kind


def checked_transport(given: object, machines: Collection[str], jobs: Collection[str], buffer: Buffer) -> Transport:
    if not isinstance(given, Mapping):
        return duration(given, "transport: the time of a move")
    inside = [*_stops(machines), *[GRIPPER] * (buffer.kind == GRIPPER)]
    return _table("transport", given, [IN, *inside, *(f"{IN}:{job}" for job in jobs)], [*inside, OUT])


def checked_travel(given: object, machines: Collection[str]) -> Transport:
    if not isinstance(given, Mapping):
        return duration(given, "travel: the time between two places")
    sites = [IN, *_stops(machines), OUT]
    return _table("travel", given, sites, sites)


def _stops(machines: Collection[str]) -> list[str]:
    return [*machines, BUFFER, *(f"{BUFFER}:{machine}" for machine in machines)]


def _table(key: str, given: Mapping[str, object], rows: list[str], columns: list[str]) -> dict[str, dict[str, float]]:
    origins, targets, table = dict.fromkeys(rows), dict.fromkeys(columns), {}
    for origin, row in given.items():
        if origin not in origins:
            raise ModelError(f"{key}.{origin}: {unknown('origin', origin, origins)}")
        if not isinstance(row, Mapping):
            raise ModelError(f"{key}.{origin}: expected a time for each destination, such as {{ out = 2 }}")
        for target in row.keys() - targets.keys():
            raise ModelError(f"{key}.{origin}: {unknown('destination', target, targets)}")
        table[origin] = {
            target: duration(time, f"{key}.{origin}: the time to {target}") for target, time in row.items()
        }
    return table


def times_in(table: Transport) -> tuple[float, ...]:
    return tuple(time for row in table.values() for time in row.values()) if isinstance(table, Mapping) else (table,)


def travel_time(travel: Transport, origin: str, target: str) -> float:
    """In a table, a buffer before a machine has its own times, or else those of `buffer`, or else the machine's."""
    if not isinstance(travel, Mapping):
        return 0 if origin == target else travel
    rows, columns = ((at, BUFFER, at.partition(":")[2]) if is_buffer(at) else (at,) for at in (origin, target))
    return next((travel[row][column] for row in rows for column in columns if column in travel.get(row, ())), 0)


def move_time(transport: Transport, job: str, origin: str, target: str) -> float:
    """In a table, `in:JOB` and `buffer:MACHINE` go before `in` and `buffer`, and staying on a machine is free."""
    if not isinstance(transport, Mapping):
        return transport
    for row in (f"{IN}:{job}", IN) if origin == IN else (origin, BUFFER) if is_buffer(origin) else (origin,):
        for column in (target, BUFFER) if is_buffer(target) else (target,):
            if column in transport.get(row, ()):
                return transport[row][column]
    if origin == target:
        return 0
    raise ModelError(
        f"transport: job {job!r} may move from {origin!r} to {target!r}, and the table has no time for that"
    )
