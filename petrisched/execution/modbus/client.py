"""A cell at the other end of a Modbus TCP connection."""

from __future__ import annotations

import atexit
import threading
import time
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress

from petrisched._support.progress import report
from petrisched.errors import CellFault, ModelError
from petrisched.execution.cell import NUMBERS, Cell, Reading, Transfer
from petrisched.execution.modbus.heartbeat import Heartbeat
from petrisched.execution.modbus.link import Link, Reply, checked_address, require_pymodbus
from petrisched.execution.modbus.signals import NO_HEARTBEAT, NUMBER_BITS, SignalMap, from_bits, to_bits
from petrisched.execution.stopping import StopSignals

_ECHOES = 2
"""The first may come from a scan that read the coils before they were cleared. The second cannot."""


class ModbusCell(Cell):
    """A cell behind Modbus TCP. It connects when it is first used, and reading alone writes nothing.

    A command is one write and a reading is one read, so neither can be torn by a lost connection. The heartbeat runs
    from the start of a run, or from the first `send`, to the end of the run, `withdraw` or `close`.

    Parameters
    ----------
    host, port
        Where the cell's Modbus server listens.
    signals
        How the cell is wired.
    """

    def __init__(self, host: str, port: int, signals: SignalMap) -> None:
        require_pymodbus()
        if not isinstance(signals, SignalMap):
            raise ModelError(f"expected a SignalMap, not {signals!r}; use load_signals or SignalMap.for_shop")
        self.signals, self._span = signals, signals._input_span
        self._robots = signals._handshakes
        self.handshakes = tuple(self._robots)
        self.time_unit = unit = signals.time_unit
        self.patience, self.settling = signals.robot_timeout / unit, signals.settling / unit
        if signals.machine_timeout is not None:
            self.machine_patience = signals.machine_timeout / unit
        beat = signals.heartbeat
        advice = "check the signal map" + ", which has a heartbeat that an older program may lack" * (beat is not None)
        self._link = Link(*checked_address(host, port, 1), signals.device, advice)
        self._heartbeat = None if beat is None else Heartbeat(self._link, beat, signals.heartbeat_timeout)
        # The calendar carries a run's time over to the next process; within one, time must not jump.
        self._epoch = time.time() - time.monotonic()
        # Another thread may close the cell, but not between a command's check and its write.
        self._turn = threading.RLock()
        self._is_commanding = self._is_in_a_run = self._is_closed = self._is_expired = False
        self._confirms = beat is not None
        # By handshake, the number of a command that has not been seen to be taken.
        self._untaken: dict[int, int] = {}
        self._unanswered = 0

    def _now(self) -> float:
        return (self._epoch + time.monotonic()) / self.signals.time_unit

    def read(self) -> Reading:
        """Reads all inputs in one request.

        Returns
        -------
        Reading
            The time, the last command taken, and the sensors.

        Raises
        ------
        CellFault
            If the cell signals a fault, refuses the request, or cannot be reached within `reconnect_timeout`.
        """
        signals = self.signals
        with self._turn:
            self._refuse_if_closed()
            inputs = self._link.insist(self._look, signals.reconnect_timeout, self._say_connecting)
        if signals.fault is not None and inputs[signals.fault]:
            raise CellFault(f"the cell at {self._link.address} signals a fault")
        return Reading(
            self._now(),
            self._accepted(inputs, 1),
            inputs[signals.home],
            {station: inputs[address] for station, address in signals.occupied.items()},
            {machine: inputs[address] for machine, address in signals.done.items()},
            {k: (self._accepted(inputs, k), inputs[own.home]) for k, own in self._robots.items() if k != 1},
        )

    def send(self, number: int, transfers: Sequence[Transfer]) -> None:
        """Writes a command to the coils, in one attempt. If that is lost, the next reading shows it.

        Parameters
        ----------
        number
            The cell takes the command only if this is one more than `accepted`, modulo 256.
        transfers
            Exactly one move. Its `robot` says whose coils get it.
        """
        [transfer] = transfers
        self._offer(number, transfer.robot, self.signals.moves[transfer.origin][transfer.destination])

    def send_ahead(self, number: int, robot: int, site: str) -> None:
        """Writes a trip to the robot's coils, as `send` writes a move.

        Parameters
        ----------
        number
            As for `send`.
        robot
            From 1.
        site
            One of the map's `trips`.
        """
        self._offer(number, robot, self.signals.trips[site])

    def _offer(self, number: int, robot: int, code: int) -> None:
        bits = to_bits(code, self.signals.code_bits) + to_bits(number, NUMBER_BITS)
        with self._turn:
            self._refuse_if_closed()
            if not self._is_commanding:
                self._start_commanding(robot)
            if self._is_expired:
                # The cell has missed the heartbeat, and listens again once it has seen no command.
                self._clear()
                return
            # Counted first, so that an interrupt leaves the write in doubt.
            self._untaken[robot], self._unanswered = number, self._unanswered + 1
            if self._link.write_coils(self._robots[robot].command, bits) is not None:
                self._unanswered -= 1

    def wait(self, until: float) -> bool:
        """Sleeps until the given time, but at most for the map's `poll`.

        Parameters
        ----------
        until
            A time on the cell's clock, which may be infinite.

        Returns
        -------
        bool
            Always True, since a real cell may change at any time.
        """
        time.sleep(min(max(until - self._now(), 0) * self.signals.time_unit, self.signals.poll))
        return True

    def can_move(self, origin: str, destination: str) -> bool:
        """Whether the cell knows a move.

        Parameters
        ----------
        origin, destination
            Two stations.

        Returns
        -------
        bool
            True if the signal map has a code for it.
        """
        return destination in self.signals.moves.get(origin, ())

    def can_send_ahead(self, site: str) -> bool:
        """Whether the cell knows a trip.

        Parameters
        ----------
        site
            "in", a machine, a buffer or "out".

        Returns
        -------
        bool
            True if the signal map has a code for it.
        """
        return site in self.signals.trips

    def withdraw(self, robot: int = 1) -> int:
        """Stops the heartbeat, clears the coils of all commands, and waits until the cell's program has seen that.

        Parameters
        ----------
        robot
            The handshake whose number is wanted.

        Returns
        -------
        int
            The number of the last command that the cell took, which no earlier offer can change any more.

        Raises
        ------
        CellFault
            If that cannot be found out. The message says whether the cell may still take the command.
        """
        return self._withdraw()[robot]

    def _withdraw(self) -> dict[int, int]:
        with self._turn, StopSignals() as signals:
            signals.hold()
            self._stop_commanding()
            try:
                self._insist(self._clear)
            except CellFault as fault:
                raise CellFault(f"{fault}; {self._what_is_left()}") from None
            try:
                return self._final_numbers()
            except CellFault as fault:
                raise CellFault(f"the coils were cleared, but {fault}") from None
            finally:
                self._untaken, self._unanswered = {}, 0

    def close(self) -> None:
        """Disconnects. A run on another thread then ends with a `CellFault`.

        A command that the cell has not been seen to take is withdrawn first, with a warning of what became of it.
        """
        with self._turn, StopSignals() as signals:
            signals.hold()
            self._is_closed, untaken, was_lost, news = self._is_in_a_run, dict(self._untaken), self._link.is_lost, {}
            try:
                for robot, number in self._withdraw().items() if untaken else ():
                    is_taken = number == untaken.get(robot)
                    news[robot] = "was taken, and its move is not stopped" if is_taken else "was withdrawn"
            except CellFault as fault:
                news = {} if was_lost else dict.fromkeys(untaken, f"may have been taken: {fault}")
            finally:
                self._release()
            # A run tells its own story, and has told of a connection that it gave up.
            for robot, number in untaken.items() if news and not self._is_closed else ():
                command = f"command {number}" + f" of handshake {robot}" * (len(self._robots) > 1)
                warnings.warn(f"as the cell at {self._link.address} was closed, {command} {news[robot]}", stacklevel=2)

    def _begin_run(self, robot: int) -> int:
        with self._turn:
            self._is_in_a_run, self._is_closed, self._link.is_lost = True, False, False
            return self._start_commanding(robot)

    def _lacking(self, in_a_map: str, in_a_class: str) -> str:
        return f"the signal map needs {in_a_map}, as `petrisched signals` writes it for this shop"

    def _suspend_offer(self) -> None:
        with self._turn:
            self._clear()

    def _end_run(self) -> None:
        with self._turn:
            self._is_in_a_run = self._is_closed = False
            self._release()

    def _refuse_if_closed(self) -> None:
        if self._is_closed:
            raise CellFault(f"the connection to the cell at {self._link.address} was closed")

    def _start_commanding(self, robot: int) -> int:
        """What an earlier controller left in the coils goes before the first beat, and before its number is read."""
        if self._heartbeat is None:
            warnings.warn(NO_HEARTBEAT, stacklevel=2)
        inputs = self._link.insist(self._look, self.signals.reconnect_timeout, self._say_connecting)
        leftovers = [self._clear_leftover(other, self._accepted(inputs, other)) for other in self._robots]
        self._confirms = self._heartbeat is not None and self._is_echoed(self._heartbeat)
        if self._heartbeat is not None and not self._confirms:
            warnings.warn(
                f"the cell at {self._link.address} does not echo the heartbeat; if its program runs and ignores it,"
                " it may take a command after this controller is killed or cut off",
                stacklevel=2,
            )
        if any(leftovers) and not self._confirms:
            time.sleep(self.signals.settling)
        accepted = self._numbers()[robot]
        self._is_commanding = True
        atexit.register(self.close)
        if self._heartbeat is not None:
            self._heartbeat.start()
        return accepted

    def _clear_leftover(self, robot: int, accepted: int) -> bool:
        """Whether the coils may have held a command that was next in turn. Not every device lets them be read."""
        width, bits = self.signals.code_bits, None
        with suppress(CellFault):
            bits = self._link.read_coils(self.signals._command_span(robot))
        if bits is not None and not any(bits[:width]):
            return False
        self._insist(lambda: self._clear_coils(robot))
        return bits is None or from_bits(bits[width:]) == (accepted + 1) % NUMBERS

    def _stop_commanding(self) -> None:
        self._is_commanding = False
        if self._heartbeat is not None:
            self._heartbeat.stop()

    def _release(self) -> None:
        """A command that was taken goes too, or a cell that is reset could find it next in turn again."""
        was_commanding = self._is_commanding
        self._stop_commanding()
        if was_commanding and not self._link.is_lost:
            with suppress(CellFault):
                self._clear()
        atexit.unregister(self.close)
        self._link.close()

    def _final_numbers(self) -> dict[int, int]:
        """After the coils are cleared, a scan that has read them already may still take the command."""
        signals, heartbeat = self.signals, self._heartbeat
        if self._untaken and self._untaken.items() <= (numbers := self._numbers()).items():
            return numbers
        if heartbeat is None or not self._confirms:
            time.sleep(signals.settling)
        elif self._unanswered:
            # That write may still be on its way. Only a cell that has stopped listening is sure to ignore it.
            time.sleep(signals.heartbeat_timeout)
            if not self._comes_true(lambda _: self._is_expired):
                raise CellFault("the cell's program has not noticed that the heartbeat stopped")
        elif not self._is_echoed(heartbeat):
            raise CellFault("the cell's program does not echo the heartbeat; it may be stopped")
        if self._unanswered:
            self._insist(self._clear)
            if not self._confirms:
                time.sleep(signals.settling)
        return self._numbers()

    def _numbers(self) -> dict[int, int]:
        inputs = self._insist(self._look)
        return {robot: self._accepted(inputs, robot) for robot in self._robots}

    def _is_echoed(self, heartbeat: Heartbeat) -> bool:
        """Whether the cell's program has been through a whole scan since this was called."""
        address = self.signals.echo
        assert address is not None
        level = self._insist(self._look)[address]

        def has_changed(inputs: dict[int, bool]) -> bool:
            return inputs[address] != level

        for _ in range(_ECHOES):
            if not self._comes_true(has_changed, lambda: heartbeat.write(not level)):  # noqa: B023 - called at once
                return False
            level = not level
        return True

    def _comes_true(self, test: Callable[[dict[int, bool]], bool], prompt: Callable[[], None] = lambda: None) -> bool:
        """The last two looks begin after the deadline, so a controller that was held up does not blame the cell."""
        deadline, late_looks = time.monotonic() + self.signals.heartbeat_timeout, 0
        while late_looks < 2:
            late_looks += time.monotonic() >= deadline
            prompt()
            if test(self._insist(self._look)):
                return True
            time.sleep(self.signals.poll)
        return False

    def _what_is_left(self) -> str:
        if self._confirms:
            return f"if it has not, the cell drops it {self.signals.heartbeat_timeout:g} s after the last heartbeat"
        coils = " and ".join(f"{span[0]} to {span[-1]}" for span in map(self.signals._command_span, self._robots))
        return f"the cell may still take it, so clear the coils {coils} before the cell goes on"

    def _look(self) -> dict[int, bool] | None:
        if (inputs := self._link.read_inputs(self._span)) is not None:
            self._is_expired = self.signals.expired is not None and inputs[self.signals.expired]
            if self._untaken and self._is_commanding:
                self._untaken = {
                    k: number for k, number in self._untaken.items() if self._accepted(inputs, k) != number
                }
                self._unanswered *= bool(self._untaken)
        return inputs

    def _accepted(self, inputs: dict[int, bool], robot: int) -> int:
        return from_bits([inputs[self._robots[robot].accepted + k] for k in range(NUMBER_BITS)])

    def _clear(self) -> object | None:
        """A command on offer goes first, in case the connection does not last."""
        robots = sorted(self._robots, key=lambda robot: robot not in self._untaken)
        return all(self._clear_coils(robot) is not None for robot in robots) or None

    def _clear_coils(self, robot: int) -> object | None:
        coils = self.signals._command_span(robot)
        return self._link.write_coils(coils.start, [False] * len(coils))

    def _insist(self, attempt: Callable[[], Reply | None]) -> Reply:
        """A connection that has been given up is not waited for again. Nothing is reported: a listener may raise."""
        return self._link.insist(attempt, 0 if self._link.is_lost else self.signals.reconnect_timeout, lambda: None)

    def _say_connecting(self) -> None:
        report(f"Connecting to {self._link.address}")
