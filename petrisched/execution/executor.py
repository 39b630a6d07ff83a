"""Plays a supervisor's token game against a cell.

From Fahmy, "A hierarchical control system for scheduling and supervising flexible manufacturing cells".
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from petrisched._support.progress import report
from petrisched._support.text import clock, listing
from petrisched.errors import CellFault, ModelError, SolverError
from petrisched.execution.cell import NUMBERS, Cell, Reading, clock_start, handshake_in
from petrisched.execution.fitting import check_cell, check_trip, handshakes_for
from petrisched.execution.history import History
from petrisched.execution.journal import Journal
from petrisched.execution.modbus.withdrawal import Offer, telling
from petrisched.execution.pacing import Pacer
from petrisched.execution.replanning import Replanner
from petrisched.execution.stopping import StopSignals
from petrisched.execution.supervisor.building import supervise_plan
from petrisched.execution.supervisor.net import Label, Leg, Supervisor
from petrisched.execution.watching import Watch
from petrisched.plants import multiplied
from petrisched.scheduling import is_before, tidy


class Executor:
    """A transition fires when the net enables it and its condition holds. A command is in the journal before it is
    offered. If the run ends before the cell is seen to take it, it is withdrawn, and the journal gets the outcome.
    Robots work at the same time, but only one command is on offer: the next may need the station that this one frees.

    began, origin: the cell's time and the plan's when the run began.
    untaken: the command that the cell may hold, and has not been seen to take.
    """

    def __init__(self, cell: Cell, history: History, replanner: Replanner, journal: Journal | None) -> None:
        self.cell, self.history, self.replanner, self.journal = cell, history, replanner, journal
        self.watch = Watch(cell, history, replanner.slack)
        self.began: float = 0
        self.origin: float = 0
        self.now: float = 0
        self.alarm = math.inf
        self.offered = 0
        self.untaken: Offer | None = None
        self.resumed = 0
        self._overdue: dict[tuple[str, int], float] = {}
        self._stops = StopSignals()

    def begin(self, setting: Mapping[str, Any]) -> None:
        """A new run counts its time and its commands from what the cell shows now."""
        reading = self.cell.read()
        self.began = reading.time
        self.watch.first = {robot: handshake_in(reading, robot)[0] for robot in handshakes_for(self.shop, self.cell)}
        self.now = self.origin = clock_start(self.shop, self.cell.time_unit)
        if self.journal:
            others = {str(robot): number for robot, number in self.watch.first.items() if robot != 1}
            heading = {**setting, "began": self.began, "origin": self.origin, "first": self.watch.first[1]}
            self.journal.begin(heading | ({"others": others} if others else {}))

    def resume(self, accepted: int | None) -> None:
        """Settles the last command by the number that the cell shows now that nothing is on offer.

        If the cell cannot tell, the same command is offered again, and the numbering sees that it runs once.
        """
        if self.history.doubtful and accepted == (self.watch.number(self.history.robot) + 1) % NUMBERS:
            self.record(self.history.doubtful)
            self.untaken = self.last_offer()
        if (offer := self.untaken) and (outcome := offer.outcome(accepted)) != "unknown":
            self.untaken = None
            self.record(offer.record(outcome, self.now, self.cell), durably=True)
            self.take_over(self.supervisor, self.lots)
        self.resumed = len(self.history.moves)

    def last_offer(self) -> Offer:
        history, robot = self.history, self.history.robot
        task = listing(history.last_transfers) or str(history.tasks[robot])
        return Offer(history.commands, robot, self.watch.number(robot), task)

    def take_over(self, supervisor: Supervisor, lots: int = 1) -> None:
        """From the state that the floor is in, with the marking that the moves so far lead to."""
        self.supervisor, self.lots, self.rule = supervisor, lots, supervisor.arrays
        self.shop, self.names = multiplied(supervisor.plan.shop, lots)
        self.labels = [supervisor.labels[name] for name in supervisor.transition_names]
        self.fired = np.array([sum(self.has_fired(label, lot) for lot in self.names) for label in self.labels], int)
        past = np.repeat(np.arange(len(self.labels)), self.fired).tolist()
        self.tokens = self.rule.after(supervisor.initial_marking.to_array(), past)
        self.pacer = Pacer(supervisor, self.shop, self.names, self.history, self.replanner)
        if (self.tokens < 0).any():
            raise SolverError("the moves so far do not fit the supervisor; please report this with the journal")

    def has_fired(self, label: Label, names: Mapping[str, str]) -> bool:
        part = names[label.legs[0].part]
        ahead = self.history.begun[part] - label.legs[0].number
        if ahead != 1 or label.condition == "home" or label.prepares:
            return ahead > 0
        return self.history.is_done(part) if label.condition == "done" else not self.history.is_carried(part)

    def run(self, setting: Mapping[str, Any], is_new: bool) -> None:
        """Until every part is out. Whatever ends it sooner tells what became of a command that was not taken."""
        self.now, self.resumed = max(self.history.time, self.origin), len(self.history.moves)
        if not is_new and self.is_over():
            return
        self.untaken = None if self.history.is_taken else self.last_offer()
        news: list[str] = []
        with telling(news), self._stops:
            try:
                try:
                    self.start(setting, is_new)
                    self.play()
                finally:
                    self._stops.hold()
            finally:
                self.stop(news)

    def start(self, setting: Mapping[str, Any], is_new: bool) -> None:
        # The compiler's time must not count in a new run, nor keep an old run's command on offer.
        if is_new:
            self.replanner.warm_up()
            self.cell._begin_run(1)
            self.begin(setting)
        else:
            self.resume(self.cell._begin_run(self.history.robot))
            self.replanner.warm_up()

    def play(self) -> None:
        try:
            while not self.is_over():
                self._stops.check()
                self.step()
        except CellFault as fault:
            raise CellFault(f"at {clock(self.now)}, {fault}. No further command was given") from None
        self._stops.check()

    def stop(self, news: list[str]) -> None:
        """The cell comes first, since the journal may be what has failed."""
        try:
            if offer := self.untaken:
                outcome, sentence = offer.withdraw(self.cell)
                news.append(sentence)
                if self.journal:
                    try:
                        self.journal.write(offer.record(outcome, self.now, self.cell), durably=True)
                    except ModelError:
                        news.append("The journal could not record this; a resumed run asks the cell")
        finally:
            self.cell._end_run()

    def is_over(self) -> bool:
        return not self.history.tasks and bool((self.fired == self.lots).all()) and not self.replanner.brings_work()

    def step(self) -> None:
        """One look at the cell, and what follows from it."""
        reading, history = self.read(), self.history
        self.now = max(self.now, tidy(reading.time - self.began + self.origin))
        self.alarm = math.inf
        self.replanner.listen()
        if is_taken := self.watch.is_taken(reading):
            self.untaken, history.is_taken = None, True
        if self.watch.agrees(reading, self.now):
            if is_taken:
                self.note_progress(reading)
            if not is_taken:
                if handshake_in(reading, history.robot)[1] and self.offer():
                    return
            elif self.has_come(self.replanner.next_time()):
                self.replan()
                return
            else:
                self.follow(reading)
                if self.is_over() or self.command(reading):
                    return
        elif self.untaken:
            self.cell._suspend_offer()
        if not self.cell.wait(min(self.alarm, self.watch.deadline) - self.origin + self.began):
            raise CellFault(f"expected {self.awaited()}, and nothing will happen")

    def note_progress(self, reading: Reading) -> None:
        history = self.history
        if self.shop.features and not history.is_timed and self.now > history.tasks[history.robot].start:
            self.record({"taken": history.commands, "time": self.now})
        history.is_timed = True
        for robot in [robot for robot in history.tasks if handshake_in(reading, robot)[1]]:
            self.record(history.end_of(robot, self.now))

    def read(self) -> Reading:
        try:
            return self.cell.read()
        except CellFault as fault:
            raise CellFault(f"expected {self.awaited()}, and {fault}") from None

    def awaited(self) -> str:
        if self.history.tasks:
            return " and ".join(map(self.watch.task, self.history.tasks))
        busy = [(self.labels[k], self.part_of(k)) for k in self.enabled() if self.labels[k].condition == "done"]
        return listing(f"{label.legs[0].destination} to finish {part}" for label, part in busy) or "the cell's signals"

    def enabled(self) -> list[int]:
        return np.flatnonzero(self.rule.enabled(self.tokens, priorities=False) & (self.fired < self.lots)).tolist()

    def part_of(self, transition: int) -> str:
        """A transition's n-th firing is for the n-th lot."""
        return self.names[self.fired[transition]][self.labels[transition].legs[0].part]

    def fire(self, transition: int) -> None:
        self.tokens = self.rule.after(self.tokens, [transition])
        self.fired[transition] += 1

    def has_come(self, time: float) -> bool:
        if is_early := time == math.inf or is_before(self.now, time, self.replanner.slack):
            self.alarm = min(self.alarm, time)
        return not is_early

    def follow(self, reading: Reading) -> None:
        """Fires the transitions that only wait for the cell."""
        for condition in ("arrived", "done"):
            for transition in self.enabled():
                label, part = self.labels[transition], self.part_of(transition)
                if label.condition == condition and not self.history.is_carried(part):
                    if condition == "done":
                        if not self.is_finished(part, label, reading):
                            continue
                        self.record({"done": part, "time": self.now})
                    self.fire(transition)
        for transition in self.enabled() if self.shop.features else ():
            if (label := self.labels[transition]).prepares:
                leg = label.legs[0]._replace(part=self.part_of(transition))
                is_there = label.condition == "set up" or (self.is_free(leg, reading) and not self.pacer.trip_time(leg))
                if is_there and self.has_come(self.pacer.ready(label, leg)):
                    self.fire(transition)

    def is_free(self, leg: Leg, reading: Reading) -> bool:
        return leg.robot not in self.history.tasks and handshake_in(reading, leg.robot)[1]

    def is_finished(self, part: str, label: Label, reading: Reading) -> bool:
        leg = label.legs[0]._replace(part=part)
        if leg.destination not in reading.done:
            return self.has_come(self.replanner.timer_end(leg, self.history, self.now))
        if not reading.done[leg.destination] and self.cell.machine_patience < math.inf:
            self.watch_machine(leg)
        return reading.done[leg.destination]

    def watch_machine(self, leg: Leg) -> None:
        """The patience counts from when this controller first finds the operation late, breakdowns allowed for."""
        operation = leg.part, self.history.steps[leg.part]
        if not self.has_come(self.replanner.timer_end(leg, self.history, self.now)):
            self._overdue.pop(operation, None)
        elif self.has_come(self._overdue.setdefault(operation, self.now) + self.cell.machine_patience):
            raise CellFault(f"expected {leg.destination} to finish {leg.part}, and it has not")

    def command(self, reading: Reading) -> bool:
        """Gives the next command, if there is one. A free robot takes the move that is earliest in the plan."""
        ready = [k for k in self.enabled() if self.labels[k].condition in ("home", "travelled")]
        for transition in sorted(ready, key=lambda k: self.fired[k]):
            label, names = self.labels[transition], self.names[self.fired[transition]]
            legs = [leg._replace(part=names[leg.part]) for leg in label.legs]
            if not all(self.is_free(leg, reading) for leg in legs):
                continue
            if label.condition == "travelled":
                if time := self.pacer.trip_time(legs[0]):
                    check_trip(self.cell, site := self.pacer.site(legs[0]))
                    self.record(self.history.trip(legs[0].robot, site, time, self.now), durably=True)
                    self.offer()
                    return True
            elif self.may_start(transition, legs):
                self.record(self.history.command(self.shop, legs, self.now), durably=True)
                self.fire(transition)
                total = len(self.supervisor.plan.moves) * self.lots
                moving = listing(self.history.last_transfers)
                report(f"Running: at {self.now:.1f}, move {len(self.history.moves):,} of {total:,}, {moving}")
                self.offer()
                return True
        return False

    def may_start(self, transition: int, legs: list[Leg]) -> bool:
        floors = (self.replanner.not_before(leg, self.now) for leg in legs)
        if not self.has_come(max(self.labels[transition].timer, *floors)):
            return False
        start = self.pacer.start(transition, self.fired, self.now)
        return start is not None and self.has_come(start)

    def offer(self) -> bool:
        """Whether this controller offers the command for the first time, and so should look again at once."""
        is_new, self.offered = self.offered != self.history.commands, self.history.commands
        self._stops.check()
        self.untaken = offer = self.last_offer()
        try:
            if site := self.history.tasks[offer.robot].site:
                self.cell.send_ahead(offer.number, offer.robot, site)
            else:
                self.cell.send(offer.number, self.history.last_transfers)
        except CellFault as fault:
            raise CellFault(f"expected {self.awaited()}, and {fault}") from None
        return is_new

    def replan(self) -> None:
        plan, record = self.replanner.repair(self.history, self.now)
        check_cell(plan, self.cell)
        self.take_over(supervise_plan(plan, self.supervisor.robot))
        self.record(record, durably=True)

    def record(self, record: Mapping[str, Any], durably: bool = False) -> None:
        """What the cell still shows after a crash need not wait for the disk."""
        if self.journal:
            self.journal.write(record, durably)
        self.history.apply(record)
        self.replanner.apply(record)
