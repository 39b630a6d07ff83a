"""A net and a goal as the tables of the firing rule, with all that their structure tells the search."""

from __future__ import annotations

import math
from collections.abc import Mapping
from fractions import Fraction

import numpy as np

from petrisched._support.arrays import Flags, Ints, starts_of
from petrisched._support.text import listing
from petrisched.errors import StructureError
from petrisched.net import NO_LIMIT, Net, readers_of
from petrisched.scheduling.model.ticks import _common_tick
from petrisched.scheduling.nets.replay import fixed_time
from petrisched.scheduling.nets.search.firing import ARC, MOVE, NEVER, NO_SLOT, SLOT
from petrisched.scheduling.nets.state_equation import StateEquation

_MOST_TICKS = 2**40
"""In the longest time. Times without a common tick are rounded down to so many."""


class Model:
    """The slots are the places and then the timed transitions. `gives` and `takes` are flags for the net's entries.

    `firings` solves the state equation, and is None if that proves the goal out of reach.
    """

    def __init__(self, net: Net, goal: Mapping[str, int]) -> None:
        self.net, self.goal, arrays = net, goal, net.arrays
        self.place, self.transition, self.timed = arrays.place, arrays.transition, np.flatnonzero(arrays.timed)
        self.places, self.transitions = arrays.shape
        self.moves = np.zeros(self.transitions + 1, MOVE)
        self.slots = np.zeros(self.places + len(self.timed), SLOT)
        self.arcs = np.zeros(len(self.place), ARC)
        self._set_times()
        self.watched = self._watched()
        self.usable, self.matters = self._relevant()
        self.gives: Flags = ((arrays.taken + arrays.change > 0) | arrays.variable) & self._counts()
        self.takes: Flags = ((arrays.taken > 0) | arrays.variable) & self._counts()
        self.equation = StateEquation(net, goal, self.usable)
        self.firings = self.equation.fewest_firings()
        self.fewest = 0.0 if self.firings is None else float(self.firings.sum())
        self._set_arcs()
        self._set_moves()
        self._set_slots()
        self._limit_sources()
        self.moves["forced_by"] = self._forcing_places()

    @property
    def is_monotone(self) -> bool:
        """Whether the relaxed rule is the net's own: nothing is timed, and no priority depends on a delay."""
        return not len(self.timed) and not ((self.moves["priority"] > 1) & (self.moves["waits"] > 0)).any()

    def time_of(self, ticks: int) -> float:
        time = ticks * self.tick
        return int(time) if time.denominator == 1 else float(time)

    def for_places(self, entries: Flags) -> Ints:
        """How many of the entries each place has."""
        return np.bincount(self.place[entries], minlength=self.places)

    def for_transitions(self, entries: Flags) -> Flags:
        """Whether each transition has one of the entries."""
        return np.bincount(self.transition[entries], minlength=self.transitions) > 0

    def _counts(self) -> Flags:
        return self.usable[self.transition] & self.matters[self.place]

    def _set_times(self) -> None:
        times = [place.delay for place in self.net.places] + [fixed_time(self.net.transitions[t]) for t in self.timed]
        longest = max(times, default=0)
        tick = _common_tick({time for time in times if time}, longest / _MOST_TICKS)
        self.is_exact, self.tick = tick is not None, tick or Fraction(longest) / _MOST_TICKS
        whole = round if self.is_exact else math.floor
        self.slots["time"] = [max(whole(Fraction(time) / self.tick), 1) if time else 0 for time in times]
        self.moves["slot"] = NO_SLOT
        self.moves["slot"][self.timed] = np.arange(self.places, len(self.slots))
        self.moves["time"][self.timed] = self.slots["time"][self.places :]

    def _watched(self) -> Flags:
        """The places in which more tokens and fewer can both do harm: those of formulas and of higher priorities."""
        watched = self.for_places((self.net.arrays.priority > 1)[self.transition]) > 0
        watched[readers_of(self.net.arrays)[:, 1]] = True
        return watched

    def _relevant(self) -> tuple[Flags, Flags]:
        """The transitions that can help to reach the goal or cannot be left out, and the places whose tokens matter."""
        arrays, place, transition = self.net.arrays, self.place, self.transition
        both = self.watched | (self.for_places(arrays.timed[transition]) > 0)
        renews = both[place] & (self.slots["time"][place] > 0) & (arrays.taken > 0)
        both[[self.net[name].index for name in self.goal]] = True
        usable = arrays.timed | (arrays.priority > 1) | self.for_transitions(arrays.variable | renews)
        while True:
            more = both | (self.for_places(usable[transition] & (arrays.least > 0)) > 0)
            fewer = both | (self.for_places(usable[transition] & (arrays.most < NO_LIMIT)) > 0)
            helps = self.for_transitions(((arrays.change > 0) & more[place]) | ((arrays.change < 0) & fewer[place]))
            if not (helps & ~usable).any():
                return usable, more | fewer
            usable |= helps

    def _set_arcs(self) -> None:
        arrays, arcs = self.net.arrays, self.arcs
        arcs["place"], arcs["least"], arcs["need"], arcs["most"] = self.place, arrays.least, arrays.least, arrays.most
        arcs["taken"], arcs["given"] = arrays.taken, (arrays.taken + arrays.change) * self.gives
        arcs["gives"] = self.gives & ((arrays.change > 0) | arrays.variable)
        arcs["takes"] = self.takes & ((arrays.change < 0) | arrays.variable)

    def _set_moves(self) -> None:
        arrays, moves, place = self.net.arrays, self.moves[:-1], self.place
        moves["first"], moves["last"], moves["priority"] = arrays.starts[:-1], arrays.starts[1:], arrays.priority
        moves["usable"], moves["formulas"] = self.usable, arrays.dependent
        needs = (arrays.least > 0) | arrays.variable
        moves["waits"] = self.for_transitions(needs & (self.slots["time"][place] > 0))
        is_shared = needs & (self.for_places(self.takes)[place] > self.takes)
        may_stop = self.for_transitions(is_shared | (arrays.most < NO_LIMIT)) | arrays.dependent
        moves["resumes"] = arrays.resume & may_stop
        if names := [self.net.transition_names[t] for t in np.flatnonzero(moves["resumes"] & moves["waits"])]:
            raise StructureError(
                f"the search cannot take {listing(names)}, whose time resumes and which needs a place with a delay;"
                " schedule net.with_delays_as_transitions()"
            )
        # An interrupted time may have next to nothing left, so no bound counts on it.
        self.slots["time"][moves["slot"][moves["resumes"] > 0]] = 0
        watchers: list[set[int]] = [set() for _ in range(self.places)]
        tests = np.column_stack([self.transition, place])[needs | (arrays.most < NO_LIMIT)]
        for watcher, watched in np.vstack([tests, readers_of(arrays)]).tolist():
            watchers[watched] |= {watcher} if arrays.timed[watcher] else set()
        moving = (self.gives | self.takes).tolist()
        affected = [{t} if arrays.timed[t] else set() for t in range(self.transitions)] + [set(self.timed.tolist())]
        for number, moved, is_moved in zip(self.transition.tolist(), place.tolist(), moving, strict=True):
            affected[number] |= watchers[moved] if is_moved else set()
        starts = starts_of(list(map(len, affected)))
        self.moves["first_affected"], self.moves["last_affected"] = starts[:-1], starts[1:]
        self.affected: Ints = np.array([t for own in affected for t in sorted(own)], np.int64)

    def _set_slots(self) -> None:
        self.slots["most"], self.slots["limit"], self.slots["server"], self.slots["tail"] = NEVER, NEVER, NO_SLOT, -1
        slots, equation, arrays = self.slots[: self.places], self.equation, self.net.arrays
        if self.firings is not None:
            slots["most"][equation.emptied()] = 0
        for name, tokens in self.goal.items():
            slots["least"][self.net[name].index] = slots["most"][self.net[name].index] = tokens
        slots["limit"] = np.where(self.for_places(self.arcs["takes"] > 0), NEVER, slots["most"])
        self.is_sole_taker: Flags = self.takes & (self.for_places(self.takes)[self.place] == 1) & ~arrays.variable
        serves = self.is_sole_taker & (arrays.timed & (self.moves["resumes"][:-1] == 0))[self.transition]
        serves &= ~equation.opaque[self.place]
        slots["server"][self.place[serves]] = self.moves["slot"][self.transition[serves]]
        slots["weight"][self.place[serves]] = arrays.taken[serves]

    def _limit_sources(self) -> None:
        """A transition that only adds tokens to one plain place, in no time, can wait until they are needed."""
        arrays, place = self.net.arrays, self.place
        is_plain = (self.slots["time"][: self.places] == 0) & ~self.watched & (self.equation.most == np.inf)
        is_plain &= self.for_places((arrays.most < NO_LIMIT) | arrays.timed[self.transition]) == 0
        is_source = (np.diff(arrays.starts) == 1) & ~arrays.dependent
        needed = np.zeros(self.places, np.int64)
        np.maximum.at(needed, place, arrays.least)
        feeds = is_source[self.transition] & (arrays.least == 0) & is_plain[place]
        self.arcs["most"][feeds] = needed[place[feeds]] - 1

    def _forcing_places(self) -> Ints:
        """For each transition whose early firing harms no other, a place that only it can empty.

        While that place has more tokens than in the goal, some best schedule fires the transition as soon as it can.
        """
        arrays, place, used = self.net.arrays, self.place, self.usable[self.transition]
        needs, limits = used & (arrays.least > 0), used & (arrays.most < NO_LIMIT)
        harms = self.takes & (self.for_places(needs)[place] > 1)
        harms |= self.gives & (self.for_places(limits)[place] > limits)
        harms |= (self.gives | self.takes) & self.watched[place]
        forces = self.takes & (arrays.change < 0) & (self.slots["most"][place] < NEVER)
        forces &= ~self.for_transitions(harms)[self.transition]
        found = np.full(len(self.moves), NO_SLOT)
        found[self.transition[forces]] = place[forces]
        return found
