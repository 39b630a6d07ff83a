"""How long a move must be held back, so that its operation misses the breaks and its part can leave in time.

A longest stay is an arc back in time, from the move that ends it to the one that begins it. The earliest firing times
over the supervisor's places and those arcs keep every stay that the orders still allow to be kept.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence

from petrisched.execution.supervisor.net import Supervisor
from petrisched.scheduling import tidy, total

_WINDOW = 128
"""How many transitions past the end of a stay are timed anew for each decision."""

Expected = Callable[[int, int, bool], float]
"""For a transition, its lot and whether it is enabled: the date before which it will not fire, by what is known."""


class Forecast:
    """A node is a transition's firing for one lot. Nodes are numbered in an order of execution."""

    def __init__(self, supervisor: Supervisor, slack: float) -> None:
        index = {name: k for k, name in enumerate(supervisor.transition_names)}
        self.labels, self.slack = [supervisor.labels[name] for name in index], slack
        self.inputs: dict[int, list[tuple[int, int]]] = defaultdict(list)
        for link in supervisor._links:
            self.inputs[index[link.target]].append((index[link.source], link.tokens))
        self.stays: dict[int, list[tuple[int, float]]] = defaultdict(list)
        for stay, length in supervisor._stays.items():
            self.stays[index[stay.target]].append((index[stay.source], length))
        breaks = supervisor.plan.shop.breaks
        self.closed = {
            k: sorted(
                (total(begins, -leg.travel, -leg.work), total(ends, -leg.travel))
                for leg in label.legs
                for begins, ends in breaks.get(leg.destination, ())
            )
            for k, label in enumerate(self.labels)
            if label.condition == "home" and breaks
        }
        self.order = [
            node
            for k, label in enumerate(self.labels)
            if not label.prepares
            for node in (*(source for source, _ in self.inputs[k] if self.labels[source].prepares), k)
        ]
        self.rank = {transition: k for k, transition in enumerate(self.order)}
        self.delays = [label.delay for label in self.labels]
        self._far: dict[int, dict[int, float]] = {}

    def start(self, transition: int, fired: Sequence[int], now: float, expected: Expected) -> float:
        """When an enabled move should start. Beyond the window, the times that were first found for its lot stand."""
        size, lot, slack = len(self.order), fired[transition], self.slack + 3 * math.ulp(now)
        if transition in self.stays:
            first, end = min(fired[k] * size + rank for k, rank in self.rank.items()), (lot + 1) * size
            last = lot * size + max(self.rank[leaving] for leaving, _ in self.stays[transition]) + _WINDOW
            if last < end and lot not in self._far:
                whole = self._times(range(first, end), fired, now, expected, {})
                self._far[lot] = {node: now + time for node, time in whole.items()}
            if times := self._times(range(first, min(last, end)), fired, now, expected, self._far.get(lot, {})):
                return tidy(now + times[lot * size + self.rank[transition]])
        for after, until in self.closed.get(transition, ()):
            now = until if after + slack < now < until else now
        return now

    def _times(
        self, nodes: range, fired: Sequence[int], now: float, expected: Expected, far: Mapping[int, float]
    ) -> dict[int, float]:
        """From `now`, since dates far from 0 add badly. Empty if the stays contradict the orders."""
        size, rank, slack = len(self.order), self.rank, self.slack + 3 * math.ulp(now)
        times: dict[int, float] = {}
        rows, back = [], []
        for node in nodes:
            lot, transition = node // size, self.order[node % size]
            if lot >= fired[transition]:
                sources = [(lot - n) * size + rank[k] for k, n in self.inputs[transition] if lot - n >= fired[k]]
                times[node] = max(expected(transition, lot, not sources) - now, 0)
                closed = [(a - now, b - now) for a, b in self.closed.get(transition, ()) if b > now]
                rows.append((node, sources, self.delays[transition], closed))
                back += [(lot * size + rank[k], node, length) for k, length in self.stays.get(transition, ())]
        times |= {node: far.get(node, now) - now for node, _, _ in back if node not in times}
        # Between two pushes by breaks, a longest path takes each arc back at most once.
        sweeps_left = len(back) + 2
        while (sweeps_left := sweeps_left - 1) >= 0:
            for node, sources, delay, closed in rows:
                for source in sources:
                    times[node] = max(times[node], times[source] + delay)
                for after, until in closed:
                    if after + slack < times[node] < until:
                        times[node], sweeps_left = until, len(back) + 2
            is_settled = True
            for leaving, arriving, length in reversed(back):
                if times[leaving] - length > times[arriving] + slack:
                    times[arriving], is_settled = times[leaving] - length, False
            if is_settled:
                return times
        return {}
