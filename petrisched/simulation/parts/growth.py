"""Tells queues that grow without end from queues that are long.

In an unstable network the parts grow in proportion to time. A stable one that fills from empty is no faster than a
random walk, which grows with the square root. The test is on all parts together, since the growth may swing from queue
to queue, as in Lu and Kumar, "Distributed scheduling based on due dates and buffer priorities".
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from petrisched._support.arrays import Flags, Floats
from petrisched.net import NO_LIMIT, Net, nominal_rates, readers_of
from petrisched.simulation.stretches import Stretch
from petrisched.structure import Accounts, sub_invariant

_FEWEST_PARTS = 100
_NEARLY_LINEAR, _SQUARE_ROOT = 0.8, 0.5
_LEAST_SPAN, _GOOD_SPAN = 2.9, 6
_BEYOND_CHANCE = 500
_PASSAGES = 10
_SMALL_SHARE = 0.02


class Growth:
    def __init__(self, net: Net, found: Accounts) -> None:
        self.net, self.found = net, found
        self.roomy = [place for place in np.flatnonzero(found.parts).tolist() if not found.held.get(place)]
        """The places whose parts hold no resource. Only they can grow."""

    @cached_property
    def is_open(self) -> bool:
        """Whether parts arrive at a pace of their own, or nothing limits their number."""
        return bool(self.found.arrivals or (self.roomy and self.is_unbounded[self.roomy].any()))

    @cached_property
    def is_unbounded(self) -> Flags:
        """For each place, as far as the incidence matrix tells."""
        bounded = sub_invariant(self.net)
        return np.array([name not in bounded for name in self.net.place_names])

    @cached_property
    def thresholds(self) -> Floats:
        """For each place, the most tokens at which one more can still change what fires, or how fast."""
        arrays = self.net.arrays
        inputs = np.bincount(arrays.transition[arrays.taken > 0], minlength=arrays.shape[1])
        served = (arrays.taken > 0) & (arrays.timed & (inputs == 1))[arrays.transition]
        levels = np.maximum(arrays.least, np.where(arrays.most < NO_LIMIT, arrays.most, 0)).astype(float)
        levels[served] = np.maximum(levels[served], arrays.servers[arrays.transition[served]] * arrays.taken[served])
        thresholds = np.zeros(arrays.shape[0])
        np.maximum.at(thresholds, arrays.place, levels)
        thresholds[readers_of(arrays)[:, 1]] = np.inf
        return thresholds

    def places(self, stretches: Sequence[Stretch]) -> tuple[str, ...]:
        """Those in which parts pile up without end, the fullest first; none unless the evidence is clear."""
        *past, last = [stretch for stretch in stretches if stretch.length]
        while len(past) > 1 and past[-1].middle > last.end / 2:
            last = past.pop() + last
        early = [stretch for stretch in past if _GOOD_SPAN * stretch.middle <= last.middle]
        first, before = (early or past[:1])[-1], past[-1]
        if not self._is_linear(first, before, last):
            return ()
        transitions, parts = len(self.net.transitions), self.found.parts
        was, now = (stretch.means.mean(axis=0)[transitions:][: len(parts)] for stretch in (first, before + last))
        span = (before + last).middle / first.middle
        grows = (now > was * span**_SQUARE_ROOT) & (now * np.maximum(parts, 1) > _SMALL_SHARE * (now @ parts))
        # A long way to a limit looks the same.
        if (now < 2 * self.thresholds)[grows].any() or not self.is_unbounded[grows & (parts > 0)].all():
            return ()
        return tuple(self.net.place_names[k] for k in np.argsort(-now * parts) if grows[k] and parts[k])

    def _is_linear(self, first: Stretch, before: Stretch, last: Stretch) -> bool:
        arrays, parts = self.net.arrays, self.found.parts
        was, lately, now = (s.means[:, arrays.shape[1] :][:, : len(parts)] @ parts for s in (first, before, last))
        span = last.middle / first.middle
        # While the first parts are still on their way, any net fills at a steady pace.
        passage = (1 / nominal_rates(self.net)[arrays.timed]).sum()
        if now.mean() < _FEWEST_PARTS or span < _LEAST_SPAN or last.end < _PASSAGES * passage:
            return False
        brought = np.bincount(arrays.transition, arrays.change * parts[arrays.place], arrays.shape[1]).clip(0)
        entered = last.end * last.means.mean(axis=0)[: len(brought)] @ brought
        return bool(
            now.mean() >= was.mean() * span**_NEARLY_LINEAR
            and now.mean() >= lately.mean() * (last.middle / before.middle) ** _SQUARE_ROOT
            and (now >= was * span**_SQUARE_ROOT).all()
            and now.mean() ** 2 * len(now) >= _BEYOND_CHANCE * entered
        )
