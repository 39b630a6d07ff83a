"""The patterns of a shop's timed net. Each is written when it is first asked for, and returns its transitions' names.

So the whole net and the part of it that one plan touches come from the same code, and have the same names.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

from petrisched.errors import LimitError
from petrisched.net import Net, Place, add_arc_unchecked, add_immediate_unchecked, add_place_unchecked
from petrisched.plants.shops.handling import IN, OUT
from petrisched.plants.shops.machine_times import setup_times
from petrisched.plants.shops.move_rules import job_move_time, needs_robot, sites_of, travel_between
from petrisched.plants.shops.shop import Shop, storage_of

MAX_TRANSITIONS = 200_000


class Stop(NamedTuple):
    """Where a job's part is on one of its routes, with the number of operations that it has begun."""

    job: str
    route: int
    begun: int
    location: str


class Leg(NamedTuple):
    """A move that a job's part can make."""

    origin: Stop
    target: Stop


@lru_cache(maxsize=4096)
def _word(name: str) -> str:
    """A name with a space or a slash is quoted, so that no two nodes get the same."""
    return name if re.fullmatch(r"[\w:.-]+", name) else repr(name)


def _difference(time: float, less: float) -> float:
    """As on paper."""
    return time - less if isinstance(time - less, int) else float(Decimal(str(time)) - Decimal(str(less)))


