"""Fires a list of timed firings by the net's own arcs. It shares nothing with the search, whose results it checks."""

from __future__ import annotations

import heapq
import math
from bisect import insort
from collections import defaultdict, deque
from collections.abc import Iterable, Mapping

from petrisched._support.text import clock, counted, listing
from petrisched.errors import ModelError, StructureError
from petrisched.net import Arc, Net, Transition, evaluate, places_in
from petrisched.scheduling.model.times import is_before, total


def fixed_time(transition: Transition) -> float:
    """How long a transition takes in a schedule: its mean, whatever the shape of its time."""
    if transition.rate is None:
        return 0
    if transition.formula is not None:
        raise StructureError(
            f"the rate of {transition.name!r} depends on the marking, so it has no fixed time to schedule with;"
            " give it a delay and a number of servers"
        )
    mean = transition.delay.mean if transition.delay else float(f"{1 / transition.rate:.15g}")
    return int(mean) if float(mean).is_integer() else float(mean)


class Replay:
    """A timed marking that moves on with each firing.

    `unready` has, for each place, the times at which its youngest tokens become ready. `clocks` has, for each timed
    transition, the times at which its busy servers finish, in order.
    """

    def __init__(self, net: Net) -> None:
        self.net, self.now, self.values = net, 0.0, net.parameters
        self.tokens = dict(net.initial_marking)
        self.unready = defaultdict[str, deque[float]](deque)
        self.arcs = defaultdict[str, list[Arc]](list)
        self.times = {t.name: fixed_time(t) for t in net.transitions if t.timed}
        self.watchers = defaultdict[str, set[str]](set)
        for arc in net.arcs:
            self.arcs[arc.transition].append(arc)
        for name in self.times:
            formulas = [net[name].guard, *(arc.formula for arc in self.arcs[name])]
            for place in {arc.place for arc in self.arcs[name]}.union(*map(places_in, formulas)):
                self.watchers[place].add(name)
        durations = [time for time in (*self.times.values(), *(place.delay for place in net.places)) if time]
        self.slack = max(1e-9 * min(durations, default=1), 1e-11 * max(durations, default=0))
        self.ranked = [t for t in net.transitions if t.priority > 1]
        self.arrivals: list[tuple[float, str]] = []
        self.clocks: dict[str, list[float]] = {}
        self.suspended = defaultdict[str, list[float]](list)
        self._set_clocks(self.times, 0)

    def fire(self, name: str, time: float) -> str | None:
        """What keeps the transition from firing at this time, or None once it has fired."""
        if is_before(time, self.now, self.slack):
            return f"time runs backwards, from {clock(self.now)}"
        self.wait_until(time)
        for other, ends in self.clocks.items():
            if is_before(ends[0], time, self.slack):
                return f"{other!r} has to fire before, at {clock(ends[0])}, as a timed transition cannot be held back"
        transition = self.net[name]
        if obstacle := self.obstacle(transition):
            return obstacle
        if transition.timed:
            if is_before(time, end := self.clocks[name][0], self.slack):
                return f"its time is not over until {clock(end)}"
            del self.clocks[name][0]
        elif rivals := [t.name for t in self.ranked if t.priority > transition.priority and not self.obstacle(t)]:
            return f"{listing(map(repr, rivals))} can fire, and has a higher priority"
        self._move_tokens(name, time)
        return None

    def wait_until(self, time: float) -> None:
        """Lets tokens become ready, which may start clocks."""
        while self.arrivals and not is_before(time, self.arrivals[0][0], self.slack):
            moment, place = heapq.heappop(self.arrivals)
            self.unready[place].popleft()
            self._set_clocks(self.watchers[place], moment)
        self.now = max(self.now, time)

    def obstacle(self, transition: Transition) -> str | None:
        """Why the transition has no concession now."""
        arcs = self.arcs[transition.name]
        varying = {arc.place for arc in arcs if arc.formula is not None}
        # A formula need not be defined where the constant arcs or the guard disable the transition.
        if obstacle := self._unmet(arc for arc in arcs if arc.place not in varying):
            return obstacle
        if transition.guard is not None and not self._value(transition.guard):
            return f"its guard, {transition.guard}, does not hold"
        if obstacle := self._unmet(arc for arc in arcs if arc.place in varying):
            return obstacle
        if transition.formula is not None and not self._value(transition.formula) > 0:
            return f"its weight, {transition.formula}, is not positive"
        return None

    def _unmet(self, arcs: Iterable[Arc]) -> str | None:
        change = defaultdict[str, int](int)
        for arc in arcs:
            held, weight = self.tokens[arc.place], self._weight(arc)
            if arc.kind == "inhibitor" and held >= weight:
                return f"{arc.place!r} holds {counted(held, 'token')}, which inhibits it"
            if arc.kind in ("input", "read"):
                if held < weight:
                    return f"{arc.place!r} holds {counted(held, 'token')}, and it needs {weight}"
                if (lacking := weight - self._ready(arc.place)) > 0:
                    return f"{arc.place!r} has its tokens ready only at {clock(self.unready[arc.place][lacking - 1])}"
            change[arc.place] += weight * ((arc.kind == "output") - (arc.kind == "input"))
        for place, added in change.items():
            if self.tokens[place] + added > ((capacity := self.net[place].capacity) or math.inf):
                return f"{place!r} holds {counted(self.tokens[place], 'token')}, and its capacity is {capacity}"
        return None

    def flows(self, name: str) -> list[tuple[Arc, int]]:
        """The transition's input and output arcs, with their weights in this marking."""
        return [(arc, self._weight(arc)) for arc in self.arcs[name] if arc.kind in ("input", "output")]

    def missed(self, goal: Mapping[str, int]) -> str | None:
        wrong = [f"{p}={self.tokens[p]} in place of {count}" for p, count in goal.items() if self.tokens[p] != count]
        return f"the firings do not end in the goal, but with {listing(wrong)}" if wrong else None

    def _ready(self, place: str) -> int:
        return self.tokens[place] - len(self.unready[place])

    def _value(self, formula: object) -> float:
        return evaluate(formula, self.values.__getitem__, self.tokens.__getitem__)

    def _weight(self, arc: Arc) -> int:
        if arc.formula is None:
            return arc.weight
        if (value := self._value(arc.formula)) < -1e-9 or abs(value - round(value)) > 1e-9:
            raise ModelError(
                f"transition {arc.transition!r}: its {arc.kind} arc with {arc.place!r}, {arc.formula}, comes to"
                f" {value:g}, which is no count of tokens"
            )
        return round(value)

    def _move_tokens(self, name: str, time: float) -> None:
        flows = self.flows(name)
        for arc, weight in flows:
            self.tokens[arc.place] += weight if arc.kind == "output" else -weight
            if arc.kind == "output" and (delay := self.net[arc.place].delay):
                for _ in range(weight):
                    self.unready[arc.place].append(ready := total(time, delay))
                    heapq.heappush(self.arrivals, (ready, arc.place))
        watchers = {name} if name in self.times else set()
        self._set_clocks(watchers.union(*(self.watchers[arc.place] for arc, _ in flows)), time)

    def _set_clocks(self, names: Iterable[str], time: float) -> None:
        for name in names:
            transition, ends, degree = self.net[name], self.clocks.pop(name, []), 0.0
            if not self.obstacle(transition):
                taken = [(arc.place, self._weight(arc)) for arc in self.arcs[name] if arc.kind == "input"]
                degree = min([transition.servers, *(self._ready(place) // n for place, n in taken if n)])
            if degree == math.inf:
                raise ModelError(
                    f"transition {name!r} has infinitely many servers and takes no token; give it a number"
                )
            while len(ends) > degree:
                left = max(total(ends.pop(), -time), 0)
                if transition.resume:
                    insort(self.suspended[name], left)
            while len(ends) < degree:
                insort(ends, total(time, self.suspended[name].pop() if self.suspended[name] else self.times[name]))
            if ends:
                self.clocks[name] = ends


def first_fault(net: Net, firings: Iterable[tuple[str, float]], goal: Mapping[str, int]) -> str | None:
    replay = Replay(net)
    for number, (name, time) in enumerate(firings, 1):
        if obstacle := replay.fire(name, time):
            return f"firing {number}, of {name!r} at {clock(time)}: {obstacle}"
    return replay.missed(goal)
