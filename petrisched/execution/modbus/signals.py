"""Which Modbus bit means what."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import count
from typing import Any, NamedTuple

from petrisched._support.checks import duration, name_of, positive, whole
from petrisched._support.text import unknown
from petrisched.errors import ModelError
from petrisched.execution.cell import NO_ROBOT, NUMBERS
from petrisched.execution.modbus.codes import MOST_CODE_BITS, default_codes
from petrisched.plants import IN, OUT, Shop

NUMBER_BITS = NUMBERS.bit_length() - 1
MAP_VERSION = 3
"""A map is written with the lowest version that holds it. 2 adds the heartbeat and the machines' time-out, and 3
further handshakes and trips."""
KEYS = {
    "signals": (
        *("device", "time_unit", "robot_timeout", "reconnect_timeout", "settling", "poll"),
        *("heartbeat_timeout", "machine_timeout"),
    ),
    "coils": ("command", "code_bits", "heartbeat"),
    "inputs": ("accepted", "home", "fault", "echo", "expired"),
}
"""By their tables in a file."""
NO_HEARTBEAT = (
    "the signal map has no heartbeat, so a paused cell may take a command after its controller is killed or cut off;"
    " add coils.heartbeat, inputs.echo and inputs.expired to the map and to the cell's program"
)
_ADDRESSES = 2**16
_MOST_INPUTS_IN_A_READ = 2000


class Handshake(NamedTuple):
    """The first coil of a robot's command, the first input of the number that it has taken, and its input `home`."""

    command: int
    accepted: int
    home: int


