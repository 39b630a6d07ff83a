"""Builds cycles of a given time by inserting move after move into the cyclic orders, in a beam search.

With the cycle time fixed, orders are difference constraints. A partial cycle keeps all its longest paths, so it
commits to no times, and a look-up tells whether a move fits a gap. All partial cycles advance at once, as rows of
arrays. Here each slot of a buffer is a machine of its own, and a robot leaves feeders unused.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from petrisched._support.arrays import Floats, Ints
from petrisched.plants import IN, is_buffer
from petrisched.scheduling.cyclic.solvers.ways import Placed, Stop, Way, Ways
from petrisched.scheduling.model.sequencing import Sequencing

_ROBOT, _PLACE = 0, 1
_NONE = -1
_INSTANT = 1e-9
"""As a share of the cycle time, what a move that must follow another waits at least. So deadlocks take time."""
_RETREAT = 6
"""By how many moves more the beam goes back each time that it meets the same dead end."""
_CANDIDATES = 3
"""For each row of the beam, this many insertions are carried out before they are compared."""


class Inserted(NamedTuple):
    """A move of a cycle that the beam has built: its start, and its robot and slot, from 0, or -1 if it needs none."""

    way: Way
    start: float
    units: tuple[int, int]


class Draft(NamedTuple):
    """Moves in the order of each part's path, whose starts suit this cycle time."""

    moves: list[Inserted]
    period: float

    @classmethod
    def of(cls, ways: Ways, once: Sequencing) -> Draft | None:
        """A schedule of one lot, repeated; if its parts take only ways that the beam knows."""
        position, moves = {event: k for k, event in enumerate(once.starts)}, []
        slots = {event: slot.number for slot, order in once.orders.items() for event in order}
        for part, path in once.paths.items():
            trails: list[list[Way]] = [[]]
            for visit in path:
                ends = [(trail, trail[-1].target if trail else ways.sources[part]) for trail in trails]
                trails = [[*trail, way] for trail, end in ends for way in end.ways_out if way.target.visit == visit]
            if not trails:
                return None
            for k, way in enumerate(trails[0]):
                robot = once.carriers.get((part, k), 1) - 1 if way.is_carried else _NONE
                moves.append(Inserted(way, position[part, k], (robot, slots.get((part, k), _NONE))))
        return cls(moves, len(moves))

    def placed(self) -> Iterator[Placed]:
        """A cycle begins in the longest pause, so that rounding splits no swap."""
        phases = sorted(move.start % self.period for move in self.moves)
        cut = sum(max(pairwise([*phases, phases[0] + self.period]), key=lambda pair: pair[1] - pair[0])) / 2
        shift, last = 0, (0.0, 0.0)
        for way, start, units in self.moves:
            rounds, phase = divmod(start - cut, self.period)
            if way.origin.location == IN:
                shift = -int(rounds)
            elif way.origin.is_ample:
                shift = math.ceil((last[0] - start) / self.period + _INSTANT / 2)
            last = (start + shift * self.period + way.time, phase)
            yield Placed(way, int(rounds) + shift, (phase,), units[_ROBOT] + 1)


class Weights(NamedTuple):
    """How partial cycles are compared: by the room in the gaps of the robots and of the machines, and by the time
    that they have spent. `noise` is a share of the cycle time."""

    robot: float
    machine: float
    spent: float
    noise: float


@dataclass
class _Beam:
    """Each array has a row for each partial cycle. Moves are numbered by layer; a path may skip a layer.

    paths: the longest path from each move to each other. way: that of each move. after: the part's next move.
    last: the latest move of the part that is being inserted. spent: the time of all moves, set-ups, travel and work.
    By robots and places, for each move: the `unit` that it uses, the next move there (`following`), its `tokens`
    (it is that many cycles later), and the least `lag` until then.
    """

    paths: Floats
    way: Ints
    after: Ints
    last: Ints
    spent: Floats
    unit: Ints
    following: Ints
    tokens: Ints
    lag: Floats

    def rows(self, chosen: Ints) -> _Beam:
        return _Beam(*(getattr(self, field.name)[chosen] for field in fields(self)))


