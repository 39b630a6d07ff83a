"""A shop's times as whole numbers, for the solvers and kernels."""

from __future__ import annotations

import math
from collections.abc import Collection
from fractions import Fraction

from petrisched.plants import Shop, times_of

FINEST = 2**30
"""The most ticks in which a proof holds: each fits 32 bits, and a product of two fits 64. With 2^36 or 2^40, CP-SAT
9.15 calls worse schedules optimal, and feasible shops infeasible."""


class Ticks:
    """The longest tick that divides every time, or else a short one to which times are rounded down.

    Rounding down only relaxes the shop, so a bound in ticks still holds. No schedule lasts over `most` ticks.
    Dates count from 0, so the shop should be that of a `Timeline`. A repair gives its own `dates` in place of the
    shop's, and `other` times; together they lengthen a schedule by at most `delay`. It splits a tick into `pieces`.
    With `within`, only schedules that end by then matter.
    """

    def __init__(
        self,
        shop: Shop,
        most: int,
        dates: Collection[float] | None = None,
        other: Collection[float] = (),
        delay: float = 0,
        pieces: int = 1,
        within: float = math.inf,
    ) -> None:
        if dates is None:
            dates = [job.release for job in shop.jobs.values()]
            dates += [abs(date) for spans in shop.breaks.values() for span in spans for date in span]
            delay = max([job.release for job in shop.jobs.values()] + [s[-1][1] for s in shop.breaks.values() if s])
            dates += [job.due for job in shop.jobs.values() if job.due is not None and shop.objective == "tardiness"]
        longest = min(times_of(shop).total_work + delay, within)
        times = {*times_of(shop).operations, *times_of(shop).moves, *times_of(shop).others, *other, *dates}
        tick = _common_tick([time for time in times if 0 < time <= longest * (1 + 1e-9)], longest / most)
        self.is_exact = tick is not None
        if tick is None:
            self.length = longest / most
        else:
            self.length = float(tick / max(min(pieces, int(tick * most / max(Fraction(longest), tick))), 1))
        self.horizon = math.ceil(longest / self.length - 1e-3)
        self._shop, self._too_long = shop, within + 2 * self.length

    def __call__(self, time: float) -> int:
        time = min(time, self._too_long)
        return round(time / self.length) if self.is_exact else math.floor(time / self.length)

    def up(self, time: float) -> int:
        """For a time that relaxes the shop as it grows, such as a longest stay."""
        return self(time) + (not self.is_exact)

    def date(self, part: str) -> int:
        """The time after which each tick until the part leaves counts in a mean objective."""
        job = self._shop.job_of(part)
        date = job.due if self._shop.objective == "tardiness" else job.release
        if date is None or date >= self.horizon * self.length:
            return self.horizon
        return self(date) if self.is_exact else math.ceil(date / self.length)

    def value(self, cost: float) -> float:
        """The objective, from a makespan or a sum over the parts in ticks."""
        return cost * self.length / (1 if self._shop.objective == "makespan" else len(self._shop.parts))


def _common_tick(times: Collection[float], least: float) -> Fraction | None:
    """The times may be simple fractions of 1, of a power of ten or of each other, so the unit does not matter."""
    if not times:
        return Fraction(1)
    shortest = min(times)
    for unit in (Fraction(1), Fraction(10) ** math.floor(math.log10(shortest)), Fraction(shortest)):
        tick = Fraction(0)
        for time in times:
            ratio = (Fraction(time) / unit).limit_denominator(10**6)
            common = math.gcd(tick.numerator, ratio.numerator), math.lcm(tick.denominator, ratio.denominator)
            tick = Fraction(*common)
            if not math.isclose(time, ratio * unit, rel_tol=1e-13) or tick * unit < least:
                break
        else:
            return tick * unit
    return None
