"""An exact model of a cycle for CP-SAT.

Each move has a phase from 0 to the cycle time T, and each stay the number of times that a new cycle begins during it.
Where times alone cannot tell a deadlock from moves that follow each other in one instant, moves have ranks too.

The best T may be a fraction, and with longest stays the only T near it that works. So the model is a relaxation of the
problem in real times: a cycle with a real T gives a solution with its phases rounded down to whole units and T rounded
up. Every bound therefore holds for real times, and solutions serve only for their orders.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from itertools import combinations, pairwise, product
from typing import Any, NamedTuple

import numpy as np
from ortools.sat.python import cp_model

from petrisched._support.parallel import checkpoint
from petrisched._support.solvers import sat_solver, until_stopped
from petrisched.errors import SolverError
from petrisched.plants import IN, OUT, is_buffer
from petrisched.scheduling.cyclic.cycle import Cycle
from petrisched.scheduling.cyclic.ratio import fraction
from petrisched.scheduling.cyclic.solvers.ways import Placed, Stop, Way, Ways, shortest_lags

_MOST_TRIPLES = 30_000
_MANY_UNITS = 2**17
_STEPS = 300


class _Moment(NamedTuple):
    phase: Any
    rank: Any


class _Turn(NamedTuple):
    """A use of a machine or a robot, which begins with the move into `stop`. `wraps` if it ends in the next cycle."""

    way: Way
    present: Any
    ends: _Moment
    wraps: Any

    @property
    def stop(self) -> Stop:
        return self.way.target


class Outcome(NamedTuple):
    """The cycles that were found, the last one best. No cycle of the model has a time of `above` or less."""

    cycles: list[Cycle]
    above: Fraction
    is_complete: bool
    interrupted: bool


def _not(literal: Any) -> Any:
    return not literal if isinstance(literal, bool) else ~literal


class CycleModel:
    """The cycles whose time is from `least` to `most`. With `span`, it seeks the least span up to that instead.

    Unless it `has_start_up`, it leaves out the direct ways that only a start-up or a close-down takes.
    """

    def __init__(
        self,
        ways: Ways,
        unit: Fraction,
        least: Fraction,
        most: Fraction,
        has_start_up: bool,
        span: Fraction | None = None,
    ) -> None:
        self.has_start_up = has_start_up
        self.ways, self.shop, self.unit, self.model = ways, ways.shop, unit, cp_model.CpModel()
        self.most, self.span = math.ceil(most / unit), span
        self.period: Any = self.most
        if span is None:
            self.period = self.model.new_int_var(min(max(math.ceil(least / unit), 1), self.most), self.most, "")
        self.holds_all = not (self.shop.buffer == "feeder" and self.shop.has_robot and self.shop.allows_swaps)
        """Whether no cycle is left out. A swap in which one part passes a feeder that another enters is."""
        self.is_ranked = self.shop.robots > 1 or not all(way.is_carried and self._units(way.time) for way in ways.all)
        self.present: dict[Stop, Any] = {}
        self.taken: dict[int, Any] = {}
        self.enters: dict[Stop, _Moment] = {}
        self.leaves: dict[Stop, _Moment] = {}
        self.wraps: dict[Stop, Any] = {}
        self.rounds: dict[Stop, Any] = {}
        self.carriers: dict[Stop, Any] = defaultdict(lambda: 0)
        self._ahead: dict[tuple[Stop, Stop], Any] = {}
        self._together: dict[frozenset[Stop], Any] = {}
        for part in self.shop.parts:
            self._add_part(part)
        self._break_symmetries()
        for location, stops in ways.holds.items():
            checkpoint()
            if self.shop.is_machine(location):
                self._share_machine(location, stops)
            else:
                self._share_buffer(stops)
        self._share_robots()
        # In coarse steps, or CP-SAT would return the same orders again and again, each time a unit better.
        goal, top = (self.period, self.most) if span is None else (self._span(span), math.floor(span / unit))
        self.step = max(top // _STEPS, 1)
        self.model.add(goal <= top - self.step * (saved := self.model.new_int_var(0, 2 * _STEPS, "")))
        self.model.minimize(-saved)

    def _units(self, *times: float) -> int:
        return math.floor(sum(map(fraction, times)) / self.unit)

    def _moment(self) -> _Moment:
        phase = self.model.new_int_var(0, self.most, "")
        self.model.add(phase <= self.period)
        return _Moment(phase, self.model.new_int_var(0, self.ways.most_moves, "") if self.is_ranked else 0)

    def _require(self, constraint: Any, *conditions: Any) -> None:
        if not any(condition is False for condition in conditions):
            self.model.add(constraint).only_enforce_if([each for each in conditions if each is not True])

    def _follows(
        self, earlier: _Moment, later: _Moment, lag: int, cycles: int, *conditions: Any, is_strict: bool = True
    ) -> None:
        if lag > 0 or not cycles:
            self._require(later.phase + cycles * self.period >= earlier.phase + lag, *conditions)
        if self.is_ranked and not (lag or cycles):
            self._require(later.rank >= earlier.rank + is_strict, *conditions)

    def _any(self, literals: Sequence[Any]) -> Any:
        """Of literals that exclude each other."""
        if len(literals) == 1:
            return literals[0]
        self.model.add(sum(literals) == (either := self.model.new_bool_var("")))
        return either

    def _add_part(self, part: str) -> None:
        model, source, routes = self.model, self.ways.sources[part], self.ways.layers[part]
        stops = [stop for route in routes for layer in route for stop in layer]
        self.enters |= {stop: self._moment() for stop in stops}
        self.present[source] = True
        for stop in (source, *stops):
            if stop.ways_in:
                sure = len(routes) == 1 and _is_unavoidable(stop, routes[0])
                self.present[stop] = self._any([self.taken[way.number] for way in stop.ways_in])
                if sure and self.present[stop] is not True:
                    model.add_bool_or(self.present[stop])
                    self.present[stop] = True
            if len(stop.ways_out) == 1:
                self.taken[stop.ways_out[0].number] = self.present[stop]
                self.leaves[stop] = self.enters[stop.ways_out[0].target]
            elif stop.ways_out:
                self.taken |= {way.number: model.new_bool_var("") for way in stop.ways_out}
                model.add(sum(self.taken[way.number] for way in stop.ways_out) == self.present[stop])
                self.leaves[stop] = self._moment()
                for way in stop.ways_out:
                    for own, other in zip(
                        self.leaves[stop][: 1 + self.is_ranked], self.enters[way.target], strict=False
                    ):
                        self._require(own == other, self.taken[way.number])
            if stop.ways_in and stop.ways_out:
                self._add_stay(stop)

    def _add_stay(self, stop: Stop) -> None:
        model, enters, leaves = self.model, self.enters[stop], self.leaves[stop]
        if stop.slots == 1:
            once = self.wraps[stop] = model.new_bool_var("")
            never = ~once
        else:
            # Beyond these many cycles, a longer wait changes nothing for any other lot.
            self.wraps[stop] = model.new_int_var(0, int(min(stop.slots, 4 * self.ways.most_moves)), "")
            never, once = model.new_bool_var(""), model.new_bool_var("")
            self._require(self.wraps[stop] >= 1, ~never)
            self._require(self.wraps[stop] == 0, never)
            self._require(self.wraps[stop] == 1, once)
            self._require(self.wraps[stop] >= 2, ~never, ~once)
        self._require(self.wraps[stop] == 0, _not(self.present[stop]))
        for way in stop.ways_in:
            taken, lag = self.taken[way.number], self._units(way.time, stop.visit.time)
            self._follows(enters, leaves, lag, 0, taken, never)
            self._follows(enters, leaves, lag, 1, taken, once)
            if stop.visit.longest < math.inf:
                limit = -self._units(-way.time, -stop.visit.longest)
                self._require(leaves.phase <= enters.phase + limit, taken, never)
                # The real cycle time may be up to a unit shorter.
                shortest = self.period - (self.span is None)
                self._require(leaves.phase + shortest <= enters.phase + limit, taken, once)

    def _break_symmetries(self) -> None:
        """A cycle begins as the first part enters, and the parts of a job enter in the order of their names."""
        entries = {part: self.leaves[source] for part, source in self.ways.sources.items()}
        for value in next(iter(entries.values()))[: 1 + self.is_ranked]:
            self.model.add(value == 0)
        for one, other in pairwise(entries):
            if self.shop.parts[one] == self.shop.parts[other]:
                self.model.add(entries[one].phase <= entries[other].phase)

    def _is_ahead(self, one: Stop, other: Stop) -> Any:
        """Whether the move into the one comes earlier in the cycle than the move into the other."""
        if (one, other) not in self._ahead:
            self._ahead[one, other] = self.model.new_bool_var("")
            self._ahead[other, one] = ~self._ahead[one, other]
        return self._ahead[one, other]

    def _share_machine(self, machine: str, stops: Sequence[Stop]) -> None:
        by_way = machine in self.shop.setups
        turns = [
            _Turn(way, self.taken[way.number] if is_split else self.present[stop], self.leaves[stop], self.wraps[stop])
            for stop in stops
            for is_split in [by_way or any(way.stays_put for way in stop.ways_in)]
            for way in (stop.ways_in if is_split else [min(stop.ways_in, key=lambda way: way.time)])
        ]
        numbers = np.array([turn.way.number for turn in turns])
        setups = self.ways.setup(machine, numbers[:, None], numbers).tolist()
        lags = [
            [max(self._units(s, -b.way.time), 0) if s else 0 for s, b in zip(row, turns, strict=True)] for row in setups
        ]
        busy = [self._units(turn.way.time, turn.stop.visit.time) for turn in turns]
        self._take_turns(turns, np.array(lags), np.array(busy), is_robot=False)

    def _share_robots(self) -> None:
        carried = [way for way in self.ways.all if way.is_carried]
        if not carried:
            return
        if self.shop.robots > 1:
            for k, stop in enumerate(dict.fromkeys(way.target for way in carried)):
                self.carriers[stop] = self.model.new_int_var(0, min(k, self.shop.robots - 1), "")
        numbers = np.array([way.number for way in carried])
        travel = self.ways.travel(numbers[:, None], numbers).tolist()
        lags = [[self._units(way.time, time) for time in row] for way, row in zip(carried, travel, strict=True)]
        turns = [_Turn(way, self.taken[way.number], self.enters[way.target], False) for way in carried]
        self._take_turns(turns, np.array(lags), np.zeros(len(turns), int), is_robot=True)

    def _share_a_robot(self, one: Stop, other: Stop) -> Any:
        if self.shop.robots == 1 or one is other:
            return True
        if (pair := frozenset((one, other))) not in self._together:
            same = self._together[pair] = self.model.new_bool_var("")
            self._require(self.carriers[one] == self.carriers[other], same)
            self._require(self.carriers[one] != self.carriers[other], ~same)
        return self._together[pair]

    def _take_turns(self, turns: Sequence[_Turn], lags: Any, busy: Any, is_robot: bool) -> None:
        """Any two turns are apart by the shortest way between them, and by the direct one if they can be neighbours."""
        shortest = shortest_lags(lags, busy)
        if self.has_start_up and np.count_nonzero(lags > shortest) * len(turns) > _MOST_TRIPLES:
            shortest, self.holds_all = lags, False
        if (lags > shortest).any():
            self._link_neighbours(turns, lags, busy, is_robot)
        for i, first in enumerate(turns):
            checkpoint()
            for j, second in enumerate(turns):
                if i == j or first.stop is not second.stop:
                    self._keep_apart(first, second, int(shortest[i, j]), is_robot)
                    if self.has_start_up and lags[i, j] > shortest[i, j]:
                        neighbours = self._may_be_neighbours(first, second, turns, is_robot)
                        self._keep_apart(first, second, int(lags[i, j]), is_robot, neighbours)
        others = np.where(np.eye(len(turns), dtype=bool), np.iinfo(np.int64).max, lags).min(1)
        is_alone = sum(turn.present is True for turn in turns) < 2 or (is_robot and self.shop.robots > 1)
        least = busy + (lags.min(1) if is_alone else others)
        load = sum(int(time) * turn.present for time, turn in zip(least, turns, strict=True))
        self.model.add(load <= self.period * (self.shop.robots if is_robot else 1))

    def _link_neighbours(self, turns: Sequence[_Turn], lags: Any, busy: Any, is_robot: bool) -> None:
        """In the steady state each turn has one next turn, which is later in the cycle unless it is the first."""
        model, load = self.model, []
        is_first = [model.new_bool_var("") for _ in turns]
        before, after = defaultdict(list), defaultdict(list)
        for (i, first), (j, second) in product(enumerate(turns), repeat=2):
            if i == j or first.stop is not second.stop:
                is_next = model.new_bool_var("")
                after[i].append(is_next)
                before[j].append(is_next)
                load.append(int(busy[i] + lags[i, j]) * is_next)
                shares = not is_robot or self._share_a_robot(first.stop, second.stop)
                model.add_bool_or(~is_next, shares)
                model.add_bool_or(~is_next, is_first[j], i != j and self._is_ahead(first.stop, second.stop))
                if i < j:
                    model.add_bool_or(~is_first[i], ~is_first[j], _not(shares))
                self._keep_apart(first, second, int(lags[i, j]), is_robot, is_next)
        for k, turn in enumerate(turns):
            model.add_exactly_one(_not(turn.present), *before[k])
            model.add_exactly_one(_not(turn.present), *after[k])
        model.add(sum(load) <= self.period * (self.shop.robots if is_robot else 1))

    def _keep_apart(self, first: _Turn, second: _Turn, lag: int, is_robot: bool, *conditions: Any) -> None:
        conditions += (first.present, second.present)
        conditions += (self._share_a_robot(first.stop, second.stop),) * is_robot
        ahead = first is not second and self._is_ahead(first.stop, second.stop)
        stays_put = second.way.origin is first.stop
        is_strict = is_robot or not (self.shop.allows_swaps or stays_put)
        begins = self.enters[second.stop]
        if not is_robot:
            self._require(first.wraps == 0, ahead, *conditions)
            self._follows(first.ends, begins, lag, 0, first.wraps, _not(ahead), *conditions, is_strict=is_strict)
        self._follows(first.ends, begins, lag, 0, ahead, *conditions, is_strict=is_strict)
        self._follows(first.ends, begins, lag, 1, _not(ahead), _not(first.wraps), *conditions)

    def _may_be_neighbours(self, first: _Turn, second: _Turn, turns: Sequence[_Turn], is_robot: bool) -> Any:
        """True unless a turn lies between them whose lot is made whenever both of theirs are."""
        model, shields = self.model, []

        def lots(turn: _Turn) -> Any:
            wraps = turn is first or _not(self._is_ahead(first.stop, turn.stop))
            return wraps - self._round(turn.stop) + self._round(first.stop)

        is_younger = model.new_bool_var("")
        for turn in (turn for turn in turns if turn.stop not in (first.stop, second.stop)):
            shields.append(shield := model.new_bool_var(""))
            self._require(turn.present + (not is_robot or self._share_a_robot(first.stop, turn.stop)) == 2, shield)
            if first is not second:
                trio = first.stop, turn.stop, second.stop, first.stop
                self._require(sum(self._is_ahead(*pair) for pair in pairwise(trio)) >= 2, shield)
            for sign, side in ((1, is_younger), (-1, ~is_younger)):
                self._require(sign * lots(turn) >= 0, shield, side)
                self._require(sign * (lots(second) - lots(turn)) >= 0, shield, side)
        model.add_bool_or(neighbours := model.new_bool_var(""), *shields)
        return neighbours

    def _round(self, stop: Stop) -> Any:
        """In which cycle, from that of the lot's first entry, the move into the stop is made."""
        if not self.rounds:
            most = 4 * self.ways.most_moves if self.span is None else math.ceil(self.span / self.unit / self.most)
            for k, source in enumerate(self.ways.sources.values()):
                self.rounds[source] = self.model.new_int_var(-most, most, "") if k else 0
            for each in self.ways.stops:
                self.rounds[each] = self.model.new_int_var(-most, most, "")
                for way in each.ways_in:
                    passed = self.rounds[way.origin] + self.wraps.get(way.origin, 0)
                    self._require(self.rounds[each] == passed, self.taken[way.number])
        return self.rounds[stop]

    def _share_buffer(self, stops: Sequence[Stop]) -> None:
        """As a part enters, the others leave it a slot. One that passes a feeder finds it empty."""
        for one, other in combinations(stops, 2):
            self._order(one, other, self.present[one], self.present[other])
        for stop in stops:
            self._require(self._held(stops, stop, self.present[stop]) < int(stop.slots), self.present[stop])
        if self.shop.buffer == "feeder":
            for machine in self.ways.holds[stops[0].location.partition(":")[2]]:
                if passing := [self.taken[w.number] for w in machine.ways_in if not is_buffer(w.origin.location)]:
                    self._require(self._held(stops, machine, passes := self._any(passing)) <= 0, passes)

    def _order(self, one: Stop, other: Stop, *conditions: Any) -> None:
        """Two parts of a swap may enter one buffer, and then the first that is listed counts as the earlier."""
        ahead = self._is_ahead(one, other)
        self._follows(self.enters[one], self.enters[other], 0, 0, ahead, *conditions, is_strict=False)
        self._follows(self.enters[other], self.enters[one], 0, 0, ~ahead, *conditions)

    def _held(self, stops: Sequence[Stop], newcomer: Stop, condition: Any) -> Any:
        """At least the number of parts in these stops as the move into `newcomer` begins."""
        model, held, moment = self.model, [], self.enters[newcomer]
        is_strict = not self.shop.allows_swaps
        for stop in stops:
            has_left = model.new_bool_var("")
            self._require(has_left <= self.present[stop])
            self._follows(self.leaves[stop], moment, 0, 0, has_left, condition, is_strict=is_strict)
            if not self.is_ranked:
                self._require(self.leaves[stop].phase < moment.phase, has_left, condition)
            held.append(self.wraps[stop] - has_left)
            if stop is not newcomer:
                held.append(has_entered := model.new_bool_var(""))
                if newcomer in stops:
                    self._require(has_entered == 1, self.present[stop], self._is_ahead(stop, newcomer))
                else:
                    self._follows(moment, self.enters[stop], 0, 0, ~has_entered, self.present[stop], condition)
        return sum(held)

    def _span(self, most: Fraction) -> Any:
        limit = math.floor(most / self.unit)
        first, last = (self.model.new_int_var(-limit, limit, "") for _ in range(2))
        for way in self.ways.all:
            if way.origin.location == IN or way.target.location == OUT:
                start = self.enters[way.target].phase + self.most * self._round(way.target)
                self._require(first <= start, self.taken[way.number])
                self._require(last >= start + self._units(way.time), self.taken[way.number])
        self.model.add(last - first <= limit)
        return last - first

    def _placed(self, value: Callable[[Any], int]) -> Iterator[Placed]:
        for source in self.ways.sources.values():
            stop, rounds = source, value(self.rounds.get(source, 0))
            while stop.ways_out:
                rounds += value(self.wraps.get(stop, 0))
                way = next(way for way in stop.ways_out if value(self.taken[way.number] + 0))
                stop = way.target
                yield Placed(way, rounds, tuple(map(value, self.enters[stop])), value(self.carriers[stop]) + 1)

    def solve(
        self, seconds: float, effort: float | None, workers: int, seed: int, meanwhile: Callable[[], bool]
    ) -> Outcome:
        """`effort` is a limit in CP-SAT's deterministic seconds. `meanwhile` does other work, and may say to stop."""
        solver, found, placed = sat_solver(), list[list[Placed]](), self._placed

        class Collector(cp_model.CpSolverSolutionCallback):
            def on_solution_callback(self) -> None:
                found.append(list(placed(self.value)))

        parameters = solver.parameters
        parameters.num_workers, parameters.random_seed = workers, seed % 2**31
        parameters.max_time_in_seconds = max(seconds, 0)
        parameters.linearization_level = 0
        # The presolve of OR-Tools 9.15 overflows on large rows, and then cuts solutions off.
        parameters.cp_model_presolve = self.most <= _MANY_UNITS
        if effort is not None:
            parameters.max_deterministic_time = effort
        status, interrupted = until_stopped(
            lambda: solver.solve(self.model, Collector()), solver.stop_search, meanwhile
        )
        if status == cp_model.MODEL_INVALID:
            raise SolverError("CP-SAT calls the model of the cycle invalid; please report this with the shop")
        above = self.most
        if status != cp_model.INFEASIBLE:
            # Before it has begun to search, CP-SAT reports the bound 0.
            saved = -round(solver.best_objective_bound)
            above = self.most - self.step * (saved + 1) if saved or found else 0
        bound = max(above, 0) * self.unit if self.holds_all and self.span is None else Fraction(0)
        is_complete = status in (cp_model.OPTIMAL, cp_model.INFEASIBLE)
        return Outcome([self.ways.cycle(each) for each in found[-5:]], bound, is_complete, interrupted)


def _is_unavoidable(stop: Stop, layers: Sequence[Sequence[Stop]]) -> bool:
    """A machine or `out` that is alone in its layer: no way passes it by."""
    return not is_buffer(stop.location) and not stop.is_ample and any(layer == [stop] for layer in layers)
