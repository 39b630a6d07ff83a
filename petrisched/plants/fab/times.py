"""Sums and multiples of random times, each as the time of one transition."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from petrisched.net import Delay, Deterministic, Erlang, Lognormal, Uniform


@dataclass(frozen=True)
class Span:
    """A fixed time plus independent random ones."""

    fixed: float = 0.0
    random: tuple[float | Delay, ...] = ()

    @staticmethod
    def of(time: float | Delay | None, factor: float = 1) -> Span:
        if time is None or isinstance(time, Deterministic):
            return Span(factor * time.mean if time else 0.0)
        return Span(0.0, (time.with_mean(factor * time.mean) if isinstance(time, Delay) else factor * time,))

    def __add__(self, other: Span | float) -> Span:
        other = other if isinstance(other, Span) else Span(other)
        return Span(self.fixed + other.fixed, self.random + other.random)

    @property
    def mean(self) -> float:
        return self.fixed + sum(time.mean if isinstance(time, Delay) else time for time in self.random)

    @property
    def is_exact(self) -> bool:
        """Whether `timing` has the sum's own distribution, and not just its mean and variance."""
        if len(self.random) != 1:
            return not self.random
        (time,) = self.random
        return not self.fixed or (isinstance(time, Uniform) and time.low + self.fixed >= 0)

    def timing(self) -> dict[str, Any]:
        """The arguments of `Net.timed`."""
        mean, deviation = self.mean, math.sqrt(sum(map(_variance, self.random)))
        if len(self.random) == 1 and not self.fixed:
            return {"delay" if isinstance(self.random[0], Delay) else "mean": self.random[0]}
        if deviation < 1e-9 * mean:
            return {"delay": Deterministic(mean)}
        if all(isinstance(time, Uniform) for time in self.random) and (reach := math.sqrt(3) * deviation) <= mean:
            return {"delay": Uniform(mean - reach, mean + reach)}
        return {"delay": Lognormal(mean, deviation)}


def _variance(time: float | Delay) -> float:
    if isinstance(time, Uniform):
        return (time.high - time.low) ** 2 / 12
    if isinstance(time, Erlang):
        return time.mean**2 / time.phases
    if isinstance(time, Lognormal):
        return time.deviation**2
    return 0.0 if isinstance(time, Deterministic) else time**2