class _Gaps(NamedTuple):
    """Where a move may go in the order of a robot or place: after the move `before`, or first on a new `unit`."""

    row: Ints
    before: Ints
    unit: Ints
    tokens_in: Ints
    tokens_out: Ints
    lag_in: Floats
    lag_out: Floats
    source: Ints
    gain_in: Floats
    target: Ints
    gain_out: Floats

    def at(self, chosen: Any) -> _Gaps:
        return _Gaps(*(column[chosen] for column in self))


class _Options(NamedTuple):
    """Insertions of one move, with the arcs into it and out of it: three of each, some with a gain of -inf."""

    row: Ints
    way: Ints
    promise: Floats
    spent: Floats
    sources: Ints
    gains_in: Floats
    targets: Ints
    gains_out: Floats
    pending: Floats
    gaps: Floats


class Builder:
    """Completes a draft with the given cycle time."""

    def __init__(self, ways: Ways, period: float, weights: Weights, random: np.random.Generator) -> None:
        self.ways, self.shop, self.weights, self.random = ways, ways.shop, weights, random
        self.instant = _INSTANT * period
        self.period = period + 4 * ways.most_moves * self.instant
        self.handover = 0 if self.shop.allows_swaps else self.instant
        places = {location: k for k, location in enumerate(ways.holds)}
        self.place = np.array([*(places.get(way.target.location, _NONE) for way in ways.all), _NONE])
        self.places = places

    def _is_usable(self, way: Way) -> bool:
        if self.shop.buffer != "feeder":
            return True
        return not is_buffer(way.target.location) if self.shop.has_robot else not way.stays_put

    def _stay(self, way: Way) -> float:
        return max(way.time + way.target.visit.time, self.instant)

    def _lag(self, kind: int, location: str, earlier: Any, later: Any) -> Floats:
        if kind == _ROBOT:
            return np.maximum(self.ways.times[earlier] + self.ways.travel(earlier, later), self.instant)
        return np.maximum(self.ways.setup(location, earlier, later) - self.ways.times[later], self.handover)

    def complete(
        self,
        kept: Draft,
        routes: Sequence[Sequence[Sequence[Stop]]],
        widths: Sequence[int],
        is_over: Callable[[], bool],
    ) -> Draft | None:
        """Adds a part for each route. `widths` are the beam's usual one, and those for a way out of a dead end."""
        beam, move = self._start(kept, len(kept.moves) + sum(map(len, routes))), len(kept.moves)
        for layers in routes:
            beam, move = beam and self._add_part(beam, move, layers, widths, is_over), move + len(layers)
        if beam is None:
            return None
        starts = beam.paths[0].max(0)
        moves = [
            Inserted(self.ways.all[way], float(starts[k]), tuple(beam.unit[0, :, k].tolist()))
            for k, way in enumerate(beam.way[0])
            if way != _NONE
        ]
        return Draft(moves, self.period)

    def _add_part(
        self,
        beam: _Beam,
        move: int,
        layers: Sequence[Sequence[Stop]],
        widths: Sequence[int],
        is_over: Callable[[], bool],
    ) -> _Beam | None:
        # Few partial cycles go on to a new part, or the beam would fill with the same insertion into each.
        beams = {0: beam.rows(np.arange(min(len(beam.last), 1 + widths[0] // 12)))}
        beams[0].last[:] = _NONE
        number, level, dead_end = 0, 0, 0
        while number < len(layers):
            if is_over():
                return None
            if advanced := self._advance(beams[number], move + number, layers[number], widths[level]):
                beams[number := number + 1] = advanced
                beams.pop(number - _RETREAT * len(widths), None)
                level *= number <= dead_end + 1
            elif (level := level + 1) < len(widths):
                dead_end, number = max(dead_end, number), max(number - _RETREAT * level, min(beams))
            else:
                return None
        return beams[number]

    def _start(self, kept: Draft, size: int) -> _Beam | None:
        moves, count = kept.moves, len(kept.moves)
        by_move, by_kind = (1, size), (1, 2, size)
        beam = _Beam(
            np.full((1, size, size), -math.inf),
            np.full(by_move, _NONE),
            np.full(by_move, _NONE),
            np.array([_NONE]),
            np.zeros(1),
            np.full(by_kind, _NONE),
            np.zeros(by_kind, int),
            np.zeros(by_kind, int),
            np.zeros(by_kind),
        )
        paths, orders = beam.paths[0], defaultdict(list)
        np.fill_diagonal(paths, 0)

        def join(source: int, target: int, gain: float) -> None:
            paths[source, target] = max(paths[source, target], gain)

        for k, (way, _, units) in enumerate(moves):
            beam.way[0, k], beam.unit[0, :, k] = way.number, units
            for kind in (kind for kind in (_ROBOT, _PLACE) if units[kind] != _NONE):
                orders[kind, way.target.location * kind, units[kind]].append(k)
            if way.target.ways_out:
                beam.after[0, k] = k + 1
                if not way.target.is_ample:
                    join(k, k + 1, self._stay(way))
                    join(k + 1, k, -max(way.time + way.target.visit.longest, self.instant))
        for (kind, location, _), order in orders.items():
            order.sort(key=lambda k: moves[k].start % kept.period)
            for number, (k, later) in enumerate(pairwise([*order, order[0]]), 1):
                tokens = (number == len(order)) + moves[k].start // kept.period - moves[later].start // kept.period
                lag = float(self._lag(kind, location, beam.way[0, k], beam.way[0, later]))
                lag *= not (kind == _PLACE and moves[later].way.stays_put)
                beam.following[0, kind, k], beam.tokens[0, kind, k], beam.lag[0, kind, k] = later, tokens, lag
                join(k if kind == _ROBOT else k + 1, later, lag - tokens * self.period)
        known = paths[:count, :count]
        for k in range(count):
            np.maximum(known, known[:, k, None] + known[k], out=known)
            if known[k, k] > self.instant / 8:
                return None
            known[k, k] = 0
        return beam if known.diagonal().max(initial=0) <= self.instant / 8 else None

    def _advance(self, beam: _Beam, move: int, layer: Sequence[Stop], width: int) -> _Beam | None:
        """Each partial cycle moves its part into a stop of the layer, or waits for a way that skips the layer."""
        came_by = np.where(beam.last == _NONE, _NONE, beam.way[np.arange(len(beam.last)), beam.last])
        found, waiting = [], []
        for number in np.unique(came_by).tolist():
            rows, arrival = np.flatnonzero(came_by == number), None if number == _NONE else self.ways.all[number]
            origin = arrival.target if arrival else self.ways.sources[layer[0].part]
            onward = [way for way in origin.ways_out if self._is_usable(way)]
            found += [self._options(beam, rows, move, arrival, way) for way in onward if way.target in layer]
            if not self.shop.is_machine(layer[0].location) and any(way.target.slots == 1 for way in onward):
                waiting.append(rows)
        beams = [beam.rows(np.concatenate(waiting))] if waiting else []
        if found := [options for options in found if len(options.row)]:
            options = _Options(*map(np.concatenate, zip(*found, strict=True)))
            noise = self.weights.noise * self.period * self.random.random(len(options.row))
            best = np.argsort(-options.promise - noise)[: _CANDIDATES * width]
            beams.append(
                self._inserted(beam, _Options(*(column[best] for column in options)), move, noise[best], width)
            )
        if len(beams) < 2:
            return beams[0] if beams else None
        return _Beam(*(np.concatenate([getattr(each, field.name) for each in beams]) for field in fields(_Beam)))

    def _options(self, beam: _Beam, rows: Ints, move: int, arrival: Way | None, way: Way) -> _Options:
        """`arrival` is the way by which the part came to where it is."""
        count, last, never = len(beam.last), np.maximum(beam.last, 0), np.full(len(beam.last), -math.inf)
        is_bound = arrival is not None and not way.origin.is_ample
        stay = self._stay(arrival) if arrival and is_bound else -math.inf
        limit = -max(arrival.time + way.origin.visit.longest, self.instant) if arrival else -math.inf
        # The part must leave before the next one claims its place.
        heir, pending, gain = last, np.zeros(count), never
        if is_bound and not way.stays_put:
            every = np.arange(count)
            heir = beam.following[every, _PLACE, last]
            pending = self._lag(_PLACE, way.origin.location, beam.way[every, last], beam.way[every, heir])
            gain = pending - beam.tokens[every, _PLACE, last] * self.period
        first = (last, np.full(count, stay)), (last, np.full(count, limit)), (heir, gain)
        robots, places = (self._gaps(beam, rows, move, way, kind, first) for kind in (_ROBOT, _PLACE))
        # All pairs of a gap of the robots and a gap of the place, within each row.
        begins, ends = (np.searchsorted(places.row, robots.row, side) for side in ("left", "right"))
        one = np.repeat(np.arange(len(robots.row)), ends - begins)
        other = np.arange(len(one)) + np.repeat(ends - np.cumsum(ends - begins), ends - begins)
        robots, places = robots.at(one), places.at(other)
        row = robots.row
        sources = np.column_stack([last[row], robots.source, places.source])
        gains_in = np.column_stack([np.full(len(row), stay), robots.gain_in, places.gain_in])
        targets = np.column_stack([last[row], heir[row], robots.target, places.target])
        gains_out = np.column_stack([np.full(len(row), limit), gain[row], robots.gain_out, places.gain_out])
        back = beam.paths[row[:, None, None], targets[:, :, None], sources[:, None, :]]
        room = -(back + gains_out[:, :, None] + gains_in[:, None, :]).max((1, 2), initial=-math.inf)
        spent = beam.spent[row] + way.target.visit.time
        for kind, gaps in enumerate((robots, places)):
            spent += gaps.lag_in + gaps.lag_out - np.where(gaps.before < 0, 0, beam.lag[row, kind, gaps.before])
        promise = self._room(beam, move)[row] - self.weights.spent * spent + 0.1 * np.minimum(room, self.period)
        chosen = np.stack([np.column_stack(each[1:7]) for each in (robots, places)], 1)
        ways = np.full(len(row), way.number)
        options = row, ways, promise, spent, sources, gains_in, targets, gains_out, pending[row], chosen
        return _Options(*(column[room >= -self.instant / 8] for column in options))

    def _gaps(self, beam: _Beam, rows: Ints, move: int, way: Way, kind: int, first: Any) -> _Gaps:
        """Those that fit the arcs in `first`: from the part's last move, back to it, and to the heir of its place."""
        location, period = way.target.location, self.period
        if not (way.is_carried if kind == _ROBOT else way.target.slots < math.inf):
            return _fresh(rows, np.full(len(rows), _NONE), 0)
        (last, stay), (_, limit), (heir, gain) = first
        busy, own = 0 if kind == _ROBOT else self._stay(way), np.array(way.number)
        if kind == _PLACE and way.stays_put:
            row, before, shift = rows, last[rows], np.zeros(len(rows), int)
        else:
            uses = beam.unit[rows, kind, :move] != _NONE
            if kind == _PLACE:
                uses &= self.place[beam.way[rows, :move]] == self.places[location]
            row, before = np.nonzero(uses)
            row = rows[row]
        target, tokens = beam.following[row, kind, before], beam.tokens[row, kind, before]
        source = before if kind == _ROBOT else beam.after[row, before]
        lag_in = self._lag(kind, location, beam.way[row, before], own)
        lag_out = self._lag(kind, location, own, beam.way[row, target])
        if kind == _PLACE and way.stays_put:
            unit, gain_out = beam.unit[row, kind, before], busy + lag_out - tokens * period
            none = np.full(len(row), -math.inf)
            return _Gaps(row, before, unit, shift, tokens, 0 * lag_in, lag_out, before, none, target, gain_out)
        # The move goes `shift` cycles after `before`: as soon as the way round from its own part allows, or one later.
        around = beam.paths[row, target, last[row]] + stay[row] + busy + lag_out
        soonest = np.where(np.isfinite(around), np.ceil((around - self.instant / 8) / period) - tokens, 0).astype(int)
        is_tied = np.isfinite(around)
        index = np.concatenate([np.arange(len(row)), np.flatnonzero(is_tied)])
        shift = np.concatenate([soonest, soonest[is_tied] + 1])
        row, before, source, target = row[index], before[index], source[index], target[index]
        gain_in, tokens_out = lag_in[index] + shift * period, tokens[index] + shift
        late = np.maximum(
            limit[row] + beam.paths[row, last[row], source], gain[row] + beam.paths[row, heir[row], source]
        )
        gaps = _Gaps(
            *(row, before, beam.unit[row, kind, before], -shift, tokens_out, lag_in[index], lag_out[index]),
            *(source, gain_in, target, busy + lag_out[index] - tokens_out * period),
        )
        gaps = gaps.at((late + gain_in <= self.instant / 8) & (source != _NONE))
        units = np.where(uses, beam.unit[rows, kind, :move], _NONE).max(1, initial=_NONE) + 1
        is_spare = units < (self.shop.robots if kind == _ROBOT else way.target.slots)
        if is_spare.any() and busy + (lag := float(self._lag(kind, location, own, own))) <= period:
            gaps = _Gaps(*map(np.concatenate, zip(gaps, _fresh(rows[is_spare], units[is_spare], lag), strict=True)))
        return gaps.at(np.argsort(gaps.row, kind="stable"))

    def _inserted(self, old: _Beam, options: _Options, move: int, noise: Floats, width: int) -> _Beam:
        row, index = options.row[:, None], np.arange(len(options.row))
        into = (old.paths[row, :move, options.sources] + options.gains_in[:, :, None]).max(1)
        onto = (old.paths[row, options.targets, :move] + options.gains_out[:, :, None]).max(1)
        into, onto = (np.column_stack([part, np.zeros(len(index))]) for part in (into, onto))
        beam = _Beam(old.paths, *(getattr(old, field.name)[options.row] for field in fields(old)[1:]))
        beam.way[:, move], beam.spent = options.way, options.spent
        inside = index[beam.last != _NONE]
        beam.after[inside, beam.last[inside]] = move
        beam.lag[inside, _PLACE, beam.last[inside]] = options.pending[inside]
        beam.last[:] = move
        for kind in (_ROBOT, _PLACE):
            before, unit, tokens_in, tokens_out = options.gaps[:, kind, :4].astype(int).T
            lag_in, lag_out = options.gaps[:, kind, 4:].T
            before = np.where(before == _NONE, move, before)
            beam.following[:, kind, move] = move
            beam.following[:, kind, move] = beam.following[index, kind, before]
            beam.following[index, kind, before] = move
            beam.tokens[index, kind, before], beam.lag[index, kind, before] = tokens_in, lag_in
            beam.unit[:, kind, move], beam.tokens[:, kind, move], beam.lag[:, kind, move] = unit, tokens_out, lag_out

        def longest(sources: Ints, targets: Ints) -> Floats:
            through = into[index[:, None], sources] + onto[index[:, None], targets]
            return np.maximum(old.paths[row, sources, targets], through)

        scores = self._room(beam, move + 1, longest) - self.weights.spent * beam.spent + noise
        best = np.argsort(-scores)[:width]
        beam.paths = np.zeros(len(index))
        beam = beam.rows(best)
        beam.paths = old.paths[options.row[best]]
        known = beam.paths[:, : move + 1, : move + 1]
        np.maximum(known, into[best, :, None] + onto[best, None, :], out=known)
        return beam

    def _room(self, beam: _Beam, moves: int, longest: Callable[[Ints, Ints], Floats] | None = None) -> Floats:
        """How long the gaps between turns could be made, each on its own, in sum."""
        total, rows = np.zeros(len(beam.last)), np.arange(len(beam.last))[:, None]
        for kind, weight in enumerate(self.weights[:2]):
            own = np.arange(moves)[None]
            ends = own if kind == _ROBOT else np.where(beam.after[:, :moves] == _NONE, own, beam.after[:, :moves])
            following = beam.following[:, kind, :moves] * (beam.unit[:, kind, :moves] != _NONE)
            back = longest(following, ends) if longest else beam.paths[rows, following, ends]
            room = beam.tokens[:, kind, :moves] * self.period - beam.lag[:, kind, :moves] - back
            total += weight * np.where(beam.unit[:, kind, :moves] == _NONE, 0, room).sum(1)
        return total


def _fresh(rows: Ints, units: Ints, lag: float) -> _Gaps:
    """A unit that no move uses yet, so that the move follows itself a cycle later; or no unit."""
    zeros, none = np.zeros(len(rows), int), np.full(len(rows), -math.inf)
    return _Gaps(rows, zeros + _NONE, units, zeros + 1, zeros + 1, zeros + 0.0, zeros + lag, zeros, none, zeros, none)
