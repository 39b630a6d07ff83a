"""Random jobs as in the experiments of Fahmy's thesis."""

from __future__ import annotations

import random
from collections.abc import Callable, Sequence
from typing import Any

from petrisched.plants import Job


class Draws(random.Random):
    """Of Python's generators, only random() is promised to stay the same from version to version."""

    def between(self, low: int, high: int) -> int:
        return low + int(self.random() * (high - low + 1))

    def one_of(self, items: Sequence[Any]) -> Any:
        return items[self.between(0, len(items) - 1)]

    def job(self, machines: int, routes: int, time: Callable[[], float]) -> Job:
        """Each route visits every machine once."""
        orders = (sorted(range(1, machines + 1), key=lambda _: self.random()) for _ in range(routes))
        return Job(*([(f"M{m}", time()) for m in order] for order in orders))