@dataclass(frozen=True, kw_only=True)
class SignalMap:
    """The wiring of a cell. Addresses count from 0, and numbers have their lowest bit first.

    Parameters
    ----------
    moves
        The code of each move, as `{origin: {destination: code}}` over the stations.
    command, code_bits
        The first coil of a command, which is the code and then 8 bits of its number.
    accepted
        The first of the 8 discrete inputs that show the number of the last command taken.
    home, fault, occupied, done
        Discrete inputs, the last two by station. Without `done`, a machine gets a timer.
    device
        The Modbus unit identifier.
    time_unit
        The seconds in one unit of the plan's time.
    robot_timeout, reconnect_timeout, settling, poll
        In seconds, how long a move may overrun, the connection may be lost and a sensor may disagree, and the pause
        between two readings.
    heartbeat, echo, expired
        All or none: the coil that the controller toggles, the input to which the cell copies it, and the input that
        shows that the cell has missed it and takes no command.
    heartbeat_timeout
        The seconds without a beat after which the cell's program drops a command.
    machine_timeout
        The seconds by which a machine's `done` may be late. By default there is no limit.
    robots
        `command`, `accepted` and `home` are the first robot's. This has a table with those three keys for each further
        robot, by its number, and under "none" for the moves that need no robot. All use the same codes and heartbeat.
    trips
        By site, the code that sends a robot there ahead of its next move.
    """

    moves: Mapping[str, Mapping[str, int]]
    command: int
    code_bits: int
    accepted: int
    home: int
    fault: int | None = None
    occupied: Mapping[str, int] = field(default_factory=dict)
    done: Mapping[str, int] = field(default_factory=dict)
    device: int = 1
    time_unit: float = 1
    robot_timeout: float = 30
    reconnect_timeout: float = 10
    settling: float = 0.5
    poll: float = 0.01
    heartbeat: int | None = None
    echo: int | None = None
    expired: int | None = None
    heartbeat_timeout: float = 2
    machine_timeout: float | None = None
    robots: Mapping[str, Mapping[str, int]] = field(default_factory=dict)
    trips: Mapping[str, int] = field(default_factory=dict)

    def __post_init__(self) -> None:
        """Each message starts with the key that the value has in a file."""
        for key in ("time_unit", "robot_timeout", "poll", "heartbeat_timeout"):
            positive(getattr(self, key), f"{key}: the number of seconds")
        for key in KEYS["signals"][1:]:
            if key != "machine_timeout" or self.machine_timeout is not None:
                duration(getattr(self, key), f"{key}: the number of seconds")
        _within(self.device, "device: the unit identifier", 0, 255)
        _within(self.code_bits, "coils.code_bits: the number of bits", 1, MOST_CODE_BITS)
        self._check_robots()
        self._check_heartbeat()
        self._check_inputs()
        meaning: dict[int, str] = {}
        for origin, row in _table(self.moves, "moves").items():
            for destination, code in _table(row, f"moves.{origin}").items():
                _within(code, f"moves.{origin}: the code to {destination}", 1, 2**self.code_bits - 1)
                if code in meaning:
                    raise ModelError(f"moves.{origin}: the code {code} to {destination} is also that {meaning[code]}")
                meaning[code] = f"from {origin} to {destination}"
        if not meaning:
            raise ModelError('moves: expected a code for each move, such as "in:A" = { M1 = 1 }')
        for site, code in _table(self.trips, "trips").items():
            _within(code, f"trips.{site}: the code", 1, 2**self.code_bits - 1)
            if code in meaning:
                raise ModelError(f"trips.{site}: the code {code} is also that {meaning[code]}")
            meaning[code] = f"of the trip to {site}"

    def _check_robots(self) -> None:
        if not isinstance(self.robots, Mapping):
            raise ModelError(
                f"robots: expected a table for each further robot, such as [robots.2], not {self.robots!r}"
            )
        object.__setattr__(self, "robots", {str(key): table for key, table in self.robots.items()})
        for key, table in self.robots.items():
            if not re.fullmatch("none|[2-9]|[1-9][0-9]{1,2}", key):
                raise ModelError(
                    f"robots.{key}: expected a robot's number from 2, or none; the first is in [coils] and [inputs]"
                )
            if not isinstance(table, Mapping) or table.keys() != {"command", "accepted", "home"}:
                raise ModelError(f"robots.{key}: expected the keys command, accepted and home, not {table!r}")
        used: dict[int, str] = {}
        for robot, handshake in self._handshakes.items():
            key = _key(robot, "coils", "command")
            _within(handshake.command, f"{key}: the address", 0, _ADDRESSES - self.code_bits - NUMBER_BITS)
            for coil in self._command_span(robot):
                if used.setdefault(coil, key) != key:
                    raise ModelError(f"{key}: the coil {coil} is also one of those of {used[coil]}")

    @property
    def _handshakes(self) -> dict[int, Handshake]:
        others = {NO_ROBOT if key == "none" else int(key): Handshake(**table) for key, table in self.robots.items()}
        return {1: Handshake(self.command, self.accepted, self.home), **others}

    def _check_heartbeat(self) -> None:
        parts = {"coils.heartbeat": self.heartbeat, "inputs.echo": self.echo, "inputs.expired": self.expired}
        given = [key for key, address in parts.items() if address is not None]
        if given and (missing := [key for key in parts if key not in given]):
            raise ModelError(f"{given[0]}: a heartbeat also needs {' and '.join(missing)}")
        if given:
            _within(self.heartbeat, "coils.heartbeat: the address", 0, _ADDRESSES - 1)
            for span in (span for span in map(self._command_span, self._handshakes) if self.heartbeat in span):
                raise ModelError(
                    f"coils.heartbeat: the coil {self.heartbeat} is also one of the command's, {span[0]} to {span[-1]}"
                )

    def _command_span(self, robot: int) -> range:
        first = self._handshakes[robot].command
        return range(first, first + self.code_bits + NUMBER_BITS)

    def _check_inputs(self) -> None:
        used: dict[int, str] = {}
        for robot, handshake in self._handshakes.items():
            key = _key(robot, "inputs", "accepted")
            _within(handshake.accepted, f"{key}: the address", 0, _ADDRESSES - NUMBER_BITS)
            for address in range(handshake.accepted, handshake.accepted + NUMBER_BITS):
                if address in used:
                    raise ModelError(f"{key}: the input {address} is also {used[address]}")
                used[address] = f"one of the {NUMBER_BITS} of {key.removeprefix('inputs.')}"
        for key, address in self._single_inputs():
            _within(address, f"{key}: the address", 0, _ADDRESSES - 1)
            if address in used:
                raise ModelError(f"{key}: the input {address} is also {used[address]}")
            used[address] = key
        if len(self._input_span) > _MOST_INPUTS_IN_A_READ:
            raise ModelError(
                f"inputs: they reach from {min(used)} to {max(used)}, and one request reads at most"
                f" {_MOST_INPUTS_IN_A_READ}; put them closer together"
            )

    def _single_inputs(self) -> Iterator[tuple[str, int]]:
        yield from ((_key(robot, "inputs", "home"), own.home) for robot, own in self._handshakes.items())
        yield from ((f"inputs.{key}", at) for key in KEYS["inputs"][2:] if (at := getattr(self, key)) is not None)
        for kind in ("occupied", "done"):
            yield from ((f"{kind}.{key}", at) for key, at in _table(getattr(self, kind), kind).items())

    @property
    def _input_span(self) -> range:
        addresses = [own.accepted + k for own in self._handshakes.values() for k in (0, NUMBER_BITS - 1)]
        addresses += [at for _, at in self._single_inputs()]
        return range(min(addresses), max(addresses) + 1)

    @classmethod
    def for_shop(cls, shop: Shop) -> SignalMap:
        """The default map of a shop: every sensor, a heartbeat, a handshake for each robot, and all codes.

        Parameters
        ----------
        shop
            Its buffers must be finite or local. A local queue gets a slot for each visit of a part to its machine.

        Returns
        -------
        SignalMap
            Its codes begin with those of the cell in Fahmy's thesis.

        Examples
        --------
        >>> import petrisched as ps
        >>> SignalMap.for_shop(ps.load("example:robot-cell")).moves["M2"]
        {'M1': 25, 'M3': 26, 'M4': 27, 'buffer': 28, 'out': 42, 'M2': 46}
        """
        codes, inputs = default_codes(shop), count(NUMBER_BITS)
        width = codes.bits + NUMBER_BITS
        given: dict[str, Any] = {"home": next(inputs), "fault": next(inputs)}
        given["occupied"] = {station: next(inputs) for station in [*shop.machines, *codes.slots]}
        given["done"] = {machine: next(inputs) for machine in shop.machines}
        given |= {"heartbeat": width, "echo": next(inputs), "expired": next(inputs), "robots": {}}
        free = next(inputs)
        for k, robot in enumerate([*map(str, range(2, shop.robots + 1)), *["none"] * codes.has_conveyor]):
            accepted = free + k * (NUMBER_BITS + 1)
            given["robots"][robot] = Handshake((k + 1) * width + 1, accepted, accepted + NUMBER_BITS)._asdict()
        return cls(moves=codes.moves, trips=codes.trips, command=0, code_bits=codes.bits, accepted=0, **given)

    def to_toml(self) -> str:
        """Writes the map as text.

        Returns
        -------
        str
            The TOML that `load_signals` reads.
        """
        given = {key: value for key, value in vars(self).items() if value is not None}
        if self.heartbeat is None and self.heartbeat_timeout == SignalMap.heartbeat_timeout:
            del given["heartbeat_timeout"]
        tables: dict[str, Mapping[str, object]] = {
            **{name: {key: given[key] for key in keys if key in given} for name, keys in KEYS.items()},
            **{f"robots.{robot}": table for robot, table in self.robots.items()},
            "occupied": self.occupied,
            "done": self.done,
            "moves": {origin: f"{{ {', '.join(_entries(row))} }}" for origin, row in self.moves.items()},
            **({"trips": self.trips} if self.trips else {}),
        }
        sections = ("\n".join([f"[{name}]", *_entries(table)]) for name, table in tables.items())
        version = 2 if given.keys() & {"heartbeat_timeout", "machine_timeout"} else 1
        version = MAP_VERSION if self.robots or self.trips else version
        return "\n\n".join([f"version = {version}", *sections]) + "\n"


