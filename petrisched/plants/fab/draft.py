"""The net of a fab while it is written, and the approximations that its patterns have made so far."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from petrisched.errors import LimitError
from petrisched.net import Net, Place, Transition
from petrisched.plants.fab.times import Span

MAX_TRANSITIONS = 500_000

Tokens: TypeAlias = Mapping[Place, int]

APPROXIMATIONS = {
    "outage": "A failure or a maintenance interrupts no lot: it takes the next tool of its group that is free.",
    "failure": "The failures of a tool group come as one Poisson stream, which gives each tool its share of time down.",
    "maintenance": "Maintenance is staggered evenly over the tools of a group, by the group's calendar or wafer count.",
    "batch": "A batch takes its mean time, and starts as soon as a tool is free and the least size is reached.",
    "cascade": "A cascading tool is held for loading and for its interval; the rest of the lot's time holds no tool.",
    "chance": "Where sampling or rework decides on the next step, the time until a lot gets there is exponential.",
    "sum": "A sum of times, such as unloading and transport, is drawn as one time with their mean and variance.",
    "set-up": "A tool loses its set-up in an outage, and in a step that needs none.",
    "unlisted": "A change-over that has no time of its own takes the mean of those that lead to the same set-up.",
    "run": "A tool gives up its least run if no lot comes, on average after one change-over time for each lot of it.",
    "release": "The first lots are released one interval after the start.",
}


@dataclass
class Draft:
    """`levels` is the number of different priorities that lots have."""

    net: Net
    levels: int
    approximated: set[str] = field(default_factory=set)
    transitions: int = 0

    @property
    def top(self) -> int:
        """A priority above that of every start."""
        return 3 * self.levels + 1

    def immediate(self, name: str, priority: int, taken: Tokens, given: Tokens) -> Transition:
        return self._joined(self.net.immediate(name, priority=priority), taken, given)

    def timed(self, name: str, time: Span, taken: Tokens, given: Tokens, **options: Any) -> Transition:
        """All that it can take are under way at once; one that takes nothing is a stream."""
        if not time.is_exact:
            self.approximated.add("sum")
        servers: Any = "infinite" if taken else 1
        return self._joined(self.net.timed(name, **time.timing(), servers=servers, **options), taken, given)

    def _joined(self, transition: Transition, taken: Tokens, given: Tokens) -> Transition:
        self.transitions += 1
        if self.transitions > MAX_TRANSITIONS:
            raise LimitError(f"the net would have over {MAX_TRANSITIONS:,} transitions; merge lot types or set-ups")
        for place, count in taken.items():
            self.net.add_arc("input", place, transition, count)
        for place, count in given.items():
            self.net.add_arc("output", place, transition, count)
        return transition
