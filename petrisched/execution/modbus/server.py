"""The simulated cell behind Modbus TCP, in real time, for rehearsals."""

from __future__ import annotations

import asyncio
import math
import threading
import time
from collections.abc import Callable, Mapping
from typing import Any, Self

from petrisched._support.checks import duration, whole
from petrisched.errors import CellFault, ModelError
from petrisched.execution.cell import NO_ROBOT, NUMBERS, Transfer, clock_start, mover_name
from petrisched.execution.modbus.heartbeat import Watchdog
from petrisched.execution.modbus.link import checked_address, require_pymodbus
from petrisched.execution.modbus.signals import NUMBER_BITS, SignalMap, from_bits, to_bits
from petrisched.execution.simulated.cell import SimulatedCell

_READ_INPUTS, _WRITE_COILS = 2, (5, 15)


class CellServer:
    """Serves `cell` from a thread of its own until `close`, or to the end of a `with` block.

    It keeps the cell's side of each handshake, with the heartbeat if the map has one.

    Parameters
    ----------
    cell
        What carries out the commands.
    signals
        By default `SignalMap.for_shop`. Its `time_unit` sets the pace; the clock starts with the first request.
    host, port
        Where it listens. With port 0 the system picks one, which `port` then holds.
    listener
        Is given a line of text for each command, pause and objection.
    pauses
        For the n-th command, from 1, the seconds for which the cell pauses when that command comes. With `math.inf` it
        waits for `resume`.
    """

    def __init__(
        self,
        cell: SimulatedCell,
        signals: SignalMap | None = None,
        *,
        host: str = "127.0.0.1",
        port: int = 0,
        listener: Callable[[str], object] | None = None,
        pauses: Mapping[int, float] | None = None,
    ) -> None:
        require_pymodbus()
        if not isinstance(cell, SimulatedCell):
            raise ModelError(f"CellServer takes a SimulatedCell, not a {type(cell).__name__}")
        self.cell, self.signals = cell, signals or SignalMap.for_shop(cell._whole)
        self._robots = self.signals._handshakes
        for robot in (robot for robot in cell.handshakes if robot not in (NO_ROBOT, *self._robots)):
            raise ModelError(f"the shop has {cell.shop.robots} robots, and the signal map lacks [robots.{robot}]")
        # In real time a command comes a moment after it was meant to, so a machine just stops for its break.
        cell._is_punctual = False
        self.host, self.port = checked_address(host, port, 0)
        self.objection: str | None = None
        self._tell = listener or (lambda _: None)
        self._moves = {code: (a, b) for a, row in self.signals.moves.items() for b, code in row.items()}
        self._trips = {code: site for site, code in self.signals.trips.items()}
        self._pauses = {
            whole(at, "the command of a pause", 1): seconds if seconds == math.inf else duration(seconds, "a pause")
            for at, seconds in (pauses or {}).items()
        }
        self._coils: dict[int, bool] = {}
        self._watchdog = Watchdog(self.signals.heartbeat_timeout)
        self._is_paused, self._lock = False, threading.RLock()
        self._origin = clock_start(cell.shop, self.signals.time_unit)
        self._began: float | None = None
        self._server: Any
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, name="cell server", daemon=True)
        self._thread.start()
        try:
            asyncio.run_coroutine_threadsafe(self._listen(), self._loop).result()
        except BaseException:
            self._stop_thread()
            raise

    async def _listen(self) -> None:
        from pymodbus.server import ModbusTcpServer
        from pymodbus.simulator import DataType, SimData, SimDevice

        span, coils = self.signals._input_span, [at for k in self._robots for at in self.signals._command_span(k)]
        coils += [] if self.signals.heartbeat is None else [self.signals.heartbeat]
        blocks = (
            [SimData(min(coils), values=[False] * (max(coils) - min(coils) + 1), datatype=DataType.BITS)],
            [SimData(span.start, values=[False] * len(span), datatype=DataType.BITS)],
            [SimData(0, datatype=DataType.INVALID)],
            [SimData(0, datatype=DataType.INVALID)],
        )
        device = SimDevice(self.signals.device, blocks, action=self._on_request)
        self._server = ModbusTcpServer(device, address=(self.host, self.port))
        if not await self._server.listen():
            raise ModelError(
                f"cannot listen on {self.host}:{self.port}: the port is taken, or the host is not this one"
            )
        listener: Any = self._server.transport
        self.port = listener.sockets[0].getsockname()[1]

    @property
    def paused(self) -> bool:
        """Whether the cell is taking no commands until `resume`."""
        return self._is_paused

    def pause(self) -> None:
        """Takes no command until `resume`. The move under way, the machines and the heartbeat's watchdog go on."""
        with self._lock:
            self._is_paused = True

    def resume(self) -> None:
        """Ends a pause. A command that is still valid has been taken when this returns."""
        with self._lock:
            self._is_paused = False
            if self._began is not None:
                self._scan()

    async def _on_request(self, function: int, first: int, address: int, _: int, words: list[int], values: Any) -> None:
        """`words` are the block's bits, sixteen to a word, from the word `first` on."""
        with self._lock:
            if function in _WRITE_COILS and values:
                self._coils |= {at: bool(value) for at, value in enumerate(values, address)}
            self._scan()
            if function == _READ_INPUTS:
                words[:] = [0] * len(words)
                for at in self._high_inputs():
                    words[at // 16 - first] |= 1 << at % 16
            is_cut_off, self.cell._is_cut_off = self.cell._is_cut_off, False
        if is_cut_off:
            for connection in list(self._server.active_connections.values()):
                connection.close()

    def _scan(self) -> None:
        """One cycle of the cell's program. Between two requests nothing can see a cycle, so none is run."""
        signals, cell, now = self.signals, self.cell, time.monotonic()
        self._began = now if self._began is None else self._began
        cell._advance(self._origin + (now - self._began) / signals.time_unit)
        commands = {robot: self._command(robot) for robot in self._robots}
        due = [(k, code, n) for k, (code, n) in commands.items() if code and n == (self._accepted(k) + 1) % NUMBERS]
        if signals.heartbeat is not None:
            was_expired, codes = self._watchdog.is_expired, (code for code, _ in commands.values())
            self._watchdog.scan(now, self._coils.get(signals.heartbeat, False), max(codes))
            if self._watchdog.is_expired:
                for _, code, _ in () if was_expired else due:
                    self._tell(f"the heartbeat has stopped, so code {code} is dropped")
                return
        for robot, code, number in due:
            if self.objection:
                return
            if (seconds := self._pauses.pop(cell._commands + 1, None)) is not None:
                self._is_paused = True
                if seconds < math.inf:
                    self._loop.call_soon_threadsafe(self._loop.call_later, seconds, self.resume)
                self._tell(f"paused, with code {code} on offer")
            elif not self._is_paused:
                self._obey(robot, code, number)

    def _command(self, robot: int) -> tuple[int, int]:
        """The code and the number in its coils."""
        bits, width = [self._coils.get(at, False) for at in self.signals._command_span(robot)], self.signals.code_bits
        return from_bits(bits[:width]), from_bits(bits[width:])

    def _accepted(self, robot: int) -> int:
        """The map may have handshakes that this shop leaves idle."""
        return self.cell._accepted(robot) if robot in self.cell.handshakes else 0

    def _obey(self, robot: int, code: int, number: int) -> None:
        cell, mover = self.cell, mover_name(self.cell.shop.robots, robot)
        try:
            if code in self._trips:
                cell.send_ahead(number, robot, self._trips[code])
            elif code in self._moves:
                cell.send(number, [Transfer(*self._moves[code], robot=robot)])
            else:
                raise CellFault(f"the cell objects: no move has the code {code}")
        except CellFault as fault:
            self.objection = str(fault)
            self._tell(self.objection)
        if self._accepted(robot) == number and code in self._trips:
            self._tell(f"at {cell._now:.2f}, code {code}: {mover} to {self._trips[code]}")
        elif self._accepted(robot) == number:
            move, by = cell.moves[-1], f" by {mover}" * (len(self._robots) > 1)
            self._tell(f"at {move.start:.2f}, code {code}: {move.job} from {move.origin} to {move.destination}{by}")

    def _high_inputs(self) -> list[int]:
        signals, reading = self.signals, self.cell._reading()
        pairs, levels = {1: (reading.accepted, reading.home), **reading.others}, dict[int, bool]()
        for robot, handshake in self._robots.items():
            accepted, levels[handshake.home] = pairs.get(robot, (0, True))
            levels.update(enumerate(to_bits(accepted, NUMBER_BITS), handshake.accepted))
        levels |= {at: reading.occupied.get(station, False) for station, at in signals.occupied.items()}
        levels |= {at: reading.done.get(machine, False) for machine, at in signals.done.items()}
        if signals.fault is not None:
            levels[signals.fault] = self.objection is not None
        if signals.echo is not None and signals.expired is not None:
            levels |= {signals.echo: self._watchdog.echo, signals.expired: self._watchdog.is_expired}
        return [at for at, level in levels.items() if level]

    def close(self) -> None:
        """Stops listening, and drops the connections."""
        if self._thread.is_alive():
            asyncio.run_coroutine_threadsafe(self._server.shutdown(), self._loop).result()
            self._stop_thread()

    def _stop_thread(self) -> None:
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