def check_stations(signals: SignalMap, shop: Shop) -> None:
    """A misspelt sensor would otherwise go unwatched. A cell may have machines that this shop leaves idle."""
    known = dict.fromkeys([*shop.machines, *signals.moves, *(end for row in signals.moves.values() for end in row)])
    for kind, sensors in (("occupied", signals.occupied), ("done", signals.done)):
        inside = [s for s in known if s.partition(":")[0] not in (IN, OUT) and (kind != "done" or shop.is_machine(s))]
        for station in (station for station in sensors if station not in inside):
            raise ModelError(f"{kind}.{station}: {unknown('station with such a sensor', station, inside)}")


def _key(robot: int, table: str, name: str) -> str:
    """In a file, the first robot's addresses are in the `table` of their kind."""
    return f"{table}.{name}" if robot == 1 else f"robots.{robot or 'none'}.{name}"


def _entries(table: Mapping[str, object]) -> Iterator[str]:
    for key, value in table.items():
        quoted = json.dumps(key, ensure_ascii=False).replace("\x7f", "\\u007f")
        yield f"{key if re.fullmatch('[A-Za-z0-9_-]+', key) else quoted} = {value}"


def _table(value: object, key: str) -> Mapping[str, Any]:
    if not isinstance(value, Mapping):
        raise ModelError(f"{key}: expected a table by station, not {value!r}")
    for station in value:
        name_of(station, f"{key}: a station's name")
    return value


def _within(value: object, what: str, least: int, most: int) -> None:
    if whole(value, what, least) > most or not isinstance(value, int):
        raise ModelError(f"{what} must be a whole number from {least} to {most}, not {value!r}")


def to_bits(number: int, width: int) -> list[bool]:
    return [bool(number >> k & 1) for k in range(width)]


def from_bits(bits: Sequence[bool]) -> int:
    return sum(bit << k for k, bit in enumerate(bits))