class ShopPatterns:
    """`net` has the patterns that were asked for so far, and its `goal` the parts of every job at `out`."""

    def __init__(self, shop: Shop, most_transitions: float = math.inf) -> None:
        self.shop, self.net, self.storage, self.room = shop, Net(shop.name), storage_of(shop), most_transitions
        self.travels, self.swaps = "empty travel" in shop.features, shop.allows_swaps
        self.machines, self.places = frozenset(shop.machines), dict[str, Place]()
        self.changing = {machine for machine, table in shop.setups.items() if any(setup_times({machine: table}))}
        self.net.goal = {self._place(f"{_word(name)}.{OUT}").name: job.lot for name, job in shop.jobs.items()}

    def _place(self, name: str, tokens: int = 0, delay: float = 0) -> Place:
        if (place := self.places.get(name)) is None:
            place = self.places[name] = add_place_unchecked(self.net, name, tokens, None, delay)
        return place

    def _join(self, name: str, inputs: Iterable[Place], outputs: Iterable[Place]) -> str:
        if name not in self.net:
            if (room := self.room - 1) < 0:
                raise LimitError(
                    f"the shop's timed net would have over {MAX_TRANSITIONS:,} transitions; `schedule` takes the shop"
                    " itself, and a plan's `firings` need no net"
                )
            self.room, transition = room, add_immediate_unchecked(self.net, name)
            for place in inputs:
                add_arc_unchecked(self.net, "input", place, transition)
            for place in outputs:
                add_arc_unchecked(self.net, "output", place, transition)
        return name

    # Parts

    def leg(self, origin: Stop, location: str) -> Leg:
        """The move from a stop to a location."""
        return Leg(origin, Stop(origin.job, origin.route, origin.begun + (location in self.machines), location))

    def work(self, stop: Stop) -> float:
        """The processing time there."""
        if stop.location not in self.machines:
            return 0
        return self.shop.jobs[stop.job].routes[stop.route][stop.begun - 1][stop.location]

    def carrying(self, leg: Leg) -> float:
        """The time that the move takes."""
        return job_move_time(self.shop, leg.origin.job, leg.origin.location, leg.target.location)

    def _operation(self, stop: Stop, number: int) -> str:
        return (
            f"{_word(stop.job)}/" + f"route{stop.route + 1}/" * (len(self.shop.jobs[stop.job].routes) > 1) + str(number)
        )

    def _label(self, leg: Leg) -> str:
        origin, target = leg
        return f"{self._operation(origin, origin.begun + 1)} {_word(origin.location)}>{_word(target.location)}"

    def _at(self, stop: Stop) -> Place:
        job, location = self.shop.jobs[stop.job], stop.location
        if location == IN:
            return self._place(f"{_word(stop.job)}.{IN}", 0 if job.release else job.lot, job.release)
        if location == OUT:
            return self._place(f"{_word(stop.job)}.{OUT}")
        if location in self.machines:
            return self._place(f"{self._operation(stop, stop.begun)} on {_word(location)}", delay=self.work(stop))
        return self._place(f"{self._operation(stop, stop.begun + 1)} in {_word(location)}")

    def _leaving(self, stop: Stop) -> Place:
        if self.shop.breaks.get(stop.location):
            return self._place(f"{self._operation(stop, stop.begun)} done on {_word(stop.location)}")
        return self._at(stop)

    def release(self, job: str) -> str | None:
        """The first tokens of a net are ready at 0, so a part's date is the delay of the place that it is put in."""
        if not self.shop.jobs[job].release:
            return None
        ordered = self._place(f"{_word(job)}.ordered", self.shop.jobs[job].lot)
        return self._join(f"order {_word(job)}", [ordered], [self._at(Stop(job, 0, 0, IN))])

    # Moves

    def _room(self, location: str) -> list[Place]:
        slots = 1 if location in self.machines else math.inf if location in (IN, OUT) else self.storage.slots
        return [] if slots == math.inf else [self._place(f"{_word(location)}.free", int(slots))]

    def _departure(self, leg: Leg) -> tuple[list[Place], list[Place]]:
        """The half of a move that takes the part and a robot, and frees the origin."""
        origin, target = leg.origin.location, leg.target.location
        inputs, outputs = [self._leaving(leg.origin), *self._robot(leg, 0)], []
        if origin != target:
            outputs += [self._left_by(origin, leg.origin.job)] if origin in self.changing else self._room(origin)
        if self.storage.kind == "feeder" and target in self.machines and origin != self.storage.before(target):
            # A part in the feeder goes first.
            feeder = self._room(self.storage.before(target))
            inputs, outputs = inputs + feeder, outputs + feeder
        return inputs, outputs

    def _claim(self, leg: Leg) -> tuple[list[Place], list[Place]]:
        """The half that claims the destination."""
        target, time = leg.target.location, self.carrying(leg)
        inputs = []
        if target != leg.origin.location:
            inputs = [self._set_for(leg)] if target in self.changing else self._room(target)
        if time:
            return inputs, [self._place(f"{self._label(leg)} under way", delay=time)]
        return inputs + self._duty(target), [self._at(leg.target), *self._robot(leg, 1)]

    def move(self, leg: Leg) -> str:
        """Fires as the move starts."""
        (taken, freed), (claimed, given), steady = self._departure(leg), self._claim(leg), self._steady()
        return self._join(self._label(leg), taken + claimed + steady, freed + given + steady)

    def arrival(self, leg: Leg) -> str | None:
        """Fires as a move that takes time ends."""
        if not (time := self.carrying(leg)):
            return None
        inputs = [self._place(f"{self._label(leg)} under way", delay=time), *self._duty(leg.target.location)]
        return self._join(f"{self._label(leg)} ends", inputs, [self._at(leg.target), *self._robot(leg, 1)])

    # Robots

    def _robot(self, leg: Leg, end: int) -> list[Place]:
        """Where the move takes its robot from (0), or leaves it (1)."""
        shop, origin, target = self.shop, leg.origin.location, leg.target.location
        if not needs_robot(shop, origin, target):
            return []
        if not self.travels:
            return [self._place("robots idle", shop.robots)]
        return [(self._robot_ready, self._robot_at)[end](sites_of(shop, origin, target)[end])]

    def _robot_at(self, site: str) -> Place:
        return self._place(f"robot at {_word(site)}", self.shop.robots * (site == IN))

    def _robot_ready(self, site: str) -> Place:
        """Apart from where a robot has stopped, or it could cut a long way short by two shorter ones."""
        return self._place(f"robot ready at {_word(site)}")

    def travel(self, site: str, next_site: str) -> list[str]:
        """A robot's way from the end of one move to the start of its next."""
        name, time = f"travel {_word(site)}>{_word(next_site)}", travel_between(self.shop, site, next_site)
        return self._passage(name, self._robot_at(site), self._robot_ready(next_site), time, [])

    def _passage(self, name: str, source: Place, target: Place, time: float, tested: list[Place]) -> list[str]:
        if not time:
            return [self._join(name, [source], [target])]
        between = self._place(f"{name} under way", delay=time)
        return [
            self._join(name, [source, *tested], [between, *tested]),
            self._join(f"{name} ends", [between, *tested], [target, *tested]),
        ]

    # Set-ups

    def _left_by(self, machine: str, job: str | None) -> Place:
        if job is None or not any(self.shop.setups[machine].get(job, {}).values()):
            return self._room(machine)[0]
        return self._place(f"after {_word(job)} on {_word(machine)}")

    def _set_for(self, leg: Leg) -> Place:
        return self._place(f"set {self._purpose(leg)}")

    def _purpose(self, leg: Leg) -> str:
        time = self.carrying(leg)
        return f"{_word(leg.target.location)} for {_word(leg.target.job)}" + f" in {float(time)!r}" * bool(time)

    def setup(self, last: str | None, leg: Leg) -> list[str]:
        """Readies the destination after this job. The move may start as long before that is done as it takes."""
        machine = leg.target.location
        if machine not in self.changing or machine == leg.origin.location:
            return []
        source = self._left_by(machine, last)
        row = self.shop.setups[machine].get(last or "", {})
        name = f"set up {self._purpose(leg)}" + f" after {_word(last or '')}" * any(row.values())
        time = max(_difference(row.get(leg.target.job, 0), self.carrying(leg)), 0)
        return self._passage(name, source, self._set_for(leg), time, self._steady())

    # Breaks

    def _duty(self, location: str) -> list[Place]:
        """The token that an operation and a break both need."""
        return [self._place(f"{_word(location)}.idle", 1)] if self.shop.breaks.get(location) else []

    def finish(self, stop: Stop) -> str | None:
        """Ends an operation on a machine with breaks, where the part may stay through one."""
        if not (duty := self._duty(stop.location)):
            return None
        name = f"{self._operation(stop, stop.begun)} ends on {_word(stop.location)}"
        return self._join(name, [self._at(stop)], [self._leaving(stop), *duty])

    def pause(self, machine: str, number: int) -> tuple[str, str, str]:
        """A break's three transitions: for the time 0, for its start and for its end."""
        (begins, ends), duty = self.shop.breaks[machine][number], self._duty(machine)
        name = f"break {number + 1} of {_word(machine)}"
        due = self._place(f"{name} due", delay=max(begins, 0))
        lasting = self._place(f"{name} under way", delay=_difference(ends, max(begins, 0)))
        return (
            self._join(f"{name} is set", [self._place(f"{name} planned", 1)], [due]),
            self._join(name, [due, *duty], [lasting]),
            self._join(f"{name} ends", [lasting], duty),
        )

    # Swaps

    def _steady(self) -> list[Place]:
        return [self._place("swap none", 1)] if self.swaps else []

    def swap(self) -> tuple[str, str, str]:
        """A swap begins, turns from lifting parts to putting them down, and ends. No other move comes between.

        So all its moves could be made at the moment of the turn, and a lifted part gains nothing by waiting.
        """
        lifting, putting, is_new = self._place("swap lifting"), self._place("swap putting"), "swap ends" not in self.net
        names = (
            self._join("swap begins", self._steady(), [lifting]),
            self._join("swap turns", [lifting], [putting]),
            self._join("swap ends", [putting], self._steady()),
        )
        if is_new:
            add_arc_unchecked(self.net, "inhibitor", self._place("swap parts"), self.net["swap ends"])
        return names

    def _lifted(self, leg: Leg) -> list[Place]:
        return [self._place(f"{self._label(leg)} lifted"), self._place("swap parts")]

    def lift(self, leg: Leg) -> str:
        """The first half of a move in a swap."""
        (taken, freed), phase = self._departure(leg), self._place("swap lifting")
        return self._join(f"{self._label(leg)} lift", [*taken, phase], [*freed, *self._lifted(leg), phase])

    def put(self, leg: Leg) -> str:
        """Its second half."""
        (claimed, given), phase = self._claim(leg), self._place("swap putting")
        return self._join(f"{self._label(leg)} put", [*self._lifted(leg), *claimed, phase], [*given, phase])
